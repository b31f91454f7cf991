"""The money of one date: an index of past prices, and the restatement of estimates that were strengthened."""

from dataclasses import dataclass

import numpy as np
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
    """From the logs of payments of like age and number. Kinks show best within claims, and the trend between them."""
    rows = np.flatnonzero((panel.payment > 0) & (panel.step > 0))
    if len(rows) < LEAST_REVISIONS:
        return np.append(USUAL_TREND, np.zeros(len(kinks)))
    claim, closes, age = panel.claim[rows], ~panel.is_open[rows], np.log(panel.age[rows] + 0.1)
    ages = np.clip((age[:, None] - age.min()) / (np.ptp(age) + 1e-9) * 6 - np.arange(6), 0, 1)
    alike = np.hstack([ages, np.eye(7)[np.minimum(panel.count[rows], 6)]])
    alike = np.column_stack([alike, alike * closes[:, None]])
    shapes = _shapes((years[panel.step[rows]] + years[panel.step[rows] - 1]) / 2, kinks)
    logs = np.log(panel.payment[rows]) - USUAL_TREND * shapes[:, 0]
    logs -= logs.mean()
    count = np.bincount(claim)[claim]

    def within(values: Array) -> Array:
        """Less most of the claim's own mean, as for a random effect as large as the noise."""
        return values - (1 - (1 + count) ** -0.5) * np.bincount(claim, values)[claim] / count

    columns = np.apply_along_axis(within, 0, np.column_stack([logs, shapes, alike]))
    steady = np.delete(columns, [0, *range(2, 2 + len(kinks))], axis=1)
    bends = _average_kink(columns[:, 0], columns[:, 2 : 2 + len(kinks)], steady)
    # The prior is on the mean trend. A claim's payments are alike, so each counts for less.
    level = bends @ np.maximum(-kinks, 0) / max(-years[0], 1)
    rest = logs - shapes[:, 1:] @ bends + level * shapes[:, 0]
    priors = np.append(TREND_SD, np.full(alike.shape[1], 2.0)) / np.sqrt((1 + count.mean()) / 2)
    return np.append(USUAL_TREND - level + _ridge(np.hstack([shapes[:, :1], alike]), rest, priors)[0], bends)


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
