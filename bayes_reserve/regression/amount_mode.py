"""The joint mode of the amounts' mean, body and tail. The pilot, which cuts the tail off, only comes near it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayes_reserve.arrays import Array
from bayes_reserve.regression.amount_likelihood import log_likelihood
from bayes_reserve.regression.amount_pilot import AmountPilot
from bayes_reserve.regression.laplace import Pilot
from bayes_reserve.regression.ratios import STAGES

LEAST_GAIN = 0.002  # in log density, for the search to go on


class Point(NamedTuple):
    """The parameters of `log_likelihood`."""

    levels: Array
    shapes: Array
    skews: Array
    tail: Array  # the scale, the index, and then the probability in each stage


def coefficient_spread(found: AmountPilot) -> Array:
    """The matrix that takes standard normals to the coefficients' moves in the pilot's posterior."""
    precision = np.repeat(found.mode.scales, np.diff(found.design.coefficient_bounds)) ** -2.0
    root = np.linalg.cholesky(found.mode.information + np.diag(precision))
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True).T


def find_mode(found: AmountPilot, data: list[Array]) -> tuple[Point, Pilot]:
    """Under the pilot's scales, and weak priors that keep what the data cannot tell near its start.

    The second result is the pilot's quadratic, moved to that mode. On a large book the two are many sds apart,
    and coordinates that are whitened about the wrong point tie the coefficients to their scales.
    """
    design, spread, n_groups = found.design, coefficient_spread(found), len(found.shapes)
    precision = np.repeat(found.mode.scales, np.diff(design.coefficient_bounds)) ** -2.0
    group, is_skewed = found.group, found.skews > 0
    sizes = np.bincount(group, minlength=n_groups)
    in_tail = np.bincount(group, found.ratio > found.form.thresholds[group], n_groups).reshape(len(STAGES), -1).sum(1)
    chances = (in_tail + 0.5) / (sizes.reshape(len(STAGES), -1).sum(1) + 200)
    # The rest move on their logs, in units of a rough posterior sd.
    start = np.log(np.concatenate([found.shapes, found.skews[is_skewed], [0.5, 0.25], chances]))
    highest = np.log(
        np.concatenate([np.full(n_groups, 1e6), np.full(is_skewed.sum(), 0.95), [100, 0.5], np.full(len(STAGES), 0.9)])
    )
    counts = [sizes / 2, (sizes * found.skews**2)[is_skewed], in_tail.sum() * np.array([0.5, 0.05]), in_tail]
    sd, split = 1 / np.sqrt(1 + np.concatenate(counts)), len(spread)

    def point(x: Array) -> tuple[Array, Array, Point]:
        u, rest, skews = (
            found.mode.coefficients + spread @ x[:split],
            np.exp(start + sd * x[split:]),
            np.zeros(n_groups),
        )
        shapes, skews[is_skewed], tail = np.split(rest, [n_groups, n_groups + is_skewed.sum()])
        return u, rest, Point(design.mean + design.basis @ u, shapes, skews, tail)

    def cost(x: Array) -> tuple[float, Array]:
        u, rest, at = point(x)
        value, by_level, by_shape, by_skew, by_tail = log_likelihood(*at, *data)
        moved = sd * x[split:]
        by_u = design.basis.T @ by_level - precision * u
        by_rest = np.concatenate([by_shape, by_skew[is_skewed], by_tail]) * rest - moved
        return (precision @ u**2 + moved @ moved) / 2 - value[0], -np.append(by_u @ spread, by_rest * sd)

    lowest = np.append(np.full(split, -np.inf), -8 / sd)
    bounds = optimize.Bounds(lowest, np.append(np.full(split, np.inf), (highest - start) / sd))
    origin = np.zeros(len(lowest))
    options = {"gtol": 0.05, "ftol": LEAST_GAIN / max(abs(cost(origin)[0]), 1), "maxfun": 200}
    best = optimize.minimize(cost, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    u, _, at = point(best.x)
    linear = found.mode.information @ u + precision * u
    return at, replace(found.mode, coefficients=u, linear=linear, predictor=design.predictor(at.levels))
