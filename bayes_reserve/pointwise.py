"""Pointwise log-likelihoods, in units that belong to the data and are the same for every model."""

import hashlib
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import stats

from bayes_reserve.arrays import Array, band_of, geometric_edges, subsample
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.claims.history import History
from bayes_reserve.reserve.engine import Simulation

MOST_POINTS = 2000


def log_likelihood(simulation: Simulation) -> xr.Dataset:
    plan, parts = simulation.plan, {}

    def add(
        name: str, role: str, unit: str, data: list[Array], count: int, terms: Callable[[Projection, Array], Array]
    ) -> None:
        points = subsample(count, MOST_POINTS)
        values = simulation.by_draw(role, lambda projection: terms(projection, points))
        digest = hashlib.sha256(b"".join(np.asarray(array, float).tobytes() for array in data)).hexdigest()
        parts[name] = xr.DataArray(
            values.reshape(*simulation.shape, -1),
            {unit: points},
            ("chain", "draw", unit),
            attrs={"data": digest, "observations": count},
        )

    if (arrivals := plan.arrivals) is not None:
        reports, delays, cells, counts = report_cells(plan.history)

        def cell_terms(projection: Projection, points: Array) -> Array:
            expected = arrivals._expected_reports(projection, reports, delays).reshape(len(projection.keys), -1)
            return stats.poisson.logpmf(counts[points], np.maximum(expected[:, cells[points]], 1e-300))

        add("arrivals", "arrivals", "cell", [reports, delays, counts], len(cells), cell_terms)

    history = plan.histories["development"]
    if plan.has_rbns:
        before_closing = history.payments.take(~history.is_reopening)
        dates = [history.report, history.close, before_closing.claim, before_closing.tick, np.array([history.now])]
        add("development", "development", "claim", dates, history.n_claims, plan.development._log_probability)

    if plan.severity.has_density:
        known = np.flatnonzero(~np.isnan(history.payments.amount))
        paid = [history.payments.claim[known], history.payments.amount[known]]
        add(
            "amounts",
            "severity",
            "payment",
            paid,
            len(known),
            lambda projection, i: plan.severity._log_density(projection, known[i]),
        )
    return xr.Dataset(parts, {"chain": np.arange(simulation.shape[0]), "draw": np.arange(simulation.shape[1])})


def month_edges(history: History, first: int) -> Array:
    ticks = np.arange(first, history.last + 1)
    return np.append(ticks[np.unique(history.clock.month(ticks), return_index=True)[1]], history.last + 1)


def report_cells(history: History) -> tuple[Array, Array, Array, Array]:
    """Report months by doubling delay bands: the edges of each, the possible cells, and their counts."""
    seen = history.report >= history.first_report
    reports, delays = month_edges(history, history.first_report), geometric_edges(history.delay[seen].max() + 1, 2)
    counts = np.zeros((len(reports) - 1, len(delays) - 1))
    np.add.at(counts, (band_of(history.report[seen], reports[:-1]), band_of(history.delay[seen], delays[:-1])), 1)
    cells = np.flatnonzero(reports[1:, None] - delays[:-1] > history.start)
    return reports, delays, cells, counts.ravel()[cells]
