"""The rules that choose the settings of each attempt at a part, and the record of what an attempt did."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import pandas as pd

from bayes_reserve.backend.diagnostics import HIGHEST_R_HAT, Convergence
from bayes_reserve.backend.nuts import Attempt, Sampling
from bayes_reserve.records import Record

DEFAULT_TARGET, DEFAULT_TUNE = 0.8, 200
HIGHER_TARGETS = (0.95, 0.99)
LONGER = 3  # times the draws asked for, in the last attempt
DRAWS_FOR_R_HAT = 4000  # with fewer, chance alone can put the worst R-hat over its limit

# A large whitened part is nearly a standard normal. Seven long steps cross it at half the cost of NUTS's fifteen.
SHORT_DEPTH = 3
SHORT_TUNE = 100  # the whitening leaves little to tune but the step
LARGE_PART, VERY_LARGE_PART = 100, 200  # whitened coefficients
VERY_LARGE_TARGET = 0.72  # steps shrink as a part grows, and a lower target lengthens them again
SKEWED_TARGET = 0.87  # outcomes that never occur put walls in a likelihood, which long steps run into

MANY_DIVERGENCES = 0.005  # more than going back to the default target would cure


@dataclass(frozen=True, kw_only=True, eq=False)
class AttemptRecord(Record):
    """One run of the sampler on one part: the settings that it really had, and how it went."""

    part: str
    attempt: int
    kept: bool
    reason: str
    sampler: str
    chains: int
    tune: int
    draws: int
    thin: int
    target_accept: float
    max_tree_depth: int
    steps_per_draw: float
    step_size: float
    divergences: int
    max_r_hat: float
    min_ess: float
    min_tail_ess: float | None


def attempts_table(records: Sequence[AttemptRecord]) -> pd.DataFrame:
    columns = [field.name for field in fields(AttemptRecord)]
    return pd.DataFrame([record.to_stored() for record in records], columns=columns).set_index(["part", "attempt"])


def first_attempt(asked: Sampling, whitened_coefficients: int, is_skewed: bool = False) -> Attempt:
    """Short trajectories are tried on a large part, but only where R-hat can tell whether they were enough."""
    if whitened_coefficients < LARGE_PART or asked.target_accept != DEFAULT_TARGET or not _r_hat_is_reliable(asked):
        return Attempt(asked)
    target = VERY_LARGE_TARGET if whitened_coefficients >= VERY_LARGE_PART else DEFAULT_TARGET
    target = SKEWED_TARGET if is_skewed else target
    tune = SHORT_TUNE if asked.tune == DEFAULT_TUNE else asked.tune
    return Attempt(replace(asked, target_accept=target, tune=tune), SHORT_DEPTH, "short trajectories for a large part")


def next_attempt(asked: Sampling, last: Attempt, found: Convergence) -> Attempt | None:
    """The first rule that applies, or None to keep ``last``."""
    if last.settings.draws > asked.draws:
        return None  # the longer run is the last resort
    diverges = found.divergences > 0
    chains_disagree = _r_hat_is_reliable(asked) and found.max_r_hat > HIGHEST_R_HAT

    # 1. Where the short trajectories may be to blame, sample as asked.
    if last.max_tree_depth == SHORT_DEPTH:
        target_was_lowered = last.settings.target_accept < asked.target_accept
        if target_was_lowered and 0 < found.divergences < MANY_DIVERGENCES * found.draws:
            return Attempt(asked, reason="divergences at the lower target")
        if not diverges and (chains_disagree or found.has_low_ess):
            return Attempt(asked, reason="short trajectories mixed too slowly")

    # 2. Take smaller steps after twice the tuning: for divergences while a higher target is left, and once for R-hat.
    higher = [target for target in HIGHER_TARGETS if target > last.settings.target_accept]
    if higher and (diverges or (chains_disagree and last.settings == asked)):
        careful = replace(asked, target_accept=higher[0], tune=2 * asked.tune)
        return Attempt(careful, reason="divergences" if diverges else "high R-hat")

    # 3. Run for longer, and thin to the draws asked for.
    if chains_disagree or (_r_hat_is_reliable(asked) and found.has_low_ess):
        reason = "high R-hat" if chains_disagree else "low ESS"
        return Attempt(replace(last.settings, draws=LONGER * asked.draws), reason=reason)
    return None


def _r_hat_is_reliable(settings: Sampling) -> bool:
    return settings.chains > 1 and settings.chains * settings.draws >= DRAWS_FOR_R_HAT
