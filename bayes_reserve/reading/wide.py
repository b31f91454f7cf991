"""The wide form: one row a claim, with a column of paid for each year."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bayes_reserve.arrays import Array, rank_in_run
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import first_day_of, month_of
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.cells.date_text import NO_DATE, read_date
from bayes_reserve.reading.closings import settle_closings
from bayes_reserve.reading.columns.headers import naming, says, says_cumulative, words
from bayes_reserve.reading.columns.money import INCURRED, OUTSTANDING, PAID
from bayes_reserve.reading.columns.survey import Survey, agree, share
from bayes_reserve.reading.files.table import Table
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.rows import Rows

NUMBERED = re.compile(r"(\D*?)[\s_]*(\d+(?:[-/.]\d+){2}|\d+)(\D*)")
YEARS = "dev development year years yr dy lag cy fy ye"
BESIDE = (
    f"{YEARS} end month months m mo at as of to date in cum cumulative incremental total amount loss net gross case"
)


@dataclass
class Series:
    """Columns in order of time. They end on these days or, with none, are development years from 0."""

    headers: list[str]
    days: Array | None
    values: Array = field(default_factory=lambda: np.empty((0, 0)))  # rows × columns


@dataclass
class Wide:
    paid: Series  # to date, once read
    estimates: Series | None


def find_wide(table: Table, has_amount: bool, options: Options) -> Series | None:
    """The columns of paid by year, if the table has them."""
    series = None if "amount" in options.columns else _series(table, PAID, options, may_be_bare=True)
    if series is None or series.days is not None or options.years_from:
        return series
    first = series.headers[0]
    if _number(first) == 1 and not says(first, YEARS):
        if has_amount:
            return None
        raise InputError(
            f"In {table.name}, {series.headers[:3]} may be development years, or only each claim's first payments. "
            "If they are years, pass years_from='accident' (--years-from accident), or 'report'. To add them up "
            f"with no dates, pass {naming('amount', *series.headers)}."
        )
    return series


def _number(header: str) -> int:
    return int(re.findall(r"\d+", header)[0])


def _series(table: Table, vocabulary: str, options: Options, may_be_bare: bool = False) -> Series | None:
    stems = defaultdict(list)
    for header in table.frame:
        if (found := NUMBERED.fullmatch(header)) and header not in options.ignore:
            stem = frozenset(words(f"{found[1]} {found[3]}"))
            telling = stem - set(BESIDE.split())
            is_date = "date" in stem and "to" not in stem
            if not is_date and telling <= set(vocabulary.split()) and (telling or may_be_bare):
                stems[stem].append((header, found[2]))
    runs = [(stem, _in_order(columns)) for stem, columns in stems.items() if len(columns) > 1]
    runs.sort(key=lambda run: (run[0].isdisjoint(vocabulary.split()), "total" not in run[0]))
    return next((series for _, series in runs if series is not None), None)


def _in_order(columns: list[tuple[str, str]]) -> Series | None:
    headers, labels = (np.array(each) for each in zip(*columns, strict=True))
    if all(label.isdigit() and len(label) <= 4 for label in labels):
        numbers = labels.astype(np.int64)
        headers, numbers = headers[np.argsort(numbers)].tolist(), np.sort(numbers)
        if numbers[0] > 1900:
            return Series(headers, first_day_of(12 * (numbers - 1969)) - 1)
        counts = np.arange(len(numbers))
        is_yearly = any((numbers == each).all() for each in (counts, counts + 1, 12 * (counts + 1)))
        return Series(headers, None) if is_yearly else None
    readings = np.array([read_date(label, 2000)[0] for label in labels])
    for days in readings.T[(np.abs(readings.T.astype(float)) < 100_000).all(1)]:
        days = first_day_of(month_of(days) + 1) - 1 if len(labels[0]) == 6 else days
        return Series(headers[np.argsort(days)].tolist(), np.sort(days))
    return None


def read_wide(survey: Survey, paid: Series, total: Array | None) -> Wide | None:
    """Read the columns as totals to date. None if they do not make up the claims' stated totals."""
    paid.values = _values(survey, paid)
    cells, cumulative = np.nan_to_num(paid.values), survey.options.cumulative
    if total is not None:
        fits = {False: share(agree(cells.sum(1), total)), True: share(agree(_latest(paid.values), total))}
        if max(fits.values()) < 0.98:
            return None
        cumulative = fits[True] > fits[False]
    elif cumulative is None:
        cumulative = says_cumulative(paid.headers[0]) or _is_cumulative(survey, paid)
    if cumulative:  # a triangle's future is often filled with zeros
        is_last = np.logical_and.accumulate(cells[:, ::-1] == 0, axis=1)[:, ::-1]
        paid.values = np.where(is_last, np.nan, paid.values) if paid.days is None else paid.values
    else:
        paid.values = np.where(np.isnan(paid.values) | (cells == 0), np.nan, cells.cumsum(1))
    paid.values = np.column_stack([_latest(paid.values[:, : i + 1]) for i in range(len(paid.headers))])
    survey.found["amount"], survey.rows.amount = survey.found.get("amount", []) + paid.headers, paid.values[:, -1]
    survey.audit.columns["amount"] = f"{paid.headers[0]} to {paid.headers[-1]}"
    kind = "paid to date" if cumulative else "what was paid in each period"
    survey.audit.assumptions.append(f"{paid.headers[0]!r} to {paid.headers[-1]!r} are {kind}, and read as loss runs.")
    for role, vocabulary in {"case_reserve": OUTSTANDING, "incurred": INCURRED}.items():
        estimates = None if survey.is_settled(role) else _series(survey.table, vocabulary, survey.options)
        if estimates is not None and len(estimates.headers) == len(paid.headers):
            estimates.values, survey.found[role] = _values(survey, estimates), estimates.headers
            survey.audit.columns[role] = f"{estimates.headers[0]} to {estimates.headers[-1]}"
            return Wide(paid, estimates)
    return Wide(paid, None)


def _values(survey: Survey, series: Series) -> Array:
    return np.column_stack([parse_amounts(survey.table, h, survey.form, survey.audit) for h in series.headers])


def _latest(values: Array) -> Array:
    """Each row's last number, or 0."""
    last = values.shape[1] - 1 - np.argmax(~np.isnan(values[:, ::-1]), axis=1)
    return np.nan_to_num(values[np.arange(len(values)), last])


def _is_cumulative(survey: Survey, paid: Series) -> bool:
    """Totals stay put or rise. Increments fall, and soon to nothing."""
    before, after = paid.values[:, :-1], paid.values[:, 1:]
    both = (before > 0) & (after > 0)
    if not both.any() or share((after < before)[both]) > 0.25:
        return False
    if share((after == before)[both]) > 0.1 or (both.sum() >= 20 and share((after < before)[both]) < 0.05):
        return True
    raise survey.ask(
        f"{paid.headers[:3]} may be totals to date, or what was paid in each development year. Pass "
        "cumulative=True (--cumulative) or cumulative=False (--incremental)."
    )


def as_loss_runs(rows: Rows, wide: Wide, valuation_day: int, options: Options, audit: Audit) -> Rows:
    """One row a claim and year, from the year of its report on."""
    paid, count = wide.paid.values, len(wide.paid.headers)
    report = rows.lowest(rows.dates["report_date"])[rows.claim]
    has_moved = np.diff(paid, prepend=0, axis=1) != 0
    runs, offset = wide.paid.days, np.zeros(len(paid), np.int64)
    if runs is None:
        origin = options.years_from or "accident"
        start = rows.lowest(rows.dates[f"{origin}_date"])[rows.claim]
        year = month_of(np.where(start == NO_DATE, valuation_day, start)) // 12
        latest = max(month_of(rows.last_activity()) // 12, (year[:, None] + np.arange(count))[has_moved].max(initial=0))
        runs, offset = first_day_of(12 * np.arange(year.min() + 1, latest + 2)) - 1, year - year.min()
        audit.assumptions.append(f"The development years are calendar years, the first being that of the {origin}.")
    if month_of(runs[-1]) // 12 == month_of(valuation_day) // 12 and rows.last_activity() <= valuation_day < runs[-1]:
        runs = np.append(runs[:-1], valuation_day)
        audit.assumptions.append("The last year's column is taken to end on the valuation date.")
    first = np.minimum(np.searchsorted(runs, report), len(runs) - 1)
    if (early := has_moved & (offset[:, None] + np.arange(count) < first[:, None])).any():
        row, column = np.argwhere(early)[0]
        raise InputError(
            f"{rows.place(row)} has a payment in {wide.paid.headers[column]!r}, which ends before its report. If a "
            "development year counts from the year of the report, pass years_from='report' (--years-from report)."
        )
    last_paid = runs[np.minimum(offset + count - 1 - np.argmax(has_moved[:, ::-1], axis=1), len(runs) - 1)]
    rows.dates["payment_date"] = np.where(has_moved.any(1), last_paid, NO_DATE)
    rows.dates["close_date"] = settle_closings(rows, None, None, audit).last[rows.claim]
    rows.dates.pop("reopen_date", None)
    rows.status = None

    row = np.repeat(np.arange(len(paid)), len(runs) - first)
    run = first[row] + rank_in_run(len(runs) - first)
    column, stacked = np.clip(run - offset[row], 0, count - 1), rows.take(row)
    stacked.dates["evaluation_date"], stacked.amount = runs[run], paid[row, column]
    if wide.estimates is not None:
        stacked.estimate = wide.estimates.values[row, column]
    audit._record(
        "spread to a row for each claim and year", len(row) - len(paid), stacked.amount.sum() - paid[:, -1].sum()
    )
    return stacked
