"""Joining separate sets of draws under a stated rank correlation, and sharing out the risk of their sum."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError

type Correlation = float | Sequence[Sequence[float]] | Array | pd.DataFrame

MOST_DRAWS = 1_000_000
ROUNDING = 1e-9


def correlation_matrix(given: Correlation, names: Sequence[str]) -> Array:
    """In the order of ``names``. One number stands for every pair."""
    n = len(names)
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        given = np.where(np.eye(n, dtype=bool), 1.0, float(given))
    if isinstance(given, pd.DataFrame):
        for side, labels in {"rows": given.index, "columns": given.columns}.items():
            if sorted(map(str, labels)) != sorted(names):
                raise InputError(
                    f"The correlation's {side} are {list(labels)}, not the lines {list(names)}; name each line once."
                )
        given = given.rename(index=str, columns=str).loc[list(names), list(names)]
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError("The correlation is not numeric; give one number, such as 0.25, or a matrix.") from None
    if matrix.shape != (n, n):
        raise InputError(f"The correlation has the shape {matrix.shape}; give one number, or a {n} by {n} matrix.")
    for (i, j), value in np.ndenumerate(matrix):
        about = f"The correlation of {names[i]!r} with {names[j]!r} is {value:g}"
        if not abs(value) <= 1 + ROUNDING:
            raise InputError(f"{about}; give a number from -1 to 1 (0.25 means 25%).")
        if i == j and abs(value - 1) > ROUNDING:
            raise InputError(f"{about}; the diagonal must be 1.")
        if abs(value - matrix[j, i]) > ROUNDING:
            raise InputError(f"{about}, but {matrix[j, i]:g} the other way round; make the matrix symmetric.")
    if (least := np.linalg.eigvalsh(matrix).min()) < -ROUNDING:
        raise InputError(
            "These correlations cannot all hold at once: the matrix is not positive semidefinite (it has an "
            f"eigenvalue of {least:.3g}). Move the most extreme ones towards zero."
        )
    return matrix


def joined(draws: Sequence[Array], rank_correlation: Array, rng: np.random.Generator) -> Array:
    """Lines × draws. Each line keeps its own values, in a new order (Iman and Conover, 1982)."""
    size = math.lcm(*map(len, draws))  # so that each of a line's draws is used equally often
    if size > max(MOST_DRAWS, *map(len, draws)):
        raise InputError(f"The lines have {[len(each) for each in draws]} draws; predict each with the same draws=.")
    scores = rng.standard_normal((len(draws), size))
    if size > len(draws):  # take out the correlation that chance gave them
        scores = np.linalg.solve(np.linalg.cholesky(np.cov(scores)), scores)
    # Normal variables with this correlation have the stated rank correlation.
    strengths, directions = np.linalg.eigh(2 * np.sin(np.pi * rank_correlation / 6))
    ranks = (directions * np.sqrt(strengths * (strengths > ROUNDING)) @ scores).argsort(1).argsort(1)
    return np.array([np.sort(own)[rank // (size // len(own))] for own, rank in zip(draws, ranks, strict=True)])


def tail_shares(draws: Array, level: float) -> Array:
    """Each line's share of the sum's excess over its mean, in the draws beyond the quantile at ``level``."""
    total = draws.sum(0)
    beyond = total - np.quantile(total, level)
    # The draws at the quantile itself make up what is missing of the tail's probability.
    weights = (beyond > 0) / len(total)
    edge = total == total[beyond <= 0].max()
    weights += edge * (1 - level - weights.sum()) / edge.sum()
    excess = (draws - draws.mean(1, keepdims=True)) @ weights
    is_risky = excess.sum() > ROUNDING * np.abs(draws).mean()
    return excess / excess.sum() if is_risky else np.full(len(draws), 1 / len(draws))
