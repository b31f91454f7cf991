"""Which amounts the likelihood scores one by one, so that its cost stays bounded.

It is exact if it watches all that could reach the ramp or cross the peak. Where those are too many, it is
approximated about the mode: those within a shorter reach are thinned to a weighted sample, and a linear *tilt*
restores their exact value and gradient at the mode. The sample then has only to get their curvature right.
"""

from dataclasses import replace

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.regression.amount_likelihood import collapsed_data, likelihood_data, log_likelihood, watched_data
from bayes_reserve.regression.amount_mode import Point, coefficient_spread, find_mode
from bayes_reserve.regression.amount_pilot import AmountPilot
from bayes_reserve.regression.ratios import tail_log_density, unpack_tail

FEW = 1000  # amounts, which are all watched
SAMPLE_RANGE = (700, 2000)  # within which the sample is a quarter of the amounts that it stands for
EXACT_REACH, BOUNDED_REACH = 6.0, 3.0  # how far a log mean may move, in its posterior sds
LEAST_REACH = 0.03  # for the pilot's own error
REACH_DRAWS = 24
PEAK_SD = 1.5  # of a skewed body's log peak, times the root of its count


def exact_data(found: AmountPilot, *, peak_is_free: bool = False) -> list[Array]:
    """With ``peak_is_free``, a prior that the pilot does not know may put the peak anywhere."""
    watched = in_reach(found, mean_variances(found), EXACT_REACH)
    return _data(found, watched | (peak_is_free & (found.skews[found.group] > 0)))


def bounded_data(found: AmountPilot) -> tuple[list[Array], AmountPilot]:
    """The data, and the pilot as it stands at the mode that they are taken about."""
    variance = mean_variances(found)
    watched = in_reach(found, variance, EXACT_REACH)
    if len(watched) <= FEW or watched.sum() <= SAMPLE_RANGE[0]:
        return _data(found, watched), found
    mode, moved = find_mode(found, _data(found, watched))
    ratio = found.amounts * np.exp(-moved.predictor)[found.cell]
    found = replace(found, mode=moved, ratio=ratio, shapes=mode.shapes, skews=mode.skews)
    watched = in_reach(found, variance, BOUNDED_REACH)
    weights, rows = watched.astype(float), np.flatnonzero(watched)
    rows = rows[np.lexsort([ratio[rows], found.group[rows]])]
    weights[rows] = thinned(_influence(found, mode, variance, rows), int(np.clip(len(rows) / 4, *SAMPLE_RANGE)))
    collapsed = collapsed_data(found, ~watched)
    whole, thin = (likelihood_data(found, watched_data(found, each), collapsed) for each in (watched, weights))
    return [_tilt(mode, whole, thin), *thin[1:]], found


def _data(found: AmountPilot, watched: Array) -> list[Array]:
    return likelihood_data(found, watched_data(found, watched), collapsed_data(found, ~watched))


def mean_variances(found: AmountPilot) -> Array:
    """The posterior variance of each amount's log mean, by the pilot."""
    design, spread = found.design, coefficient_spread(found)
    moves = design.basis @ spread @ np.random.default_rng(0).normal(size=(len(spread), REACH_DRAWS))
    by_row = (design.tables @ moves).astype(np.float32)
    by_cell = sum(by_row[row] for row in design.rows)
    return np.einsum("ij,ij->i", by_cell, by_cell)[found.cell] / REACH_DRAWS


def in_reach(found: AmountPilot, variance: Array, sds: float) -> Array:
    """The amounts within so many posterior sds of the ramp or the peak, and those in the tail."""
    if len(found.amounts) <= FEW:
        return np.ones(len(found.amounts), bool)
    form, group = found.form, found.group
    watched = found.ratio * np.exp(LEAST_REACH + sds * np.sqrt(variance)) > ((1 - form.ramp) * form.thresholds)[group]
    rows, sizes = np.flatnonzero(found.skews[group] > 0), np.bincount(group)
    distance = np.abs(np.log(found.ratio[rows] / found.body.peak[group[rows]]))
    watched[rows] |= distance < LEAST_REACH + sds * np.sqrt(variance[rows] + PEAK_SD**2 / sizes[group[rows]])
    return watched


def _influence(found: AmountPilot, mode: Point, variance: Array, rows: Array) -> Array:
    """Roughly each amount's share of the posterior's curvature: in the mean, the shape and the tail."""
    form, group = found.form, found.group[rows]
    chance, scale, index = unpack_tail(form, mode.tail, group)
    ratios = found.ratio[rows] * np.exp(np.outer([-2, 0, 2], np.sqrt(variance[rows])))
    tail = np.log(chance) + tail_log_density(form, scale, index, ratios, group)
    both = np.logaddexp(tail, np.log1p(-chance) + found.body.at(group).log_density(ratios))
    in_tail, stage = np.exp(tail[1] - both[1]), group // len(form.groups)
    far_out = np.log1p(np.maximum(ratios[1] / form.thresholds[group] - 1, 0) / scale)
    on_tail = in_tail * (1 / (1 + np.bincount(stage, in_tail))[stage] + far_out**2 / (1 + in_tail.sum()))
    return np.abs(both[0] - 2 * both[1] + both[2]) / 4 + variance[rows] + 10 / np.bincount(found.group)[group] + on_tail


def thinned(influence: Array, most: int) -> Array:
    """Weights for an evenly spaced sample in proportion to influence. The most influential stand for themselves."""
    if len(influence) <= most:
        return np.ones(len(influence))
    falling = np.sort(influence)[::-1]
    step = (np.cumsum(falling[::-1])[::-1][:most] / (most - np.arange(most))).min()
    is_certain = influence >= step
    chance = np.where(is_certain, 0, influence / step)
    is_drawn = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return np.where(is_certain, 1, is_drawn * step / influence)


def _tilt(mode: Point, whole: list[Array], thin: list[Array]) -> Array:
    wanted, got = log_likelihood(*mode, *whole), log_likelihood(*mode, *thin)
    value, by_level, by_shape, by_skew, by_tail = (a - b for a, b in zip(wanted, got, strict=True))
    by_tail[0] *= mode.tail[0]  # the shapes and the tail's scale enter by their logs
    slopes = np.concatenate([by_level, by_shape * mode.shapes, by_skew, by_tail])
    at = np.concatenate([mode.levels, np.log(mode.shapes), mode.skews, np.log(mode.tail[:1]), mode.tail[1:]])
    return np.append(value - slopes @ at, slopes)
