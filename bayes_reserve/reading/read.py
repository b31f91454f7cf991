"""`read_claims`: from a ledger to checked claims."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import TICK_DAYS, Clock, DateLike, day_number, detect_clock, to_date
from bayes_reserve.errors import require_choice
from bayes_reserve.files import PathLike
from bayes_reserve.reading.assemble import assemble
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.completion import close_by_status, date_payments, take_increments
from bayes_reserve.reading.exposure import read_exposure
from bayes_reserve.reading.files.sources import load_table
from bayes_reserve.reading.files.table import Format
from bayes_reserve.reading.rows import Rows, find_impossible, settle_impossible
from bayes_reserve.reading.shapes import standard_rows


def read_claims(
    source: PathLike | pd.DataFrame,
    *,
    valuation_date: DateLike,
    columns: Mapping[str, str | None] | None = None,
    reported_from: DateLike | None = None,
    exposure: PathLike | pd.DataFrame | pd.Series | None = None,
    covariates: Sequence[str] = (),
    payments: PathLike | pd.DataFrame | None = None,
    cumulative: bool | None = None,
    recoveries: str = "keep",
    on_invalid: str = "raise",
    resolution: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    payments_sheet: str | int | None = None,
    exposure_sheet: str | int | None = None,
) -> Claims:
    """Read a claims ledger, check it, and cut it at the valuation date.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        CSV or TSV (plain, gzipped or zipped), xlsx, xls or Parquet.
    valuation_date : str or date
        The last day of the data, as ``YYYY-MM-DD``.
    columns : mapping, optional
        The header for any of ``claim_id``, ``accident_date``, ``report_date``, ``close_date``,
        ``payment_date``, ``amount``, ``status`` and ``segment``. ``None`` says that there is no such column.
    reported_from : str or date, optional
        The date on which the records begin. By default they are complete from the first accident.
    exposure : str, path, pandas.DataFrame or pandas.Series, optional
        A table with the columns ``start`` and ``exposure``.
    covariates : sequence of str
        Further columns for the model. They must be known at the report.
    payments : str, path or pandas.DataFrame, optional
        A table of payments by claim id. ``source`` then has one row a claim.
    cumulative : bool, optional
        Whether amounts are each claim's running total. By default, only if their header says so.
    recoveries : {"keep", "net"}
        Keep negative payments as recoveries, or net them against earlier payments.
    on_invalid : {"raise", "drop"}
        What to do with impossible rows. ``claims.audit.dropped`` lists those dropped.
    resolution : {"day", "week", "month"}, optional
        What a date stands for. By default, found from the dates.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if the file does not settle it.
    decimal : {".", ","}, optional
        Needed only if the file does not settle it.
    separator, encoding : str, optional
        Of a text file. By default, found from it.
    sheet, payments_sheet, exposure_sheet : str or int, optional
        Of a workbook, by name or by position from 0. The last two default to sheets of ``source``.

    Returns
    -------
    Claims

    Raises
    ------
    InputError
        If the ledger is ambiguous or has impossible rows.
    """
    require_choice("cumulative", cumulative, (None, True, False))
    require_choice("recoveries", recoveries, ("keep", "net"))
    require_choice("on_invalid", on_invalid, ("raise", "drop"))
    require_choice("resolution", resolution, (None, *TICK_DAYS))
    date, columns = to_date(valuation_date, "valuation_date"), dict(columns or {})
    begin = None if reported_from is None else to_date(reported_from, "reported_from")
    covariates = (covariates,) if isinstance(covariates, str) else tuple(dict.fromkeys(covariates or ()))
    named = tuple(str(header) for header in columns.values() if header is not None)
    form = Format(
        encoding=encoding, separator=separator, decimal=decimal, dayfirst=dayfirst, year=date.year, headers=named
    )
    if payments is None and payments_sheet is not None:
        payments = source
    if exposure is None and exposure_sheet is not None:
        exposure = source

    main = load_table(source, replace(form, sheet=sheet), "the ledger")
    second = (
        None if payments is None else load_table(payments, replace(form, sheet=payments_sheet), "the payments table")
    )
    audit = Audit(main.name)
    rows = standard_rows(main, second, columns, covariates, form, audit)
    del main, second  # a large file's text need not outlive its parsing
    close_by_status(rows, audit)
    date_payments(rows, day_number(date), audit)
    clock = _find_clock(rows, day_number(date), resolution, audit)
    rows = settle_impossible(rows, find_impossible(rows, clock, day_number(date), audit.columns), on_invalid, audit)
    take_increments(rows, cumulative, audit)
    claims, paid = assemble(rows, clock, audit)

    has_closing = bool({"close_date", "status"} & set(audit.columns))
    if not has_closing:
        audit.assumptions.append("There is no closing date or status, so closure is unknown.")
    if (paid["amount"] < 0).any():
        how = (
            "netted against earlier payments" if recoveries == "net" else "kept as recoveries, by models that have them"
        )
        audit.assumptions.append(f"Negative payments are {how}.")
    if begin is None:
        audit.assumptions.append("The records are taken as complete from the first accident.")
    at_risk = None if exposure is None else read_exposure(exposure, replace(form, sheet=exposure_sheet), audit)
    flags = (has_closing, "payment_date" in audit.columns, recoveries == "net")
    return Claims(date, begin, audit, covariates, claims, paid, at_risk, clock, *flags)._cut(date)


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
