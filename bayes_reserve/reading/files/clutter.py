"""Removing the rows that are not data: empty rows, rules, repeated headers, headings, totals and footnotes."""

import re

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.files.row_kinds import COUNT, TOTAL, Undated
from bayes_reserve.reading.files.stated_dates import dates_in_titles
from bayes_reserve.reading.files.table import Format, Table, as_text


def remove_clutter(table: Table, found: dict[str, str], form: Format, audit: Audit) -> Array | None:
    """Drop those rows, record them, and return the amounts of the rest if the table has any."""
    count, undated = len(table.frame), Undated.find(table, found)

    def spread(marked: Array) -> Array:
        whole = np.zeros(count, bool)
        whole[undated.positions[marked]] = True
        return whole

    _refuse_telling_headings(table, undated, found, form)
    _note_text(table, undated, audit)
    data = ~spread(undated.is_layout | undated.is_note | undated.is_heading)
    _check_count(table, undated, data, audit)
    is_total, is_nameless = spread(undated.is_total)[data], spread(undated.is_nameless)[data]
    table.keep(data)
    amounts = None
    if "amount" in found:
        _clear_labels(table, found["amount"], is_total)
        amounts = parse_amounts(table, found["amount"], form, audit)
        for part in _parts(table):
            is_total[part] |= _bare_totals(amounts[part], is_nameless[part], is_total[part])
            if is_total[part].any():
                _check_total(table.source(part.start), amounts[part], ~is_total[part], audit)
    table.keep(~is_total)
    audit._record(f"in {table.name}", count, 0 if amounts is None else np.nansum(amounts))
    audit._record(
        "empty rows, totals and other rows that are not data",
        len(table.frame) - count,
        0 if amounts is None else -np.nansum(amounts[is_total]),
    )
    return None if amounts is None else amounts[~is_total]


def _parts(table: Table) -> list[slice]:
    if table.origin is None:
        return [slice(0, len(table.frame))]
    bounds = np.searchsorted(table.origin, np.arange(len(table.origins) + 1))
    return list(map(slice, bounds[:-1], bounds[1:]))


def _note_text(table: Table, undated: Undated, audit: Audit) -> None:
    first: dict[str, int] = {}
    for position in undated.positions[undated.is_note]:
        first.setdefault(table.source(position), table.rows[position])
    audit.assumptions += [
        f"The text below the data of {name}, from row {row}, is left out." for name, row in first.items()
    ]
    if len(headings := np.flatnonzero(undated.is_heading)):
        audit.assumptions.append(
            f"{len(headings):,} headings among the data are left out, the first being "
            f"{undated.text[headings[0]][:60]!r} in {table.place(undated.positions[headings[0]])}."
        )


def _refuse_telling_headings(table: Table, undated: Undated, found: dict[str, str], form: Format) -> None:
    """A heading that alone says what the rows below it mean cannot just be left out."""
    headings = undated.text[undated.is_heading].drop_duplicates()
    stated = dates_in_titles([*table.above_header, *headings], form)
    for at, text in headings.items():
        if len(stated) > 1 and "evaluation_date" not in found and dates_in_titles([text], form):
            column = "evaluation date"
        elif re.search(r"(?i)\b(?:open|closed)\b", text) and not {"status", "close_date"} & set(found):
            column = "status"
        elif re.match(r"(?i)(?:\w+:? )?(?:recover|reserve|void|salvage|subrogation)", text):
            column = "transaction type"
        elif re.search(r"(?i:currency)|\b(?:USD|EUR|GBP|CHF|CAD|AUD|JPY)\b", text) and len(headings) > 1:
            column = "currency"
        else:
            continue
        raise InputError(
            f"The heading {text[:60]!r} in {table.place(undated.positions[at])} seems to give the {column} of the rows "
            f"below it. Put the {column} in a column of its own, and delete the headings."
        )


def _check_count(table: Table, undated: Undated, data: Array, audit: Audit) -> None:
    """A query's own count of its rows shows whether some were lost."""
    for at, text in undated.text[undated.is_note].items():
        if stated := re.fullmatch(COUNT, text):
            position = undated.positions[at]
            rows = int(data.sum() if table.origin is None else data[table.origin == table.origin[position]].sum())
            if int(stated[1]) > rows:
                audit._doubts.append(
                    f"{table.source(position)} says {text!r}, but has {rows:,}. Check that no rows are missing."
                )


def _clear_labels(table: Table, header: str, is_total: Array) -> None:
    """A total's label, or its stars, may be in the column of amounts."""
    for position, text in as_text(table.frame[header][is_total]).items():
        if (bare := "" if re.fullmatch(TOTAL, text) else text.strip("* ")) != text:
            table.frame.loc[position, header] = bare


def _bare_totals(amounts: Array, is_nameless: Array, is_total: Array) -> Array:
    """Rows with no date, id or label whose amounts are the sums of their sections, or of all the rows."""
    bare = is_nameless & ~is_total & ~np.isnan(amounts)
    if not bare.any():
        return bare
    sums = np.flatnonzero(bare | is_total)
    running = np.nancumsum(np.where(bare | is_total, 0, amounts))[sums]
    sizes = np.diff(sums, prepend=-1) - 1
    agrees = np.abs(amounts[sums] - np.diff(running, prepend=0)) <= _rounding(sizes)
    agrees |= (sizes == 0) & (np.abs(amounts[sums] - running) <= _rounding(sums))
    # One that does not add up shows that they are payments of the claim above.
    if agrees[bare[sums]].all() and sizes.max() > 1:
        return bare
    bare[:-1] = False
    return bare & _agrees(amounts[-1], amounts[:-1][~is_total[:-1]])


def _rounding(count: Array | int) -> Array:
    return 0.51 + 0.01 * np.sqrt(count)


def _agrees(total: float, amounts: Array) -> bool:
    """To within the rounding of the amounts shown."""
    return bool(abs(total - np.nansum(amounts)) <= _rounding(len(amounts)))


def _check_total(name: str, amounts: Array, keep: Array, audit: Audit) -> None:
    stated = amounts[~keep & ~np.isnan(amounts)]
    # A grand total, or subtotals on one level or two.
    if len(stated) and not any(
        _agrees(total, amounts[keep]) for total in (stated[-1], stated.sum(), *[stated.sum() / 2] * (len(stated) > 2))
    ):
        audit._doubts.append(
            f"The totals row of {name} says {stated[-1]:,.2f}, but its rows add up to "
            f"{np.nansum(amounts[keep]):,.2f}. Check that no rows are missing."
        )
