"""Weibull hazards of a payment, a closing with payment and a closing without (Zhang 2019).

The same model in plain PyMC is ``models/zhang_2019.py``.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array, geometric_edges
from bayes_reserve.arrivals.delays import unit_nodes
from bayes_reserve.backend.graph import TINY, Graph
from bayes_reserve.blocks.protocol import Part
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import EVENT_TYPES, History
from bayes_reserve.development.ages import (
    AgeDevelopment,
    AgeLayout,
    age_layout,
    observe_outcomes,
    outcome_table,
    require_closings,
)
from bayes_reserve.regression.terms import Values

NEAR_TICKS = 4  # in which it matters when, within its tick, the claim was reported
OLDEST_YEARS = 150


class _Grids(NamedTuple):
    """Log ages in months at which the cumulative hazards are needed, and what turns them into probabilities."""

    types: Any  # spreads the types of event that were seen over all three
    near: Any  # by early tick, time of the report within its tick, and step
    weights: Any  # of those times of report
    far: Any  # the edges of the later bands
    widths: Any  # of those bands, in ticks


@dataclass(frozen=True, kw_only=True)
class WeibullHazards(AgeDevelopment):
    """Three competing hazards, each with cumulative hazard ``gamma * t ** p`` at ``t`` months since the report."""

    kind: ClassVar[str] = "weibull-hazards"
    layout_type: ClassVar[type[AgeLayout]] = AgeLayout

    def _layout(self, history: History) -> AgeLayout:
        require_closings(history, "WeibullHazards")
        return age_layout(history, geometric_edges(int(OLDEST_YEARS * history.clock.per_year), 1.05)[:-1])

    def _parts(self, history: History, layout: AgeLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            dims, typical = [graph.dim("event_type", np.array(EVENT_TYPES)[layout.seen])], layout.typical / 12
            scale = graph.prior("weibull_gamma", pm.LogNormal, start=typical, dims=dims, mu=np.log(typical), sigma=2.5)
            shape = graph.prior("weibull_p", pm.LogNormal, start=0.8, dims=dims, mu=0, sigma=0.7)
            reached = max(int(np.searchsorted(layout.bands, history.last_age.max(), "right")), NEAR_TICKS + 1)
            grids = _Grids(*map(graph.fixed, _grids(layout, reached)))
            observe_outcomes(graph, history, layout.bands[:reached], _outcomes(scale, shape, grids, xp=pt))

        return {"development": declare}

    def _from_stated(self, history: History, layout: AgeLayout, given: StatedValues) -> dict[str, Array]:
        return {"weibull_gamma": given.take("weibull_gamma", 3, low=0), "weibull_p": given.positive("weibull_p", 3)}

    def _table(self, layout: AgeLayout, values: Values) -> Array:
        return _outcomes(values["weibull_gamma"], values["weibull_p"], _grids(layout, len(layout.bands)), xp=np)


def _grids(layout: AgeLayout, n_bands: int) -> _Grids:
    months = 12 * layout.tick_years
    left, weights = unit_nodes(6, 3)  # how much of its first tick a claim had left
    end = np.arange(NEAR_TICKS)[:, None] + left
    begin = np.maximum(end - 1, 0)
    # The steps crowd towards age zero, where a hazard with p < 1 is infinite.
    near = np.linspace(begin**0.25, end**0.25, 9, axis=-1) ** 4
    edges = np.append(layout.bands, layout.bands[-1] + 1)[NEAR_TICKS : n_bands + 1]
    return _Grids(
        types=np.eye(3)[layout.seen],
        near=np.log(np.maximum(near * months, TINY)),
        weights=weights,
        far=np.log((edges - 0.5) * months),
        widths=np.diff(edges).astype(float),
    )


def _outcomes(scale: Any, shape: Any, grids: _Grids, *, xp: Any) -> Any:
    """The probabilities of a tick's four outcomes, by age band."""
    scale, shape, weights = scale @ grids.types, shape @ grids.types, grids.weights

    def cumulative(log_age: Any) -> list[Any]:
        axes = (None,) * log_age.ndim
        return [scale[..., i, *axes] * xp.exp(shape[..., i, *axes] * log_age) for i in range(3)]

    def steps(values: Any) -> Any:
        return values[..., 1:] - values[..., :-1]

    def closes_unpaid(unpaid: Any, total: Any) -> Any:
        return unpaid / (total + 1e-100) * -xp.expm1(-total)

    paying, paid, unpaid = cumulative(grids.near)
    is_open = xp.exp(-paid - unpaid)
    quiet = is_open * xp.exp(paying[..., 0, None] - paying)
    nil = (quiet[..., :-1] * closes_unpaid(steps(unpaid), steps(paying + paid + unpaid))).sum(-1)
    at_risk = (is_open[..., 0] * weights).sum(-1) + 1e-100
    first = outcome_table(*((p * weights).sum(-1) / at_risk for p in (quiet[..., -1], is_open[..., -1], nil)), xp=xp)

    paying, paid, unpaid = (steps(values) / grids.widths for values in cumulative(grids.far))
    total = paying + paid + unpaid
    later = outcome_table(xp.exp(-total), xp.exp(-paid - unpaid), closes_unpaid(unpaid, total), xp=xp)
    return xp.concatenate([first, later], axis=-2)
