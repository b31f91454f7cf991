"""The two blocks that stand in for the default's development and amounts."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pymc as pm

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.features import price_level
from bayes_reserve.blocks.layout import Layout
from bayes_reserve.blocks.paths import pays, tight_kernel
from bayes_reserve.blocks.projection import Projection, Step
from bayes_reserve.blocks.protocol import Development, Part, Severity
from bayes_reserve.claims.history import NOTHING, History
from bayes_reserve.regression.choices import declare_choice
from bayes_reserve.stepwise.layout import MOST_CLAIMS, Basis, StepLayout, lay_out, observe, revival_rows
from bayes_reserve.stepwise.moves import quiet_steps
from bayes_reserve.stepwise.panel import step_ends
from bayes_reserve.stepwise.prices import Prices
from bayes_reserve.stepwise.reach import FADE_SD, USUAL_FADE
from bayes_reserve.stepwise.simulator import stepper
from bayes_reserve.stepwise.states import states_after

FUTURE_TREND_SD = 0.01  # how far a year's inflation may stay from that of the recent past
STATE = ("estimate", "first_incurred", "real_sum", "real_last", "known", "closed", "quiet")


@dataclass(frozen=True, kw_only=True)
class Steps(Development):
    """A Markov chain of each claim's estimate, paid and status, from one evaluation to the next."""

    kind: ClassVar[str] = "dynamic-steps"
    layout_type: ClassVar[type[Layout]] = StepLayout
    uses_profiles: ClassVar[bool] = True
    handles_reopenings: ClassVar[bool] = True
    needs_exact_dates: ClassVar[bool] = False
    basis: Basis

    def _layout(self, history: History) -> StepLayout:
        return lay_out(history, self.basis)

    def _parts(self, history: History, layout: StepLayout) -> dict[str, Part]:
        panel, first, later = observe(history, layout.basis)
        floor = layout.basis.floor
        rows = layout.first.observed(first, history, floor) | layout.later.observed(later, history, floor)
        if layout.revival is not None:
            counts = quiet_steps(panel, layout.later.bands.edges["paid"], floor)
            rows[layout.revival.name] = revival_rows(*counts, layout.revival.size("quiet"))
        parts: dict[str, Part] = {
            choice.name: partial(declare_choice, choice=choice, observed=rows[choice.name]) for choice in layout.choices
        }
        return parts | ({"tail_fade": _declare_fade} if layout.reach else {})

    def _resume(self, history: History, layout: StepLayout, paths: Array) -> None:
        assert history.movements is not None
        movements, ends = history.movements, step_ends(history.movements, layout.basis.months)
        stride = movements.stride(MOST_CLAIMS)
        for start in range(stride):  # the panel of a whole large book would take a gigabyte
            panel = layout.basis.panel(movements.thinned(MOST_CLAIMS, start)[0], ends)
            states = states_after(len(ends) - 1, panel, panel.last_row, history, stride, start)
            for name in STATE:
                paths[name][start::stride] = states[name]
        paths["memory"] = history.now

    def _stepper(self, projection: Projection) -> Step:
        return stepper(projection)


def _declare_fade(graph: Graph) -> None:
    """No data bear on it, so its prior is the tail's uncertainty."""
    graph.prior("tail_fade", pm.LogNormal, start=USUAL_FADE, mu=np.log(USUAL_FADE), sigma=FADE_SD)


@dataclass(frozen=True, kw_only=True, eq=False)
class PriceLayout(Layout):
    prices: Prices


@dataclass(frozen=True, kw_only=True)
class Inflation(Severity):
    """Turns the steps' amounts from the money of the valuation date into that of their own."""

    kind: ClassVar[str] = "dynamic-inflation"
    layout_type: ClassVar[type[Layout]] = PriceLayout
    uses_profiles: ClassVar[bool] = True
    handles_recoveries: ClassVar[bool] = True
    has_density: ClassVar[bool] = False
    prices: Prices

    def _layout(self, history: History) -> PriceLayout:
        return PriceLayout(prices=self.prices)

    def _parts(self, history: History, layout: PriceLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            trend = layout.prices.recent_trend
            graph.prior("future_inflation", pm.Normal, start=trend, mu=trend, sigma=FUTURE_TREND_SD)

        return {"future_inflation": declare}

    def _pricer(self, projection: Projection) -> Step:
        history, prices = projection.history, projection.layout.prices
        first = min(history.last, int(projection.since))
        ticks = np.arange(first, np.ceil(projection.until) + 1).astype(np.int64)
        # A replay starts before the date whose money the steps are in.
        days = (history.clock.first_day(ticks) + history.clock.first_day(ticks + 1) - 1) / 2
        ahead = history.now + np.maximum(days - prices.days[-1], 0) / history.clock.days
        trend = projection.get("future_inflation")[:, None] * projection.own_inflation
        index = prices.at(days) * price_level(history, trend, ahead)
        return lambda paths: _inflate(paths, index, first)


@tight_kernel
def _inflate(paths: Array, index: Array, first: int) -> None:
    for path in paths:
        if pays(path):
            path.amount *= index[path.draw, path.tick - first]
        elif path.event == NOTHING:  # it stops here, and leaves its estimate
            path.tick = max(np.ceil(path.limit) - 1, first)
            path.estimate *= index[path.draw, path.tick - first]
