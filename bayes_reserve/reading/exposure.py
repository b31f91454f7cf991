"""Reading the exposure table."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import first_day_of, month_of, to_dates, to_days
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.cells.dates import DateColumn, settle_dates
from bayes_reserve.reading.columns.headers import plain
from bayes_reserve.reading.files.sources import load_table
from bayes_reserve.reading.files.table import Format, Table, as_text, is_empty
from bayes_reserve.reading.rows import LONGEST_DAYS

PERIOD_NAMES = ("date", "period", "month", "quarter", "year")
NAMES = {
    "exposure": ("exposure", "earnedexposure", "policies", "policyyears"),
    "start": (
        "start",
        "startdate",
        "periodstart",
        "from",
        *PERIOD_NAMES,
        *(f"accident{n}" for n in PERIOD_NAMES),
    ),
    "end": ("end", "enddate", "periodend", "to"),
    "segment": ("segment",),
}


def read_exposure(source: Any, form: Format, audit: Audit) -> pd.DataFrame:
    """Return one row a period, with its first day, last day and exposure, and any segment."""
    if isinstance(source, pd.Series):
        source = source.rename("exposure").rename_axis("start").reset_index()
    elif isinstance(source, pd.DataFrame) and source.shape[1] == 1:
        source = source.rename_axis("start").reset_index()
    table = load_table(source, form, "the exposure table")
    table.keep(~np.logical_and.reduce([is_empty(table.frame[column]) for column in table.frame]))
    if table.frame.empty:
        raise InputError(f"There are no rows in {table.name}; give one for each period.")
    found = {}
    for role, names in NAMES.items():
        matches = [column for column in table.frame if plain(column) in names]
        if len(matches) > 1:
            raise InputError(f"In {table.name}, any of {matches} could be the {role}; keep one of them.")
        if matches:
            found[role] = matches[0]
    if "exposure" not in found or not {"start", "end"} & set(found):
        raise InputError(
            f"The columns of {table.name} are {list(table.frame)}; it needs 'start' (the first day of "
            "each period) and 'exposure', and may have 'end' and 'segment'."
        )
    volume = parse_amounts(table, found["exposure"], form, audit)
    table.refuse(found["exposure"], ~(volume >= 0), "is not an exposure", "Give a number, zero or more.")
    periods = pd.DataFrame({role: _days(table, found[role], form, audit) for role in ("start", "end") if role in found})
    periods["exposure"] = volume
    if "segment" in found:
        periods["segment"] = as_text(table.frame[found["segment"]]).to_numpy()
    groups = [group for _, group in periods.groupby("segment")] if "segment" in found else [periods]
    date_column = found.get("start") or found["end"]
    exposure = pd.concat([_with_bounds(group, table, date_column) for group in groups], ignore_index=True)
    exposure["start"], exposure["end"] = to_dates(exposure["start"]), to_dates(exposure["end"])
    if (exposure["end"].max() - exposure["start"].min()).days > 2 * LONGEST_DAYS:
        raise InputError(f"The periods of {table.name} span over 200 years; look for a mistyped year.")
    audit.assumptions.append(
        f"Exposure is spread evenly within each of {len(exposure)} periods, from "
        f"{exposure['start'].min():%Y-%m-%d} to {exposure['end'].max():%Y-%m-%d}."
    )
    return exposure


def _days(table: Table, column: str, form: Format, audit: Audit) -> Array:
    text = as_text(table.frame[column])
    if text.str.fullmatch(r"\d{4}(-?Q[1-4])?").all():
        return to_days([pd.Period(period).start_time.to_datetime64() for period in text])
    days = settle_dates({column: DateColumn.read(table, column, form, audit)}, lambda _: 0, audit)[column]
    table.refuse(column, days == NO_DATE, "is not a date", "Give every period a date.")
    return days


def _with_bounds(periods: pd.DataFrame, table: Table, column: str) -> pd.DataFrame:
    periods = periods.sort_values("start" if "start" in periods else "end")
    if "start" in periods and "end" in periods:
        start, end = periods["start"].to_numpy(), periods["end"].to_numpy()
        if len(start) > 1 and (start[1:] == end[:-1]).all():
            end = end - 1
    else:
        dates = periods["start" if "start" in periods else "end"].to_numpy()
        if len(dates) < 2:
            raise InputError(f"One date cannot bound a period of {table.name}; give both 'start' and 'end'.")
        closing = "end" in periods or (month_of(dates + 1) > month_of(dates)).all()
        bounds = dates + closing
        monthly = (first_day_of(month_of(bounds)) == bounds).all()
        marks = month_of(bounds) if monthly else bounds
        step = max(np.diff(marks).min(), 1)
        first, last = (marks - step, marks) if closing else (marks, marks + step)
        start, end = (first_day_of(first), first_day_of(last) - 1) if monthly else (first, last - 1)
    broken = np.zeros(len(table.frame), bool)
    broken[periods.index] = (end < start) | np.append(False, start[1:] != end[:-1] + 1)
    table.refuse(
        column,
        broken,
        "does not follow on from the period before it",
        "List every period once, without gaps; for periods of unequal length give 'start' and 'end'.",
    )
    return periods.assign(start=start, end=end)
