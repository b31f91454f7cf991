"""A log-linear mean for positive amounts, with a gamma body and a generalised Pareto tail.

An amount is its mean times a gamma variable or, with a small probability, times ``threshold × (1 + GPD)``.
The threshold lies so far out in the gamma that the two hardly overlap. So each amount is assigned to one of
them by its ratio to a pilot mean, and the body collapses to sums. No amount in the tail can move the mean.

A gamma's likelihood takes its shape from the small amounts, and real ones then vary up to twice as much as it
says. Where that shows, a penalty on the shape moves it to the one that matches the variance.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.linear import joined, matrix_product
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.regression import terms as basic
from bayes_reserve.regression.counts import level_labels
from bayes_reserve.regression.design import Design, distinct, weighted_rates
from bayes_reserve.regression.laplace import Family, Pilot, RootHazard, find_pilot
from bayes_reserve.regression.priors import declare_effects, with_user_priors
from bayes_reserve.regression.terms import Features, Regression, Values

OVERLAP = 2e-4  # the gamma's own chance of passing the threshold
# In means. All groups share the tail, so a narrow one's slight outliers would pass for a wide one's giants.
LOWEST_THRESHOLD = 5.0
HIGHEST_SHAPE = 200.0
GROUP = "shape_group"
STAGES = ["early", "middle", "late"]  # of a claim's life; each group has a shape in each
TAIL = ("probability", "scale", "index")
EXCESS_EDGES = np.geomspace(0.01, 1000, 48)  # in thresholds


def rough_shape(gap: Array) -> Array:
    """The shape that fits data whose log mean exceeds their mean log by ``gap``, to within 1.5%."""
    gap = np.maximum(gap, 1e-4)
    return (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)


def _family(count: Array, total: Array, shape: Array) -> Family:
    def family(eta: Array) -> tuple[float, Array, Array]:
        ratio = total * np.exp(-eta)
        return float(-shape @ (count * eta + ratio)), shape * (ratio - count), shape * (count + ratio) / 2

    return family


@dataclass
class Split:
    """Amounts, in units of the regression's offset, divided between body and tail."""

    design: Design
    pilot: Pilot
    family: Family
    cells: Features
    cell: Array  # of each amount
    amounts: Array
    ratio: Array  # to the pilot mean
    in_body: Array
    shapes: Array
    penalties: Array  # on the shape, for each amount
    thresholds: Array


def split(
    regression: Regression, features: Features, amounts: Array, may_widen: Array, thresholds: Array | None = None
) -> Split:
    """Fit the pilot mean and, unless they are given, the thresholds. `GROUP` counts the groups stage by stage.

    ``may_widen`` marks the groups whose shape is to match the variance.
    """
    cell, cells = distinct(features, sorted({GROUP, *(key for keys in regression.groups for key in keys)}))
    design, group, n_groups = Design(regression, cells), features[GROUP], len(may_widen)
    amounts = (amounts * np.exp(regression.offset)).astype(np.float32).astype(float)
    # The first pass caps the largest amounts; later ones leave the tail out.
    used, in_body = np.minimum(amounts, np.sort(amounts)[int(0.995 * (len(amounts) - 1))]), np.ones(len(amounts), bool)
    size = n_groups * len(STAGES) if thresholds is None else len(thresholds)
    shapes, pilot = np.ones(size), None
    for _ in range(4):
        family = _family(np.bincount(cell, in_body), np.bincount(cell, used * in_body), shapes[cells[GROUP]])
        pilot = find_pilot(design, family, pilot)
        mean = np.exp(pilot.predictor)[cell]
        gap, count = (
            np.bincount(group, in_body * each, size).reshape(-1, n_groups)
            for each in (used / mean - 1 - np.log(used / mean), 1)
        )
        # Ten imagined amounts keep a shape moderate: exponential ones for a group, and the group's own for its stages.
        overall = (gap.sum(0) + 10 * 0.577) / (count.sum(0) + 10)
        likeliest = np.minimum(rough_shape((gap + 10 * overall) / (count + 10)), HIGHEST_SHAPE).ravel()
        wider = _by_variance((used / mean)[in_body], group[in_body], likeliest)
        shapes = np.where(np.resize(may_widen, size), wider, likeliest)
        far_out = np.maximum(special.gammainccinv(shapes, OVERLAP) / shapes, LOWEST_THRESHOLD)
        limits = far_out if thresholds is None else thresholds
        used, in_body = amounts, amounts / mean < limits[group]
    penalties = np.log(shapes / likeliest) - special.digamma(shapes) + special.digamma(likeliest)
    # Equal amounts have no likeliest shape: it grows without end. Their penalty puts the peak at the pilot's.
    scatter = (gap / np.maximum(count, 1)).ravel()
    are_equal = (count.ravel() >= 10) & (scatter < 0.5 / HIGHEST_SHAPE)
    penalties = np.where(are_equal, np.log(shapes) - special.digamma(shapes) - scatter, penalties)
    family = _family(np.bincount(cell, in_body), np.bincount(cell, used * in_body), shapes[cells[GROUP]])
    return Split(
        design,
        find_pilot(design, family, pilot),
        family,
        cells,
        cell,
        amounts,
        amounts / mean,
        in_body,
        shapes,
        penalties,
        limits,
    )


def _by_variance(ratio: Array, group: Array, shapes: Array) -> Array:
    """Lower each shape whose variance the ratios exceed by over a standard error, with James and Stein's shrinkage."""
    count = np.maximum(np.bincount(group, minlength=len(shapes)), 1)
    excess = shapes * np.bincount(group, (ratio - 1) ** 2, len(shapes)) / count - 1
    z = excess / np.sqrt((2 + 6 / shapes) / count)
    return shapes / (1 + excess * (1 - np.maximum(z, 1) ** -2.0))


def declare_body(graph: Graph, found: Split, groups: list[str]) -> None:
    """The observed variable shows the body's total at each level of each term, and each group's mean log."""
    regression, cells, name = found.design.regression, found.cells, found.design.regression.name
    design = Design(with_user_priors(graph, regression), cells)
    is_default = design.regression.terms == regression.terms
    levels = declare_effects(graph, design, found.pilot if is_default else find_pilot(design, found.family))
    dims = [graph.dim(f"{name}_group", groups)]
    early, *later = found.shapes.reshape(-1, len(groups))
    shape = graph.prior(f"{name}_shape", pm.LogNormal, start=early, dims=dims, mu=0.2, sigma=0.8)
    if later:
        dims = [graph.dim("later_stage", STAGES[1:]), *dims]
        ratio = graph.prior(f"{name}_shape_ratio", pm.LogNormal, start=later / early, dims=dims, mu=0, sigma=0.5)
        shape = joined(shape, joined(shape * ratio[0], shape * ratio[1]))
        groups = [f"{group}, {stage}" for stage in STAGES for group in groups]

    cell, amounts = found.cell[found.in_body], found.amounts[found.in_body]
    group, n_cells = cells[GROUP][cell], len(cells[GROUP])
    sizes, count = np.bincount(group, minlength=len(groups)), np.bincount(cell, minlength=n_cells)
    # The kernel sums shape × amount ÷ mean, if it is given the log shapes as one more term.
    shaped = replace(
        regression,
        terms=[*regression.terms, basic.fixed("shape", GROUP, np.eye(len(groups)), 1.0)],
        labels=regression.labels | {GROUP: groups},
        groups=[[*regression.groups[0], GROUP], *regression.groups[1:]],
    )
    wide = Design(shaped, cells)
    data = [graph.fixed(array) for array in wide.kernel_inputs(np.bincount(cell, amounts, n_cells))]
    margins = graph.fixed(np.array([design.margins(count * (cells[GROUP] == g)) for g in range(len(groups))]))
    n = graph.fixed(sizes.astype(float))

    def statistics(values: Array) -> Array:
        logs = np.bincount(group, np.log(values), len(groups)) / np.maximum(sizes, 1)
        return np.append(logs, design.margins(np.bincount(cell, values, n_cells)))

    def logp(seen: Tensor, levels: Tensor, shape: Tensor, penalties: Tensor) -> Tensor:
        own = n * (shape * (pt.log(shape) - penalties) - pt.gammaln(shape) + (shape - 1) * seen[: n.shape[0]])
        ratios = scalar_function(weighted_rates, [joined(-levels, pt.log(shape))], data)
        return (own - shape * matrix_product(margins, levels)).sum() - ratios

    def draw(rng: np.random.Generator, levels: Array, shape: Array, *_: Array) -> Array:
        return statistics(
            np.maximum(rng.gamma(shape[group], np.exp(design.predictor(levels))[cell] / shape[group]), 1e-300)
        )

    labels = [f"mean log, {label}" for label in groups] + level_labels(regression)
    graph.observe(
        f"{name}_sums",
        statistics(amounts),
        [graph.dim(f"{name}_sum", labels)],
        [levels, shape, graph.data(f"{name}_shape_penalties", found.penalties)],
        logp=logp,
        draw=draw,
        family="GammaSums",
    )


def tail_index(graph: Graph, name: str) -> Tensor:
    """Below one half, so that the variance is finite."""
    return graph.prior(name, pm.Uniform, start=0.25, lower=0, upper=0.5)


def pareto_survival(x: Tensor, scale: Tensor, index: Tensor) -> Tensor:
    return pt.exp(-pt.log1p(index * x / scale) / index)


def declare_tail(graph: Graph, found: Split) -> None:
    name = found.design.regression.name
    excess = (found.ratio / found.thresholds[found.cells[GROUP][found.cell]] - 1)[~found.in_body]
    start = (len(excess) + 0.5) / (len(found.ratio) + 200)
    beta = partial(pm.Beta, default_transform=RootHazard(np.array(start)))
    chance = graph.prior(f"{name}_tail_probability", beta, start=start, alpha=0.5, beta=200)
    scale = graph.prior(f"{name}_tail_scale", pm.LogNormal, start=0.4, mu=np.log(0.7), sigma=0.7)
    above = pareto_survival(graph.fixed(np.append(0, EXCESS_EDGES)), scale, tail_index(graph, f"{name}_tail_index"))
    above = joined(pt.ones(1), joined(chance * above, pt.zeros(1)))
    counts = np.append(
        found.in_body.sum(), np.bincount(np.searchsorted(EXCESS_EDGES, excess), minlength=len(EXCESS_EDGES) + 1)
    )
    dims = [
        graph.dim(f"{name}_tail_bin", ["body", *(f"excess from {edge:.3g}" for edge in np.append(0, EXCESS_EDGES))])
    ]
    graph.observe_table(f"{name}_tail_counts", counts.astype(float), dims, above[:-1] - above[1:])


def shapes(name: str, values: Values) -> Array:
    """By draw and `GROUP`. A fit of format 1 has the early stage alone."""
    early, ratio = values[f"{name}_shape"], values.get(f"{name}_shape_ratio")
    return early if ratio is None else np.hstack([early, (early[:, None] * ratio).reshape(len(early), -1)])


def log_density(name: str, values: Values, amount: Array, mean: Array, group: Array, thresholds: Array) -> Array:
    """Of body and tail together, by draw and amount."""
    shape, start = shapes(name, values)[:, group], mean * thresholds[group]
    chance, scale, index = (values[f"{name}_tail_{key}"][:, None] for key in TAIL)
    body = np.log1p(-chance) + stats.gamma.logpdf(amount, shape, scale=mean / shape)
    return np.logaddexp(body, np.log(chance) + stats.genpareto.logpdf(amount, index, start, start * scale))
