"""The reporting delay given the report date, for blocks that start from the reports."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array, band_of, geometric_edges
from bayes_reserve.arrivals.delays import NO_DELAYS, band_probabilities, quadrature
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.layout import ArrivalsLayout
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import timing_basis, timing_labels
from bayes_reserve.claims.history import History

type Timing = tuple[bool, tuple[float, ...]]  # a trend, and seasonal periods


@dataclass(frozen=True, kw_only=True, eq=False)
class ReportsLayout(ArrivalsLayout):
    origin: int = field()  # the first tick of the window of reports
    window_days: float
    typical_level: float  # log reports a day
    has_delays: bool = False
    typical_delay: float = 0.0  # log days
    delay_edges: Array = field(default_factory=lambda: np.arange(2))


@dataclass(frozen=True)
class DelayGivenReport:
    """Nothing is truncated: every claim reported in a tick is seen, however old its accident."""

    family: str
    location: Timing
    spread: Timing

    @cached_property
    def timings(self) -> dict[str, Timing]:
        both = {"delay_location_timing": self.location, "delay_spread_timing": self.spread}
        return {name: timing for name, timing in both.items() if timing_labels(*timing)}

    def with_bands(self, history: History, layout: ReportsLayout) -> ReportsLayout:
        delays = history.delay[history.report >= history.first_report]
        if history.n_claims and not delays.any():
            return replace(layout, notes=[NO_DELAYS.format(history.clock.resolution), *layout.notes])
        typical = np.log((np.median(delays) + 0.5) * history.clock.days) if len(delays) else 0.0
        edges = geometric_edges(delays.max(initial=0) + 1, 1.4)
        return replace(layout, has_delays=True, typical_delay=typical, delay_edges=edges)

    def declare(self, graph: Graph, history: History, layout: ReportsLayout) -> None:
        seen, clock, edges = history.report >= layout.origin, history.clock, layout.delay_edges
        report = history.report[seen]
        _, example, month = np.unique(clock.month(report) * bool(self.timings), return_index=True, return_inverse=True)
        counts = np.zeros((len(example), len(edges)))
        np.add.at(counts, (month, band_of(history.delay[seen], edges)), 1)

        typical = layout.typical_delay
        location = graph.prior("delay_location", pm.Normal, start=typical, mu=typical, sigma=2)
        spread = graph.prior("delay_spread", pm.LogNormal, start=1.3, mu=0, sigma=0.7)
        shifts = dict.fromkeys(("delay_location_timing", "delay_spread_timing"), graph.fixed(np.zeros(len(example))))
        for name, timing in self.timings.items():
            dims = [graph.dim(f"{name}_term", timing_labels(*timing))]
            effect = graph.prior(name, pm.Normal, start=0, dims=dims, mu=0, sigma=0.2 if "location" in name else 0.05)
            basis = timing_basis(history, layout.origin, report[example], *timing)
            shifts[name] = pt.dot(graph.fixed(basis), effect)
        log_nodes, weights = quadrature(edges)
        rule = graph.fixed(log_nodes + np.log(clock.days)), graph.fixed(weights)
        location, spread = location + shifts["delay_location_timing"], spread * pt.exp(shifts["delay_spread_timing"])
        periods = clock.labels(report[example]) if self.timings else ["all"]
        dims = [graph.dim("delay_report_month", periods), graph.dim("delay_band", clock.band_labels(edges))]
        graph.observe_table(
            "delay_counts", counts, dims, band_probabilities(self.family, location, spread, edges, pt, rule)
        )

    def from_stated(self, given: StatedValues) -> dict[str, Array]:
        values = {"delay_location": given.take("delay_location"), "delay_spread": given.positive("delay_spread")}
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
        location = projection.get("delay_location")[:, None] - np.log(projection.history.clock.days)
        spread = projection.get("delay_spread")[:, None] * np.exp(shift.get("delay_spread_timing", 0))
        return np.broadcast_to(location + shift.get("delay_location_timing", 0), shape), np.broadcast_to(spread, shape)
