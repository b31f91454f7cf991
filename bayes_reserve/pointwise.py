"""Pointwise log-likelihoods, in units that belong to the data and are the same for every model."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from bayes_reserve.arrays import Array, band_of, geometric_edges, subsample
from bayes_reserve.blocks.frames import priced
from bayes_reserve.blocks.likelihood import Likelihood, NotPointwiseError, by_claim, by_payment
from bayes_reserve.blocks.protocol import Arrivals, Projection
from bayes_reserve.claims.history import History
from bayes_reserve.reserve.engine import Simulation

MOST_POINTS = 2000
SINGLE_PAYMENTS = (
    "LOO of development and amounts scores the model of single payments, and not the steps with case estimates that "
    "draw this fit's reserve. Judge those by the replay or a backtest."
)


class ReportCells(NamedTuple):
    reports: Array  # the edges of the months
    delays: Array  # and of the bands
    cells: Array  # those in which a report was possible
    counts: Array  # in each of those


def log_likelihood(simulation: Simulation) -> xr.Dataset:
    """A part that cannot be put in these units is left out, and the attribute ``left_out`` has a line on why."""
    plan, parts, left_out = simulation.plan, {}, []

    def add(name: str, role: str, unit: str, data: list[Array], count: int, terms: Callable[[Array], Array]) -> None:
        points = subsample(count, MOST_POINTS)
        try:
            values = terms(points)
        except NotPointwiseError as reason:
            left_out.append(f"LOO leaves out the {role} block {plan.blocks[role].kind!r}: {reason}.")
            return
        digest = hashlib.sha256(b"".join(np.asarray(array, float).tobytes() for array in data)).hexdigest()
        parts[name] = xr.DataArray(
            values.reshape(*simulation.shape, -1),
            {unit: points},
            ("chain", "draw", unit),
            attrs={"data": digest, "observations": count},
        )

    if plan.arrivals is not None:
        table = report_cells(plan.history)
        data = [table.reports, table.delays, table.counts]
        add("arrivals", "arrivals", "cell", data, len(table.cells), partial(_of_cells, simulation, table))

    history = plan.histories["development"]
    if plan.has_rbns and not plan.is_stepwise:
        before_closing = history.payments.take(~history.is_reopening)
        dates = [history.report, history.close, before_closing.claim, before_closing.tick, np.array([history.now])]
        add("development", "development", "claim", dates, history.n_claims, partial(_of_claims, simulation))

    if plan.is_stepwise:
        left_out.append("LOO leaves out development and amounts: loss runs show no single payments to score.")
    elif plan.severity.has_density:
        known = np.flatnonzero(~np.isnan(history.payments.amount))
        paid = [history.payments.claim[known], history.payments.amount[known]]
        add("amounts", "severity", "payment", paid, len(known), partial(_of_payments, simulation, known))
    coords = {"chain": np.arange(simulation.shape[0]), "draw": np.arange(simulation.shape[1])}
    return xr.Dataset(parts, coords, {"left_out": "\n".join(left_out)} if left_out else {})


def _of_cells(simulation: Simulation, table: ReportCells, points: Array) -> Array:
    block = simulation.plan.arrivals
    assert block is not None
    if block._is_plain() and type(block).expected_reports is Arrivals.expected_reports:
        raise NotPointwiseError("it has no expected_reports method")

    def terms(projection: Projection) -> Array:
        expected = block._expected_reports(projection, table.reports, table.delays).reshape(len(projection.keys), -1)
        return stats.poisson.logpmf(table.counts[points], np.maximum(expected[:, table.cells[points]], 1e-300))

    return simulation.by_draw("arrivals", terms)


def _of_claims(simulation: Simulation, points: Array) -> Array:
    block = simulation.plan.development
    if block._is_plain():
        return by_claim(*_declared(simulation, "development"), points)
    return simulation.by_draw("development", lambda projection: block._log_probability(projection, points))


def _of_payments(simulation: Simulation, known: Array, points: Array) -> Array:
    block = simulation.plan.severity
    if not block._is_plain():
        return simulation.by_draw("severity", lambda projection: block._log_density(projection, known[points]))
    if len(priced(simulation.plan.histories["severity"])) < len(known):
        raise NotPointwiseError("it does not explain the payments of zero")
    return by_payment(*_declared(simulation, "severity"), points)


def _declared(simulation: Simulation, role: str) -> tuple[Likelihood, Mapping[str, Array]]:
    whole = simulation.projection(role, range(len(simulation.keys)))
    return Likelihood(simulation.plan.blocks[role], whole.history, whole.layout), whole.values


def month_edges(history: History, first: int) -> Array:
    ticks = np.arange(first, history.last + 1)
    return np.append(ticks[np.unique(history.clock.month(ticks), return_index=True)[1]], history.last + 1)


def report_cells(history: History) -> ReportCells:
    """Report months by doubling delay bands."""
    seen = history.report >= history.first_report
    reports, delays = month_edges(history, history.first_report), geometric_edges(history.delay[seen].max() + 1, 2)
    counts = np.zeros((len(reports) - 1, len(delays) - 1))
    np.add.at(counts, (band_of(history.report[seen], reports[:-1]), band_of(history.delay[seen], delays[:-1])), 1)
    cells = np.flatnonzero(reports[1:, None] - delays[:-1] > history.start)
    return ReportCells(reports, delays, cells, counts.ravel()[cells])
