"""Arrivals as Poisson counts on a grid of accident period, delay band and report period.

Only the pairs of accident and report date that the records could have shown are exposed, which makes this
the truncated likelihood. The other pairs hold the unreported claims.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from bayes_reserve.arrays import Array, band_of, geometric_edges
from bayes_reserve.arrivals.delays import band_probabilities
from bayes_reserve.arrivals.grid_cells import Origins, observed_cells
from bayes_reserve.arrivals.grid_layout import GridLayout, log_delay
from bayes_reserve.arrivals.thinning import AccidentTicks, Candidates, ReportFactors, Window, require_manageable, thin
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.protocol import Arrivals, NewClaims, Part, Projection
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import carried_on, periods_ahead
from bayes_reserve.claims.history import History
from bayes_reserve.regression import terms as effects
from bayes_reserve.regression.counts import declare_counts
from bayes_reserve.regression.terms import Term, predictor


def tail_of_delays(layout: GridLayout, values: effects.Values, max_age: float) -> tuple[Array, Array]:
    """The fitted bands and further ones, and what to add to the log density of each (or of the last fitted).

    Past the longest delay seen, the density falls exponentially, at the pace that it had reached.
    """
    regression, edges, further = layout.regression, layout.delay_edges, geometric_edges(int(max_age), 1.2)
    longer = np.append(edges, further[further > edges[-1]]) if len(edges) > 2 else edges
    x, last = log_delay(longer), int(band_of(np.array(layout.longest_delay), edges[:-1]))
    earlier = max(int(np.searchsorted(x, x[last] - 0.2)) - 1, 0)
    terms = [term for term in regression.terms if term.features == {"delay_band"}]
    curve = predictor(regression, values, {"delay_band": np.minimum(np.arange(len(x)), len(edges) - 2)}, terms)
    slope = np.minimum((curve[:, [last]] - curve[:, [earlier]]) / max(-np.expm1(x[earlier] - x[last]), 1e-9), -1.5)
    falling = curve[:, [last]] + slope * np.expm1(x - x[last])
    return longer, np.minimum(falling - curve, 0) * (x > x[last])


@dataclass(frozen=True, kw_only=True)
class GridArrivals(Arrivals):
    """The likelihood and simulator of every arrivals block that starts from the accidents."""

    layout_type: ClassVar[type[GridLayout]] = GridLayout

    def _parts(self, history: History, layout: GridLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            cells = observed_cells(history, layout)
            declare_counts(graph, layout.regression, *cells, once_a_tick=False)

        return {"arrivals": declare}

    def _from_stated(self, history: History, layout: GridLayout, given: StatedValues) -> dict[str, Array]:
        values, edges = given.effects(layout.regression), layout.delay_edges
        median = given.take("delay_median", low=0) / history.clock.days
        density = np.where(edges[:-1] == 0, 1.0, 0.0)
        sigma = given.positive("delay_sigma", default=None if median > 0 else 1)
        if median > 0:
            density = band_probabilities("lognormal", np.log(median), sigma, edges, np)[..., :-1] / np.diff(edges)
        values["arrivals_level"] += np.log(given.positive("claims_per_year"))
        values["arrivals_delay"] += np.log(np.maximum(density.ravel() / history.clock.days, 1e-300))
        return values

    def _new_claims(self, projection: Projection) -> NewClaims:
        history, layout = projection.history, projection.layout
        regression, values, accident_edges = layout.regression, projection.values, layout.accident_edges
        window = Window(*(float(layout.through(getattr(projection, name))) for name in Window._fields))
        projection = replace(projection, since=window.since, until=window.until, accidents_until=window.accidents_until)
        if projection.accidents_until > history.last + 1:
            ahead = periods_ahead(history, projection.accidents_until, 1)
            regression, values = carried_on(projection, regression, "accident_period", accident_edges, ahead)
            accident_edges = np.append(accident_edges, ahead[1:])
        origins = Origins(history, layout, accident_edges)
        edges, tail = tail_of_delays(layout, values, projection.max_age)

        # Draw whole cells, and discard what falls outside the window.
        volume, stops = origins.weights.sum(1), origins.weights.indptr
        first, last = (
            origins.ticks[origins.weights.indices[np.minimum(i, stops[-1] - 1)]] for i in (stops[:-1], stops[1:] - 1)
        )
        reaches = (last[:, None] + edges[1:] > projection.since) & (first[:, None] + edges[:-1] < projection.until)
        group, band = np.nonzero(reaches & (volume > 0)[:, None])
        cells = origins.features(group) | {"delay_band": np.minimum(band, len(layout.delay_edges) - 2)}
        by_report = [term for term in regression.terms if "report_period" in term.keys]
        others = [term for term in regression.terms if "report_period" not in term.keys]
        means = np.exp(regression.offset + predictor(regression, values, cells, others) + tail[:, band])
        means *= volume[group] * np.diff(edges)[band]
        report_edges, shocks = self._report_factors(projection, by_report)
        require_manageable(means.sum(1) * shocks.max(1))
        draw, cell, accident, report = thin(
            projection.seeds("arrivals"),
            Candidates(means, group, edges[band], edges[band + 1]),
            AccidentTicks(stops, origins.ticks[origins.weights.indices], np.append(0, np.cumsum(origins.weights.data))),
            ReportFactors(report_edges, shocks),
            window,
        )
        if layout.whole_ticks:  # so that all accidents of the last tick precede the valuation date
            accident = np.floor(accident)
        return NewClaims(draw, accident, report, cells["segment"][cell] if layout.segments else np.full(len(cell), -1))

    def _expected_reports(self, projection: Projection, report_edges: Array, delay_edges: Array) -> Array:
        history, layout = projection.history, projection.layout
        origins, own_reports, own_delays = (
            Origins(history, layout, layout.accident_edges),
            layout.report_edges,
            layout.delay_edges,
        )
        report_edges = layout.through(report_edges)
        reports = np.union1d(report_edges, own_reports[own_reports > report_edges[0]])
        delays = np.union1d(np.minimum(delay_edges, own_delays[-1]), own_delays[own_delays < delay_edges[-1]])
        exposure = origins.exposure(delays, reports, layout.through(history.now))
        report, group, band = np.nonzero(exposure)
        cells = origins.features(group) | {
            "delay_band": band_of(delays[band], own_delays[:-1]),
            "report_period": band_of(reports[report], own_reports[:-1]),
        }
        shape = (len(report_edges) - 1, len(delay_edges) - 1)
        target = band_of(reports[report], report_edges[:-1]) * shape[1] + band_of(delays[band], delay_edges[:-1])
        gather = sparse.csr_array(
            (exposure[report, group, band], (np.arange(len(target)), target)), (len(target), np.prod(shape))
        )
        return (np.exp(predictor(layout.regression, projection.values, cells)) @ gather).reshape(-1, *shape)

    def _expected_accidents(self, projection: Projection, edges: Array) -> tuple[Array, Array]:
        history, layout, regression = projection.history, projection.layout, projection.layout.regression
        origins = Origins(history, layout, layout.accident_edges)
        delays, tail = tail_of_delays(layout, projection.values, projection.max_age)
        groups = {key: level[:, None] for key, level in origins.features(np.arange(origins.weights.shape[0])).items()}
        cells = groups | {"delay_band": np.minimum(np.arange(len(delays) - 1), len(layout.delay_edges) - 2)}
        terms = [term for term in regression.terms if "report_period" not in term.keys]
        rate = np.exp(regression.offset + predictor(regression, projection.values, cells, terms) + tail[:, None])
        now, edges = layout.through(history.now), layout.through(edges)
        total, unreported = (
            np.diff(
                [(rate * origins.pairs(delays, since, np.inf, min(edge, now))).sum((1, 2)) for edge in edges],
                axis=0,
                prepend=0,
            ).T
            for since in (-np.inf, now)
        )
        total[:, 0] = np.nan
        return total, unreported

    @staticmethod
    def _report_factors(projection: Projection, terms: list[Term]) -> tuple[Array, Array]:
        """Report periods from ``projection.since`` on, and what each draw multiplies their rates by."""
        past = projection.layout.report_edges
        ahead = periods_ahead(projection.history, projection.until, 1)
        regression, values = carried_on(projection, projection.layout.regression, "report_period", past, ahead)
        edges = np.append(past, ahead[1:])
        periods = np.arange(int(band_of(np.array(projection.since), edges[:-1])), len(edges) - 1)
        return edges[periods[0] :], np.exp(predictor(regression, values, {"report_period": periods}, terms))
