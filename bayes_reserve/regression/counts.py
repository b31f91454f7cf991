"""A regression's priors, and its likelihood for counts of events."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pymc as pm

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.linear import block_product, matrix_product, pack
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.errors import InputError
from bayes_reserve.regression.design import Design, pool, weighted_rates
from bayes_reserve.regression.laplace import SCALE_SHAPE, Family, Pilot, RootScale, Whitening, find_pilot
from bayes_reserve.regression.terms import Features, Regression, Term

# Below this rate a tick, charging an event half a tick at risk biases the rate by under 0.01%.
SLOW_RATE = 0.03


def poisson_family(events: Array, exposure: Array) -> Family:
    def family(eta: Array) -> tuple[float, Array, Array]:
        mean = exposure * np.exp(eta)
        return float(events @ eta - mean.sum()), events - mean, mean

    return family


def hazard_family(events: Array, at_risk: Array) -> Family:
    """An event in a tick has probability 1 − exp(−rate)."""

    def family(eta: Array) -> tuple[float, Array, Array]:
        rate = np.exp(np.clip(eta, -200, 5))
        chance = -np.expm1(-rate)
        odds = rate * np.exp(-rate) / chance
        missed = (at_risk - events) * rate
        curvature = missed + events * odds * (rate / chance - 1)
        return float(events @ np.log(chance) - missed.sum()), events * odds - missed, curvature

    return family


def with_user_priors(graph: Graph, regression: Regression) -> Regression:
    return replace(regression, terms=[term if term.learnt else _replaced(graph, term) for term in regression.terms])


def _replaced(graph: Graph, term: Term) -> Term:
    spec = graph.user_prior(term.name)
    if spec is None:
        return term
    given = {"mu": 0.0, "sigma": 1.0} | spec.get("kwargs", {})
    numbers = set(given) == {"mu", "sigma"} and all(isinstance(value, int | float) for value in given.values())
    if spec["dist"] != "Normal" or not numbers or given["sigma"] <= 0:
        raise InputError(
            f"{term.name!r} is an effect on the log scale; give Prior('Normal', mu=..., sigma=...) with one "
            "number for each, and sigma above zero."
        )
    return replace(term, mean=given["mu"], scale=given["sigma"])


def declare_effects(graph: Graph, design: Design, pilot: Pilot) -> Tensor:
    """Declare the scales, the coefficients and each term by name; return all terms' levels end to end."""
    regression = design.regression
    name, terms, labels = regression.name, regression.terms, regression.labels
    learnt = np.array([term.learnt for term in terms])
    sizes = np.diff(design.coefficient_bounds)
    prior_scales = np.array([term.scale for term in terms])
    sd = graph.data(f"{name}_fixed_sd", np.repeat(np.where(learnt, 0, prior_scales), sizes))
    if learnt.any():
        scales = graph.prior(
            f"{name}_scales",
            partial(pm.Gamma, default_transform=RootScale()),
            start=pilot.scales[learnt],
            dims=[graph.dim(f"{name}_effect", [term.name for term in terms if term.learnt])],
            alpha=SCALE_SHAPE,
            beta=SCALE_SHAPE / prior_scales[learnt],
        )
        scale_of = graph.data(f"{name}_scale_of", np.repeat(np.eye(len(terms))[:, learnt], sizes, 0))
        sd = sd + matrix_product(scale_of, scales)
    names = [f"{term.name} {i}" for term, size in zip(terms, sizes, strict=True) for i in range(size)]
    coefficients = pm.Normal(
        f"{name}_coefficients",
        0,
        sd,
        dims=graph.dim(f"{name}_coefficient", names),
        default_transform=Whitening(design, pilot),
    )
    graph.origin_starts[coefficients.name] = len(names)
    basis = [graph.data(f"{name}_{key}", value) for key, value in pack([term.basis for term in terms]).items()]
    levels = graph.data(f"{name}_mean", design.mean) + block_product(coefficients, *basis)
    for term, begin, end in zip(terms, design.level_bounds[:-1], design.level_bounds[1:], strict=True):
        dims = [graph.dim(regression.dims.get(key, key), labels[key]) for key in term.keys]
        effect = levels[begin:end].reshape([len(labels[key]) for key in term.keys]) if dims else levels[begin]
        pm.Deterministic(term.name, effect - regression.offset if begin == 0 else effect, dims=dims or None)
    return levels


def level_labels(regression: Regression) -> list[str]:
    return [
        " ".join([term.name, *combination])
        for term in regression.terms
        for combination in product(*(regression.labels[key] for key in term.keys))
    ]


def declare_counts(
    graph: Graph,
    regression: Regression,
    cells: Features,
    events: Array,
    exposure: Array,
    *,
    once_a_tick: bool,
) -> None:
    """Observe Poisson counts or, with ``once_a_tick``, at most one event in each tick at risk.

    The observed variable is the count at each level of each term, which is all that the effects multiply.
    """
    name = regression.name
    cells, events, exposure = pool(regression, cells, events, exposure)
    design = Design(with_user_priors(graph, regression), cells)
    pilot = find_pilot(design, (hazard_family if once_a_tick else poisson_family)(events, exposure))
    levels = declare_effects(graph, design, pilot)
    exact = once_a_tick & (events > 0) & (pilot.predictor > np.log(SLOW_RATE))
    uneventful = exposure - once_a_tick * np.where(exact, events, events / 2)
    inputs = design.kernel_inputs(uneventful, exact, events)
    data = [graph.data(f"{name}_{key}", value) for key, value in inputs.items()]

    def logp(margins: Tensor, levels: Tensor, *data: Tensor) -> Tensor:
        return (margins * levels).sum() - scalar_function(weighted_rates, [levels], list(data))

    def draw(rng: np.random.Generator, levels: Array, *_: Array) -> Array:
        rate = np.exp(np.minimum(design.predictor(levels), 20))
        if once_a_tick:
            return design.margins(rng.binomial(np.round(exposure).astype(np.int64), -np.expm1(-rate)))
        return design.margins(rng.poisson(exposure * rate))

    dims = [graph.dim(f"{name}_margin", level_labels(regression))]
    graph.observe(f"{name}_counts", design.margins(events), dims, [levels, *data], logp=logp, draw=draw)
