"""The reporting delay given the report date, for blocks that start from the reports."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array, band_of, first_of_run, geometric_edges
from bayes_reserve.arrivals.delays import NO_DELAYS, band_probabilities, lag_survival, quadrature, survival, unit_nodes
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.layout import ArrivalsLayout
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import timing_basis, timing_labels
from bayes_reserve.claims.clock import DAYS_PER_YEAR, first_day_of
from bayes_reserve.claims.history import History

type Timing = tuple[bool, tuple[float, ...]]  # a trend, and seasonal periods

LEAST_SHARE = 1e-14  # one less a survival function is only rounding below this
LEAST_CHANCE = 1e-100


@dataclass(frozen=True, kw_only=True, eq=False)
class ReportsLayout(ArrivalsLayout):
    origin: int = field()  # the first tick of the window of reports
    window_days: float
    typical_level: float  # log reports a day
    has_delays: bool = False
    typical_delay: float = 0.0  # log days
    delay_edges: Array = field(default_factory=lambda: np.arange(2))
    first_accident: int | None = None  # the tick at which the ledger's accidents start; none in a window of reports

    def explains(self, history: History) -> Array:
        """Which claims the arrivals are learnt from."""
        seen = history.report >= self.origin
        return seen if self.first_accident is None else seen & (history.accident >= self.first_accident)


@dataclass(frozen=True)
class DelayGivenReport:
    """A window holds every claim reported in a tick. After an accident start, no delay reaches back past it."""

    family: str
    location: Timing
    spread: Timing
    free_frequencies: bool = False  # of the last two terms of the location, a cosine and a sine

    @cached_property
    def timings(self) -> dict[str, Timing]:
        both = {"delay_location_timing": self.location, "delay_spread_timing": self.spread}
        return {name: timing for name, timing in both.items() if timing_labels(*timing)}

    def with_bands(self, history: History, layout: ReportsLayout) -> ReportsLayout:
        delays = history.delay[layout.explains(history)]
        if history.n_claims and not delays.any():
            return replace(
                layout, first_accident=None, notes=[NO_DELAYS.format(history.clock.resolution), *layout.notes]
            )
        typical = np.log((np.median(delays) + 0.5) * history.clock.days) if len(delays) else 0.0
        edges = geometric_edges(delays.max(initial=0) + 1, 1.4)
        return replace(layout, has_delays=True, typical_delay=typical, delay_edges=edges)

    def declare(self, graph: Graph, history: History, layout: ReportsLayout) -> None:
        """The delays of a window of reports."""
        seen, clock, edges = layout.explains(history), history.clock, layout.delay_edges
        report = history.report[seen]
        _, example, month = np.unique(clock.month(report) * bool(self.timings), return_index=True, return_inverse=True)
        counts = np.zeros((len(example), len(edges)))
        np.add.at(counts, (month, band_of(history.delay[seen], edges)), 1)
        bands = self._bands(graph, history, edges, *self._priors(graph, history, layout, report[example]))
        periods = clock.labels(report[example]) if self.timings else ["all"]
        dims = [graph.dim("delay_report_month", periods), graph.dim("delay_band", clock.band_labels(edges))]
        graph.observe_table("delay_counts", counts, dims, bands)

    def declare_truncated(self, graph: Graph, history: History, layout: ReportsLayout) -> Tensor:
        """The delays after an accident start. It returns the share of each tick's reports that the ledger holds.

        A tick's longest possible delay cuts one band short. A claim is in that band or not, which is observed by
        tick; and if not it is in one of the whole bands, which is observed once for all the ticks that are alike.
        """
        assert layout.first_accident is not None
        seen, clock, edges = layout.explains(history), history.clock, layout.delay_edges
        ticks = np.arange(layout.origin, history.last + 1)
        longest = ticks - layout.first_accident
        cut = band_of(longest, edges)
        is_first = first_of_run(clock.month(ticks) * bool(self.timings), cut)
        group = np.cumsum(is_first) - 1
        location, spread = self._priors(graph, history, layout, ticks[is_first])
        is_whole = np.arange(len(edges)) < cut[is_first, None]
        bands = self._bands(graph, history, edges, location, spread) * graph.fixed(is_whole.astype(float))
        whole = pt.maximum(bands.sum(-1), LEAST_SHARE)

        # As in `lag_survival`: the middle of a tick will do, but for the first few.
        near, (x, weights) = np.flatnonzero(longest < 4), unit_nodes(8, 2)
        far = np.arange(len(near), len(ticks))
        owner = np.append(np.repeat(near, len(x)), far)
        nodes = (longest[owner] + np.append(np.tile(x, len(near)), np.full(len(far), 0.5))) * clock.days
        law = graph.fixed(group[owner])
        longer = survival(self.family, location[law], spread[law], graph.fixed(np.log(nodes)), pt)
        longer = longer * graph.fixed(np.append(np.tile(weights, len(near)), np.ones(len(far))))
        share = pt.maximum(1 - graph.fixed(np.zeros(len(ticks)))[graph.fixed(owner)].inc(longer), LEAST_SHARE)

        tick, band = history.report[seen] - layout.origin, band_of(history.delay[seen], edges)
        is_cut = band == cut[tick]
        by_tick, counts = np.zeros((len(ticks), 2)), np.zeros(is_whole.shape)
        np.add.at(by_tick, (tick, is_cut.astype(int)), 1)
        np.add.at(counts, (group[tick[~is_cut]], band[~is_cut]), 1)
        shorter = whole[graph.fixed(group)] / share
        dims = [graph.dim("report_date", clock.labels(ticks)), graph.dim("delay_reach", ["whole bands", "last band"])]
        # With a lower floor on the chances, the gradient of an empty cell in the first ticks underflows to 0 / 0.
        table = pt.maximum(pt.stack([shorter, 1 - shorter], axis=1), LEAST_CHANCE)
        graph.observe_table("delay_reach_counts", by_tick, dims, table)
        table = pt.maximum(bands / whole[:, None], LEAST_CHANCE)
        periods = clock.labels(ticks[is_first])
        dims = [graph.dim("delay_reports_from", periods), graph.dim("delay_band", clock.band_labels(edges))]
        graph.observe_table("delay_counts", counts, dims, table)
        return share

    def _priors(self, graph: Graph, history: History, layout: ReportsLayout, ticks: Array) -> tuple[Tensor, Tensor]:
        """The location (in log days) and the spread for reports in these ticks."""
        typical = layout.typical_delay
        location = graph.prior("delay_location", pm.Normal, start=typical, mu=typical, sigma=2)
        spread = graph.prior("delay_spread", pm.LogNormal, start=1.3, mu=0, sigma=0.7)
        shifts = dict.fromkeys(("delay_location_timing", "delay_spread_timing"), graph.fixed(np.zeros(len(ticks))))
        for name, timing in self.timings.items():
            dims = [graph.dim(f"{name}_term", timing_labels(*timing))]
            effect = graph.prior(name, pm.Normal, start=0, dims=dims, mu=0, sigma=0.2 if "location" in name else 0.05)
            basis = graph.fixed(timing_basis(history, layout.origin, ticks, *timing))
            if self.free_frequencies and "location" in name:
                dims = [graph.dim("delay_wave", ["cos", "sin"])]
                cycles = graph.prior("delay_frequencies", pm.LogNormal, start=1, dims=dims, mu=0, sigma=0.25)
                angle = graph.fixed(_yearly_angle(history, layout.origin, ticks))
                basis = basis[:, -2:].set(pt.stack([pt.cos(cycles[0] * angle), pt.sin(cycles[1] * angle)], axis=1))
            shifts[name] = pt.dot(basis, effect)
        return location + shifts["delay_location_timing"], spread * pt.exp(shifts["delay_spread_timing"])

    def _bands(self, graph: Graph, history: History, edges: Array, location: Tensor, spread: Tensor) -> Tensor:
        log_nodes, weights = quadrature(edges)
        rule = graph.fixed(log_nodes + np.log(history.clock.days)), graph.fixed(weights)
        return band_probabilities(self.family, location, spread, edges, pt, rule)

    def from_stated(self, given: StatedValues) -> dict[str, Array]:
        values = {"delay_location": given.take("delay_location"), "delay_spread": given.positive("delay_spread")}
        if self.free_frequencies:
            values["delay_frequencies"] = given.positive("delay_frequencies", 2, default=1)
        return values | {name: given.take(name, len(timing_labels(*t)), default=0) for name, t in self.timings.items()}

    def parameters(self, projection: Projection, ticks: Array) -> tuple[Array, Array]:
        """The location (in log ticks) and the spread, by draw and report tick."""
        shape = (len(projection.keys), len(ticks))
        if not projection.layout.has_delays:
            return np.full(shape, -50.0), np.ones(shape)
        shift = {
            name: projection.values[name] @ timing_basis(projection.history, projection.layout.origin, ticks, *timing).T
            for name, timing in self.timings.items()
        }
        if self.free_frequencies:
            effect, cycles = projection.get("delay_location_timing"), projection.get("delay_frequencies")
            history, origin = projection.history, projection.layout.origin
            angle = _yearly_angle(history, origin, ticks)
            shift["delay_location_timing"] = (
                effect[:, :-2] @ timing_basis(history, origin, ticks, *self.location)[:, :-2].T
                + effect[:, -2:-1] * np.cos(cycles[:, :1] * angle)
                + effect[:, -1:] * np.sin(cycles[:, 1:] * angle)
            )
        location = projection.get("delay_location")[:, None] - np.log(projection.history.clock.days)
        spread = projection.get("delay_spread")[:, None] * np.exp(shift.get("delay_spread_timing", 0))
        return np.broadcast_to(location + shift.get("delay_location_timing", 0), shape), np.broadcast_to(spread, shape)

    def before_the_start(self, projection: Projection, ticks: Array) -> tuple[Array, Array]:
        """By draw and report tick, the chance that a delay leads back past the accident start, and that it does not."""
        location, spread = self.parameters(projection, ticks)
        lost = lag_survival(self.family, location, spread, ticks - projection.layout.first_accident)
        return lost, np.maximum(1 - lost, LEAST_SHARE)


def _yearly_angle(history: History, origin: int, ticks: Array) -> Array:
    """At the middle of each tick's month, as in `timing_basis`."""
    month = history.clock.month(ticks)
    days = (first_day_of(month) + first_day_of(month + 1)) / 2 - history.clock.first_day(origin)
    return 2 * np.pi * days / DAYS_PER_YEAR
