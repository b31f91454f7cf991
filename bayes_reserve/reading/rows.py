"""An extract's rows in the standard shape."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, first_of_run
from bayes_reserve.reading.cells.date_text import NO_DATE

LONGEST_DAYS = 36525  # before or after the valuation date
LATEST = np.iinfo(np.int64).max
UNSAID, OPEN, CLOSED = -1, 0, 1


@dataclass
class Rows:
    """Parallel arrays, one entry a row. Dates are day numbers."""

    tables: list[str]
    table: Array  # a position in tables
    number: Array
    ids: pd.Index
    claim: Array  # a position in ids, or -1
    dates: dict[str, Array]
    amount: Array
    is_marked: Array  # the amount is written as unknown
    status: Array | None = None  # UNSAID, OPEN or CLOSED
    estimate: Array | None = None  # as written; NaN where a row states none
    traits: dict[str, pd.Categorical] = field(default_factory=dict)  # the segment and covariates
    dividers: dict[str, Array] = field(default_factory=dict)  # codes of the columns that may divide a claim into parts
    faults: dict[str, Array] = field(default_factory=dict)  # impossible rows found while shaping

    def take(self, keep: Array) -> "Rows":
        return replace(
            self,
            table=self.table[keep],
            number=self.number[keep],
            claim=self.claim[keep],
            dates={role: days[keep] for role, days in self.dates.items()},
            amount=self.amount[keep],
            is_marked=self.is_marked[keep],
            status=None if self.status is None else self.status[keep],
            estimate=None if self.estimate is None else self.estimate[keep],
            traits={name: values[keep] for name, values in self.traits.items()},
            dividers={name: codes[keep] for name, codes in self.dividers.items()},
            faults={name: bad[keep] for name, bad in self.faults.items()},
        )

    def place(self, position: int) -> str:
        return f"row {self.number[position]} of {self.tables[self.table[position]]}"

    def last_activity(self) -> int:
        return max(int(days.max()) for days in self.dates.values())

    def count_disorder(self, dates: dict[str, Array]) -> int:
        """How many dates come before the accident or report of their claim."""
        accident, report = (self.lowest(dates[role])[self.claim] for role in ("accident_date", "report_date"))
        return sum(
            int(((days != NO_DATE) & (days < (accident if role == "report_date" else report))).sum())
            for role, days in dates.items()
            if role != "accident_date"
        )

    def lowest(self, values: Array, missing: int = NO_DATE) -> Array:
        """The lowest value that any row gives for each claim. The last entry serves rows with no id."""
        return lowest_by(self.claim, len(self.ids), values, missing)

    def in_claims_with(self, marked: Array) -> Array:
        found = np.zeros(len(self.ids) + 1, bool)
        found[self.claim[marked & (self.claim >= 0)]] = True
        return found[self.claim]

    def differs_within_claim(self, values: Array, missing: int = NO_DATE) -> Array:
        return self.in_claims_with((values != missing) & (values != self.lowest(values, missing)[self.claim]))


def lowest_by(group: Array, count: int, values: Array, missing: int = NO_DATE) -> Array:
    """The lowest value in each of ``count`` groups, and one more entry for the rows in none."""
    lowest = np.full(count + 1, LATEST)
    given = (values != missing) & (group >= 0)
    np.minimum.at(lowest, group[given], values[given])
    return np.where(lowest == LATEST, missing, lowest)


def highest_by(group: Array, count: int, days: Array) -> Array:
    highest = np.full(count + 1, NO_DATE)
    np.maximum.at(highest, group, days)
    return highest


def combine(*codes: Array) -> Array:
    """A number from 0 for each distinct combination of these codes."""
    combined = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        numbers, found = pd.factorize(each, use_na_sentinel=False)
        combined = pd.factorize(combined * len(found) + numbers)[0]
    return combined


def in_time_order(group: Array, day: Array) -> tuple[Array, Array]:
    """The order by group and date, and a mark on each group's first row in that order."""
    # In a file that lists the newest first, the last of a date's rows comes first too.
    steps = np.diff(day)[(group[1:] == group[:-1]) & (day[1:] != NO_DATE) & (day[:-1] != NO_DATE)]
    position = np.arange(len(day)) * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    order = np.lexsort((position, day, group))
    return order, first_of_run(group[order])


def steps_within(group: Array, day: Array, totals: Array) -> Array:
    """The change that each row makes to its group's running total."""
    order, first = in_time_order(group, day)
    steps = np.empty(len(totals))
    steps[order] = np.where(first, totals[order], np.diff(totals[order], prepend=0))
    return steps
