"""Another history that the reported claims might have had."""

from dataclasses import replace

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import PATH, carry_on
from bayes_reserve.blocks.protocol import Development, Layout, Projection
from bayes_reserve.claims.history import CLOSING_WITHOUT_PAYMENT, NEVER, NOTHING, PAYMENT, History, Payments


def at_report(history: History, rng: np.random.Generator, first: int) -> Array:
    """A path for each reported claim, as it was at its report, that runs to the valuation date.

    They are numbered from ``first``, past the real claims, so that no block looks up their past.
    """
    paths = np.zeros(history.n_claims, PATH)
    paths["stream"], paths["claim"] = rng.integers(2**63, size=len(paths)), first + np.arange(len(paths))
    paths["accident"], paths["limit"], paths["memory"] = history.accident, history.now, np.nan
    paths["report"] = paths["last_event"] = paths["time"] = history.report
    paths["profile"], paths["segment"] = history.profiles.of_claim, history.profiles.segment_of_claim
    return paths


def with_events(history: History, events: Array, first: int) -> History:
    """The history made of these simulated events."""
    events = events[events["event"] != NOTHING]
    events = events[np.lexsort((events["tick"], events["claim"]))]
    claim, tick = events["claim"].astype(np.int64) - first, events["tick"].astype(np.int64)
    close, closing = np.full(history.n_claims, NEVER, np.int64), events["event"] != PAYMENT
    close[claim[closing]] = tick[closing]
    payments = Payments(claim, tick, events["amount"]).take(events["event"] != CLOSING_WITHOUT_PAYMENT)
    return replace(history, close=close, payments=payments)


def replay(
    block: Development, history: History, layout: Layout, values: dict[str, Array], rng: np.random.Generator
) -> History:
    """Simulate the dates again, for a block that ignores amounts."""
    one_draw = {name: np.asarray(value)[None] for name, value in values.items()}
    step = block._stepper(
        Projection(history, layout, one_draw, np.zeros(1, np.uint64), history.now, history.now, history.now, np.inf)
    )
    paths, rounds = at_report(history, rng, history.n_claims), []
    while len(paths):
        step(paths)
        rounds.append(paths.copy())
        paths = paths[: carry_on(paths, False)]
    return with_events(history, np.concatenate(rounds), history.n_claims)
