"""From the tables of an extract to rows in the standard shape, with every column accounted for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading import transactions
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.cells.dates import DateColumn, settle_dates
from bayes_reserve.reading.columns import dated, fields
from bayes_reserve.reading.columns.headers import ROLES, Found, find_header, how_to_name, match_columns, naming
from bayes_reserve.reading.columns.money import account_for_money, may_be_paid
from bayes_reserve.reading.columns.survey import Survey
from bayes_reserve.reading.estimate_columns import EstimateSource, read_estimate_column, read_estimates_table
from bayes_reserve.reading.files.clutter import remove_clutter
from bayes_reserve.reading.files.table import Format, Table, is_empty
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.parts import note_dividers
from bayes_reserve.reading.rows import Rows
from bayes_reserve.reading.wide import Wide, find_wide, read_wide

OF_PAYMENTS = ["payment_date", "amount", "recovery", "transaction_type", "transaction_id"]
OF_ANY_TABLE = ["claim_id", "case_reserve", "incurred", "part", "currency"]


@dataclass
class Tables:
    main: Table
    payments: Table | None = None
    estimates: Table | None = None


@dataclass
class Shaped:
    rows: Rows
    estimates: EstimateSource | None
    wide: Wide | None
    has_payments_table: bool


def standard_rows(tables: Tables, options: Options, form: Format, audit: Audit) -> Shaped:
    """The rows of a ledger or of loss runs, followed by those of any tables of payments and estimates."""
    listed = [table for table in vars(tables).values() if table is not None]
    founds = _match(tables, listed, options)
    paying_at = int(tables.payments is not None)
    is_undated = tables.payments is None and "payment_date" not in founds[0]
    series = find_wide(tables.main, "amount" in founds[0], options) if is_undated else None
    _require_columns(listed, founds, paying_at if series is None else None, options)
    fields.read_flag_as_status(tables.main, founds[0])
    fields.find_status(tables.main, founds[0], options)
    audit.columns = {role: " + ".join(found[role]) for role in ROLES for found in founds[::-1] if role in found}
    amounts = [
        _without_clutter(table, found, options, form, audit) for table, found in zip(listed, founds, strict=True)
    ]
    rows, spans = _number_rows(listed, founds, options, audit)
    surveys = [Survey(*each, options, form, audit) for each in zip(listed, founds, [rows] * 3, spans, strict=False)]
    main, paying = surveys[0], surveys[paying_at]

    _read_dates(main, paying)
    if (status := fields.read_status(main.table, main.found, options, audit)) is not None:
        rows.status = main.spread(status, -1)
    for name, values in fields.read_traits(main.table, main.found, options, form, audit).items():
        rows.traits[name] = pd.Categorical.from_codes(main.spread(values.codes, -1), values.categories)
    _read_amounts(paying, amounts[paying_at])
    wide = None if series is None else read_wide(main, series, amounts[0])
    if wide is not None and amounts[0] is None:
        audit._record("in its columns of paid", 0, rows.amount.sum())
    if wide is None:
        dated.find_evaluation_dates(main)

    source = None if tables.estimates else read_estimate_column(paying, wide)
    left_out = transactions.drop_repeats(paying)
    if wide is None:
        dated.account_for_payment_dates(paying)
    dated.account_for_closing_dates(main)
    left_out |= transactions.apply_types(paying)
    account_for_money(paying)
    transactions.convert_currencies(paying)
    transactions.revisions_are_not_payments(paying)
    if tables.estimates:
        source = read_estimates_table(surveys[-1])
    elif "reserve rows" in paying.found:
        source = EstimateSource.of_rows(paying)
    elif source is None and paying is not main:
        source = read_estimate_column(main, None)
    for survey in surveys:
        note_dividers(survey)
        if unused := [header for header in survey.table.frame if header in survey.unused or header in options.ignore]:
            where = "" if survey is main else f" of {survey.table.name}"
            audit.assumptions.append(f"These columns{where} are not used: {', '.join(map(repr, unused))}.")
    _warn_of_missing_dates(main, paying, wide)
    return Shaped(rows.take(~left_out) if left_out.any() else rows, source, wide, paying is not main)


def _match(tables: Tables, listed: list[Table], options: Options) -> list[Found]:
    roles = [[role for role in ROLES if role != "estimate_date" and not (tables.payments and role in OF_PAYMENTS)]]
    roles += [OF_PAYMENTS + OF_ANY_TABLE] * bool(tables.payments)
    roles += [["estimate_date", *OF_ANY_TABLE]] * bool(tables.estimates)
    headers = list(dict.fromkeys(header for table in listed for header in table.frame))
    for role, names in options.columns.items():
        for name in names:
            if find_header(headers, name) is None:
                raise InputError(f"There is no column {name!r} for the {role}; choose one of {headers[:60]}.")
    founds = [
        match_columns(list(table.frame), options.columns, table.name, wanted, options.ignore)
        for table, wanted in zip(listed, roles, strict=True)
    ]
    for role, names in options.columns.items():
        if names and not any(len(found.get(role, [])) == len(names) for found in founds):
            raise InputError(
                f"{names} cannot be the {role}: it is not in the table that has that role. Choose another."
            )
    return founds


def _require_columns(listed: list[Table], founds: list[Found], paying_at: int | None, options: Options) -> None:
    needed = [(0, "accident_date"), (0, "report_date")] + [(paying_at, "amount")] * (paying_at is not None)
    for at, role in needed + [(at, "claim_id") for at in range(len(listed)) if len(listed) > 1]:
        table, found = listed[at or 0], founds[at or 0]
        if role not in found:
            shown = [header[:40] for header in table.frame.columns[:30]]
            paid = [header for header in shown if role == "amount" and may_be_paid(header)]
            remedy = f"Name the columns to add up, as in {naming(role, *paid)}." if paid else how_to_name(role)
            raise InputError(f"No column of {table.name} is known to be the {role}; its columns are {shown}. {remedy}")


def _without_clutter(table: Table, found: Found, options: Options, form: Format, audit: Audit) -> Array | None:
    """The first column of amounts, on the rows that are data."""
    audit.assumptions += table.assumptions
    first = {role: names[0] for role, names in found.items() if role not in ("evaluation_date", "reopen_date")}
    amounts = remove_clutter(table, first, form, audit)
    fields.fill_down(table, found, options, audit)
    if table.frame.empty and "accident_date" in found:
        raise InputError(f"{table.name} has no rows of data; check the file, or the sheet.")
    return amounts


def _number_rows(listed: list[Table], founds: list[Found], options: Options, audit: Audit) -> tuple[Rows, list[slice]]:
    claim, ids = fields.claim_numbers(listed[0], founds[0], options, audit)
    claims = [claim, *(fields.owners(t, f["claim_id"][0], ids) for t, f in zip(listed[1:], founds[1:], strict=True))]
    names: list[str] = []
    sources = []
    for table in listed:
        origin = np.zeros(len(table.rows), np.int16) if table.origin is None else table.origin.astype(np.int16)
        sources.append(origin + len(names))
        names += table.origins or [table.name]
    edges = np.cumsum([0, *map(len, claims)])
    spans, size = [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)], edges[-1]
    source, number, owner = map(np.concatenate, (sources, [table.rows for table in listed], claims))
    rows = Rows(names, source, number, ids, owner, {}, np.full(size, np.nan), np.zeros(size, bool))
    if len(listed) > 1:
        stray = (owner < 0) & (np.arange(size) >= len(claim))
        rows.faults[f"a {founds[1]['claim_id'][0]!r} that is not in {listed[0].name}"] = stray
    return rows, spans


def _read_dates(main: Survey, paying: Survey) -> None:
    rows = main.rows
    homes = {"accident_date": main, "report_date": main, "close_date": main, "payment_date": paying}
    columns = {
        role: DateColumn.read(home.table, home.found[role][0], home.form, home.audit)
        for role, home in homes.items()
        if role in home.found
    }

    def placed(days: dict[str, Array]) -> dict[str, Array]:
        return {role: homes[role].spread(values, NO_DATE) for role, values in days.items()}

    rows.dates = placed(settle_dates(columns, lambda days: rows.count_disorder(placed(days)), main.audit))
    for role in homes:
        rows.dates.setdefault(role, np.full(len(rows.claim), NO_DATE))


def _read_amounts(survey: Survey, amount: Array | None) -> None:
    """Add up the columns of payments, less those of recoveries."""
    if amount is None:
        return
    table, found = survey.table, survey.found
    is_marked = np.isnan(amount) & ~is_empty(table.frame[found["amount"][0]])
    for header in found["amount"][1:] + found.get("recovery", []):
        values = parse_amounts(table, header, survey.form, survey.audit)
        if header not in found["amount"]:
            is_outflow = survey.options.payment_sign == "negative"
            values = values * (-1 if (np.nansum(values) > 0) != is_outflow else 1)
        survey.audit._record(f"in {header!r}", 0, np.nansum(values))
        amount = np.where(np.isnan(amount), values, amount + np.nan_to_num(values))
    survey.rows.amount = survey.spread(amount, np.nan)
    survey.rows.is_marked = survey.spread(is_marked & np.isnan(amount), False)


def _warn_of_missing_dates(main: Survey, paying: Survey, wide: Wide | None) -> None:
    are_runs = wide is not None or "evaluation_date" in main.found
    lacks_closing = not main.is_settled("close_date") and "status" not in main.found
    dated.warn_of_unused_dates(main, ["close_date"] * lacks_closing)
    dated.warn_of_unused_dates(paying, ["payment_date"] * (not are_runs and not paying.is_settled("payment_date")))
    if main.table.stated_date and not are_runs:
        day = np.datetime64(main.table.stated_date, "D").astype(np.int64)
        if day >= main.rows.last_activity():
            main.rows.dates["stated_date"] = np.full(len(main.rows.claim), day)
