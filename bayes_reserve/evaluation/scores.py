"""Scoring a set of draws against one outcome."""

import numpy as np

from bayes_reserve.arrays import Array


def crps(draws: Array, outcome: float) -> float:
    """The continuous ranked probability score: E|X − outcome| − E|X − X′| / 2."""
    ordered = np.sort(np.ravel(draws)).astype(float)
    weights = (2 * np.arange(len(ordered)) + 1 - len(ordered)) / len(ordered) ** 2
    return float(np.abs(ordered - outcome).mean() - weights @ ordered)


def percentile(draws: Array, outcome: float) -> float:
    """The share of draws below the outcome, with ties counted half."""
    return float((np.mean(draws < outcome) + np.mean(draws <= outcome)) / 2)


def score(draws: Array, outcome: float) -> dict[str, float | bool]:
    low, high, mean = float(np.quantile(draws, 0.05)), float(np.quantile(draws, 0.95)), float(np.mean(draws))
    return {
        "outcome": outcome,
        "mean": mean,
        "q05": low,
        "q95": high,
        "covered": low <= outcome <= high,
        "error": mean - outcome,
        "pit": percentile(draws, outcome),
        "crps": crps(draws, outcome),
    }
