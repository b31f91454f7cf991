"""Reports as a Hawkes process (Maciak, Okhrin and Pešta 2021), in which a tick is excited by earlier ticks only."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array
from bayes_reserve.arrivals.report_delays import DelayGivenReport, ReportsLayout
from bayes_reserve.arrivals.reports import Excitation, ReportArrivals, report_counts
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.blocks.paths import kernel
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import check_periods
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.claims.history import History
from bayes_reserve.errors import require_choice


@dataclass(frozen=True, kw_only=True)
class Hawkes(ReportArrivals):
    """Self-exciting reports with a time-varying baseline and an exponential kernel, and lognormal delays.

    Parameters
    ----------
    degree, harmonics : int
        The log baseline is a polynomial of this degree plus this many yearly harmonics.
    delay_trend : bool
        Whether both parameters of the delay move linearly with the report date.
    delay_seasons : sequence of float
        Up to two seasonal periods, in days, for both.
    """

    kind: ClassVar[str] = "hawkes"
    degree: int = 1
    delay_trend: bool = True
    delay_seasons: tuple[float, ...] = (DAYS_PER_YEAR, DAYS_PER_YEAR / 2)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("delay_trend", self.delay_trend, (False, True))
        object.__setattr__(self, "delay_seasons", check_periods(self.delay_seasons))

    @property
    def _delay(self) -> DelayGivenReport:
        return DelayGivenReport(
            "lognormal", (self.delay_trend, self.delay_seasons), (self.delay_trend, self.delay_seasons)
        )

    def _observe(
        self, graph: Graph, history: History, counts: Array, dims: list[str], level: Tensor, seen: Tensor
    ) -> None:
        branching = graph.prior("report_branching", pm.Beta, start=0.2, alpha=1.5, beta=3)
        half_life = graph.prior("report_half_life", pm.LogNormal, start=7, mu=np.log(7), sigma=1)
        theta = pt.stack([branching, 0.5 ** (graph.fixed(history.clock.days) / half_life)])

        def logp(counts: Tensor, baseline: Tensor, theta: Tensor, seen: Tensor) -> Tensor:
            return scalar_function(_log_likelihood, [baseline, theta], [counts, seen])

        def draw(rng: np.random.Generator, baseline: Array, theta: Array, seen: Array) -> Array:
            drawn, excitation = np.empty(len(baseline)), 0.0
            for tick in range(len(baseline)):
                drawn[tick] = rng.poisson((baseline[tick] + excitation) * seen[tick])
                excitation = theta[1] * excitation + theta[0] * (1 - theta[1]) * drawn[tick]
            return drawn

        # The level is that of the long-run mean, which the data fix far better than the baseline.
        graph.observe(
            "report_counts", counts, dims, [level * (1 - branching), theta, seen], logp=logp, draw=draw, family="Hawkes"
        )

    def _from_stated(self, history: History, layout: ReportsLayout, given: StatedValues) -> dict[str, Array]:
        return super()._from_stated(history, layout, given) | {
            "report_branching": given.take("report_branching", low=0, high=1 - 1e-9),
            "report_half_life": given.positive("report_half_life"),
        }

    def _baseline(self, projection: Projection, ticks: Array) -> Array:
        return super()._baseline(projection, ticks) * (1 - projection.get("report_branching")[:, None])

    def _kernel(self, projection: Projection) -> tuple[Array, Array]:
        return projection.get("report_branching"), 0.5 ** (
            projection.history.clock.days / projection.get("report_half_life")
        )

    def _excitation(self, projection: Projection, first: int) -> Excitation:
        origin = projection.layout.origin
        counts = report_counts(projection.history, origin, projection.layout.first_accident)[: first - origin].astype(
            float
        )
        branching, kept = self._kernel(projection)
        level = mean_given(np.zeros((len(projection.keys), len(counts) + 1)), branching, kept, counts)[:, -1]
        return Excitation(branching, kept, level.copy())

    def _mean_reports(self, projection: Projection, stop: int) -> Array:
        history, layout = projection.history, projection.layout
        counts = report_counts(history, layout.origin, layout.first_accident)[: int(history.now) - layout.origin]
        return mean_given(super()._mean_reports(projection, stop), *self._kernel(projection), counts.astype(float))


@kernel
def mean_given(baseline: Array, branching: Array, kept: Array, counts: Array) -> Array:
    """The intensity given ``counts``, and past their end its mean, which solves the Volterra equation."""
    mean = baseline.copy()
    for draw in range(len(mean)):
        excitation = 0.0
        for tick in range(mean.shape[1]):
            mean[draw, tick] += excitation
            count = counts[tick] if tick < len(counts) else mean[draw, tick]
            excitation = kept[draw] * excitation + branching[draw] * (1 - kept[draw]) * count
    return mean


@kernel
def _log_likelihood(baseline: Array, theta: Array, counts: Array, seen: Array) -> tuple[Array, Array, Array]:
    branching, kept = theta[0], theta[1]
    total, by_baseline, by_theta = 0.0, np.empty(len(counts)), np.zeros(2)
    level, slope = 0.0, 0.0  # the smoothed count, and its derivative in ``kept``
    for tick, count in enumerate(counts):
        rate = baseline[tick] + branching * level
        total += (count * np.log(rate) if count else 0.0) - rate * seen[tick]
        by_baseline[tick] = pull = count / rate - seen[tick]
        by_theta[0] += pull * level
        by_theta[1] += pull * branching * slope
        level, slope = kept * level + (1 - kept) * count, kept * slope + level - count
    return np.full(1, total), by_baseline, by_theta
