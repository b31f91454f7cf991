"""Amounts from a mixture of two lognormals."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.paths import kernel, normal, pays, uniform
from bayes_reserve.blocks.payments import BIN_WIDTH, BinnedLayout, binned_layout, observe_binned, sized_payments
from bayes_reserve.blocks.protocol import Part, Projection, Severity, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History


class Components(NamedTuple):
    """Each by draw and component."""

    shares: Array
    mu: Array
    sigma: Array


@dataclass(frozen=True, kw_only=True)
class LognormalMixture(Severity):
    """Independent amounts from two lognormals, of which the first has the lower median."""

    kind: ClassVar[str] = "lognormal-mixture"
    layout_type: ClassVar[type[BinnedLayout]] = BinnedLayout

    def _layout(self, history: History) -> BinnedLayout:
        return binned_layout(history)

    def _parts(self, history: History, layout: BinnedLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            amounts, dims = sized_payments(history).amount, [graph.dim("component", ["low", "high"])]
            share, centres, spreads = _best_start(np.log(amounts))
            weight = graph.prior("amount_low_share", pm.Beta, start=share, alpha=2, beta=2)
            mean = share * centres[0] + (1 - share) * centres[1]
            # The overall mean and the gap keep the order, and are far less correlated than the two means.
            middle = graph.prior("amount_mean_log", pm.Normal, start=mean, mu=np.log(layout.typical), sigma=2)
            gap = graph.prior("amount_mu_gap", pm.HalfNormal, start=max(np.ptp(centres), 0.01), sigma=3)
            mu = pm.Deterministic("amount_mu", middle + gap * pt.stack([weight - 1, weight]), dims=dims)
            sigma = graph.prior("amount_sigma", pm.LogNormal, start=spreads, dims=dims, mu=-0.3, sigma=0.7)

            def survival(x: Tensor) -> Tensor:
                above = [pt.erfc((pt.log(x) - mu[i]) / (sigma[i] * np.sqrt(2))) / 2 for i in range(2)]
                return weight * above[0] + (1 - weight) * above[1]

            observe_binned(graph, "amount", amounts, layout.edges, survival)

        return {"severity": declare}

    def _from_stated(self, history: History, layout: BinnedLayout, given: StatedValues) -> dict[str, Array]:
        return {
            "amount_low_share": given.take("amount_low_share", low=0, high=1),
            "amount_mu": given.take("amount_mu", 2),
            "amount_sigma": given.take("amount_sigma", 2, low=0),
        }

    def _components(self, projection: Projection) -> Components:
        share = projection.get("amount_low_share")
        return Components(
            np.column_stack([share, 1 - share]), projection.get("amount_mu"), projection.get("amount_sigma")
        )

    def _moment(self, projection: Projection, power: int) -> Array:
        shares, mu, sigma = self._components(projection)
        return (shares * np.exp(power * mu + (power * sigma) ** 2 / 2)).sum(1)

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        shares, mu, sigma = (values[..., None] for values in self._components(projection))
        logs = stats.lognorm.logpdf(projection.history.payments.amount[payments], sigma, scale=np.exp(mu))
        return special.logsumexp(logs, axis=1, b=shares)

    def _pricer(self, projection: Projection) -> Step:
        components = self._components(projection)
        return lambda paths: _price(paths, components)


def _best_start(logs: Array) -> tuple[float, Array, Array]:
    """The best of several runs of EM. A mixture has minor modes, which a chain would never leave."""
    steps, counts = np.unique(np.round((logs - np.median(logs)) / BIN_WIDTH), return_counts=True)
    x, runs = np.median(logs) + steps[:, None] * BIN_WIDTH, []
    for share in (0.1, 0.3, 0.5, 0.7, 0.9):
        shares, mu = np.array([share, 1 - share]), np.quantile(logs, [share / 2, (1 + share) / 2])
        sigma = np.full(2, logs.std() / 2 + BIN_WIDTH)
        for _ in range(300):
            joint = shares * np.exp(-(((x - mu) / sigma) ** 2) / 2) / sigma + 1e-300
            weights = counts[:, None] * joint / joint.sum(1, keepdims=True)
            shares, mu = (weights.sum(0) + 1) / (len(logs) + 2), (weights * x).sum(0) / weights.sum(0)
            sigma = np.sqrt((weights * (x - mu) ** 2).sum(0) / weights.sum(0) + BIN_WIDTH**2)
        order = np.argsort(mu)
        runs.append((counts @ np.log(joint.sum(1)), shares[order[0]], mu[order], sigma[order]))
    return max(runs, key=lambda run: run[0])[1:]


@kernel
def _price(paths: Array, components: Components) -> None:
    shares, mu, sigma = components
    for path in paths:
        if pays(path):
            which = int(uniform(path) > shares[path.draw, 0])
            path.amount = path.real = np.exp(mu[path.draw, which] + sigma[path.draw, which] * normal(path))
