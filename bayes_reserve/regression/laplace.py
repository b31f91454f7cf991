"""A quadratic approximation of a regression's likelihood, and the changes of variables that NUTS moves in.

The approximation only chooses the coordinates in which NUTS moves. The posterior itself stays exact.
In those coordinates it is close to a standard normal, for a small book or a huge one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_reserve.arrays import Array
from bayes_reserve.backend.linear import block_product, matrix_product, pack, solve_lower
from bayes_reserve.backend.ops import Stored, Tensor
from bayes_reserve.regression.terms import Regression

# From each cell's predictor to the total log-likelihood, and each cell's score and information.
type Family = Callable[[Array], tuple[float, Array, Array]]

SCALE_SHAPE = 2.0  # of the gamma prior on each learnt scale, which keeps it off zero


class Linear(Protocol):
    """A regression laid over cells of data, whose levels are ``mean + basis @ coefficients``."""

    regression: Regression
    coefficient_bounds: Array
    mean: Array
    basis: Any

    def predictor(self, levels: Array, /) -> Array: ...

    def margins(self, by_cell: Array, /) -> Array: ...

    def information(self, weights: Array, /) -> Array: ...


@dataclass(frozen=True)
class Pilot:
    """The posterior mode, where the log-likelihood is about ``linear @ u − u @ information @ u / 2``."""

    coefficients: Array
    scales: Array  # by term
    information: Array
    linear: Array
    predictor: Array  # by cell


def find_pilot(design: Linear, family: Family, start: Pilot | None = None, related: Sequence[int] = ()) -> Pilot:
    """The ``related`` terms, by position, share one learnt factor on the prior means of their scales."""
    terms, sizes = design.regression.terms, np.diff(design.coefficient_bounds)
    stated, shared = np.array([term.scale for term in terms]), np.isin(np.arange(len(terms)), related)
    learnt = np.array([term.learnt for term in terms])
    owner = np.repeat(np.arange(len(terms)), sizes)
    u, scales = (np.zeros(len(owner)), stated) if start is None else (start.coefficients, start.scales)
    eta = design.predictor(design.mean + design.basis @ u)
    value, score, weight = family(eta)
    for _ in range(60):
        information = design.information(weight)
        linear = design.basis.T @ design.margins(score) + information @ u
        for _ in range(3):
            precision = scales[owner] ** -2.0
            covariance = np.linalg.inv(information + np.diag(precision))
            step = covariance @ linear - u
            # A fixed-point step towards the mode of the scales' marginal posterior.
            freedom = sizes - np.bincount(owner, np.diag(covariance) * precision, len(terms))
            spread = np.bincount(owner, (u + step) ** 2, len(terms)) + SCALE_SHAPE * scales**2
            prior_scales = stated * np.where(shared, _common_factor((scales / stated)[shared]), 1)
            scales = np.where(learnt, np.sqrt(spread / (freedom + SCALE_SHAPE * scales / prior_scales)), scales)
        if step @ (information @ step + precision * step) < 0.05:
            break
        change = design.predictor(design.basis @ step)
        length, before = min(1.0, 3 / np.abs(change).max()), value - u**2 @ precision / 2
        for _ in range(20):
            value, score, weight = family(eta + length * change)
            if value - (u + length * step) ** 2 @ precision / 2 >= before:
                break
            length /= 2
        u, eta = u + length * step, eta + length * change
    return Pilot(u, scales, information, linear, eta)


def _common_factor(ratios: Array) -> float:
    """Its mode on the log, given the scales' ratios to their stated means. Its prior is like theirs, with mean 1."""
    spare = len(ratios) - 1
    return float(np.sqrt(spare**2 + 4 * ratios.sum()) - spare) / 2


def evidence_for(design: Linear, pilot: Pilot, kept: Array, tested: Array) -> float:
    """The log Bayes factor for the ``tested`` terms, in a model of the ``kept`` ones. Both are masks."""
    sizes = np.diff(design.coefficient_bounds)

    def evidence(terms: Array) -> float:
        used, sd = np.repeat(terms, sizes), np.repeat(pilot.scales, sizes)
        precision = (pilot.information * np.outer(sd, sd))[np.ix_(used, used)] + np.eye(used.sum())
        linear = (pilot.linear * sd)[used]
        return float(linear @ np.linalg.solve(precision, linear) - np.linalg.slogdet(precision)[1]) / 2

    return evidence(kept) - evidence(kept & ~tested)


class RootScale(Transform):
    """For a gamma-distributed scale, whose root is nearly normal. On the log, its upper tail is a wall for NUTS."""

    name = "root"
    ndim_supp = 0

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # A softplus, spelt out because uncompiled PyTensor takes its own one number at a time.
        return inputs[-1] * (pt.log1p(pt.exp(3 * value)) / 3) ** 2  # a gamma's last input is its own scale

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        root = 3 * pt.sqrt(value / inputs[-1])
        return (root + pt.log1mexp(-root)) / 3

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(2 / 3 * inputs[-1] * pt.softplus(3 * value)) - pt.softplus(-3 * value)


class RootHazard(Transform):
    """For probabilities near ``guess``, which may be all but zero or one. On the logit, the far side is then a wall.

    NUTS moves in the root of −log P(the commoner outcome), in units of its guess.
    """

    name = "roothazard"  # PyMC takes a transform's name off at the last underscore
    ndim_supp = 0

    def __init__(self, guess: Array) -> None:
        self.is_common, self.unit = Stored(guess > 0.5)(), Stored(-np.log(np.maximum(guess, 1 - guess)))()

    def _hazard(self, value: Tensor) -> Tensor:
        return self.unit * (pt.softplus(3 * value) / 3) ** 2  # as `RootScale`, but safe however small the unit

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.where(self.is_common, pt.exp(-self._hazard(value)), -pt.expm1(-self._hazard(value)))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return RootScale().forward(-pt.where(self.is_common, pt.log(value), pt.log1p(-value)), self.unit)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return RootScale().log_jac_det(value, self.unit) - self._hazard(value)


class LogRatio(Transform):
    """For a positive variable that trades off against its last input, as a ratio does against its base.

    NUTS moves in the log of ``variable × input ** share``. The share is small where the prior outweighs the data.
    """

    name = "logratio"
    ndim_supp = 0

    def __init__(self, share: Array) -> None:
        self.share = Stored(share)()

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(self.log_jac_det(value, *inputs))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) + self.share * pt.log(inputs[-1])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value - self.share * pt.log(inputs[-1])


class Whitening(Transform):
    """Maps standard normals to the coefficients' approximate posterior, given the current scales.

    Term by term, it conditions on the earlier terms and averages over the later ones. Each direction is
    thereby centred where data dominate and non-centred where the prior does, so no funnel forms. The terms that
    stand ``alone`` are left out, and it conditions on them throughout.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, design: Linear, pilot: Pilot, alone: Array) -> None:
        sizes = np.diff(design.coefficient_bounds)
        kept, bounds = np.repeat(~alone, sizes), np.cumsum([0, *sizes[~alone]])
        information = pilot.information[np.ix_(kept, kept)]
        # The linear term, and then how it moves with each coefficient that is left out.
        linear = np.column_stack([pilot.linear[kept], -pilot.information[np.ix_(kept, ~kept)]])
        rotation, lower = np.zeros_like(information), np.zeros_like(information)
        diagonal, right = np.zeros(len(linear)), np.zeros_like(linear)
        for begin, end, scale in reversed(list(zip(bounds[:-1], bounds[1:], pilot.scales[~alone], strict=True))):
            own, earlier = slice(begin, end), slice(0, begin)
            strength, directions = np.linalg.eigh(information[own, own])
            rotation[own, own], diagonal[own] = directions, np.maximum(strength, 0)
            lower[own, earlier], right[own] = (
                directions.T @ information[own, earlier],
                directions.T @ linear[own],
            )
            passed = lower[own, earlier].T / (diagonal[own] + scale**-2.0)
            information[earlier, earlier] -= passed @ lower[own, earlier]
            linear[earlier] -= passed @ right[own]
        coupling = (lower @ rotation).astype(np.float32)  # any values make a valid map, and these stay in the cache
        blocks = pack([rotation[begin:end, begin:end] for begin, end in pairwise(bounds)])
        self.rotation = [Stored(array)() for array in blocks.values()]
        self.lower, self.diagonal, self.right = (Stored(array.copy())() for array in (coupling, diagonal, right[:, 0]))
        self.response = Stored(right[:, 1:].copy())() if alone.any() else None

    def _precision(self, inputs: tuple[Tensor, ...]) -> Tensor:
        return self.diagonal + inputs[-1] ** -2.0  # the last input is the prior's sd

    def _right(self, inputs: tuple[Tensor, ...]) -> Tensor:
        """The input before the sd holds the coefficients that are left out."""
        return self.right if self.response is None else self.right + matrix_product(self.response, inputs[-2])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        precision = self._precision(inputs)
        return block_product(
            solve_lower(precision, self._right(inputs) + value * pt.sqrt(precision), self.lower), *self.rotation
        )

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        precision, rotated = self._precision(inputs), block_product(value, *self.rotation, transposed=True)
        return (pt.dot(self.lower, rotated) + precision * rotated - self._right(inputs)) / pt.sqrt(precision)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -pt.log(self._precision(inputs)).sum() / 2
