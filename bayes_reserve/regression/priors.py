"""A regression's priors, by default and as the user gives them.

Coefficients with normal priors form one vector, which NUTS moves in whitened coordinates. A term with any other
prior is a random variable of its own, and the whitening conditions on it.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph, PriorSpec
from bayes_reserve.backend.linear import block_product, joined, matrix_product, pack
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.backend.rounding import finely_within, to_leading_bits
from bayes_reserve.errors import InputError
from bayes_reserve.regression.design import Design
from bayes_reserve.regression.laplace import SCALE_SHAPE, Linear, Pilot, RootScale, Whitening
from bayes_reserve.regression.terms import Regression, Term

REACH_SDS = 4.0
ONE_SD = [0.1587, 0.5, 0.8413]  # a normal's quantiles at its mean and one sd either side


def with_user_priors(graph: Graph, regression: Regression) -> Regression:
    """The regression that the pilot fits, in which a normal stands in for any other prior."""
    scale_names = regression.scale_names
    terms = [
        _with_scale_prior(graph, term, scale_names[term.name]) if term.learnt else _with_prior(graph, term)
        for term in regression.terms
    ]
    # A user's prior is taken whole, so no ceiling cuts it.
    is_replaced = any(graph.user_prior(term.name) for term in regression.under_ceiling)
    return replace(regression, terms=terms, ceiling=None if is_replaced else regression.ceiling)


def _with_prior(graph: Graph, term: Term) -> Term:
    spec = graph.user_prior(term.name)
    if spec is None:
        return term
    if normal := _plain_normal(spec):
        return replace(term, mean=normal[0], scale=normal[1])
    draws = graph.prior_draws(term.name, _own_dims(graph, term))
    if draws is None:
        return term
    # Quantiles, since a heavy-tailed prior may have no moments.
    low, middle, high = np.quantile(draws, ONE_SD)
    if term.keys:
        return replace(term, scale=float(np.hypot(middle, (high - low) / 2)))
    return replace(term, mean=float(middle), scale=float(high - low) / 2)


def _with_scale_prior(graph: Graph, term: Term, name: str) -> Term:
    draws = graph.prior_draws(name) if graph.user_prior(name) else None
    if draws is None:
        return term
    if draws.min() < 0:
        raise InputError(f"{name!r} is a standard deviation; give it a prior on positive values, such as a HalfNormal.")
    return replace(term, scale=float(np.median(draws)))


def _plain_normal(spec: PriorSpec) -> tuple[float, float] | None:
    """The mean and sd of a prior that can stay in the whitened vector."""
    given = {"mu": 0.0, "sigma": 1.0} | spec.get("kwargs", {})
    numbers = set(given) == {"mu", "sigma"} and all(isinstance(value, int | float) for value in given.values())
    is_plain = spec["dist"] == "Normal" and not spec.get("transform") and numbers and given["sigma"] > 0
    return (given["mu"], given["sigma"]) if is_plain else None


def _stands_alone(graph: Graph, term: Term) -> bool:
    spec = None if term.learnt else graph.user_prior(term.name)
    return spec is not None and _plain_normal(spec) is None


def _own_dims(graph: Graph, term: Term) -> list[str]:
    return [graph.dim(f"{term.name}_coefficient", range(term.basis.shape[1]))] if term.keys else []


def declare_effects(graph: Graph, design: Design, pilot: Pilot) -> Tensor:
    """Declare the scales, the coefficients and each term by name; return all terms' levels end to end."""
    regression = design.regression
    basis = map(graph.fixed, pack([term.basis for term in regression.terms]).values())
    levels = graph.fixed(design.mean) + block_product(_declare_coefficients(graph, design, pilot), *basis)
    for term, (begin, end) in zip(regression.terms, pairwise(design.level_bounds), strict=True):
        if term.keys:
            dims = [graph.dim(regression.dims.get(key, key), regression.labels[key]) for key in term.keys]
            shape = [len(regression.labels[key]) for key in term.keys]
            pm.Deterministic(term.name, levels[begin:end].reshape(shape), dims=dims)
        elif not _stands_alone(graph, term):
            pm.Deterministic(term.name, levels[begin] - regression.offset if begin == 0 else levels[begin])
    _round_levels(graph, design, pilot)
    return levels


def _conditional_sds(design: Linear, pilot: Pilot) -> Array:
    """Of each coefficient, given all the others. Rounding well within these blurs no sum that the data pin down."""
    return (np.diag(pilot.information) + np.repeat(pilot.scales, np.diff(design.coefficient_bounds)) ** -2.0) ** -0.5


def _round_levels(graph: Graph, design: Design, pilot: Pilot) -> None:
    """A term is kept as finely as its best-known coefficient moves it, or in full if its prior may have a bound.

    So is the level, which the currency shifts: rounded, it would make the reserve's draws depend on the unit.
    """
    regression = design.regression
    sds = np.split(_conditional_sds(design, pilot), design.coefficient_bounds[1:-1])
    for term, sd in zip(regression.terms, sds, strict=True):
        moves = sd * np.abs(term.basis).max(0)
        if term.features and moves.any() and not _stands_alone(graph, term) and term not in regression.under_ceiling:
            graph.roundings[term.name] = finely_within(moves[moves > 0].min())


def _declare_coefficients(graph: Graph, design: Design, pilot: Pilot) -> Tensor:
    """Those of all terms, end to end."""
    terms, bounds = design.regression.terms, design.coefficient_bounds
    alone = np.array([_stands_alone(graph, term) for term in terms])
    if not alone.any():
        return declare_normals(graph, design, pilot, alone, [])
    own = pt.concatenate(
        [_declare_alone(graph, terms[i], pilot.coefficients[bounds[i] : bounds[i + 1]]) for i in np.flatnonzero(alone)]
    )
    if alone.all():
        return own
    place = np.argsort(np.argsort(~np.repeat(alone, np.diff(bounds)), kind="stable"))
    return joined(own, declare_normals(graph, design, pilot, alone, [own]))[graph.fixed(place)]


def _declare_alone(graph: Graph, term: Term, at_pilot: Array) -> Tensor:
    """A term's coefficients under the user's prior. With several levels, the prior is that of each coefficient."""
    name, start = (f"{term.name}_coefficients", at_pilot) if term.keys else (term.name, term.mean + at_pilot[0])
    value = graph.user_variable(term.name, _own_dims(graph, term), named=name, near=start)
    return pt.atleast_1d(value) - graph.fixed(np.full(len(at_pilot), term.mean))


def declare_normals(graph: Graph, design: Linear, pilot: Pilot, alone: Array, given: list[Tensor]) -> Tensor:
    """The coefficients of the terms that do not stand ``alone``. ``given`` holds those of the others, if any."""
    regression, name = design.regression, f"{design.regression.name}_coefficients"
    terms = [term for term, is_alone in zip(regression.terms, alone, strict=True) if not is_alone]
    learnt, sizes = np.array([term.learnt for term in terms]), np.diff(design.coefficient_bounds)[~alone]
    sd = graph.fixed(np.repeat([0.0 if term.learnt else float(term.scale) for term in terms], sizes))
    if learnt.any():
        scale_of = graph.fixed(np.repeat(np.eye(len(terms))[:, learnt], sizes, 0))
        sd = sd + matrix_product(scale_of, _declare_scales(graph, regression, pilot.scales[~alone][learnt]))
    whitening, (rows, room) = Whitening(design, pilot, alone), _limits(regression, terms)
    if regression.ceiling:
        room = np.maximum(room, _posterior_reach(rows, design, pilot, alone))

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        matrix = graph.fixed(rows)
        is_under = (matrix_product(matrix, disconnected_grad(value)[: matrix.shape[1]]) <= graph.fixed(room)).all()
        normal = -((value / inputs[-1]) ** 2 / 2 + pt.log(inputs[-1]) + np.log(2 * np.pi) / 2).sum()
        return normal + pt.switch(is_under, 0.0, -np.inf)

    def random(*inputs: Array, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        sd = inputs[-1] if size is None else np.broadcast_to(inputs[-1], (*size, sizes.sum()))
        drawn = rng.normal(0, sd)
        while (is_over := (drawn[..., : rows.shape[1]] @ rows.T > room).any(-1, keepdims=True)).any():
            drawn = np.where(is_over, rng.normal(0, sd), drawn)
        return drawn

    labels = [f"{term.name} {i}" for term, size in zip(terms, sizes, strict=True) for i in range(size)]
    graph.origin_starts[name] = len(labels)
    known_to = _conditional_sds(design, pilot)[np.repeat(~alone, np.diff(design.coefficient_bounds))]
    known_to[np.flatnonzero(rows.any(0))] = 0  # rounding could lift these over the ceiling
    graph.roundings[name] = finely_within(known_to)
    return pm.CustomDist(
        name,
        *given,
        sd,
        logp=logp,
        random=random,
        # Where any sampler starts. An initial value would do it too, but PyMC cannot copy a model that has one.
        support_point=lambda _, size, *inputs: whitening.backward(pt.zeros_like(inputs[-1]), *inputs),
        signature="(m)," * len(given) + "(n)->(n)",
        class_name="TruncatedNormal" if regression.ceiling else "Normal",
        dims=graph.dim(f"{regression.name}_coefficient", labels),
        default_transform=whitening,
    )


def _posterior_reach(rows: Array, design: Linear, pilot: Pilot, alone: Array) -> Array:
    """How high ``rows @ leading coefficients`` may go in the posterior. A ceiling is for the prior, and gives way."""
    sizes = np.diff(design.coefficient_bounds)
    leading = np.flatnonzero(np.repeat(~alone, sizes))[: rows.shape[1]]
    covariance = np.linalg.inv(pilot.information + np.diag(np.repeat(pilot.scales, sizes) ** -2.0))
    sd = np.sqrt(np.einsum("ri,ij,rj->r", rows, covariance[np.ix_(leading, leading)], rows))
    return rows @ pilot.coefficients[leading] + REACH_SDS * sd


def _limits(regression: Regression, terms: list[Term]) -> tuple[Array, Array]:
    """The ceiling as ``rows @ leading coefficients <= room``.

    Its slopes have fixed scales, so cutting their prior changes its density only by a constant. With no ceiling
    the limit is one that always holds, so that all parts share one compiled function.
    """
    if regression.ceiling is None:
        return np.zeros((1, 1)), np.ones(1)
    key, room = regression.ceiling.key, regression.ceiling.highest
    first = dict(zip((term.name for term in terms), np.cumsum([0, *(t.basis.shape[1] for t in terms)]), strict=False))
    rows = np.zeros((len(room), first[regression.under_ceiling[-1].name] + 1))
    for term in regression.under_ceiling:
        rows[:, first[term.name]], room = term.times[key], room - term.mean * term.times[key]
    return rows, room


def _declare_scales(graph: Graph, regression: Regression, starts: Array) -> Tensor:
    """One vector, which is quicker to compile and to run, unless a scale has a prior of its own."""
    name, names = f"{regression.name}_scales", list(regression.scale_names.values())
    dims = [graph.dim(f"{regression.name}_effect", regression.learnt)]
    rates = SCALE_SHAPE / np.array([term.scale for term in regression.terms if term.learnt])
    gamma = partial(pm.Gamma, default_transform=RootScale())
    replaced = [each for each in names if graph.user_prior(each)]
    if not replaced:
        scales = graph.prior(name, gamma, start=starts, dims=dims, alpha=SCALE_SHAPE, beta=rates)
        for i, each in enumerate(names):
            pm.Deterministic(each, scales[i])
        if not graph.user_prior(name):
            graph.roundings |= dict.fromkeys([name, *names], to_leading_bits)
        return scales
    if graph.user_prior(name):
        raise InputError(f"{name!r} includes {replaced[0]!r}, and both have a prior; give one or the other.")
    each_scale = [
        graph.prior(each, gamma, start=start, alpha=SCALE_SHAPE, beta=rate)
        for each, start, rate in zip(names, starts, rates, strict=True)
    ]
    return pm.Deterministic(name, pt.stack(each_scale), dims=dims)
