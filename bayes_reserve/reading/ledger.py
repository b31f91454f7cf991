"""From rows in the standard shape to each claim's payments, closings and estimates, for ledgers and loss runs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import Clock, detect_clock
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.closings import Closings, settle_closings
from bayes_reserve.reading.completion import date_payments, take_increments
from bayes_reserve.reading.estimates import Book, Estimates, settle_estimates
from bayes_reserve.reading.impossible import find_impossible, settle_impossible
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.parts import parts_with_own_reports, parts_with_own_status
from bayes_reserve.reading.rows import Rows
from bayes_reserve.reading.runs import prepare_runs, read_runs
from bayes_reserve.reading.shapes import Shaped
from bayes_reserve.reading.unfilled import settle_unfilled
from bayes_reserve.reading.wide import as_loss_runs


@dataclass
class Ledger:
    rows: Rows  # each with a payment or none, and its claim's first closing
    clock: Clock
    closings: Closings
    estimates: Estimates | None = None
    runs: Array | None = None  # the evaluation dates


def settle(shaped: Shaped, valuation_day: int, estimates_day: int | None, options: Options, audit: Audit) -> Ledger:
    rows = shaped.rows
    settle_unfilled(rows, audit)
    if shaped.wide is not None:
        rows = as_loss_runs(rows, shaped.wide, valuation_day, options, audit)
    stated = rows.dates.pop("stated_date", None)
    evaluated = np.unique(rows.dates.get("evaluation_date", stated if stated is not None else [NO_DATE]))
    evaluated = evaluated[evaluated != NO_DATE]
    end = rows.last_activity()
    if len(evaluated) > 1 or shaped.wide is not None:
        ledger, with_estimates = _from_runs(rows, shaped, valuation_day, options, audit)
    else:
        rows.dates.pop("evaluation_date", None)
        as_of = int(evaluated[0]) if len(evaluated) else None
        ledger, with_estimates = _from_ledger(rows, valuation_day, as_of, options, audit)
        estimates_day = as_of if estimates_day is None else estimates_day
    if shaped.estimates is not None and with_estimates is not None:
        book = _book(ledger)
        ledger.estimates = settle_estimates(with_estimates, shaped.estimates, book, estimates_day, end, options, audit)
    if ledger.estimates is None:
        for role in ("case_reserve", "incurred"):
            audit.columns.pop(role, None)
    return ledger


def _from_ledger(
    rows: Rows, valuation_day: int, as_of: int | None, options: Options, audit: Audit
) -> tuple[Ledger, Rows | None]:
    if rows.estimate is not None:
        rows.dates.setdefault("estimate_date", rows.dates["payment_date"])
    end = max(valuation_day, rows.last_activity()) if as_of is None else max(as_of, rows.last_activity())
    own_reports = parts_with_own_reports(rows, options, audit)
    closings = settle_closings(rows, parts_with_own_status(rows, options, audit), own_reports, audit)
    if as_of is not None:
        _check_single_run(rows, closings, as_of, valuation_day, audit)
    date_payments(rows, closings.last, end, audit)
    clock = _find_clock(rows, valuation_day, options.resolution, audit)
    rows = settle_impossible(
        rows, find_impossible(rows, clock, valuation_day, audit.columns), options.on_invalid, audit
    )
    take_increments(rows, options, audit)
    return Ledger(rows, clock, closings), None if rows.estimate is None else rows.take(~np.isnan(rows.estimate))


def _check_single_run(rows: Rows, closings: Closings, as_of: int, valuation_day: int, audit: Audit) -> None:
    date = np.datetime64(as_of, "D")
    is_running = (closings.last[rows.claim] == NO_DATE) & (np.abs(rows.amount) > 0)
    has_closing = {"close_date", "status"} & set(audit.columns)
    if valuation_day < as_of and "payment_date" not in audit.columns and has_closing and is_running.any():
        raise InputError(
            f"The extract is one loss run, as of {date}, so what its open claims had paid by the valuation date is "
            f"unknown ({rows.place(int(is_running.argmax()))} is one). Use {date} as the valuation date, or add "
            "the earlier runs."
        )
    if valuation_day > as_of:
        audit._doubts.append(
            f"The extract is as of {date}, which is {valuation_day - as_of:,} days before the valuation date. The "
            "models take it that nothing happened since. Use a later extract, or its own date."
        )


def _from_runs(
    rows: Rows, shaped: Shaped, valuation_day: int, options: Options, audit: Audit
) -> tuple[Ledger, Rows | None]:
    if shaped.has_payments_table:
        raise InputError(
            "Loss runs cannot be joined to a table of payments. Give one row a claim as the ledger, and the runs as "
            "estimates (--estimates); or leave out the payments."
        )
    if header := audit.columns.pop("payment_date", None):
        audit.assumptions.append(f"{header!r} is not used, since the runs date the changes.")
    prepare_runs(rows, audit)
    clock = _find_clock(rows, valuation_day, options.resolution, audit)
    rows = settle_impossible(
        rows, find_impossible(rows, clock, valuation_day, audit.columns), options.on_invalid, audit
    )
    in_run = rows.dates["evaluation_date"] != NO_DATE
    apart = None if in_run.all() else rows.take(~in_run)  # the rows of a table of estimates
    if apart is not None:
        apart.dates.setdefault("estimate_date", np.full(len(apart.claim), NO_DATE))
        audit._record("rows of estimates", -len(apart.claim))
        rows = rows.take(in_run)
    runs = read_runs(rows, shaped.estimates if apart is None else None, shaped.wide is not None, options, audit)
    if apart is not None and apart.estimate is not None:
        apart = apart.take(~np.isnan(apart.estimate))
    return Ledger(runs.rows, clock, runs.closings, runs.estimates, runs.days), apart


def _book(ledger: Ledger) -> Book:
    rows, changes = ledger.rows, ledger.closings.changes
    first = rows.lowest(rows.dates["close_date"])
    closed = np.setdiff1d(np.flatnonzero(first != NO_DATE), changes["claim"])
    closings = pd.concat([pd.DataFrame({"claim": closed, "day": first[closed], "is_open": False}), changes])
    paid = (rows.dates["payment_date"] != NO_DATE) & (rows.amount != 0)
    payments = {"claim": rows.claim[paid], "day": rows.dates["payment_date"][paid], "amount": rows.amount[paid]}
    return Book(
        rows.lowest(rows.dates["report_date"]),
        ledger.closings.last,
        closings.astype({"claim": np.int64, "day": np.int64}),
        pd.DataFrame(payments),
    )


def _find_clock(rows: Rows, valuation_day: int, resolution: str | None, audit: Audit) -> Clock:
    accident, report = rows.dates["accident_date"], rows.dates["report_date"]
    # Later rows must not reach a fit, even through its clock.
    known = (accident != NO_DATE) & (report != NO_DATE) & (report <= valuation_day)
    clock = detect_clock(np.sort(pd.unique(accident[known])), np.sort(pd.unique(report[known])), resolution)
    if clock.resolution == "month":
        audit.assumptions.append("Each date stands for its whole month.")
    elif clock.resolution == "week":
        first = pd.Timestamp(clock.week_start, unit="D").day_name()
        audit.assumptions.append(f"Each date stands for its whole week, and weeks begin on {first}.")
    return clock
