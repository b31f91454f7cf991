"""Arrivals as Poisson counts on a grid of accident period, delay band and report period.

Only the pairs of accident and report date that the records could have shown are exposed, which makes this
the truncated likelihood. The other pairs hold the unreported claims.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from bayes_reserve.arrays import Array, band_of, geometric_edges
from bayes_reserve.arrivals.delays import NO_DELAYS, band_probabilities
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.layout import ArrivalsLayout
from bayes_reserve.blocks.paths import kernel, last_reached
from bayes_reserve.blocks.protocol import Arrivals, NewClaims, Part, Projection
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import carried_on, periods_ahead
from bayes_reserve.claims.history import SIMULATED_DELAY_YEARS, History
from bayes_reserve.errors import InputError
from bayes_reserve.regression import terms as effects
from bayes_reserve.regression.counts import declare_counts
from bayes_reserve.regression.terms import Ceiling, Regression, Term, predictor

WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
TO_MONDAY = 3  # day zero was a Thursday
# The most that the prior's slopes may expect in one band of long or of short delays, in multiples of the book.
# A fit must stay far from both. Short delays hold most of a real book, and never grow out of hand.
MOST_IN_LONG_BAND, MOST_IN_SHORT_BAND = 10.0, 1000.0
SMALL_BOOK = 100  # claims, added to the book for that purpose


@dataclass(frozen=True, kw_only=True, eq=False)
class GridLayout(ArrivalsLayout):
    """Edges are in ticks."""

    regression: Regression
    accident_edges: Array
    delay_edges: Array
    report_edges: Array
    longest_delay: int  # that was seen
    exposure_unit: float  # the mean exposure of a tick, to which the level refers
    weekday: bool = False  # whether each day of the week has its own rate
    segments: bool = False  # and each segment
    tick_factors: Array | None = None  # on the exposure of each past accident tick; None where periods are flat
    whole_ticks: bool = False  # whether a time inside a tick takes in all of that tick's accidents and reports

    def through(self, time: Any) -> Any:
        """How far the accidents and reports that are dated up to ``time`` reach."""
        return np.ceil(time) if self.whole_ticks else time

    def with_terms(self, *terms: Term) -> "GridLayout":
        return replace(self, regression=replace(self.regression, terms=[*self.regression.terms, *terms]))


def recorded(history: History) -> Array:
    """Which claims were reported while the records were complete."""
    return history.report >= history.records_start


def require_recorded(history: History) -> None:
    if history.n_claims and not recorded(history).any():
        raise InputError("No claim was reported between reported_from and the valuation date; correct one of them.")


def delay_edges(history: History) -> Array:
    """Bands up to twice the longest delay seen: geometric, and finer where delays are dense."""
    if not history.n_claims:
        return geometric_edges(int(SIMULATED_DELAY_YEARS * history.clock.per_year), 1.08)
    delays = history.delay[recorded(history)]
    stop = min(2 * int(delays.max()) + 3, history.last - history.start + 1) if delays.any() else 1
    # Narrow bands in the tail, where most unreported claims are and the density falls fastest.
    coarse, fine, middle = geometric_edges(stop, 1.4), geometric_edges(stop, 1.17), np.median(delays)
    edges = np.append(coarse[coarse < middle / 1.1], fine[fine >= middle])
    for edge in np.quantile(delays, [0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.99], method="lower"):
        if np.abs(edges - edge).min() > 0.03 * edge:
            edges = np.union1d(edges, [edge])
    return edges


def log_delay(edges: Array) -> Array:
    return np.log((edges[:-1] + edges[1:]) / 2)


def standard_delay(edges: Array, by_band: Array) -> Array:
    """Each band's log delay, in standard deviations from the claims' mean, within bounds."""
    x = effects.centred(log_delay(edges), by_band)
    return np.clip(x / max(np.sqrt(np.average(x**2, weights=by_band + 1e-9)), 0.1), -4, 8)


def base_layout(history: History, accident_edges: Array, report_edges: Array) -> tuple[GridLayout, dict[str, Array]]:
    """A layout with a level and a free delay curve, and the claims' counts by each feature."""
    require_recorded(history)
    clock, edges = history.clock, delay_edges(history)
    labels = {
        "accident_period": clock.labels(accident_edges[:-1]),
        "delay_band": clock.band_labels(edges[:-1]),
        "report_period": clock.labels(report_edges[:-1]),
        "weekday": WEEKDAYS,
        "segment": ["all"],
    }
    groups = [["delay_band"], ["weekday"], ["accident_period"]]
    offset = float(np.log(clock.days / clock.per_year))
    layout = GridLayout(
        regression=Regression(name="arrivals", terms=[], offset=offset, labels=labels, groups=groups),
        accident_edges=accident_edges,
        delay_edges=edges,
        report_edges=report_edges,
        longest_delay=int(history.delay.max() if history.n_claims else edges[-1]),
        exposure_unit=float(history.exposure_weights(history.last + 1).mean()),
        notes=[] if len(edges) > 2 else [NO_DELAYS.format(clock.resolution)],
    )
    features = claim_features(history, layout)
    counts = {key: np.bincount(features[key], minlength=len(labels[key])) for key in labels}

    by_band = counts["delay_band"] if history.n_claims else np.ones(len(edges) - 1)
    x = effects.centred(log_delay(edges), by_band)
    years = (history.now - history.records_start) / clock.per_year
    typical_density = np.average(np.log((by_band + 0.5) / np.diff(edges) / clock.days / years), weights=by_band)
    terms = [effects.level("arrivals_level", typical_density, 1.5)]
    if len(x) > 1:
        # The prior means make a lognormal, to which the curve returns where delays are rare.
        bend = effects.centred(standard_delay(edges, by_band) ** 2, by_band)
        terms.append(effects.slope("arrivals_delay_slope", "delay_band", x, 1.0, mean=-1.0))
        terms.append(effects.slope("arrivals_delay_bend", "delay_band", bend, 0.25, mean=-0.5))
        # A tail lighter than a lognormal's shows only in the last few claims, too few to bend the curve.
        far = effects.centred(np.exp(1.5 * x), by_band)
        far = np.minimum(far / np.sqrt(np.average(far**2, weights=by_band) + 0.01), 300)
        terms.append(effects.slope("arrivals_delay_tail", "delay_band", far, 1.0))
        basis = effects.smooth_basis(x, by_band, np.ones(len(x), bool), 22)
        terms.append(effects.pooled("arrivals_delay", ["delay_band"], basis, 1.0))
        # The bend and the tail may fall steeply at long delays. Rising as steeply, they would give billions of claims.
        recordable = np.clip(1 - edges[:-1] / (history.now - history.start), 0.01, 1)
        most = np.where(x > 0, MOST_IN_LONG_BAND, MOST_IN_SHORT_BAND) * (by_band.sum() + SMALL_BOOK)
        densest = most / (np.diff(edges) * clock.days * years * recordable)
        ceiling = Ceiling(key="delay_band", highest=np.log(densest) - typical_density)
        layout = replace(layout, regression=replace(layout.regression, ceiling=ceiling))
    return layout.with_terms(*terms), counts


def claim_features(history: History, layout: GridLayout) -> dict[str, Array]:
    seen = recorded(history)
    return {
        "accident_period": band_of(history.accident[seen], layout.accident_edges[:-1]),
        "delay_band": band_of(history.delay[seen], layout.delay_edges[:-1]),
        "report_period": band_of(history.report[seen], layout.report_edges[:-1]),
        "weekday": (history.accident[seen] + TO_MONDAY) % 7 * layout.weekday,
        "segment": history.profiles.segment_of_claim[seen] * layout.segments,
    }


class Origins:
    """The accident ticks, grouped by what sets their rate: period, weekday and segment."""

    def __init__(self, history: History, layout: GridLayout, accident_edges: Array) -> None:
        self.ticks = np.arange(history.start, accident_edges[-1])
        segments: list[str | None] = [*history.profiles.segments] if layout.segments else [None]
        self.shape = (len(segments), len(accident_edges) - 1, 7 if layout.weekday else 1)
        weights = np.array([history.exposure_weights(accident_edges[-1], segment) for segment in segments])
        if layout.tick_factors is not None:
            weights = weights * np.append(layout.tick_factors, np.ones(len(self.ticks) - len(layout.tick_factors)))
        group = np.ravel_multi_index(
            (
                np.arange(len(segments))[:, None],
                band_of(self.ticks, accident_edges[:-1]),
                (self.ticks + TO_MONDAY) % self.shape[2],
            ),
            self.shape,
        )
        column = np.broadcast_to(np.arange(len(self.ticks)), group.shape)
        self.weights = sparse.csr_array(  # groups × ticks
            (weights.ravel() / layout.exposure_unit, (group.ravel(), column.ravel())),
            (np.prod(self.shape), len(self.ticks)),
        )

    def features(self, group: Array) -> dict[str, Array]:
        return dict(zip(("segment", "accident_period", "weekday"), np.unravel_index(group, self.shape), strict=True))

    def pairs(self, delay_edges: Array, begin: float, end: float, accidents_until: float) -> Array:
        """Exposure by group and band: the pairs of accident and report tick with the report in this span."""
        reach = np.clip(self.ticks[:, None] + delay_edges, begin, end)
        return self.weights @ (np.diff(reach) * np.clip(accidents_until - self.ticks, 0, 1)[:, None])

    def exposure(self, delay_edges: Array, report_edges: Array, now: float) -> Array:
        """The same for each report period up to ``now``."""
        return np.stack([self.pairs(delay_edges, *span, now) for span in pairwise(np.minimum(report_edges, now))])


def observed_cells(history: History, layout: GridLayout) -> tuple[dict[str, Array], Array, Array]:
    """The features, counts and exposures of the cells that the records cover."""
    origins, edges = Origins(history, layout, layout.accident_edges), layout.delay_edges
    exposure = origins.exposure(edges, layout.report_edges, layout.through(history.now))
    claims = claim_features(history, layout)
    group = np.ravel_multi_index((claims["segment"], claims["accident_period"], claims["weekday"]), origins.shape)
    events = np.zeros(exposure.shape)
    np.add.at(
        events,
        (claims["report_period"], group, claims["delay_band"]),
        history.delay[recorded(history)] < edges[-1],
    )
    report, group, band = np.nonzero(exposure)
    cells = origins.features(group) | {"delay_band": band, "report_period": report}
    return cells, events[report, group, band], exposure[report, group, band]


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
        draw, cell, accident, report = _thin(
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


def require_manageable(expected: Array) -> None:
    if not expected.max() < 5e7:
        raise InputError(
            f"One draw expects {expected.max():.3g} new claims, too many to simulate. The data do not pin down "
            "the arrivals: check the fit's warnings and reported_from, or choose a shorter horizon."
        )


class Candidates(NamedTuple):
    """The cells from which new claims are drawn."""

    means: Array  # by draw and cell, before the report period's factor
    group: Array  # of `Origins`
    shortest: Array  # delay
    longest: Array


class AccidentTicks(NamedTuple):
    """The ticks of each group of `Origins`, end to end."""

    stops: Array  # where each group starts, and the last one ends
    ticks: Array
    cumulative: Array  # exposure


class ReportFactors(NamedTuple):
    edges: Array
    factors: Array  # by draw and period


class Window(NamedTuple):
    since: float
    until: float
    accidents_until: float


@kernel
def _thin(
    seeds: Array, candidates: Candidates, origins: AccidentTicks, by_report: ReportFactors, window: Window
) -> tuple[Array, Array, Array, Array]:
    """Draw claims at the highest report factor, and keep each in proportion to its own: draw, cell and both dates."""
    means, group, shortest, longest = candidates
    stops, ticks, cumulative = origins
    report_edges, shocks = by_report
    since, until, accidents_until = window
    draws = []
    cells = []
    accidents = []
    reports = []
    for draw, seed in enumerate(seeds):
        np.random.seed(seed)
        highest = 0.0
        for shock in shocks[draw]:
            highest = max(highest, shock)
        for cell, mean in enumerate(means[draw]):
            first, stop = stops[group[cell]], stops[group[cell] + 1]
            for _ in range(np.random.poisson(mean * highest)):
                pick = np.random.uniform(cumulative[first], cumulative[stop])
                tick = ticks[first + last_reached(cumulative[first:stop], pick)]
                accident, report = (
                    tick + np.random.random(),
                    tick + np.random.uniform(shortest[cell], longest[cell]),
                )
                if since <= report < until and accident < accidents_until:
                    period = last_reached(report_edges, report)
                    if np.random.random() * highest < shocks[draw, period]:
                        draws.append(draw)
                        cells.append(cell)
                        accidents.append(accident)
                        reports.append(int(np.floor(report)))
    return np.array(draws), np.array(cells), np.array(accidents), np.array(reports)
