"""The priors and the observed variable of positive amounts, which scatter about a log-linear mean as `ratios` says."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.linear import joined, matrix_product
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.errors import InputError
from bayes_reserve.regression.amount_likelihood import log_likelihood
from bayes_reserve.regression.amount_pilot import AmountPilot, fit_pilot
from bayes_reserve.regression.amount_watch import bounded_data, exact_data
from bayes_reserve.regression.counts import level_labels
from bayes_reserve.regression.laplace import LogRatio, RootHazard
from bayes_reserve.regression.priors import declare_effects, with_user_priors
from bayes_reserve.regression.ratios import STAGES, Body, draw_ratios, with_odds_times

BODY = ("shape", "shape_ratio", "skew")
TAIL = ("tail_probability", "tail_ratio", "tail_scale", "tail_index")
RATIO_SD = 0.5  # of the log of a later stage's shape over the early one
SCALE_FOR_INDEX = 0.6  # about how far the data trade the log of the tail's scale against its index


def declare_amounts(graph: Graph, found: AmountPilot) -> None:
    """The observed variable shows each group's mean log, and the total at each level of each term."""
    regression, name = found.design.regression, found.design.regression.name
    with_priors = with_user_priors(graph, regression)
    if with_priors.terms != regression.terms:
        features = {key: levels[found.cell] for key, levels in found.cells.items()}
        found = fit_pilot(with_priors, features, found.amounts / np.exp(regression.offset), found.form)
    # The shortcut is taken about the mode under the default priors, which a user's may move far.
    given = {key for key in (*BODY, *TAIL) if graph.user_prior(f"{name}_{key}")}
    if given:
        arrays = exact_data(found, peak_is_free=not given.isdisjoint(BODY))
    else:
        arrays, found = bounded_data(found)
    design, form, cell, group = found.design, found.form, found.cell, found.group
    parameters = [
        declare_effects(graph, design, found.mode),
        _declare_shapes(graph, found),
        _declare_skews(graph, found),
        _declare_tail(graph, found),
    ]
    data = [graph.fixed(array) for array in arrays]
    sizes = np.bincount(group, minlength=len(form.thresholds))
    n = graph.fixed(sizes.astype(float))

    def statistics(values: Array) -> Array:
        logs = np.bincount(group, np.log(values), len(sizes)) / np.maximum(sizes, 1)
        return np.append(logs, design.margins(np.bincount(cell, values)))

    def logp(seen: Tensor, *parameters: Tensor) -> Tensor:
        return scalar_function(log_likelihood, list(parameters), data) - (n * seen[: n.shape[0]]).sum()

    def draw(rng: np.random.Generator, levels: Array, shapes: Array, skews: Array, tail: Array) -> Array:
        ratios = draw_ratios(rng, form, Body.of(shapes, skews, form.highest_shape), tail, group)
        return statistics(np.maximum(ratios * np.exp(design.predictor(levels))[cell], 1e-300))

    has_stages = len(sizes) > len(form.groups)
    groups = [f"{label}, {stage}" for stage in STAGES for label in form.groups] if has_stages else form.groups
    dims = [graph.dim(f"{name}_sum", [f"mean log, {label}" for label in groups] + level_labels(regression))]
    graph.observe(
        f"{name}_sums", statistics(found.amounts), dims, parameters, logp=logp, draw=draw, family="AmountSums"
    )


def _declare_shapes(graph: Graph, found: AmountPilot) -> Tensor:
    name, groups = found.design.regression.name, found.form.groups
    dims = [graph.dim(f"{name}_group", groups)]
    early, *later = found.shapes.reshape(-1, len(groups))
    shape = graph.prior(f"{name}_shape", pm.LogNormal, start=early, dims=dims, mu=0.2, sigma=0.8)
    if not later:
        return shape
    dims = [graph.dim("later_stage", STAGES[1:]), *dims]
    information = np.bincount(found.group, minlength=found.shapes.size).reshape(-1, len(groups))[1:] / 2
    family = partial(_log_normal, beside=shape, transform=LogRatio(information / (information + RATIO_SD**-2)))
    ratio = graph.prior(f"{name}_shape_ratio", family, start=later / early, dims=dims, mu=0, sigma=RATIO_SD)
    return joined(shape, joined(shape * ratio[0], shape * ratio[1]))


def _log_normal(name: str, *, mu: Tensor, sigma: Tensor, dims: Any, beside: Tensor, transform: LogRatio) -> Tensor:
    """It does not depend on ``beside``, which is an input only so that the transform can read it."""
    return pm.CustomDist(
        name,
        mu,
        sigma,
        beside,
        logp=lambda value, mu, sigma, _: pm.logp(pm.LogNormal.dist(mu, sigma), value),
        random=lambda mu, sigma, _, rng, size: rng.lognormal(mu, sigma, size),
        support_point=lambda rv, size, mu, *_: pt.full(size, pt.exp(mu)) if dims else pt.exp(mu),
        class_name="LogNormal",
        dims=dims,
        default_transform=transform,
    )


def _declare_skews(graph: Graph, found: AmountPilot) -> Tensor:
    name, form = f"{found.design.regression.name}_skew", found.form
    is_given = graph.user_prior(name)  # asked on every book, so that one model serves those with no skew too
    if not form.skewed:
        return graph.fixed(found.skews)
    dims = [graph.dim("stage", STAGES), graph.dim(f"{name}_group", form.skewed)]
    if is_given and (draws := graph.prior_draws(name, dims)) is not None and np.abs(draws).max() >= 1:
        raise InputError(f"{name!r} lies between -1 and 1; give it a prior within those, such as a Beta.")
    start = (found.skews @ form.skew_of).reshape(len(STAGES), -1)
    beta = partial(pm.Beta, default_transform=RootHazard(np.clip(start, 0.05, 0.5)))
    skews = graph.prior(name, beta, start=start, dims=dims, alpha=2, beta=3)
    return matrix_product(graph.fixed(form.skew_of), skews.ravel())


def _declare_tail(graph: Graph, found: AmountPilot) -> Tensor:
    """The scale, the index, and then the probability in each stage."""
    name = found.design.regression.name
    in_tail = (found.ratio > found.form.thresholds[found.group]).sum()
    start = (in_tail + 0.5) / (len(found.ratio) + 200)
    beta = partial(pm.Beta, default_transform=RootHazard(np.array(start)))
    chance = graph.prior(f"{name}_tail_probability", beta, start=start, alpha=0.5, beta=200)
    index, ratio = tail_index(graph, f"{name}_tail_index"), graph.fixed(np.ones(len(STAGES) - 1))
    share = np.array(SCALE_FOR_INDEX * in_tail / (in_tail + 4))
    family = partial(_log_normal, beside=pt.exp(index), transform=LogRatio(share))
    scale = graph.prior(f"{name}_tail_scale", family, start=0.4, mu=np.log(0.7), sigma=0.7)
    if found.form.tail_by_stage:
        dims = [graph.dim("later_stage", STAGES[1:])]
        ratio = graph.prior(f"{name}_tail_ratio", pm.LogNormal, start=1, dims=dims, mu=0, sigma=1)
    return joined(joined(scale[None], index[None]), joined(chance[None], with_odds_times(chance, ratio)))


def tail_index(graph: Graph, name: str) -> Tensor:
    """Below one half, so that the variance is finite."""
    return graph.prior(name, pm.Uniform, start=0.25, lower=0, upper=0.5)


def pareto_survival(x: Tensor, scale: Tensor, index: Tensor) -> Tensor:
    return pt.exp(-pt.log1p(index * x / scale) / index)
