"""Log-linear predictors, as sums of terms with Gaussian priors.

A feature is a banded property of a cell, such as its age band. A term gives an effect to each level of its
key features: ``mean + basis @ coefficients``, with independent Normal(0, scale) coefficients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtr

from bayes_reserve.arrays import Array, band_of, damped
from bayes_reserve.records import Record

type Features = Mapping[str, Array]
type Values = Mapping[str, Array]  # parameters by name, one row a draw

FREE_YEARS = 1.0  # for so long, a random walk goes on as it was fitted
DRIFT_YEARS = 5.0  # and then its steps shrink on this time scale


@dataclass(frozen=True, kw_only=True, eq=False)
class Term(Record):
    name: str
    keys: list[str]
    basis: Array  # levels × coefficients
    scale: float  # the coefficients' sd, or its prior mean if it is learnt
    learnt: bool
    mean: float = 0.0
    times: dict[str, Array] = field(default_factory=dict)  # multiplies the effect, by the level of other features
    future: str | None = None  # how it carries on in time: walk, shock, season or repeat; else it holds
    free_years: float = 0.0  # of a walk

    @property
    def features(self) -> set[str]:
        return {*self.keys, *self.times}

    def multiplied(self, times: Features) -> "Term":
        return replace(self, times={**self.times, **times})


@dataclass(frozen=True, kw_only=True, eq=False)
class Ceiling(Record):
    """Cuts off the joint prior of the slopes in one feature, where their sum would pass ``highest`` at any level."""

    key: str
    highest: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Regression(Record):
    name: str
    terms: list[Term]
    offset: float  # converts the terms' readable units to those of the cells
    labels: dict[str, list[str]]  # by feature
    groups: list[list[str]]  # three sets of features; each term lies within one
    dims: dict[str, str] = field(default_factory=dict)  # a feature's name in the posterior, where it differs
    ceiling: Ceiling | None = None

    @property
    def learnt(self) -> list[str]:
        """The names of the terms whose scales are learnt, in the order of ``<name>_scales``."""
        return [term.name for term in self.terms if term.learnt]

    @property
    def scale_names(self) -> dict[str, str]:
        """The name of each learnt term's scale. The terms of covariates "pay" and "pay_scale" keep their own."""
        taken, names = {term.name for term in self.terms}, {}
        for term in self.learnt:
            names[term] = f"{term}_scale"
            while names[term] in taken:
                names[term] += "_"
            taken.add(names[term])
        return names

    @property
    def under_ceiling(self) -> list[Term]:
        slopes = [term for term in self.terms if not term.keys and not term.learnt]
        return [term for term in slopes if self.ceiling and term.features == {self.ceiling.key}]


def level(name: str, mean: float, sd: float = 2.0) -> Term:
    return Term(name=name, keys=[], basis=np.ones((1, 1)), scale=sd, learnt=False, mean=float(mean))


def slope(name: str, key: str, x: Array, sd: float, mean: float = 0.0) -> Term:
    return level(name, mean, sd).multiplied({key: np.asarray(x, float)})


def fixed(name: str, key: str, basis: Array, sd: float) -> Term:
    return Term(name=name, keys=[key], basis=basis, scale=sd, learnt=False)


def pooled(name: str, keys: Sequence[str], basis: Array, scale: float) -> Term:
    return Term(name=name, keys=list(keys), basis=basis, scale=scale, learnt=True)


def centred(values: Array, weights: Array) -> Array:
    return values - np.average(values, axis=0, weights=weights + 1e-9)


def smooth_basis(x: Array, weights: Array, seen: Array, size: int, reach: float = 0.4) -> Array:
    """A Matérn curve of unit variance over levels at ``x``, flat beyond the ``seen`` ones.

    Distance is half ``x`` and half the events' quantile, so the curve can bend most where events are dense.
    """
    low, high = (x[seen].min(), x[seen].max()) if seen.any() else (x.min(), x.max())
    share = (np.cumsum(weights) - weights / 2) / max(weights.sum(), 1e-9)
    position = (np.clip(x, low, high) - low) / max(high - low, 1e-9) + share
    inside = position[seen] if seen.any() else position
    position = np.clip(position, inside.min(), inside.max()) / 2
    knots = np.unique(position.round(9))
    if len(knots) > size:
        knots = np.linspace(knots[0], knots[-1], size)

    def matern(a: Array) -> Array:
        distance = np.sqrt(3) * np.abs(a[:, None] - knots) / reach
        return (1 + distance) * np.exp(-distance)

    root = cholesky(matern(knots) + 1e-8 * np.eye(len(knots)), lower=True)
    return centred(solve_triangular(root, matern(position).T, lower=True).T, weights)


def walk(name: str, key: str, years: Array, weights: Array, scale: float, *, coarse: bool = False) -> Term:
    """A random walk over periods with these edges; its scale is the sd of a year's change.

    A ``coarse`` walk takes all but its last few steps three at a time, which saves parameters.
    """
    lengths = np.diff((years[1:] + years[:-1]) / 2)
    back = np.arange(len(lengths))[::-1]
    group = np.where(coarse & (back > 5), 5 + (back - 3) // 3, back)
    steps = (group[:, None] == np.unique(group)) * (lengths / np.sqrt(np.bincount(group, lengths)[group]))[:, None]
    basis = np.tril(np.ones((len(years) - 1, len(lengths))), -1) @ steps
    return replace(pooled(name, [key], centred(basis, weights), scale), future="walk", free_years=FREE_YEARS)


def shock(name: str, key: str, years: Array, scale: float) -> Term:
    """Independent shocks to periods with these edges; their scale is the sd of a quarter's."""
    return replace(pooled(name, [key], np.diag(_shock_sd(years)), scale), future="shock")


def events(name: str, key: str, unusual: Array) -> Term:
    """A free effect for each of these periods. Future periods repeat past ones at random, so events recur."""
    return replace(fixed(name, key, np.eye(len(unusual))[:, unusual], 1.0), future="repeat")


def _shock_sd(years: Array) -> Array:
    return np.sqrt(0.25 / np.maximum(np.diff(years), 1 / 53))


def locate(term: Term, labels: Mapping[str, list[str]], features: Features) -> tuple[Array, Array]:
    """Which of the term's levels applies to each cell, and with what weight."""
    index, weight = np.zeros((), np.int64), np.ones(())
    for key in term.keys:
        index = index * len(labels[key]) + features[key]
    for key, values in term.times.items():
        weight = weight * values[features[key]]
    return index, weight


def predictor(regression: Regression, values: Values, features: Features, terms: Sequence[Term] | None = None) -> Array:
    """The sum of ``terms`` (of all, plus the offset, by default), of shape (draw, *cells)."""
    shape = np.broadcast_shapes(*(feature.shape for feature in features.values()))
    n_draws = len(values[regression.terms[0].name])
    # Most terms span few of the axes, so like ones are summed before they are spread over all the cells.
    by_shape: dict[tuple[int, ...], Array] = {}
    for term in regression.terms if terms is None else terms:
        index, weight = locate(term, regression.labels, features)
        index = index.reshape((1,) * (len(shape) - index.ndim) + index.shape)
        effect = values[term.name].reshape(n_draws, -1).take(index, 1)
        effect = effect * weight if term.times else effect
        by_shape[effect.shape] = by_shape[effect.shape] + effect if effect.shape in by_shape else effect
    total = sum(sorted(by_shape.values(), key=np.size), regression.offset if terms is None else 0.0)
    return np.array(np.broadcast_to(total, (n_draws, *shape)), order="C")


def carry_forward(
    regression: Regression, term: Term, values: Values, past: Array, future: Array, noise: Array
) -> Array:
    """A term over time, by draw, in the periods ``future``. Edges are in years from the valuation date.

    Time is the term's last key, and ``noise`` is standard normal, in the shape of the result.
    """
    effect, rule = values[term.name], term.future
    middle, last_middle = (future[1:] + future[:-1]) / 2, (past[-1] + past[-2]) / 2
    if rule == "season":
        a_year_back = middle % 1 - 1
        return effect[..., np.maximum(np.searchsorted(past, a_year_back) - 1, 0)]
    if rule == "repeat":
        period = band_of(past[0] + ndtr(noise) * (past[-1] - past[0]), past[:-1])
        return np.take_along_axis(effect, period, -1)
    if rule is None:
        return effect[..., -1:] + 0 * noise
    noise = (noise.T * values[f"{regression.name}_scales"][:, regression.learnt.index(term.name)]).T
    if rule == "shock":
        return noise * _shock_sd(future)
    elapsed = damped(np.append(last_middle, middle) - term.free_years, DRIFT_YEARS / 2)
    return effect[..., -1:] + np.cumsum(noise * np.sqrt(np.diff(elapsed)), axis=-1)
