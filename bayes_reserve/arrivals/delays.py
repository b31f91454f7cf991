"""Continuous reporting delays, as they show in dates.

With a uniform time within the tick, the dates differ by less than k ticks with probability ∫ F over
(k − 1, k), where F is the delay's distribution function. ``xp`` is NumPy or PyTensor, so that the graph and
the simulator share one formula.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.arrays import Array

FAMILIES = ("lognormal", "gamma", "weibull")
NO_DELAYS = "Every claim was reported in the {} of its accident, so none is IBNR."


def survival(family: str, location: Any, spread: Any, log_delay: Any, xp: Any) -> Any:
    """P(delay > x). ``location`` is the log of the median (lognormal), mean (gamma) or scale (Weibull)."""
    functions = special if xp is np else pt
    z = log_delay - location
    if family == "lognormal":
        return functions.erfc(z / (spread * np.sqrt(2))) / 2
    if family == "weibull":
        return xp.exp(-xp.exp(z / spread))
    return functions.gammaincc(spread**-2.0, xp.exp(z) * spread**-2.0)


def unit_nodes(count: int, power: int = 1) -> tuple[Array, Array]:
    """Gauss nodes and weights on (0, 1); a power above one crowds them towards a singularity at zero."""
    x, weights = np.polynomial.legendre.leggauss(count)
    x = (x + 1) / 2
    return x**power, weights / 2 * power * x ** (power - 1)


def quadrature(edges: Array) -> tuple[Array, Array]:
    """Log nodes, and the matrix that turns survival at them into P(dates differ by at least each edge)."""
    rules = [unit_nodes(8, 2) if edge == 1 else unit_nodes(2 if edge < 8 else 1) for edge in edges[1:]]
    nodes = np.concatenate([edge - 1 + x for edge, (x, _) in zip(edges[1:], rules, strict=True)])
    owner = np.repeat(np.arange(len(rules)), [len(x) for x, _ in rules])
    return np.log(nodes), np.eye(len(rules))[owner] * np.concatenate([weights for _, weights in rules])[:, None]


def band_probabilities(family: str, location: Any, spread: Any, edges: Any, xp: Any, rule: Any = None) -> Any:
    """The probability of each band between ``edges``, and last of all longer delays."""
    log_nodes, weights = quadrature(edges) if rule is None else rule
    at_least = xp.dot(survival(family, location[..., None], spread[..., None], log_nodes, xp), weights)
    ones = xp.ones_like(at_least[..., :1])
    return xp.concatenate([ones, at_least], axis=-1) - xp.concatenate([at_least, 0 * ones], axis=-1)


def inverse_survival(family: str, location: Array, spread: Array, probability: Array) -> Array:
    if family == "lognormal":
        return np.exp(location - spread * special.ndtri(probability))
    if family == "weibull":
        return np.exp(location) * (-np.log(probability)) ** spread
    return np.exp(location) * spread**2 * special.gammainccinv(spread**-2.0, probability)


def lag_survival(family: str, location: Array, spread: Array, lag: Array) -> Array:
    """P(the dates differ by more than ``lag`` ticks). The parameters' last axis matches ``lag``."""
    longer = survival(family, location, spread, np.log(np.maximum(lag, 0) + 0.5), np)
    near = (lag >= 0) & (lag < 4)
    x, weights = unit_nodes(8, 2)
    longer[..., near] = (
        survival(family, location[..., near, None], spread[..., near, None], np.log(lag[near, None] + x), np) @ weights
    )
    return np.where(lag < 0, 1.0, longer)
