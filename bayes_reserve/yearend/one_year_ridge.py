"""Ridge regressions across draws. Each draw's value leaves that draw out, or hindsight would pass for learning."""

import numpy as np

from bayes_reserve.arrays import Array

PENALTIES = 10.0 ** np.arange(-3, 2.1, 0.5)  # for each draw
FURTHEST = 4.0  # standard deviations: a line fitted to the other draws says nothing of one far beyond them
DRAWS_A_SIGNAL = 5
STEPS, LONGEST_STEP = 25, 0.5
LEAST_POSITIVE = 0.99  # the share of positive outcomes that a log link needs


class Ridge:
    """The regressions on these columns at every penalty. With few draws, only the first columns are used."""

    def __init__(self, signals: Array) -> None:
        n = len(signals)
        signals = signals[:, np.ptp(signals, axis=0) > 1e-9 * np.abs(signals).max(0)][:, : n // DRAWS_A_SIGNAL]
        signals = np.clip((signals - signals.mean(0)) / signals.std(0), -FURTHEST, FURTHEST)
        signals -= signals.mean(0)
        strength, directions = np.linalg.eigh(signals.T @ signals)
        self.scores, self.shrink = signals @ directions, 1 / (strength[:, None] + n * PENALTIES)
        self.leverage = self.scores**2 @ self.shrink

    def fitted(self, outcome: Array) -> Array:
        """By draw and penalty."""
        return outcome.mean(0) + self.scores @ (self.shrink * (self.scores.T @ outcome))

    def left_out(self, fitted: Array, residual: Array) -> Array:
        return fitted - residual * self.leverage / (1 - self.leverage)

    def additive(self, outcome: Array) -> Array:
        column = outcome[:, None]
        fitted = self.fitted(column)
        choices = np.column_stack([np.full(len(outcome), outcome.mean()), self.left_out(fitted, column - fitted)])
        best = choices[:, ((choices - column) ** 2).sum(0).argmin()]
        return best + outcome.mean() - best.mean()

    def multiplicative(self, ratio: Array) -> Array:
        """A log link, and errors in proportion to the mean, as in a gamma regression."""
        column, logs = ratio[:, None], np.full(self.leverage.shape, np.log(ratio.mean()))
        for _ in range(STEPS):
            # Short steps, as one giant draw would make full ones overshoot.
            step = (self.fitted(logs + column * np.exp(-logs) - 1) - logs) / 2
            logs += step / np.maximum(np.abs(step).max(0) / LONGEST_STEP, 1)
        left_out = self.left_out(logs, column * np.exp(-logs) - 1)
        choices = np.column_stack([np.full(len(ratio), np.log(ratio.mean())), np.maximum(left_out, logs - 1)])
        return np.exp(choices[:, (column * np.exp(-choices) + choices).sum(0).argmin()])


def additive(signals: Array, outcome: Array) -> Array:
    """Each draw's mean outcome given its signals, at the penalty that forecasts best."""
    return Ridge(signals).additive(outcome)


def revalued(signals: Array, claims: Array, after: Array) -> Array:
    """The mean of what follows the year, given the claims' values and the year's signals.

    Rates and sizes multiply, so bad news raises a reserve by more than good news lowers it, and a straight line would
    understate the 99.5% loss. The line serves where amounts are often nil or negative, or it forecasts clearly better.
    """
    ridge, base = Ridge(signals), claims + (after - claims).mean()
    straight = claims + ridge.additive(after - claims)
    if base.min() <= 0 or (after > 0).mean() < LEAST_POSITIVE:
        return straight
    curved = base * ridge.multiplicative(np.maximum(after, 0) / base)
    curved *= after.mean() / curved.mean()
    worse = (after - curved) ** 2 - (after - straight) ** 2
    return straight if worse.mean() > 2 * worse.std() / np.sqrt(len(worse)) else curved
