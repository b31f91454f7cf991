"""What the blocks that start from the reports share: a baseline intensity, and the step back to the accidents."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import Legendre, Polynomial, legendre

from bayes_reserve.arrays import Array, band_of, damped, first_of_run
from bayes_reserve.arrivals.delays import inverse_survival, lag_survival, survival
from bayes_reserve.arrivals.grid_layout import require_recorded
from bayes_reserve.arrivals.report_delays import DelayGivenReport, ReportsLayout
from bayes_reserve.arrivals.starts import find_start
from bayes_reserve.arrivals.thinning import require_manageable
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.paths import kernel
from bayes_reserve.blocks.protocol import Arrivals, NewClaims, Part, Projection
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import PAPER_TREND_YEARS, harmonics, timing_labels
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.claims.history import History
from bayes_reserve.errors import require_choice


class Excitation(NamedTuple):
    """How reports raise the rate of later ones, by draw."""

    branching: Array  # the mean number of reports that one sets off
    kept: Array  # the share of the extra rate that is left after a tick
    level: Array  # the extra rate in the first tick simulated


class Outlook(NamedTuple):
    """The ticks to simulate."""

    baseline: Array  # expected reports, by draw and tick
    chance: Array  # likewise, that a report's accident may be early enough to count
    elapsed: float  # the share of the first tick that has passed
    seen: float  # the reports in that share


def report_counts(history: History, origin: int, first_accident: int | None = None) -> Array:
    report = history.report if first_accident is None else history.report[history.accident >= first_accident]
    return np.bincount(report[report >= origin] - origin, minlength=history.last + 1 - origin)


def tick_days(history: History, ticks: Array) -> Array:
    return np.diff(history.clock.first_day(np.append(ticks, ticks[-1] + 1))).astype(float)


@dataclass(frozen=True, kw_only=True)
class ReportArrivals(Arrivals):
    layout_type: ClassVar[type[ReportsLayout]] = ReportsLayout
    degree: int = 2
    harmonics: int = 1

    def __post_init__(self) -> None:
        require_choice("degree", self.degree, range(5))
        require_choice("harmonics", self.harmonics, range(5))

    @property
    def _delay(self) -> DelayGivenReport:
        raise NotImplementedError

    @property
    def _seasons(self) -> list[float]:
        return [DAYS_PER_YEAR / k for k in range(1, self.harmonics + 1)]

    def _observe(
        self, graph: Graph, history: History, counts: Array, dims: list[str], level: Tensor, seen: Tensor
    ) -> None:
        """Observe the reports in each tick, given their ``level`` and the share of the tick that was seen."""
        graph.observe(
            "report_counts",
            counts,
            dims,
            [level * seen],
            logp=lambda counts, mean: (counts * pt.log(mean) - mean).sum(),
            draw=lambda rng, mean: rng.poisson(mean),
            family="Poisson",
        )

    def _excitation(self, projection: Projection, first: int) -> Excitation:
        none = np.zeros(len(projection.keys))
        return Excitation(none, none, none)

    def _mean_reports(self, projection: Projection, stop: int) -> Array:
        """Expected reports by draw in each tick from the origin, given the reports seen before it."""
        return self._baseline(projection, np.arange(projection.layout.origin, stop))

    def _layout(self, history: History) -> ReportsLayout:
        require_recorded(history)
        origin, first_accident, notes = find_start(history)
        days = (history.now - origin) * history.clock.days
        typical = np.log(max(report_counts(history, origin, first_accident).sum(), 1) / days)
        if history.exposure is not None:
            notes = ["This model starts from the reports, and does not use the exposure.", *notes]
        layout = ReportsLayout(
            origin=origin, window_days=days, typical_level=typical, first_accident=first_accident, notes=notes
        )
        return self._delay.with_bands(history, layout)

    def _parts(self, history: History, layout: ReportsLayout) -> dict[str, Part]:
        parts: dict[str, Part] = {"reports": lambda graph: self._declare(graph, history, layout)}
        if layout.has_delays and layout.first_accident is None:
            parts["delays"] = lambda graph: self._delay.declare(graph, history, layout)
        return parts

    def _position(self, history: History, layout: ReportsLayout, ticks: Array) -> tuple[Array, Array]:
        """Days from the origin to the middle of each tick, and the same on a scale of −1 to 1 over the window."""
        days = history.clock.first_day(ticks) + tick_days(history, ticks) / 2 - history.clock.first_day(layout.origin)
        return days, 2 * days / layout.window_days - 1

    def _declare(self, graph: Graph, history: History, layout: ReportsLayout) -> None:
        ticks, typical = np.arange(layout.origin, history.last + 1), layout.typical_level
        days, x = self._position(history, layout, ticks)
        log_rate = graph.prior("report_level", pm.Normal, start=typical, mu=typical, sigma=2)
        terms = {
            "report_trend": (
                [f"degree {k + 1}" for k in range(self.degree)],
                legendre.legvander(x, self.degree)[:, 1:],
            ),
            "report_season": (timing_labels(False, self._seasons), np.array(harmonics(days, self._seasons)).T),
        }
        for name, (labels, basis) in terms.items():
            if labels:
                effect = graph.prior(
                    name, pm.Normal, start=0, dims=[graph.dim(f"{name}_term", labels)], mu=0, sigma=0.5
                )
                log_rate = log_rate + pt.dot(graph.fixed(basis), effect)
        level = graph.fixed(tick_days(history, ticks)) * pt.exp(log_rate)
        if layout.first_accident is not None:
            # The delay decides how many of the early reports there are, so the two are one part.
            level = level * self._delay.declare_truncated(graph, history, layout)
        counts, dims = (
            report_counts(history, layout.origin, layout.first_accident).astype(float),
            [graph.dim("report_date", history.clock.labels(ticks))],
        )
        self._observe(graph, history, counts, dims, level, graph.fixed(np.minimum(history.now - ticks, 1)))

    def _from_stated(self, history: History, layout: ReportsLayout, given: StatedValues) -> dict[str, Array]:
        polynomial = Polynomial(given.take("report_polynomial", self.degree + 1))
        found = polynomial.convert(domain=[0, layout.window_days], kind=Legendre).coef
        coefficients = np.pad(found, (0, self.degree + 1 - len(found)))
        season = given.take("report_season", 2 * self.harmonics, default=0)
        values = {"report_level": coefficients[0], "report_trend": coefficients[1:], "report_season": season}
        return values | self._delay.from_stated(given)

    def _baseline(self, projection: Projection, ticks: Array) -> Array:
        """By draw and tick. Past the window, the polynomial may fall freely, but its rise levels off."""
        days, x = self._position(projection.history, projection.layout, ticks)
        effects = projection.get_or_zero("report_trend", self.degree)
        trend = effects @ legendre.legvander(x, self.degree)[:, 1:].T
        orders = np.arange(1, self.degree + 1)
        final_slope = np.maximum(effects @ (orders * (orders + 1) / 2), 0)[:, None]
        reach = 2 * PAPER_TREND_YEARS * DAYS_PER_YEAR / projection.layout.window_days
        cap = effects.sum(1, keepdims=True) + final_slope * damped(x - 1, min(reach, 1))
        season = projection.get_or_zero("report_season", 2 * self.harmonics) @ np.reshape(
            harmonics(days, self._seasons), (-1, len(x))
        )
        log_rate = projection.get("report_level")[:, None] + np.where(x > 1, np.minimum(trend, cap), trend) + season
        baseline = tick_days(projection.history, ticks) * np.exp(log_rate)
        if projection.layout.first_accident is None:
            return baseline
        return baseline * self._delay.before_the_start(projection, ticks)[1]

    def _new_claims(self, projection: Projection) -> NewClaims:
        since, family = max(projection.since, projection.layout.origin), self._delay.family
        ticks = np.arange(int(since), int(np.ceil(projection.until)))
        location, spread = self._delay.parameters(projection, ticks)
        # Only a delay longer than this can put a tick's report back among the accidents wanted.
        needed = np.maximum(ticks - projection.accidents_until, 1e-300)
        chance, baseline = survival(family, location, spread, np.log(needed), np), self._baseline(projection, ticks)
        longer, first = chance, projection.layout.first_accident
        if first is not None:
            lost, share = self._delay.before_the_start(projection, ticks)
            chance = np.clip((longer - lost) / share, 0, 1)
        require_manageable((baseline * chance).sum(1))
        history = projection.history
        seen = float((history.report == ticks[0]).sum()) if since == history.now else 0.0
        draw, tick, within, rank = _draw_reports(
            projection.seeds("arrivals"),
            Outlook(baseline, chance, float(since % 1), seen),
            self._excitation(projection, ticks[0]),
        )
        at = (draw, tick)
        time = ticks[tick] + within
        too_long = 0 if first is None else survival(family, location[at], spread[at], np.log(time - first + 1e-12), np)
        accident = time - inverse_survival(family, location[at], spread[at], too_long + rank * (longer[at] - too_long))
        if first is not None:
            accident = np.maximum(accident, first)  # against rounding
        keep = (
            (accident < projection.accidents_until) & (time < projection.until) & (time - accident < projection.max_age)
        )
        return NewClaims(draw[keep], accident[keep], ticks[tick][keep], np.full(keep.sum(), -1))

    def _expected_reports(self, projection: Projection, report_edges: Array, delay_edges: Array) -> Array:
        history, origin = projection.history, projection.layout.origin
        ticks = np.arange(origin, history.last + 1)
        mean = self._mean_reports(projection, history.last + 1) * np.minimum(history.now - ticks, 1)
        ticks, mean = ticks[ticks >= report_edges[0]], mean[:, ticks >= report_edges[0]]
        period = band_of(ticks, report_edges[:-1])
        # The delay's parameters are constant within a month.
        starts = np.flatnonzero(first_of_run(history.clock.month(ticks), period))
        location, spread = (
            np.repeat(p[..., None], len(delay_edges), -1) for p in self._delay.parameters(projection, ticks[starts])
        )
        at_least = lag_survival(self._delay.family, location, spread, delay_edges - 1)
        if projection.layout.first_accident is None:
            pieces = np.add.reduceat(mean, starts, axis=1)[..., None] * -np.diff(at_least)
        else:
            lost, share = self._delay.before_the_start(projection, ticks)
            month = band_of(np.arange(len(ticks)), starts)
            reaching = (mean / share * np.maximum(edge[:, month] - lost, 0) for edge in np.moveaxis(at_least, -1, 0))
            pieces = -np.diff(np.stack([np.add.reduceat(each, starts, axis=1) for each in reaching], -1))
        return np.eye(len(report_edges) - 1)[:, period[starts]] @ pieces

    def _expected_accidents(self, projection: Projection, edges: Array) -> tuple[Array, Array]:
        """The ν-transform: each tick's expected reports, moved back by the delay."""
        history, family = projection.history, self._delay.family
        ticks = np.arange(projection.layout.origin, int(projection.until))
        mean = self._mean_reports(projection, ticks[-1] + 1)
        ahead = np.clip(ticks + 1 - history.now, 0, 1)
        location, spread = self._delay.parameters(projection, ticks)
        if not self._delay.timings:
            lags = np.arange(-1, ticks[-1] - edges[0] + 1)
            shape = (len(mean), len(lags))
            by_lag = lag_survival(
                family, np.broadcast_to(location[:, :1], shape), np.broadcast_to(spread[:, :1], shape), lags
            )
        lost = None
        if projection.layout.first_accident is not None:
            lost, share = self._delay.before_the_start(projection, ticks)
            mean = mean / share
        before = np.empty((2, len(mean), len(edges)))
        for i, edge in enumerate(edges):
            lag = np.maximum(ticks - edge, -1)
            longer = lag_survival(family, location, spread, lag) if self._delay.timings else by_lag[:, lag + 1]
            earlier = mean * (longer if lost is None else np.maximum(longer - lost, 0))
            before[:, :, i] = earlier.sum(1), earlier @ ahead
        total, unreported = np.diff(before, prepend=0)
        total[:, np.append(True, edges[:-1] < ticks[0])] = np.nan  # some of these were reported before the window
        return total, unreported


@kernel
def _draw_reports(seeds: Array, outlook: Outlook, feedback: Excitation) -> tuple[Array, Array, Array, Array]:
    """Draw reports tick by tick, and return those that pass ``chance``, each with its time and a uniform."""
    baseline, chance, elapsed, seen = outlook
    branching, kept, excited = feedback
    draws = []
    ticks = []
    times = []
    ranks = []
    for draw, seed in enumerate(seeds):
        np.random.seed(seed)
        excitation = excited[draw]
        for tick in range(baseline.shape[1]):
            begin, count = (elapsed, seen) if tick == 0 else (0.0, 0.0)
            rate = (baseline[draw, tick] + excitation) * (1 - begin)
            for _ in range(np.random.poisson(rate * chance[draw, tick])):
                count += 1
                draws.append(draw)
                ticks.append(tick)
                times.append(np.random.uniform(begin, 1))
                ranks.append(1 - np.random.random())
            if branching[draw] > 0:
                count += np.random.poisson(rate * (1 - chance[draw, tick]))
                excitation = kept[draw] * excitation + branching[draw] * (1 - kept[draw]) * count
    return np.array(draws), np.array(ticks), np.array(times), np.array(ranks)
