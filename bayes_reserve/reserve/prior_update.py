"""Bayes' rule for one quantity, of which there are draws and a normal prior.

Weights on the draws would leave few of them under a tight prior, and none outside their range. Instead the sorted
draws are read as a function of a standard normal score: straight between one draw and the next, and straight beyond
the outermost. On each straight piece the product with the prior is a truncated normal, so its quantiles are exact.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp, softmax

from bayes_reserve.arrays import Array

TAIL = 0.1  # the share of the draws from which each tail takes its slope


def updated(ordered: Array, mean: float, sd: float, floor: float = -np.inf) -> Array:
    """The quantiles of the product, one for each ``ordered`` draw. The draws vary, and are at least ``floor``."""
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    edges, intercept, slope = _pieces(ndtri(levels), ordered, floor)
    variance = sd**2 + slope**2
    centre, spread = slope * (mean - intercept) / variance, sd / np.sqrt(variance)
    low, high = (edges[:-1] - centre) / spread, (edges[1:] - centre) / spread
    # The normal's distribution function is accurate only in its lower tail, so a piece in the upper one is mirrored.
    sign = np.where(low + high > 0, -1, 1)
    log_low, log_high = log_ndtr(np.minimum(sign * low, sign * high)), log_ndtr(np.maximum(sign * low, sign * high))
    with np.errstate(divide="ignore"):
        log_within = log_high + np.log(-np.expm1(log_low - log_high))
        mass = softmax(log_within + np.log(spread) - (mean - intercept) ** 2 / (2 * variance))
        reached = np.cumsum(mass)
        at = np.searchsorted(reached, levels)
        left = np.clip((reached[at] - levels) / mass[at], 0, 1)
        share = np.where(sign[at] > 0, 1 - left, left)
        within = ndtri_exp(np.logaddexp(log_low[at] + np.log1p(-share), log_high[at] + np.log(share)))
    score = np.clip(centre[at] + spread[at] * sign[at] * within, edges[at], edges[at + 1])
    return np.maximum(intercept[at] + slope[at] * score, floor)


def agreement(draws: Array, mean: float, sd: float) -> float:
    """The chance of a gap between the draws and the prior at least this wide, either way, if both are right."""
    below = float(ndtr((mean - draws) / sd).mean())
    return 2 * min(below, 1 - below)


def _pieces(scores: Array, ordered: Array, floor: float) -> tuple[Array, Array, Array]:
    """The edges of the pieces, and each one's intercept and slope."""
    reach = max(1, int(TAIL * len(ordered)))
    lower = (ordered[reach] - ordered[0]) / (scores[reach] - scores[0]) or ordered.std()
    upper = (ordered[-1] - ordered[-1 - reach]) / (scores[-1] - scores[-1 - reach]) or ordered.std()
    slope = np.concatenate([[lower], np.diff(ordered) / np.diff(scores), [upper]])
    intercept = np.append(ordered[0], ordered) - slope * np.append(scores[0], scores)
    edges = np.concatenate([[-np.inf], scores, [np.inf]])
    if np.isinf(floor):
        return edges, intercept, slope
    at_floor = scores[0] - (ordered[0] - floor) / lower
    return np.insert(edges, 1, at_floor), np.append(floor, intercept), np.append(0.0, slope)
