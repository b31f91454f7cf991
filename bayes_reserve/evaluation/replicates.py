"""The past simulated again from the posterior, to set beside what was seen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_reserve.arrays import Array, subsample
from bayes_reserve.blocks.features import past_of
from bayes_reserve.blocks.frames import at_their_payments
from bayes_reserve.blocks.paths import PATH
from bayes_reserve.claims.history import History
from bayes_reserve.development.replay import at_report, with_events
from bayes_reserve.errors import InputError
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options
from bayes_reserve.severity.dynamic_layout import AmountLayout

REPLICATES = 40
MOST_ROWS = 10_000
EVENT = np.dtype([(name, PATH[name]) for name in ("draw", "claim", "tick", "event", "amount")])


def _simulation(fit: FittedModel, draws: int = REPLICATES) -> Simulation:
    return fit.explanation(Options(seed=0, draws=draws, horizon_months=1))


def require_single_payments(fit: FittedModel) -> None:
    if fit.plan.is_stepwise:
        raise InputError(
            "Loss runs show only the change from one run to the next, so this fit has no single payments or their "
            "dates to set against the data. See its replay of the past, plots.replay(fit)."
        )


def arrivals_again(fit: FittedModel) -> Iterator[History]:
    """Accidents and reports."""
    history = fit.plan.history
    simulation = _simulation(fit, int(np.clip(2_000_000 // history.n_claims, 4, REPLICATES)))
    simulation.since, simulation.until = history.records_start, history.now
    for draws in simulation.chunks(history.n_claims):
        new = simulation.unreported(draws)
        for draw in range(len(draws)):
            accident, report = (new[name][new["draw"] == draw].astype(np.int64) for name in ("accident", "report"))
            yield replace(history, accident=accident, report=report, paid=np.zeros(len(report)))


def developments_again(fit: FittedModel) -> tuple[History, list[History]]:
    """A sample of the claims as they were, and as they might have developed from their reports."""
    require_single_payments(fit)
    simulation, whole = _simulation(fit), fit.plan.histories["development"]
    seen = whole.subset(subsample(np.flatnonzero(whole.is_closed | fit.plan.has_rbns), MOST_ROWS))
    draws, rng = range(len(simulation.keys)), np.random.default_rng(0)
    paths = np.concatenate([at_report(seen, rng, whole.n_claims) for _ in draws], dtype=PATH)
    paths["draw"] = np.repeat(draws, seen.n_claims)
    events = np.concatenate([rows[list(EVENT.names or ())].astype(EVENT) for rows in simulation.events(draws, paths)])
    return seen, [with_events(seen, events[events["draw"] == draw], whole.n_claims) for draw in draws]


def amounts_again(fit: FittedModel) -> tuple[Array, Array]:
    """A sample of the amounts, and by draw the amounts that the same payments might have had."""
    require_single_payments(fit)
    simulation, history = _simulation(fit), fit.plan.histories["severity"]
    rows, rng = subsample(np.flatnonzero(~np.isnan(history.payments.amount)), MOST_ROWS), np.random.default_rng(0)
    paths = at_their_payments(history)[rows]
    if isinstance(layout := fit.plan.layouts["severity"], AmountLayout):
        past = past_of(history, layout.bands.price_trend)
        for name in ("count", "known", "real_sum", "real_last", "has_leapt", "last_event"):
            paths[name] = getattr(past, name)[rows]
    draws = range(len(simulation.keys))
    paths = paths[np.tile(np.arange(len(rows)), len(draws))]
    paths["draw"], paths["stream"] = np.repeat(draws, len(rows)), rng.integers(2**63, size=len(paths))
    fit.plan.severity._pricer(simulation.projection("severity", draws))(paths)
    return history.payments.amount[rows], paths["amount"].reshape(len(draws), -1)
