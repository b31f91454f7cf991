"""Accidents as a Poisson process, each reported after an independent delay."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.arrivals.grid import GridArrivals
from bayes_reserve.arrivals.grid_layout import GridLayout, base_layout
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.timing import periods_back, years_from_valuation
from bayes_reserve.claims.history import History
from bayes_reserve.errors import require_choice
from bayes_reserve.regression import terms as effects


@dataclass(frozen=True, kw_only=True)
class Poisson(GridArrivals):
    """A non-homogeneous Poisson process of accidents, with a free, right-truncated reporting delay.

    Parameters
    ----------
    intensity : {"random-walk", "known", "quadratic"}
        How the log accident rate, per unit of any exposure, moves in time. ``"known"`` is constant given
        an exposure table, and a cubic without one.
    period_months : {1, 3, 6, 12}
        The rate is constant within periods of this length.
    weekday : bool
        Whether each day of the week has a rate of its own.
    """

    kind: ClassVar[str] = "poisson"
    intensity: str = "random-walk"
    period_months: int = 3
    weekday: bool = False

    def __post_init__(self) -> None:
        require_choice("intensity", self.intensity, ("random-walk", "known", "quadratic"))
        require_choice("period_months", self.period_months, (1, 3, 6, 12))
        require_choice("weekday", self.weekday, (False, True))

    def _layout(self, history: History) -> GridLayout:
        edges = periods_back(history, history.start, [(self.period_months, 0)])
        layout, counts = base_layout(history, edges, np.array([history.records_start, history.last + 1]))
        terms, by_period = [], counts["accident_period"]
        if self.intensity == "random-walk":
            if len(edges) > 2:
                years = years_from_valuation(history, edges)
                terms.append(effects.walk("arrivals_drift", "accident_period", years, by_period, 0.25))
        elif self.intensity == "quadratic" or history.exposure is None:
            position = (edges[1:] + edges[:-1] - 2 * edges[0]) / (edges[-1] - edges[0]) - 1
            basis = np.polynomial.legendre.legvander(position, 2 if self.intensity == "quadratic" else 3)[:, 1:]
            terms.append(effects.fixed("arrivals_trend", "accident_period", basis, 1.0))
        if self.weekday and history.clock.resolution == "day":
            layout = replace(layout, weekday=True)
            terms.append(effects.fixed("arrivals_weekday", "weekday", np.eye(7) - 1 / 7, 0.5))
        return layout.with_terms(*terms)

    def _from_stated(self, history: History, layout: GridLayout, given: StatedValues) -> dict[str, Array]:
        values, edges = super()._from_stated(history, layout, given), layout.accident_edges
        if "arrivals_trend" in values:
            days = (edges[1:] + edges[:-1]) / 2 - edges[0]
            shape = np.polynomial.polynomial.polyval(days, [0, *given.take("accident_polynomial", 2, default=0)])
            values["arrivals_trend"] += shape - np.log(np.average(np.exp(shape), weights=np.diff(edges)))
        return values
