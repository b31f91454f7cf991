"""Reading the exposure table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import first_day_of, month_of, to_dates, to_days
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.cells.date_text import NO_DATE, ORDERS
from bayes_reserve.reading.cells.dates import CHOOSE, DateColumn, refuse_other_epochs
from bayes_reserve.reading.columns.headers import plain
from bayes_reserve.reading.files.clutter import remove_clutter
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
# The first of these that the table has is its premium. A written or a net premium does not match gross claims.
PREMIUM_NAMES = ("grossearnedpremium", "earnedpremium", "premiumearned", "premium")


def read_exposure(source: Any, form: Format, audit: Audit) -> pd.DataFrame:
    """Return one row a period, with its first day, last day and exposure, and any segment and premium."""
    if isinstance(source, pd.Series):
        source = source.rename("exposure").rename_axis("start").reset_index()
    elif isinstance(source, pd.DataFrame) and source.shape[1] == 1:
        source = source.rename_axis("start").reset_index()
    table = load_table(source, form, "the exposure table")
    if table.origin is not None:
        raise InputError(f"The exposure is in several tables, {table.origins}; give one file or sheet.")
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
            "each period) and 'exposure', and may have 'end', 'segment' and 'premium'."
        )
    volume = _read_volume(table, found, form, audit)
    table.refuse(found["exposure"], ~(volume >= 0), "is not an exposure", "Give a number, zero or more.")
    volumes = {"exposure": volume} | _read_premium(table, form, audit)
    exposure = _settle_periods(table, found, volumes, form, audit)
    exposure["start"], exposure["end"] = to_dates(exposure["start"]), to_dates(exposure["end"])
    if (exposure["end"].max() - exposure["start"].min()).days > 2 * LONGEST_DAYS:
        raise InputError(f"The periods of {table.name} span over 200 years; look for a mistyped year.")
    audit.assumptions.append(
        f"Exposure is spread evenly within each of {len(exposure)} periods, from "
        f"{exposure['start'].min():%Y-%m-%d} to {exposure['end'].max():%Y-%m-%d}."
    )
    return exposure


def _read_volume(table: Table, found: dict[str, str], form: Format, audit: Audit) -> Array:
    """Remove any totals. The ledger's reconciliation and settled options must not hear of this table."""
    roles = {f"{role}_date": found[role] for role in ("start", "end") if role in found}
    own = Audit()
    try:
        kept = replace(table)
        volume = remove_clutter(kept, roles | {"amount": found["exposure"]}, form, own)
    except InputError:
        if form.decimal is None:
            raise
        kept, own = replace(table), Audit()  # the decimal mark given may be the ledger's alone
        volume = remove_clutter(kept, roles | {"amount": found["exposure"]}, replace(form, decimal=None), own)
    table.frame, table.rows = kept.frame, kept.rows
    if volume is None or not len(volume):
        raise InputError(f"There are no rows in {table.name}; give one for each period.")
    audit.assumptions += own.assumptions + [f"The totals and headings of {table.name} are left out."] * (
        len(own._steps) > 1
    )
    audit._doubts += own._doubts
    return volume


def _read_premium(table: Table, form: Format, audit: Audit) -> dict[str, Array]:
    """No model needs the premium, so one that cannot be read is a warning and does not stop the reserve."""
    named = {column: plain(column).replace("premiums", "premium") for column in table.frame}
    matches = next(filter(None, ([c for c in named if named[c] == name] for name in PREMIUM_NAMES)), [])
    if len(matches) != 1:
        if others := [column for column in named if "premium" in named[column]]:
            audit.assumptions.append(
                f"In {table.name}, {others} is not taken as the premium. For loss ratios, name one column "
                "'earned_premium'."
            )
        return {}
    header, own = matches[0], Audit()
    try:
        try:
            premium = parse_amounts(table, header, form, own)
        except InputError:  # the decimal mark given may be the ledger's alone
            premium = parse_amounts(table, header, replace(form, decimal=None), own)
        table.refuse(header, premium < 0, "is not a premium", "Give a number, zero or more.")
    except InputError as error:
        audit._doubts.append(f"The premium is left out, so there are no loss ratios. {error}")
        return {}
    blank = int(np.isnan(premium).sum())
    audit.assumptions += [
        *own.assumptions,
        f"{header!r} is the gross premium earned in each period of the exposure, evenly over its days."
        + f" It is unknown in {blank:,} of them." * bool(blank),
    ]
    audit._doubts += own._doubts
    return {"premium": premium}


def _settle_periods(
    table: Table, found: dict[str, str], volumes: dict[str, Array], form: Format, audit: Audit
) -> pd.DataFrame:
    """Day-first or month-first is settled by which gives regular periods, and failing that by the ledger."""
    dates = {role: _dates(table, found[role], form, audit) for role in ("start", "end") if role in found}
    columns = [column for column in dates.values() if isinstance(column, DateColumn)]
    refuse_other_epochs(columns)
    undecided = [column for column in columns if column.is_open]
    usual = audit._options.get("dayfirst") if form.dayfirst is None else form.dayfirst
    preferred = None if usual is None else int(not usual)
    readings: dict[int, pd.DataFrame] = {}
    errors: dict[int, InputError] = {}
    for order in sorted({order for column in undecided for order in column.orders}) or [0]:
        days = {role: d.days(order) if isinstance(d, DateColumn) else d for role, d in dates.items()}
        try:
            readings[order] = _periods(table, found, pd.DataFrame(days).assign(**volumes))
        except InputError as error:
            errors[order] = error
    if not readings:
        raise errors[preferred if preferred in errors else min(errors)]
    # 01/01 to 01/12 are twelve months, not twelve days.
    monthly = [
        o for o, periods in readings.items() if (first_day_of(month_of(s := periods["start"].to_numpy())) == s).all()
    ]
    fitting = [o for o in monthly or readings if o < 2] or monthly or list(readings)
    if preferred is not None and preferred in (fitting if form.dayfirst is None else readings):
        fitting = [preferred]
    if len(fitting) > 1 and not readings[fitting[0]].equals(readings[fitting[1]]):
        raise InputError(
            f"In {table.name}, the dates in {undecided[0].header!r} could be day-first or month-first, and neither "
            f"the periods nor the ledger settle it. {CHOOSE}"
        )
    for column in columns:
        if np.ptp(column.readings[:, :2], axis=1).any():
            order = fitting[0] if fitting[0] in column.orders else column.orders[0]
            audit.assumptions.append(f"Dates in {column.header!r} are {ORDERS[order]}.")
    return readings[fitting[0]]


def _dates(table: Table, header: str, form: Format, audit: Audit) -> Array | DateColumn:
    text = as_text(table.frame[header])
    if text.str.fullmatch(r"[0-9]{4}(-?Q[1-4])?").all():
        return to_days([pd.Period(period).start_time.to_datetime64() for period in text])
    column = DateColumn.read(table, header, replace(form, dayfirst=None), audit)
    table.refuse(header, column.days(0) == NO_DATE, "is not a date", "Give every period a date.")
    return column


def _periods(table: Table, found: dict[str, str], periods: pd.DataFrame) -> pd.DataFrame:
    if "segment" in found:
        periods["segment"] = as_text(table.frame[found["segment"]]).to_numpy()
    groups = [group for _, group in periods.groupby("segment")] if "segment" in found else [periods]
    date_column = found.get("start") or found["end"]
    return pd.concat([_with_bounds(group, table, date_column) for group in groups], ignore_index=True)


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
