"""Putting files or sheets together as one table: loss runs, or the pieces of a ledger of transactions."""

import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import PLACEHOLDER, read_date, without_time
from bayes_reserve.reading.columns.headers import SYNONYMS, header_score, is_evaluation_header, plain
from bayes_reserve.reading.files.run_dates import FROM_NAME, GIVE_DATES, date_runs
from bayes_reserve.reading.files.table import Format, Part, Table, as_text

EVALUATION = "evaluation_date"
UNIT = re.compile(r"\s[(\[]([^)\]]*)[)\]]\s*$")


def stack(parts: list[Part], form: Format, name: str) -> Table:
    question = next((part.question for part in parts if part.question), None)
    try:
        return _stack(parts, form, name, is_guess=question is not None)
    except InputError as error:
        if question is None:
            raise
        raise InputError(
            f"{question} Give a list of sheets to read them together. They are not taken as loss runs: {error}"
        ) from None


def _stack(parts: list[Part], form: Format, name: str, is_guess: bool) -> Table:
    tables = [part.table for part in parts]
    counts = Counter(table.name for table in tables)
    for part in parts:
        if counts[part.table.name] > 1 and part.folder:
            part.table.name = f"{part.folder}/{part.table.name}"
    notes = [note for table in tables for note in table.assumptions]
    headers = _align(tables, form, notes)
    own = next((header for header in headers if is_evaluation_header(header)), None)
    paid_on = next((h for h in headers if plain(h) in SYNONYMS["payment_date"] and "last" not in plain(h)), None)
    dates: list[str] = []
    if own:
        _check_own_dates(parts, own, form, is_guess)
        _refuse_copies(tables)
        notes.append(f"{_listed(tables)} are read as one table, dated by {own!r}.")
    elif paid_on:
        if is_guess:
            raise InputError(f"{paid_on!r} makes them ledgers of transactions.")
        _refuse_copies(tables)
        unused = " The dates given for them are not used." * any(part.date for part in parts)
        notes.append(f"{_listed(tables)} have {paid_on!r}, so they are read as pieces of one ledger.{unused}")
    else:
        dated = date_runs(parts, form)
        dates = [date for date, _ in dated]
        if any(how == FROM_NAME for _, how in dated):
            _require_shared_claims(tables, headers)
        runs = "; ".join(
            f"{table.name} at {date} (from {how})" for table, (date, how) in zip(tables, dated, strict=True)
        )
        notes.append(f"Each is a loss run, evaluated as follows: {runs}.")

    origin = np.repeat(np.arange(len(tables), dtype=np.int32), [len(table.frame) for table in tables])
    frame = pd.concat([t.frame for t in tables if len(t.frame)] or [tables[0].frame], ignore_index=True)
    if dates:
        frame[EVALUATION] = pd.array(dates, "str").take(origin)
    separators = {table.separator for table in tables} - {None}
    return Table(
        name,
        frame,
        np.concatenate([table.rows for table in tables]),
        ";" if ";" in separators else min(separators, default=None, key=str),
        notes,
        origins=[table.name for table in tables],
        origin=origin,
        titles=[title for table in tables for title in table.titles],
        added=[EVALUATION] if dates else [],
    )


def _listed(tables: list[Table]) -> str:
    return ", ".join(table.name for table in tables)


def _align(tables: list[Table], form: Format, notes: list[str]) -> list[str]:
    """Give every table the same columns, each under the first name that it has."""
    repeated = {key for table in tables for key, count in Counter(map(plain, table.frame)).items() if count > 1}
    first: dict[str, tuple[str, Table]] = {}
    for table in tables:
        names = []
        for header in table.frame:
            name, owner = first.setdefault(header if plain(header) in repeated else plain(header), (header, table))
            if len({unit[1].casefold() for text in (name, header) if (unit := UNIT.search(text))}) > 1:
                raise InputError(
                    f"{owner.name} has the column {name!r}, but {table.name} has {header!r}. "
                    "Give both in one unit, under one header."
                )
            names.append(name)
        table.frame = table.frame.set_axis(names, axis=1)
    for header, owner in first.values():
        lacking = [table for table in tables if header not in table.frame]
        if not lacking:
            continue
        if header_score([header], form.headers) or not all(
            _is_text(t.frame[header]) for t in tables if header in t.frame
        ):
            raise InputError(
                f"{lacking[0].name} has no column {header!r}, which {owner.name} has. Give every file or sheet the "
                "same headers, or list only those that belong together."
            )
        notes.append(f"The text column {header!r} is taken as empty in {_listed(lacking)}.")
        for table in lacking:
            table.frame[header] = ""
    headers = [header for header, _ in first.values()]
    for table in tables:
        table.frame = table.frame[headers]
    return headers


def _is_text(values: pd.Series) -> bool:
    """Whether hardly any cell could be money or a date."""
    cells = as_text(values.drop_duplicates().iloc[:2000])
    cells = without_time(cells[cells != ""])
    figures = cells.str.fullmatch(r"\D{0,5}\d[\d\s.,'/-]*\D{0,5}|\d\d?\W?[A-Za-z]{3,9}\W?\d+|[A-Za-z]{3,9} \d\d?, \d+")
    return bool(figures.sum() <= 0.2 * len(cells))


def _check_own_dates(parts: list[Part], header: str, form: Format, is_guess: bool) -> None:
    seen: set[int] = set()
    for part in parts:
        cells = without_time(as_text(part.table.frame[header].drop_duplicates())).unique()
        readings = [(read_date(cell, form.year)) for cell in cells]
        days = {day for found, _ in readings for day in found if day > PLACEHOLDER}
        unit = "M" if any(kind == "month" for _, kind in readings) else "D"
        written = np.array(sorted(days), "datetime64[D]").astype(f"datetime64[{unit}]")
        if part.date and days and np.datetime64(part.date).astype(written.dtype) not in written:
            raise InputError(
                f"{part.table.name} is given as the run of {part.date}, but its column {header!r} says {cells[0]!r}. "
                "Correct the date, or give the files as a list."
            )
        if is_guess and days & seen:
            raise InputError(f"{part.table.name} repeats a date in {header!r}.")
        seen |= days


def _refuse_copies(tables: list[Table]) -> None:
    for one, other in itertools.combinations(tables, 2):
        if len(one.frame) and len(one.frame) == len(other.frame) and one.frame.equals(other.frame):
            raise InputError(f"{one.name} and {other.name} hold the same rows; leave one out.")


def _require_shared_claims(tables: list[Table], headers: list[str]) -> None:
    """A year in a name may be that of the accidents. Loss runs, unlike such pieces, list the same claims again."""
    for header in [header for header in headers if plain(header) in SYNONYMS["claim_id"]][:1]:
        ids = pd.concat([as_text(table.frame[header]).drop_duplicates() for table in tables])
        ids = ids[ids.str.contains(r"\d")]  # not the labels of totals
        if len(ids) and ids.is_unique:
            raise InputError(
                f"No {header!r} is in more than one of {_listed(tables)}, so the dates in their names may not be "
                f"evaluation dates. If they are pieces of one list of claims, put them in one table. {GIVE_DATES}"
            )
