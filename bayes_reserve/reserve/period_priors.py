"""Moving each accident period's draws to agree with a prior on its ultimate.

Each draw keeps its rank. Its future payments are scaled and simulated again, so that limits, layers and each claim's
reserve follow. What scaling cannot reach, in a draw with next to no payments or with its claims at their limits, is
added to the IBNR.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import day_number, to_date, to_dates
from bayes_reserve.claims.exposure import earned
from bayes_reserve.errors import InputError
from bayes_reserve.reserve.claim_rules import Scales, segments_named
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.judgement_items import PeriodPrior
from bayes_reserve.reserve.prior_update import agreement, updated
from bayes_reserve.reserve.tally import Axes, tally

MOST_SCALE = 10.0
CONFLICT = 0.05
MUCH_IN_BULK = 0.01  # of the period's reserve


@dataclass(frozen=True, eq=False)
class Scope:
    """A prior in money, and the part of the book that it covers."""

    prior: PeriodPrior
    cells: Array  # a mask, by segment and accident period
    claims: Array  # a mask of the reported ones
    paid: float
    mean: float  # of the ultimate
    sd: float


@dataclass(frozen=True, eq=False)
class PriorEffect:
    """What a prior did to its period's gross, undiscounted reserve."""

    scope: Scope
    before: Array  # by draw
    after: Array
    bulk: float = 0.0  # the mean of what was added to the IBNR
    can_move: bool = True

    @property
    def agreement(self) -> float:
        return agreement(self.scope.paid + self.before, self.scope.mean, self.scope.sd)

    def note(self) -> str:
        paid = self.scope.paid
        bulk = f" Of this, {self.bulk:,.0f} is IBNR that scaling the simulated claims could not reach."
        return (
            f"{self.scope.prior.name} takes the gross ultimate from {paid + self.before.mean():,.0f} (sd "
            f"{self.before.std():,.0f}) to {paid + self.after.mean():,.0f} (sd {self.after.std():,.0f})."
        ) + bulk * bool(abs(self.bulk) > MUCH_IN_BULK * abs(self.after.mean()))

    def warnings(self) -> list[str]:
        scope = self.scope
        if self.agreement >= CONFLICT:
            return []
        outcome = (
            f"The result, {scope.paid + self.after.mean():,.0f} with sd {self.after.std():,.0f}, takes both as right, "
            "and may be too sure. Find out which is wrong, or widen the prior."
            if self.can_move
            else "The model draws nothing there for it to move, so it has no effect. Set a claim by hand instead."
        )
        return [
            f"{scope.prior.name} conflicts with the data. It puts the ultimate at {scope.mean:,.0f} (sd "
            f"{scope.sd:,.0f}), and the model at {scope.paid + self.before.mean():,.0f} (sd {self.before.std():,.0f}), "
            f"with {scope.paid:,.0f} paid. {outcome}"
        ]


def with_priors(claims: Claims, simulation: Simulation) -> tuple[Simulation, xr.Dataset, tuple[PriorEffect, ...]]:
    """The simulation with its payments scaled, its draws, and what each prior did."""
    axes = Axes(simulation)
    scopes = _scopes(claims, simulation, axes)
    simulated = tally(simulation)
    if not all(np.isfinite(simulated[part]).all() for part in ("rbns", "ibnr")):
        return simulation, simulated, ()  # the usual check of the draws reports it
    factors = np.ones((len(simulation.keys), 1 + len(scopes)))
    column = np.zeros(scopes[0].cells.shape, np.int64)
    moves = []
    for number, scope in enumerate(scopes, 1):
        before, by_hand = _reserve(simulated, scope), _by_hand(simulation, scope)
        modelled = np.where(np.isclose(before, by_hand, rtol=1e-12, atol=0), 0, before - by_hand)
        can_move, after = bool(modelled.any() and np.ptp(before) > 0), before.copy()
        if can_move:
            order = np.lexsort((simulation.keys, before))  # ties fall at random
            floor = min(before.min(), by_hand.min())
            after[order] = updated(before[order], scope.mean - scope.paid, scope.sd, floor)
            after = np.maximum(after, np.minimum(before, by_hand))
            np.divide(after - by_hand, modelled, out=factors[:, number], where=modelled != 0)
        column[scope.cells] = number
        moves.append((before, after, can_move))
    del simulated  # the draws may be large
    scaled = simulation.but(scales=Scales(_by_tick(column, axes), np.clip(factors, 0, MOST_SCALE)))
    simulated, effects = tally(scaled), []
    for scope, (before, after, can_move) in zip(scopes, moves, strict=True):
        bulk = after - _reserve(simulated, scope)
        bulk[np.abs(bulk) <= 1e-9 * np.abs(after)] = 0
        _add_to_ibnr(simulated, scope, bulk)
        effects.append(PriorEffect(scope, before, after, float(bulk.mean()), can_move))
    return scaled, simulated, tuple(effects)


def in_scope(values: xr.DataArray, scope: Scope) -> Array:
    """By draw, covered cell and payment period."""
    return _by_cell(values)[:, scope.cells]


def _by_cell(values: xr.DataArray) -> Array:
    return values.to_numpy().reshape(values.shape[0] * values.shape[1], -1, *values.shape[-2:])


def _by_tick(column: Array, axes: Axes) -> Array:
    return np.ascontiguousarray(column[:, np.minimum(axes.accident, column.shape[1] - 1)])


def _reserve(simulated: xr.Dataset, scope: Scope) -> Array:
    return in_scope(simulated["rbns"], scope).sum((1, 2)) + in_scope(simulated["ibnr"], scope).sum((1, 2))


def _by_hand(simulation: Simulation, scope: Scope) -> Array:
    rules = simulation.rules
    assert rules is not None
    owed = (rules.outstanding(claim, simulation.keys) for claim in rules.hand_set if scope.claims[claim])
    return sum(owed, np.zeros(len(simulation.keys)))


def _add_to_ibnr(simulated: xr.Dataset, scope: Scope, bulk: Array) -> None:
    """It is paid, and ceded, in the proportions of the period's mean reserve."""
    if not bulk.any():
        return
    suffixes = ["", "_ceded"] if "ibnr_ceded" in simulated else [""]
    means = [sum(in_scope(simulated[part + end], scope).mean(0) for part in ("rbns", "ibnr")) for end in suffixes]
    gross = np.maximum(means[0], 0)
    if not gross.any():
        gross[:, 0] = 1
    for suffix, pattern in zip(suffixes, [gross, np.clip(means[-1], 0, gross)], strict=False):
        ibnr = simulated["ibnr" + suffix]
        values = _by_cell(ibnr)
        values[:, scope.cells] += bulk[:, None, None] * pattern / gross.sum()
        simulated["ibnr" + suffix] = ibnr.copy(data=values.reshape(ibnr.shape))


def _scopes(claims: Claims, simulation: Simulation, axes: Axes) -> list[Scope]:
    history, options = simulation.history, simulation.options
    assert options.judgement is not None
    if options.has_horizon:
        raise InputError(
            f"{options.judgement.priors[0].name} is of the ultimate, which a horizon cuts short. Predict to the end of "
            "run-off and read summary('payment_period'), or give a judgement without priors."
        )
    labels = axes.periods.labels(axes.accident_periods)
    bounds = axes.periods.first_day(np.append(axes.accident_periods, axes.accident_periods[-1] + 1))
    period_of_claim = axes.accident[history.accident - history.start]
    scopes: list[Scope] = []
    for prior in options.judgement.priors:
        periods = [i for i, label in enumerate(labels) if _covers(prior, label)]
        if not periods:
            raise InputError(
                f"{prior.name} names an unknown accident period. With these period and year_end, they run from "
                f"{labels[0]!r} to {labels[-1]!r}."
            )
        end = min(bounds[periods[-1] + 1] - 1, day_number(claims.valuation_date))
        if options.accidents_until is not None:
            following = axes.periods.labels(axes.accident_periods[periods[-1:]] + 1)[0]
            goes_on = _covers(prior, following) and end < day_number(claims.valuation_date)
            if goes_on or day_number(to_date(options.accidents_until, "accidents_until")) < end:
                raise InputError(f"{prior.name} is of a period that accidents_until cuts; take one of them out.")
        segments = segments_named(history, prior.segment)
        cells = np.zeros((len(history.profiles.segments), len(labels)), bool)
        cells[np.ix_(segments, periods)] = True
        if overlapping := [scope.prior.name for scope in scopes if (scope.cells & cells).any()]:
            raise InputError(f"{overlapping[0]!r} and {prior.name!r} cover the same claims; keep one.")
        covered = np.isin(history.profiles.segment_of_claim, segments) & np.isin(period_of_claim, periods)
        if np.isnan(history.payments.amount[covered[history.payments.claim]]).any():
            raise InputError(f"{prior.name} needs the period's paid, and some of its amounts are blank; fill them in.")
        if prior.loss_ratio is None:
            mean, sd = prior.ultimate or 0.0, prior.sd
        else:
            premium = _premium(claims, prior, bounds[periods[0]], end)
            mean, sd = prior.loss_ratio * premium, prior.sd * premium
        scopes.append(Scope(prior, cells, covered, float(history.paid[covered].sum()), mean, sd))
    return scopes


def _covers(prior: PeriodPrior, label: str) -> bool:
    """A year's prior covers its quarters or months too."""
    return label == prior.period or label.startswith((f"{prior.period}Q", f"{prior.period}-"))


def _premium(claims: Claims, prior: PeriodPrior, first_day: int, last_day: int) -> float:
    first, last = to_dates(np.array([first_day, last_day]))
    premium = earned(claims, "premium", np.array([first]), segment=prior.segment, until=to_date(last, "period"))
    if premium is None or not premium[0] > 0:
        raise InputError(
            f"{prior.name} is a loss ratio, and the claims have no premium for it. Read them with an exposure table "
            f"that has a premium column{' and segments' * (prior.segment is not None)}, or give an ultimate instead."
        )
    return float(premium[0])
