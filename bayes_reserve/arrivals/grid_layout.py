"""The bands of the arrivals' grid, and the level and delay curve that every block on it has."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array, band_of, geometric_edges
from bayes_reserve.arrivals.delays import NO_DELAYS
from bayes_reserve.blocks.layout import ArrivalsLayout
from bayes_reserve.claims.history import SIMULATED_DELAY_YEARS, History
from bayes_reserve.errors import InputError
from bayes_reserve.regression import terms as effects
from bayes_reserve.regression.terms import Ceiling, Regression, Term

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
        # The curve comes before the slopes, whose spread follows its scale: the whitening conditions on earlier terms.
        basis = effects.smooth_basis(x, by_band, np.ones(len(x), bool), 22)
        terms.append(effects.pooled("arrivals_delay", ["delay_band"], basis, 1.0))
        # The prior means make a lognormal, to which the curve returns where delays are rare.
        bend = effects.centred(standard_delay(edges, by_band) ** 2, by_band)
        terms.append(effects.slope("arrivals_delay_slope", "delay_band", x, 1.0, mean=-1.0))
        terms.append(effects.slope("arrivals_delay_bend", "delay_band", bend, 0.25, mean=-0.5))
        # A tail lighter than a lognormal's shows only in the last few claims, too few to bend the curve.
        far = effects.centred(np.exp(1.5 * x), by_band)
        far = np.minimum(far / np.sqrt(np.average(far**2, weights=by_band) + 0.01), 300)
        terms.append(effects.slope("arrivals_delay_tail", "delay_band", far, 1.0))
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
