"""`read_claims`: from an extract to checked claims."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DateLike, day_number, to_date, to_dates
from bayes_reserve.files import PathLike
from bayes_reserve.reading.assemble import assemble
from bayes_reserve.reading.exposure import read_exposure
from bayes_reserve.reading.files.limits import within_memory
from bayes_reserve.reading.files.sources import Source, load_table
from bayes_reserve.reading.files.table import Format, Table
from bayes_reserve.reading.ledger import settle
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.recipe import OF_ONE_EXTRACT, read_recipe
from bayes_reserve.reading.shapes import Tables, standard_rows


def read_claims(
    source: Source,
    *,
    valuation_date: DateLike,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    reported_from: DateLike | None = None,
    exposure: PathLike | pd.DataFrame | pd.Series | None = None,
    covariates: Sequence[str] = (),
    payments: PathLike | pd.DataFrame | None = None,
    cumulative: bool | None = None,
    recoveries: str | None = None,
    on_invalid: str | None = None,
    resolution: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    payments_sheet: str | int | None = None,
    exposure_sheet: str | int | None = None,
    estimates: Source | None = None,
    estimates_sheet: str | int | None = None,
    estimates_as_of: DateLike | None = None,
    estimates_are: str | None = None,
    codes: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    payment_sign: str | None = None,
    exchange_rates: Mapping[str, float] | None = None,
    fill_down: bool | None = None,
    years_from: str | None = None,
    recipe: PathLike | None = None,
) -> Claims:
    """Read a ledger or loss runs, check them, and cut them at the valuation date.

    Parameters
    ----------
    source : str, path, pandas.DataFrame, or a sequence or mapping of them
        CSV or TSV (plain, gzipped or zipped), xlsx, xls or Parquet. Loss runs may also be a folder, a list of
        files, or a mapping from each evaluation date to its file.
    valuation_date : str or date
        The last day of the data, as ``YYYY-MM-DD``. For loss runs, the date of one of them.
    columns : mapping, optional
        The header for any of ``claim_id``, ``accident_date``, ``report_date``, ``close_date``,
        ``payment_date``, ``amount``, ``status``, ``segment``, ``evaluation_date``, ``paid`` (to date),
        ``case_reserve``, ``incurred``, ``estimate_date``, ``reopen_date``, ``recovery``, ``transaction_type``,
        ``transaction_id``, ``part`` (a claimant, coverage or cost type) and ``currency``. A list of columns of
        money is added up. ``None`` says that there is no such column.
    reported_from : str or date, optional
        The date on which the records begin. By default they are complete from the first accident.
    exposure : str, path, pandas.DataFrame or pandas.Series, optional
        A table with the columns ``start`` and ``exposure``, and for loss ratios the earned ``premium``.
    covariates : sequence of str
        Further columns for the model. They must be known at the report.
    payments : str, path or pandas.DataFrame, optional
        A table of payments by claim id. ``source`` then has one row a claim.
    cumulative : bool, optional
        Whether amounts are each claim's running total. By default, only if their header says so.
    recoveries : {"keep", "net"}
        Keep negative payments as recoveries (the default), or net them against earlier payments.
    on_invalid : {"raise", "drop"}
        What to do with impossible rows; by default, raise. ``claims.audit.dropped`` lists those dropped.
    resolution : {"day", "week", "month"}, optional
        What a date stands for. By default, found from the dates.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if the file does not settle it.
    decimal : {".", ","}, optional
        Needed only if the file does not settle it.
    separator, encoding : str, optional
        Of a text file. By default, found from it.
    sheet, payments_sheet, exposure_sheet, estimates_sheet : str or int, optional
        Of a workbook, by name or by position from 0. The last three default to sheets of ``source``.
        ``sheet`` may be a list, with one loss run on each.
    estimates : str, path or pandas.DataFrame, optional
        A table of case estimates by claim id, with their dates if it is a history.
    estimates_as_of : str or date, optional
        The date of estimates that have no history. By default, that of the extract's last activity.
    estimates_are : {"outstanding", "incurred", "outstanding-changes", "incurred-changes"}, optional
        Needed only if neither the headers nor the closed claims settle it.
    codes : mapping, optional
        What your codes of transaction type mean: ``"payment"``, ``"recovery"``, ``"reversal"``, ``"reserve"``,
        ``"reserve-decrease"``, ``"void"`` or ``"ignore"``; and of status: ``"open"`` or ``"closed"``.
    ignore : sequence of str
        Columns that do not matter, whatever they seem to hold.
    payment_sign : {"positive", "negative"}, optional
        How a payment is written. Needed only if the payments add up to a negative sum.
    exchange_rates : mapping, optional
        What one unit of each currency in the extract is worth in that of the reserve.
    fill_down : bool, optional
        Whether a row with no claim id belongs to the claim above it.
    years_from : {"accident", "report"}, optional
        In a table with a column for each development year, whose calendar year is the first. By default the
        accident's.
    recipe : str or path, optional
        A TOML file of these options, as ``bayes-reserve check --save-recipe`` writes. Those given here outrank it.

    Returns
    -------
    Claims

    Raises
    ------
    InputError
        If the ledger is ambiguous or has impossible rows.
    """
    arguments = dict(locals())
    date = to_date(valuation_date, "valuation_date")
    as_of = None if estimates_as_of is None else day_number(to_date(estimates_as_of, "estimates_as_of"))
    chosen = _with_recipe({name: value for name, value in arguments.items() if name not in OF_ONE_EXTRACT}, recipe)
    options = Options(**{field.name: chosen[field.name] for field in fields(Options) if field.name in chosen})
    begin = to_date(chosen["reported_from"], "reported_from") if "reported_from" in chosen else None
    written = {name: chosen.get(name) for name in ("encoding", "separator", "decimal", "dayfirst")}
    form = Format(**written, year=date.year, headers=tuple(h for names in options.columns.values() for h in names))

    def load(role: str, given: Any) -> Table | None:
        at = chosen.get(f"{role}_sheet")
        if given is None and at is None:
            return None
        return load_table(source if given is None else given, replace(form, sheet=at), f"the {role} table")

    main = load_table(source, replace(form, sheet=chosen.get("sheet")), "the ledger")
    tables, audit = Tables(main, load("payments", payments), load("estimates", estimates)), Audit(main.name)
    with within_memory(main.name):
        shaped = standard_rows(tables, options, form, audit)
        del main, tables  # a large file's text need not outlive its parsing
        ledger = settle(shaped, day_number(date), as_of, options, audit)
        del shaped
        assembled = assemble(ledger, audit)
    has_closing = bool({"close_date", "status"} & set(audit.columns))
    _state_defaults(audit, has_closing, bool((assembled.payments["amount"] < 0).any()), begin, options)
    audit._options |= _as_plain_values(chosen, options, begin)

    exposure = source if exposure is None and "exposure_sheet" in chosen else exposure
    on_sheet = replace(form, sheet=chosen.get("exposure_sheet"))
    snapshot = None if ledger.estimates is None else ledger.estimates.snapshot_day
    return Claims(
        valuation_date=date,
        reported_from=begin,
        audit=audit,
        covariates=options.covariates,
        evaluation_dates=() if ledger.runs is None else tuple(map(pd.Timestamp, to_dates(ledger.runs))),
        _claims=assembled.claims,
        _payments=assembled.payments,
        _exposure=None if exposure is None else read_exposure(exposure, on_sheet, audit),
        _clock=ledger.clock,
        _has_closing=has_closing,
        _has_payment_dates="payment_date" in audit.columns or ledger.runs is not None,
        _net_recoveries=options.recoveries == "net",
        _estimates=assembled.estimates,
        _snapshot_date=None if snapshot is None else pd.Timestamp(to_dates(snapshot)[()]),
        _reopenings=assembled.reopenings,
    )._cut(date)


def _with_recipe(given: dict[str, Any], recipe: PathLike | None) -> dict[str, Any]:
    """The options that have a value. Mappings are merged key by key."""
    chosen = {} if recipe is None else read_recipe(recipe)
    for name, value in given.items():
        if isinstance(value, Mapping):
            chosen[name] = {**chosen.get(name, {}), **value}
        elif name == "ignore" and name in chosen:
            chosen[name] = [*Options(ignore=chosen[name]).ignore, *Options(ignore=value).ignore]
        elif value is not None and not (isinstance(value, list | tuple) and not value):
            chosen[name] = value
    return chosen


def _as_plain_values(chosen: dict[str, Any], options: Options, begin: pd.Timestamp | None) -> dict[str, Any]:
    """For a recipe, and for the fit's file."""
    columns = {role: names[0] if len(names) == 1 else names or None for role, names in options.columns.items()}
    checked = vars(options) | {
        "columns": columns,
        "covariates": list(options.covariates),
        "ignore": list(options.ignore),
    }
    checked["reported_from"] = None if begin is None else f"{begin:%Y-%m-%d}"
    names = [*chosen, *["cumulative"] * (options.cumulative is not None)]
    return {name: checked[name] if name in checked else chosen[name] for name in names}


def _state_defaults(
    audit: Audit, has_closing: bool, has_recoveries: bool, begin: pd.Timestamp | None, options: Options
) -> None:
    if not has_closing:
        audit.assumptions.append("There is no closing date or status, so closure is unknown.")
    if has_recoveries:
        is_netted = options.recoveries == "net"
        how = "netted against earlier payments" if is_netted else "kept as recoveries, by models that have them"
        audit.assumptions.append(f"Negative payments are {how}.")
    if begin is None:
        audit.assumptions.append("The records are taken as complete from the first accident.")
