"""Means and quantiles of draws, with their Monte Carlo errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_reserve.arrays import Array
from bayes_reserve.errors import require_between

QUANTILES = (0.5, 0.75, 0.95, 0.995)


def quantile_name(level: float) -> str:
    require_between("A quantile", level, 0, 1)
    return f"q{100 * level:g}"


def sd_of(draws: Array) -> Array:
    """Along the last axis; 0 for a single draw."""
    return draws.std(-1, ddof=min(1, draws.shape[-1] - 1))


def statistics(draws: Array, quantiles: Sequence[float]) -> dict[str, Array]:
    """The mean, sd and quantiles along the last axis, by the names of their columns."""
    levels = {quantile_name(level): np.quantile(draws, level, axis=-1) for level in quantiles}
    return {"mean": draws.mean(-1), "sd": sd_of(draws)} | levels


def summarise(draws: Array, index: pd.Index, quantiles: Sequence[float]) -> pd.DataFrame:
    """One row for each of ``draws``, which has shape (row, chain, draw)."""
    draws = np.ascontiguousarray(draws, float)
    flat = draws.reshape(len(draws), -1)
    table, varies = statistics(flat, quantiles), np.ptp(flat, axis=1) > 0

    def error(**method: object) -> Array:
        errors = np.where(np.isnan(table["mean"]), np.nan, 0.0)
        if varies.any():
            with np.errstate(all="ignore"):
                errors[varies] = array_stats.mcse(draws[varies], **method)
        return errors

    table["mcse_mean"] = error(method="mean")
    table |= {f"mcse_{quantile_name(level)}": error(method="quantile", prob=level) for level in quantiles}
    return pd.DataFrame(table, index)


def split_variance(first: Array, second: Array) -> pd.DataFrame:
    """From two futures of each posterior draw: they covary by the parameter variance alone."""
    first, second = first - (mean := (first.mean() + second.mean()) / 2), second - mean
    terms = np.array([(first - second) ** 2 / 2, first * second, (first**2 + second**2) / 2])
    variance = terms.mean(1)
    if variance[1] < 0:  # chance can take a small covariance below zero
        variance[:2] = variance[2], 0
    table = {"variance": variance, "mcse": terms.std(1) / np.sqrt(len(first)), "sd": np.sqrt(variance)}
    return pd.DataFrame(table | {"share": variance / (variance[2] or np.nan)}, ["process", "parameter", "total"])
