"""Filling in what a ledger gives only indirectly: payment dates and increments."""

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.headers import naming, says_cumulative
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.parts import known_parts, parts_with_own_totals
from bayes_reserve.reading.rows import Rows, in_time_order, steps_within

CHOOSE = "Pass cumulative=True (--cumulative) if they are running totals, or cumulative=False (--incremental)."
CHECKED_ROWS = 200_000


def date_payments(rows: Rows, last_closing: Array, end: int, audit: Audit) -> None:
    """With no payment dates, a claim is paid at its closing or, where closure is unknown, at its report."""
    if "payment_date" in audit.columns:
        return
    if {"close_date", "status"} & set(audit.columns):
        # What an open claim has paid is known only as of the file's end, so an earlier cut must not see it.
        day = np.where(last_closing == NO_DATE, end, last_closing)[rows.claim]
        audit.assumptions.append(
            "There are no payment dates. A closed claim is paid at its closing. What an open claim has paid is "
            "dated at the end of the data, and counts towards its settlement."
        )
    else:
        day = rows.lowest(rows.dates["report_date"])[rows.claim]
        audit.assumptions.append("There are no payment or closing dates, so each claim is paid at its report.")
    rows.dates["payment_date"] = np.where(~np.isnan(rows.amount) | rows.is_marked, day, NO_DATE)


def take_increments(rows: Rows, options: Options, audit: Audit) -> None:
    day, header = rows.dates["payment_date"], audit.columns["amount"]
    known = ~np.isnan(rows.amount) & (day != NO_DATE)
    if options.cumulative is None and not says_cumulative(header):
        head = rows.take(np.flatnonzero(known & (rows.amount != 0))[:CHECKED_ROWS])
        for group in [head.claim, *known_parts(head, options)]:
            _refuse_running_totals(head, group, header, audit)
        return
    if options.cumulative is False:
        return
    group = parts_with_own_totals(rows, np.where(known, rows.amount, np.nan), day, "running total", options, audit)
    totals, steps = rows.amount[known], steps_within(group[known], day[known], rows.amount[known])
    falls, changes = (steps < 0).sum(), ((steps != 0) & (steps != totals)).sum()
    if options.cumulative is None and changes >= 10 and falls > 0.3 * changes:
        raise InputError(
            f"{header!r} is named like a running total, but falls in {falls:,} of {changes:,} steps within claims. "
            f"{CHOOSE} If claims have parts with totals of their own, pass {naming('part', 'its header')}."
        )
    rows.amount = rows.amount.copy()
    rows.amount[known] = steps
    audit._record("running totals turned into increments", 0, steps.sum() - totals.sum())
    audit.assumptions.append(f"Amounts in {header!r} are running totals. Of one date's rows, the last counts.")


def _refuse_running_totals(rows: Rows, group: Array, header: str, audit: Audit) -> None:
    """Increments rise about as often as they fall."""
    order, first = in_time_order(group, rows.dates["payment_date"])
    steps = np.diff(rows.amount[order], prepend=0)[~first]
    rises, changes = (steps > 0).sum(), (steps != 0).sum()
    message = f"Within claims, {header!r} rises in {rises:,} of {changes:,} steps, as running totals do. {CHOOSE}"
    if changes >= 30 and rises >= 0.95 * changes:
        raise InputError(message)
    if changes >= 6 and rises >= 0.9 * changes and message not in audit._doubts:
        audit._doubts.append(message)
