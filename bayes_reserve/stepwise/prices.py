"""The money of one date: an index of past prices, and the restatement of estimates that were strengthened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.records import Record
from bayes_reserve.stepwise.panel import Panel

USUAL_TREND, TREND_SD = 0.025, 0.015  # a year
KINK_CHANCE, KINK_SD = 0.2, 0.08  # that the trend has changed once, and of that change
RECENT_YEARS = 2.0
LEAST_SHIFT = 0.05  # in the log of the typical estimate, to count as a change of practice
LEAST_REVISIONS = 30
VAGUE_SD = 2.0
POOLED_ROWS, LEAST_NOISE = 5, 0.1  # so that no kind of payment, such as a fixed benefit, decides the trend alone


@dataclass(frozen=True, kw_only=True, eq=False)
class Prices(Record):
    days: Array  # the last is the valuation date
    logs: Array  # of the price on those days, which is 1 on the last
    shift_days: Array  # the ends of the steps in which all estimates were moved together
    shifts: Array  # by these factors

    def at(self, days: Array) -> Array:
        return np.exp(np.interp(days, self.days, self.logs))

    def restatement(self, days: Array) -> Array:
        """What brings the estimates of these days to today's basis, after Berquist and Sherman (1977)."""
        return np.where(days[:, None] < self.shift_days, self.shifts, 1.0).prod(1)

    @property
    def recent_trend(self) -> float:
        span = min(RECENT_YEARS * DAYS_PER_YEAR, self.days[-1] - self.days[0])
        return float(-np.log(self.at(self.days[-1] - span)) / span * DAYS_PER_YEAR)


def find_prices(panel: Panel) -> Prices:
    """``panel`` is in the money of each day, and in short steps."""
    years = (panel.ends - panel.ends[-1]) / DAYS_PER_YEAR
    oldest = (panel.report.min() - panel.ends[-1]) / DAYS_PER_YEAR - 0.1
    knots = np.concatenate([[oldest], np.arange(-1.0, max(years[0], oldest) + 1, -0.5)[::-1], [0.0]])
    slopes = _trend_and_kinks(panel, years, knots[1:-1])
    logs = _shapes(knots, knots[1:-1]) @ slopes
    days, shifts = _shifts(panel)
    return Prices(
        days=panel.ends[-1] + knots * DAYS_PER_YEAR, logs=(logs - logs[-1]).round(6), shift_days=days, shifts=shifts
    )


def _shapes(years: Array, kinks: Array) -> Array:
    return np.column_stack([years, *(np.maximum(years - kink, 0) for kink in kinks)])


def _trend_and_kinks(panel: Panel, years: Array, kinks: Array) -> Array:
    """From the logs of payments of like age and number, each set against its claim's earlier payments."""
    rows = np.flatnonzero((panel.payment > 0) & (panel.step > 0))
    if len(rows) < LEAST_REVISIONS:
        return np.append(USUAL_TREND, np.zeros(len(kinks)))
    closes, age = ~panel.is_open[rows], np.log(panel.age[rows] + 0.1)
    ages = np.clip((age[:, None] - age.min()) / (np.ptp(age) + 1e-9) * 6 - np.arange(6), 0, 1)
    alike = np.hstack([ages, np.eye(7)[np.minimum(panel.count[rows], 6)]])
    alike = np.column_stack([alike, alike * closes[:, None]])
    shapes = _shapes((years[panel.step[rows]] + years[panel.step[rows] - 1]) / 2, kinks)
    logs = np.log(panel.payment[rows]) - USUAL_TREND * shapes[:, 0]
    logs, shapes, alike = _against_earlier(logs - logs.mean(), shapes, alike, panel.claim[rows], closes)
    steady = np.hstack([shapes[:, :1], alike])
    bends = _average_kink(logs, shapes[:, 1:], steady)
    # The prior is on the mean trend.
    level = bends @ np.maximum(-kinks, 0) / max(-years[0], 1)
    rest = logs - shapes[:, 1:] @ bends + level * shapes[:, 0]
    trend = _ridge(steady, rest, np.append(TREND_SD, np.full(alike.shape[1], VAGUE_SD)))[0]
    return np.append(USUAL_TREND - level + trend, bends)


def _against_earlier(
    logs: Array, shapes: Array, alike: Array, claim: Array, closes: Array
) -> tuple[Array, Array, Array]:
    """Take off what a claim's mean and last payments so far foretell, and weigh each row by how exact that is.

    Only earlier payments may serve. A claim's whole mean depends on where the valuation date cuts it off, and
    taking that off would flatten a recent rise in prices.
    """
    both = pd.DataFrame(np.column_stack([logs, shapes]))
    by_claim = both.groupby(claim)
    earlier = by_claim.cumcount().to_numpy()
    mean = (by_claim.cumsum() - both).to_numpy() / np.maximum(earlier, 1)[:, None]
    last = by_claim.shift().fillna(0).to_numpy()
    kind = np.minimum(earlier, 3) * 2 + closes
    kinds = np.eye(8)[kind]
    alike = np.hstack([alike, kinds])
    columns = np.hstack([kinds * mean[:, :1], kinds * last[:, :1], alike, shapes[:, :1]])
    weights = np.ones((len(logs), 1))
    for _ in range(2):
        found = _ridge(columns * weights, logs * weights[:, 0], np.full(columns.shape[1], VAGUE_SD))
        squares = (logs - columns @ found) ** 2 + 1e-6
        noise = (kinds.T @ squares + POOLED_ROWS * squares.mean()) / (kinds.sum(0) + POOLED_ROWS)
        noise = np.maximum(noise, LEAST_NOISE * squares.mean())
        weights = (noise[kind] ** -0.5 / (noise[kind] ** -0.5).mean())[:, None]
    left = (both.to_numpy() - found[kind, None] * mean - found[8 + kind, None] * last) * weights
    return left[:, 0], left[:, 1:], alike * weights


def _average_kink(logs: Array, kinks: Array, steady: Array) -> Array:
    """Each kink's size times its posterior chance of being the one. A real shock stays whole, and noise does not."""
    both = np.column_stack([logs, kinks])
    left = both - steady @ np.linalg.solve(steady.T @ steady + 1e-6 * np.eye(steady.shape[1]), steady.T @ both)
    noise = left[:, 0].var() + 1e-6
    precision, pull = (left[:, 1:] ** 2).sum(0) / noise + KINK_SD**-2, left[:, 0] @ left[:, 1:] / noise
    evidence = pull**2 / precision / 2 - np.log(precision * KINK_SD**2) / 2
    odds = np.append(np.log(1 - KINK_CHANCE), evidence + np.log(KINK_CHANCE / max(kinks.shape[1], 1)))
    return special.softmax(odds)[1:] * pull / precision


def _ridge(columns: Array, values: Array, sd: Array) -> Array:
    squares, products, noise = columns.T @ columns, columns.T @ values, values.var() + 1e-6
    for _ in range(2):
        found = np.linalg.solve(squares + np.diag(noise / sd**2), products)
        noise = (values - columns @ found).var() + 1e-6
    return found


def _shifts(panel: Panel) -> tuple[Array, Array]:
    """The steps in which the typical estimate, net of payments, moved far more than it does in the others."""
    rows = np.flatnonzero(panel.has_next & (panel.estimate > 0))
    left = panel.estimate[rows] - panel.payment[rows + 1]
    usable = (left > panel.estimate[rows] / 2) & (panel.estimate[rows + 1] > 0)
    step, change = panel.step[rows + 1][usable], np.log(panel.estimate[rows + 1][usable] / left[usable])
    steps = np.flatnonzero(np.bincount(step) >= LEAST_REVISIONS)
    if len(steps) < 3:
        return np.empty(0, np.int64), np.empty(0)
    low, middle, high = np.transpose([np.quantile(change[step == each], [0.25, 0.5, 0.75]) for each in steps])
    excess = middle - np.median(middle)
    error = np.hypot(1.5 * np.median(np.abs(excess)), (high - low) / np.sqrt(np.bincount(step)[steps]))
    is_shift = np.abs(excess) > np.maximum(LEAST_SHIFT, 5 * error)
    # A review that comes round every year is part of the usual development.
    is_shift &= is_shift.sum() <= 2
    return panel.ends[steps[is_shift]], np.exp(excess[is_shift]).round(6)
