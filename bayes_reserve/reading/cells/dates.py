"""Reading date columns as day numbers, and settling whether the day or the month comes first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE, ORDERS, PLACEHOLDER, UNREADABLE, read_date, without_time
from bayes_reserve.reading.files.table import Format, Table, as_text

FORMS = {
    "serial": "Numbers in {} are Excel's serial dates, counted from 1899-12-30.",
    "month": "A year and month in {} stand for that month's first day.",
    "short year": "Two-digit years in {} lie within 30 years after, or 70 before, the valuation date.",
}
SAS_OFFSET = 21916  # Excel's serial for 1960-01-01
CHOOSE = "Pass dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)."


@dataclass
class DateColumn:
    table: Table
    header: str
    codes: Array  # a position in readings, for each row
    readings: Array  # distinct cells × ORDERS
    orders: list[int]  # those in which every cell is a date
    serials: Array | None = None  # which of the distinct cells are day numbers, if any are
    year: int = 2000  # of the valuation date

    @classmethod
    def read(cls, table: Table, header: str, form: Format, audit: Audit) -> "DateColumn":
        values = table.frame[header]
        if pd.api.types.is_datetime64_any_dtype(values):
            values = values.dt.tz_localize(None).dt.floor("D")
        codes, cells = pd.factorize(values, use_na_sentinel=False)
        text = as_text(pd.Series(cells)).str.strip("'\"")
        if text.str.contains(r":\d\d.*(?:Z|UTC|GMT|[+-]\d\d:?\d\d)$").any():
            audit.assumptions.append(f"Dates in {header!r} are taken as written, whatever their time zone.")
        again, cells = pd.factorize(without_time(text))
        found = [read_date(cell, form.year) for cell in cells]
        audit.assumptions += [FORMS[kind].format(repr(header)) for kind in FORMS if any(kind == f for _, f in found)]
        readings = np.array([readings for readings, _ in found], np.int64).reshape(-1, len(ORDERS))
        column = cls(table, header, again[codes], readings, [], year=form.year)
        if any(serials := [kind == "serial" for _, kind in found]):
            column.serials = np.array(serials)
        if placeholders := (readings == PLACEHOLDER).any(1)[column.codes].sum():
            audit.assumptions.append(f"{placeholders:,} placeholders in {header!r}, such as 9999-12-31, mean no date.")
        readings[(readings == PLACEHOLDER).any(1)] = NO_DATE
        column._find_orders(form.dayfirst)
        return column

    def _find_orders(self, dayfirst: bool | None) -> None:
        bad = self.readings == UNREADABLE
        self.table.refuse(
            self.header, bad.all(1)[self.codes], "is not a date", "Correct it, for example to YYYY-MM-DD."
        )
        if dayfirst is not None:
            order = int(not dayfirst)
            self.table.refuse(
                self.header, bad[self.codes, order], f"is not {ORDERS[order]}", "Correct it, or change dayfirst."
            )
            self.orders = [order]
            return
        self.orders = np.flatnonzero(~bad.any(0)).tolist()
        if not self.orders:
            day, month = (self.table.cell(self.header, int(bad[self.codes, order].argmax())) for order in (0, 1))
            raise InputError(
                f"In {self.table.name}, {day} cannot be day-first, and {month} cannot be month-first. Write them alike."
            )

    @property
    def is_open(self) -> bool:
        """Whether the orders that fit give different dates."""
        return bool(np.ptp(self.readings[:, self.orders], axis=1).any())

    def days(self, order: int) -> Array:
        return self.readings[self.codes, order if order in self.orders else self.orders[0]]


def settle_dates(
    columns: dict[str, DateColumn], disorder: Callable[[dict[str, Array]], int], audit: Audit
) -> dict[str, Array]:
    """Day numbers by role. ``disorder`` counts the events that a reading puts in an impossible order."""
    refuse_other_epochs(list(columns.values()))
    undecided = [column for column in columns.values() if column.is_open]
    written = [column for column in columns.values() if np.ptp(column.readings[:, :2], axis=1).any()]
    order = 0
    if undecided:
        candidates = sorted(set.intersection(*(set(column.orders) for column in undecided)))
        faults = {o: disorder({role: column.days(o) for role, column in columns.items()}) for o in candidates}
        fewest = min(faults.values(), default=0)
        # A few impossible rows must not decide the matter, unless one reading has none.
        fitting = [o for o in candidates if faults[o] <= (3 * fewest + 4 if fewest else 0)]
        if len(fitting) > 1:
            fitting = [o for o in fitting if all(o in column.orders for column in written)]
        if len(fitting) > 1 and fitting[-1] == ORDERS.index("year-first"):
            fitting.pop()
        if len(fitting) != 1:
            column = undecided[0]
            example = int(np.ptp(column.readings[:, column.orders], axis=1)[column.codes].astype(bool).argmax())
            raise InputError(
                f"In {column.table.name}, {column.table.cell(column.header, example)} could be day-first or "
                f"month-first, and neither the other dates nor the order of events settle it. {CHOOSE}"
            )
        order = fitting[0]
    taken = [order if column.is_open else column.orders[0] for column in written]
    audit.assumptions += [f"Dates in {c.header!r} are {ORDERS[o]}." for c, o in zip(written, taken, strict=True)]
    if set(taken) in ({0}, {1}):
        audit._options["dayfirst"] = taken[0] == 0
    return {role: column.days(order) for role, column in columns.items()}


def refuse_other_epochs(columns: list[DateColumn]) -> None:
    """SAS and Stata count days from 1960. Taken for Excel's serials, their dates all come 60 years too early."""
    numbered = [(int(c.readings[c.serials, 0].max()), c) for c in columns if c.serials is not None]
    if not numbered:
        return
    day, column = max(numbered, key=lambda pair: pair[0])
    latest = np.datetime64(day, "D")
    if day != NO_DATE and latest < np.datetime64(f"{column.year - 45:04}-01-01"):
        from_1960 = np.datetime64(day + SAS_OFFSET, "D")
        position = int((column.readings[column.codes, 0] == day).argmax())
        raise InputError(
            f"In {column.table.name}, the latest day number, {column.table.cell(column.header, position)}, is {latest} "
            f"as an Excel serial date, long before the valuation date. Counted from 1960, as in SAS and Stata, it is "
            f"{from_1960}. Export the dates as YYYY-MM-DD, or add {SAS_OFFSET} to numbers counted from 1960."
        )
