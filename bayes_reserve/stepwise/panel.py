"""Where each claim stood at the end of each step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, rank_in_run
from bayes_reserve.claims.clock import DAYS_PER_YEAR, add_months, day_number
from bayes_reserve.claims.movements import Dated, Movements

MONTH = DAYS_PER_YEAR / 12
STEP_MONTHS = (1, 3, 4, 6, 12)
STEPS_A_LIFE = 2.5  # in the mean wait for a claim's money; small errors in a step compound over many
LEAST_STEPS = 3  # of history


def step_months(movements: Movements) -> float:
    """As long as the book's pace allows, up to a year, and for loss runs a whole number of their usual gap."""
    paid = movements.payments
    size = np.abs(np.nan_to_num(paid.value))
    size = np.minimum(size, np.quantile(size, 0.999)) if len(size) else size
    wait = np.average(paid.day - movements.report[paid.claim], weights=size) / MONTH if size.any() else 0.0
    start = movements.runs[0] if len(movements.runs) else movements.report.min()
    longest = min(wait / STEPS_A_LIFE, (day_number(movements.valuation_date) - start) / MONTH / LEAST_STEPS)
    if not len(movements.runs):
        return max(months for months in STEP_MONTHS if months != 4 and months <= max(longest, 1))
    gap = max(1, round(np.median(np.diff(movements.runs)) / MONTH))
    return max([gap, *(months for months in STEP_MONTHS if months % gap == 0 and months <= longest)])


def step_ends(movements: Movements, months: float) -> Array:
    """Days, counted back from the valuation date. A ledger's first precedes every report."""
    if not len(movements.runs):
        count = int((day_number(movements.valuation_date) - movements.report.min()) / MONTH / months) + 3
        return np.array([day_number(add_months(movements.valuation_date, -int(months) * n)) for n in range(count)])[
            ::-1
        ]
    ends = [movements.runs[-1]]
    while len(earlier := movements.runs[movements.runs <= ends[-1] - 0.6 * months * MONTH]):
        ends.append(earlier[np.abs(earlier - (ends[-1] - months * MONTH)).argmin()])
    return np.array(ends[::-1] if len(ends) > 1 else movements.runs[[0, -1]])


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each claim and step, from the claim's first step to the last in which it is open or moves."""

    ends: Array
    report: Array  # by claim
    claim: Array
    step: Array
    payment: Array  # in the step; NaN if any is of unknown size
    estimate: Array  # at its end, and zero on a closed claim
    is_open: Array

    @classmethod
    def of(
        cls,
        movements: Movements,
        ends: Array,
        price: Callable[[Array], Array] = np.ones_like,
        restated: Callable[[Array], Array] = np.ones_like,
    ) -> "Panel":
        """Amounts are divided by the ``price`` on their day, and estimates multiplied by what ``restated`` gives."""
        paid, statuses, estimates = movements.payments, movements.statuses, movements.estimates
        first = np.searchsorted(ends, movements.report)
        last = np.full(len(first), len(ends) - 1)
        if statuses is not None:
            is_final = np.append(np.diff(statuses.claim) != 0, True)[: len(statuses.claim)] & (statuses.value == 0)
            last[statuses.claim[is_final]] = np.searchsorted(ends, statuses.day[is_final])
            np.maximum.at(last, paid.claim, np.searchsorted(ends, paid.day))
        lengths = np.maximum(last - first, 0) + 1
        claim, starts = np.repeat(np.arange(len(first)), lengths), np.cumsum(lengths) - lengths
        step = first[claim] + rank_in_run(lengths)

        def row_of(events: Dated) -> Array:
            return np.maximum(np.searchsorted(ends, events.day) - first[events.claim], 0)

        def standing(events: Dated, initial: float) -> Array:
            values, within = np.full(len(claim), np.nan), row_of(events) < lengths[events.claim]
            values[starts] = initial
            values[(starts[events.claim] + row_of(events))[within]] = events.value[within]
            return pd.Series(values).ffill().to_numpy()

        # A run dates a payment at the end of its interval, and on average it was made in the middle.
        lag = np.median(np.diff(movements.runs)) / 2 if len(movements.runs) > 1 else 0
        payment = np.bincount(starts[paid.claim] + row_of(paid), paid.value / price(paid.day - lag), len(claim))
        estimate = np.zeros(len(claim))
        if estimates is not None:
            estimate = np.maximum(standing(estimates, 0), 0) * (restated(ends + 0.0) / price(ends + 0.0))[step]
        is_open = standing(statuses, 1) > 0 if statuses is not None else (estimate > 0) | (estimates is None)
        return cls(ends, movements.report, claim, step, payment.astype(float), estimate * is_open, is_open)

    @cached_property
    def first_row(self) -> Array:
        """By claim."""
        return np.searchsorted(self.claim, np.arange(len(self.report)))

    @cached_property
    def last_row(self) -> Array:
        return np.append(self.first_row[1:], len(self.claim)) - 1

    @cached_property
    def has_next(self) -> Array:
        return np.append(np.diff(self.claim) == 0, False)

    @cached_property
    def age(self) -> Array:
        """In years from the report."""
        return (self.ends[self.step] + 0.5 - self.report[self.claim]) / DAYS_PER_YEAR

    @cached_property
    def is_lump(self) -> Array:
        """By claim: whether its first row holds the history from before the first step."""
        return self.report <= self.ends[0] - np.diff(self.ends[:2]).max(initial=0)

    @cached_property
    def paid(self) -> Array:
        return self._so_far(np.nan_to_num(self.payment))

    @cached_property
    def count(self) -> Array:
        """Of the steps with a payment."""
        return self._so_far(self.payment > 0)

    @cached_property
    def moves(self) -> Array:
        """Whether the claim was open in the step, or paid."""
        was_open = np.roll(self.is_open, 1)
        was_open[self.first_row] = True
        return was_open | self.is_open | (self.payment != 0)

    @cached_property
    def quiet(self) -> Array:
        """The steps since the claim last moved."""
        rows = np.arange(len(self.claim))
        return rows - np.maximum.accumulate(np.where(self.moves, rows, 0))

    def _so_far(self, values: Array) -> Array:
        return pd.Series(values).groupby(self.claim).cumsum().to_numpy()
