"""Pareto amounts, of the second kind."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import stats

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.paths import inline, kernel, pays, uniform
from bayes_reserve.blocks.payments import BinnedLayout, binned_layout, observe_binned, sized_payments
from bayes_reserve.blocks.protocol import Part, Projection, Severity, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History
from bayes_reserve.regression.amounts import pareto_survival, tail_index


@inline
def pareto(path: Any, scale: float, index: float) -> float:
    return scale * np.expm1(-index * np.log(uniform(path))) / index


@dataclass(frozen=True, kw_only=True)
class Pareto(Severity):
    """Independent amounts with survival function ``(1 + index * x / scale) ** (-1 / index)``."""

    kind: ClassVar[str] = "pareto"
    layout_type: ClassVar[type[BinnedLayout]] = BinnedLayout

    def _layout(self, history: History) -> BinnedLayout:
        return binned_layout(history)

    def _parts(self, history: History, layout: BinnedLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            typical = layout.typical
            scale = graph.prior("amount_scale", pm.LogNormal, start=typical, mu=np.log(typical), sigma=2)
            index = tail_index(graph, "amount_tail_index")
            amounts = sized_payments(history).amount
            observe_binned(graph, "amount", amounts, layout.edges, lambda x: pareto_survival(x, scale, index))

        return {"severity": declare}

    def _from_stated(self, history: History, layout: BinnedLayout, given: StatedValues) -> dict[str, Array]:
        return {name: given.positive(name) for name in ("amount_scale", "amount_tail_index")}

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        scale, index = projection.get("amount_scale")[:, None], projection.get("amount_tail_index")[:, None]
        return stats.genpareto.logpdf(projection.history.payments.amount[payments], index, scale=scale)

    def _pricer(self, projection: Projection) -> Step:
        scale, index = projection.get("amount_scale"), projection.get("amount_tail_index")
        return lambda paths: _price(paths, scale, index)


@kernel
def _price(paths: Array, scale: Array, index: Array) -> None:
    for path in paths:
        if pays(path):
            path.amount = path.real = pareto(path, scale[path.draw], index[path.draw])
