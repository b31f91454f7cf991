"""Filling in what an extract gives only indirectly: closing dates, payment dates and increments."""

import numpy as np

from bayes_reserve.arrays import Array, first_of_run
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.headers import CUMULATIVE, plain
from bayes_reserve.reading.rows import Rows

CHOOSE = "Pass cumulative=True (--cumulative) if they are running totals, or cumulative=False (--incremental)."


def close_by_status(rows: Rows, audit: Audit) -> None:
    """A claim's latest row says whether it is open. A closed one with no date closed at its last transaction."""
    if rows.status is None:
        return
    said = np.flatnonzero((rows.status >= 0) & (rows.claim >= 0))
    said = said[np.argsort(rows.dates["payment_date"][said], kind="stable")]
    status = np.full(len(rows.ids) + 1, -1)
    status[rows.claim[said]] = rows.status[said]
    close, last = rows.lowest(rows.dates["close_date"]), rows.lowest(rows.dates["report_date"])
    np.maximum.at(last, rows.claim, rows.dates["payment_date"])
    undated, reopened = (status == 1) & (close == NO_DATE), (status == 0) & (close != NO_DATE)
    if "close_date" not in audit.columns:
        rows.faults[f"no status in {audit.columns['status']!r}"] = status[rows.claim] < 0
    if undated.any():
        audit.assumptions.append(
            f"{undated.sum():,} closed claims have no closing date. "
            "Each closes at its last transaction or, with none, at its report."
        )
    if reopened.any():
        audit.assumptions.append(
            f"{reopened.sum():,} claims have a closing date and an open status, and count as open."
        )
    rows.dates["close_date"] = np.where(
        reopened[rows.claim], NO_DATE, np.where(undated[rows.claim], last[rows.claim], rows.dates["close_date"])
    )


def date_payments(rows: Rows, valuation_day: int, audit: Audit) -> None:
    """With no payment dates, a claim is paid at its closing or, where closure is unknown, at its report."""
    if "payment_date" in audit.columns:
        return
    report, close = (rows.lowest(rows.dates[role])[rows.claim] for role in ("report_date", "close_date"))
    if {"close_date", "status"} & set(audit.columns):
        # What an open claim has paid is known only as of the file's end, so an earlier cut must not see it.
        day = np.where(close == NO_DATE, max(valuation_day, report.max(), close.max()), close)
        audit.assumptions.append(
            "There are no payment dates. A closed claim is paid at its closing. What an open claim has paid is "
            "dated at the end of the data, and counts towards its settlement."
        )
    else:
        day = report
        audit.assumptions.append("There are no payment or closing dates, so each claim is paid at its report.")
    rows.dates["payment_date"] = np.where(~np.isnan(rows.amount) | rows.is_marked, day, NO_DATE)


def take_increments(rows: Rows, cumulative: bool | None, audit: Audit) -> None:
    known = np.flatnonzero(~np.isnan(rows.amount) & (rows.dates["payment_date"] != NO_DATE))
    header = audit.columns["amount"]
    if cumulative is None:
        cumulative = plain(header) in CUMULATIVE or "cumul" in header.lower()
        if not cumulative:
            _refuse_running_totals(rows, known[:200_000], header, audit)
    if not cumulative:
        return
    order, first = _in_order(rows, known)
    totals = rows.amount[order]
    steps = np.where(first, totals, np.diff(totals, prepend=0))
    rows.amount = rows.amount.copy()
    rows.amount[order] = steps
    audit._record("running totals turned into increments", 0, steps.sum() - totals.sum())
    audit.assumptions.append(
        f"Amounts in {header!r} are each claim's running total. Of one date's rows, the last counts."
    )


def _in_order(rows: Rows, which: Array) -> tuple[Array, Array]:
    claim, day = rows.claim[which], rows.dates["payment_date"][which]
    # In a file that lists the newest first, the last of a date's rows comes first too.
    steps = np.diff(day)[claim[1:] == claim[:-1]]
    position = np.arange(len(which)) * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    order = which[np.lexsort((position, day, claim))]
    return order, first_of_run(rows.claim[order])


def _refuse_running_totals(rows: Rows, which: Array, header: str, audit: Audit) -> None:
    """Increments rise about as often as they fall."""
    order, first = _in_order(rows, which[rows.amount[which] != 0])
    steps = np.diff(rows.amount[order], prepend=0)[~first]
    rises, changes = (steps > 0).sum(), (steps != 0).sum()
    message = f"Within claims, {header!r} rises in {rises:,} of {changes:,} steps, as running totals do. {CHOOSE}"
    if changes >= 30 and rises >= 0.95 * changes:
        raise InputError(message)
    if changes >= 6 and rises >= 0.9 * changes:
        audit._doubts.append(message)
