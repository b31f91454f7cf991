"""A quick fit of the amounts. It chooses their `Form` and the sampler's coordinates, and is no part of the density."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from bayes_reserve.arrays import Array
from bayes_reserve.regression.design import Design, distinct
from bayes_reserve.regression.laplace import Family, Pilot, find_pilot
from bayes_reserve.regression.ratios import GROUP, HIGHEST_SHAPE, RAMP, Body, Form
from bayes_reserve.regression.terms import Features, Regression

OVERLAP = 2e-4  # the body's own chance of passing the threshold
# In means. All groups share the tail, so a narrow one's slight outliers would pass for a wide one's giants.
LOWEST_THRESHOLD = 5.0
PASSES = 4
SKEW_RANGE = (0.01, 0.8)
LEAST_GAIN = 4.0  # in log-likelihood, for a group to have a skew
MOST_SHIFT = 0.01  # of the group's mean, beyond a standard error, that the skew may cause
MOST_FOR_SKEW = 20_000
STEP = 1e-6  # of a central difference


@dataclass
class AmountPilot:
    """Amounts, in units of the regression's offset, and a first guess at their parameters."""

    form: Form
    design: Design
    mode: Pilot
    cells: Features
    cell: Array  # of each amount
    amounts: Array
    ratio: Array  # to the pilot's mean
    shapes: Array  # by `GROUP`
    skews: Array  # the same

    @cached_property
    def group(self) -> Array:
        return self.cells[GROUP][self.cell]

    @property
    def body(self) -> Body:
        return Body.of(self.shapes, self.skews, self.form.highest_shape)


def rough_shape(gap: Array) -> Array:
    """The shape that fits data whose log mean exceeds their mean log by ``gap``, to within 1.5%."""
    gap = np.maximum(gap, 1e-4)
    return (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)


def fit_pilot(
    regression: Regression, features: Features, amounts: Array, form: Form, *, choosing: bool = False
) -> AmountPilot:
    """Fit the mean and the body by turns, leaving out the amounts that look like the tail's.

    With ``choosing``, the form gives the longest ramp and the groups that may be skewed, and the rest is chosen.
    """
    longest_ramp = form.ramp
    cell, cells = distinct(features, sorted({GROUP, *(key for keys in regression.groups for key in keys)}))
    design, group, size = Design(regression, cells), features[GROUP], len(form.thresholds)
    amounts = (amounts * np.exp(regression.offset)).astype(np.float32).astype(float)
    # The first pass caps the largest amounts and has no skew; later ones leave the tail out.
    used, in_body = np.minimum(amounts, np.sort(amounts)[int(0.995 * (len(amounts) - 1))]), np.ones(len(amounts), bool)
    mode = find_pilot(design, _family(cell, np.ones(len(amounts)), used))
    for is_first in np.arange(PASSES) == 0:
        mean = np.exp(mode.predictor)[cell]
        ratio, kept = (used / mean)[in_body], group[in_body]
        shapes, skews = _plain_shapes(ratio, kept, size, len(form.groups)), np.zeros(size)
        for name in [] if is_first else form.skewed:
            own = np.flatnonzero(np.resize(form.groups, size) == name)
            rows = np.flatnonzero(np.isin(np.arange(size), own)[kept])
            fitted, skew, is_better = _skewed_fit(
                ratio[rows], kept[rows] // len(form.groups), shapes[own], judged=choosing
            )
            if is_better:
                shapes[own], skews[own] = fitted, skew
            else:
                form = replace(form, skewed=[other for other in form.skewed if other != name])
        body = Body.of(shapes, skews, form.highest_shape)
        far_out = body.exceeded_with(OVERLAP)
        if choosing:
            thresholds = np.maximum(far_out, LOWEST_THRESHOLD).round(6)
            ramp = float(np.clip(round(1 - (far_out / thresholds).min(), 6), RAMP, longest_ramp))
            form = replace(form, thresholds=thresholds, ramp=ramp)
        # A narrow body leaves most of the ramp to the tail.
        limits = np.clip(far_out, (1 - 0.9 * form.ramp) * form.thresholds, form.thresholds)
        ratio, peaks = amounts / mean, body.peak[group]
        used, in_body = amounts, ratio < limits[group]
        weights = in_body * np.append(body.lower, body.upper)[group + size * (ratio >= peaks)]
        mode = find_pilot(design, _family(cell, weights, amounts / peaks), mode)
    return AmountPilot(form, design, mode, cells, cell, amounts, amounts / np.exp(mode.predictor)[cell], shapes, skews)


def _family(cell: Array, shapes: Array, amounts: Array) -> Family:
    """Of gamma amounts, each with its own shape."""
    count, total = np.bincount(cell, shapes), np.bincount(cell, shapes * amounts)

    def family(eta: Array) -> tuple[float, Array, Array]:
        ratio = total * np.exp(-eta)
        return float(-count @ eta - ratio.sum()), ratio - count, (count + ratio) / 2

    return family


def _plain_shapes(ratio: Array, group: Array, size: int, n_groups: int) -> Array:
    gap, count = (np.bincount(group, each, size).reshape(-1, n_groups) for each in (ratio - 1 - np.log(ratio), None))
    # Ten imagined amounts keep a shape moderate: exponential ones for a group, and the group's own for its stages.
    overall = (gap.sum(0) + 10 * 0.577) / (count.sum(0) + 10)
    return np.minimum(rough_shape((gap + 10 * overall) / (count + 10)), HIGHEST_SHAPE).ravel()


def _skewed_fit(ratio: Array, stage: Array, shapes: Array, *, judged: bool) -> tuple[Array, Array, bool]:
    """One group's shapes and skews by stage, and, if ``judged``, whether they beat a plain gamma and keep its mean.

    A plain gamma finds the mean of any data. A skewed body does not where many amounts sit on a floor.
    """
    some = slice(None, None, len(ratio) // MOST_FOR_SKEW + 1)
    ratio, stage = ratio[some], stage[some]

    # On either side of the peak the likelihood needs only sums, which running totals give for any peak.
    ordered = [np.sort(ratio[stage == i]) for i in range(len(shapes))]
    running = [np.cumsum(np.pad([np.ones(len(r)), r, np.log(r)], [(0, 0), (1, 0)]), axis=1) for r in ordered]
    whole = np.array([each[:, -1] for each in running])

    def costs(x: Array) -> Array:
        """Of each row."""
        shift, (logs, skews) = x[:, :1], np.split(x[:, 1:], 2, axis=1)
        body = Body.of(shapes * np.exp(logs), skews, HIGHEST_SHAPE)
        peaks = body.peak * np.exp(shift)
        below = np.stack([running[i][:, ordered[i].searchsorted(peak)] for i, peak in enumerate(peaks.T)], axis=-1)
        total = (logs**2).sum(1) + shift[:, 0] ** 2 + 10 * skews.var(1)  # a prior, for a stage with few amounts
        for shape, (count, summed, logged) in ((body.lower, below), (body.upper, whole.T[:, None] - below)):
            by_stage = shape * (summed / peaks - count * (1 - np.log(peaks)) - logged) + count * np.log(body.area)
            total += by_stage.sum(1)
        return (total + whole[:, 2].sum()) / (len(ratio) + 1)

    def cost(x: Array) -> tuple[float, Array]:
        """With its gradient. All the differences together take no longer than one."""
        steps = STEP * np.eye(len(x))
        value, up, down = np.split(costs(np.vstack([x, x + steps, x - steps])), [1, 1 + len(x)])
        return float(value[0]), (up - down) / (2 * STEP)

    def best(skews: tuple[float, float]) -> optimize.OptimizeResult:
        bounds = [(-2.0, 2.0)] * (len(shapes) + 1) + [skews] * len(shapes)
        return optimize.minimize(cost, np.mean(bounds, 1), jac=True, method="SLSQP", bounds=bounds, tol=1e-8)

    skewed = best(SKEW_RANGE)
    # Rounding hides the optimiser's last digits, which vary with the currency unit.
    logs, skews = skewed.x[1:].round(3).reshape(2, -1)
    if not judged:
        return shapes * np.exp(logs), skews, True
    plain = best((0, 0))
    error = ratio.std() / np.sqrt(len(ratio)) if len(ratio) else 0.0
    gain, shift = (plain.fun - skewed.fun) * len(ratio), abs(skewed.x[0] - plain.x[0])
    return (
        shapes * np.exp(logs),
        skews,
        gain > LEAST_GAIN and shift < MOST_SHIFT + error and skews.min() < SKEW_RANGE[1],
    )
