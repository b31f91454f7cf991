"""A regression's likelihood for counts of events."""

from itertools import product

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.regression.design import Design, pool, weighted_rates
from bayes_reserve.regression.laplace import Family, find_pilot
from bayes_reserve.regression.priors import declare_effects, with_user_priors
from bayes_reserve.regression.terms import Features, Regression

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
    data = [graph.fixed(array) for array in design.kernel_inputs(uneventful, exact, events)]

    def logp(margins: Tensor, levels: Tensor) -> Tensor:
        return (margins * levels).sum() - scalar_function(weighted_rates, [levels], data)

    def draw(rng: np.random.Generator, levels: Array) -> Array:
        rate = np.exp(np.minimum(design.predictor(levels), 20))
        if once_a_tick:
            return design.margins(rng.binomial(np.round(exposure).astype(np.int64), -np.expm1(-rate)))
        return design.margins(rng.poisson(exposure * rate))

    dims = [graph.dim(f"{name}_margin", level_labels(regression))]
    family = "BinomialSums" if once_a_tick else "PoissonSums"
    graph.observe(f"{name}_counts", design.margins(events), dims, [levels], logp=logp, draw=draw, family=family)
