"""Gamma amounts."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.paths import gamma, kernel, pays
from bayes_reserve.blocks.payments import AmountsLayout, sized_payments, typical_amount
from bayes_reserve.blocks.protocol import Part, Projection, Severity, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History
from bayes_reserve.regression.amount_pilot import rough_shape


@dataclass(frozen=True, kw_only=True)
class Gamma(Severity):
    """Independent gamma amounts."""

    kind: ClassVar[str] = "gamma"
    layout_type: ClassVar[type[AmountsLayout]] = AmountsLayout

    def _layout(self, history: History) -> AmountsLayout:
        return AmountsLayout(typical=typical_amount(history))

    def _parts(self, history: History, layout: AmountsLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            amounts = sized_payments(history).amount
            seen = np.array([amounts.mean(), np.log(amounts).mean()])
            mean = graph.prior("amount_mean", pm.LogNormal, start=seen[0], mu=np.log(layout.typical), sigma=2)
            shape = graph.prior(
                "amount_shape", pm.LogNormal, start=rough_shape(np.log(seen[0]) - seen[1]), mu=0, sigma=1.5
            )

            def logp(seen: Tensor, mean: Tensor, shape: Tensor, count: Tensor) -> Tensor:
                return count * (
                    shape * (pt.log(shape / mean) - seen[0] / mean) + (shape - 1) * seen[1] - pt.gammaln(shape)
                )

            def draw(rng: np.random.Generator, mean: Array, shape: Array, _: Array) -> Array:
                drawn = np.maximum(rng.gamma(shape, mean / shape, len(amounts)), 1e-300)
                return np.array([drawn.mean(), np.log(drawn).mean()])

            dims, count = (
                [graph.dim("amount_statistic", ["mean", "mean log"])],
                graph.data("amount_count", float(len(amounts))),
            )
            graph.observe("amount_statistics", seen, dims, [mean, shape, count], logp=logp, draw=draw, family="Gamma")

        return {"severity": declare}

    def _from_stated(self, history: History, layout: AmountsLayout, given: StatedValues) -> dict[str, Array]:
        return {name: given.positive(name) for name in ("amount_mean", "amount_shape")}

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        mean, shape = projection.get("amount_mean")[:, None], projection.get("amount_shape")[:, None]
        return stats.gamma.logpdf(projection.history.payments.amount[payments], shape, scale=mean / shape)

    def _pricer(self, projection: Projection) -> Step:
        mean, shape = projection.get("amount_mean"), projection.get("amount_shape")
        return lambda paths: _price(paths, mean, shape)


@kernel
def _price(paths: Array, mean: Array, shape: Array) -> None:
    for path in paths:
        if pays(path):
            path.amount = path.real = gamma(path, shape[path.draw]) * mean[path.draw] / shape[path.draw]
