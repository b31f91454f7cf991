"""Telling apart the rows that have no date: rules, headings, totals and the like."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.reading.cells.date_text import UNREADABLE, read_date, without_time
from bayes_reserve.reading.cells.digits import ascii_digits
from bayes_reserve.reading.columns.headers import plain
from bayes_reserve.reading.files.table import Table, as_text

TOTAL = (
    r"(?i)(?:\*+ *)?(?:grand |sub[ -]?|sous[ -]|zwischen|gesamt)?(?:totals?|sum|summe|gesamt|totale|totaal|celkem)\b.*"
    r"|.* (?:sub[ -]?)?totals?:?"
)
RULE = r"[-=_+|:~` ─━═┼]*"
# What a row of units under the header holds. Thousands are not among them, since they would change the amounts.
UNIT = r"[(\[]?(?:[A-Z]{3}|[$€£¥]|-|(?i:[dmy]+[-/.][dmy]+[-/.][dmy]+|date|days?|text|id|units?))?[)\]]?"
COUNT = r"(?i)\(?(\d+) (?:rows?|row\(s\)|records?)(?: affected| selected| returned| in set.*)?\)?\.?"


@dataclass
class Undated:
    """The rows with no date. Every real row has one somewhere. Each mask has an entry for each position."""

    positions: Array
    text: pd.Series  # the first cell that is filled
    is_layout: Array  # empty rows, rules and repeated headers or titles
    is_note: Array  # below the data
    is_heading: Array
    is_total: Array
    is_nameless: Array  # it has no claim id, so may be a total without a label

    @classmethod
    def find(cls, table: Table, found: dict[str, str]) -> "Undated":
        dated = {role: h for role, h in found.items() if role.endswith("_date") and h not in table.added}
        if len(dated) > 1:  # a run's totals row may carry the run's date
            dated.pop("evaluation_date", None)
        positions = np.arange(len(table.frame))
        for role, header in dated.items():
            values = table.frame[header]
            values = values if len(positions) == len(values) else values.iloc[positions]
            positions = positions[~_is_dated(values, role in ("accident_date", "report_date"))]
        if not len(positions):
            return cls(positions, pd.Series([], dtype="str"), *np.zeros((5, 0), bool))

        rows = table.frame.iloc[positions].reset_index(drop=True)
        # A column that was added holds something even on an empty row.
        cells = {header: as_text(rows[header]) for header in rows if header not in table.added}
        filled, text = np.zeros(len(rows), int), pd.Series("", rows.index, "str")
        is_total = np.zeros(len(rows), bool)
        for column in cells.values():
            if (has := (column != "").to_numpy()).any():
                text = text.mask(has & (filled == 0), column)
                filled += has
                is_total |= column.str.fullmatch(TOTAL).to_numpy(bool)
        is_layout = (filled == 0) | _is_rule(cells, text) | _is_header(cells, list(dated.values()), len(rows))
        if dated:
            is_layout |= _is_title(cells, text, table.titles)

        ids = cells.get(found.get("claim_id", ""), pd.Series("", rows.index, "str"))
        # Where no row has a date, a star before a claim's id is only a flag.
        starred = (filled > 1) & text.str.fullmatch(r"\*+(?: .*)?").to_numpy(bool)
        is_total |= starred & (bool(dated) | ids.str.fullmatch(r"(?:\*.*)?").to_numpy(bool))
        is_nameless = (ids == "").to_numpy() | _is_caption(ids, table, found, positions[filled <= 1 + bool(dated)])
        no_amount = np.ones(len(rows), bool)
        if found.get("amount") in cells:
            no_amount = ~cells[found["amount"]].str.contains(r"\d").to_numpy(bool)
        is_wordy = text.str.contains(r"[^\W\d]{2}|^[#*]|^(?:19|20)\d\d$").to_numpy(bool)
        # Past the first column, 2021 or USD 100 may be money, in a column that has no role here.
        is_figure = text.str.fullmatch(r"\D{0,4}\d[\d.,' ]*\D{0,4}") & (next(iter(cells.values())) == "")
        is_short = (filled == 1) | ((filled == 2) & text.str.contains(r"(?i):$|\b(?:year|page)\b").to_numpy(bool))
        is_text = is_short & is_wordy & ~is_figure.to_numpy(bool) & no_amount & ~is_total & ~is_layout
        is_sentence = text.str.contains(r"[^\W\d]{2}.* |^[#*]").to_numpy(bool)
        is_note = is_text & _at_end(table, positions) & (is_nameless | is_sentence)
        is_heading = is_text & is_nameless & ~is_note
        if dated and positions[0] == 0 and not (is_layout[0] or is_total[0]) and is_nameless[0]:
            is_heading[0] |= all(re.fullmatch(UNIT, column[0]) for column in cells.values())
        return cls(positions, text, is_layout, is_note, is_heading, is_total & ~is_layout, is_nameless)


def _is_dated(values: pd.Series, needs_day: bool) -> Array:
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.notna().to_numpy()
    codes, cells = pd.factorize(values)
    text = ascii_digits(as_text(pd.Series(cells)))
    dated = np.array(text.str.contains(r"\d.*\d"), bool)
    # "2021 Total" has digits too.
    doubtful = dated & text.str.contains(r"[A-Za-z]{2}" + r"|^\d{4}$" * needs_day).to_numpy(bool)
    again, distinct = pd.factorize(without_time(text[doubtful].str.strip("'\"")))
    dated[doubtful] = np.array([set(read_date(cell, 2000)[0]) != {UNREADABLE} for cell in distinct], bool)[again]
    return np.append(dated, False)[codes]


def _is_rule(cells: dict[str, pd.Series], text: pd.Series) -> Array:
    marked = np.array(text.str.fullmatch(RULE) & (text.str.len() > 1), bool)
    for column in cells.values():
        marked[marked] = column[marked].str.fullmatch(RULE).to_numpy(bool)
    return marked


def _is_header(cells: dict[str, pd.Series], dated: list[str], count: int) -> Array:
    marked = np.full(count, bool(dated))
    for header in dated:
        column = cells[header][marked]
        marked[marked] = column.isin([cell for cell in column.unique() if plain(cell) == plain(header)]).to_numpy()
    return marked


def _is_title(cells: dict[str, pd.Series], text: pd.Series, titles: list[str]) -> Array:
    """The top of a further page: a row from above the data again, with at most another page number or time."""

    def masked(line: str) -> str:
        return " ".join(re.sub(r"(?i)(?<=page )\d+|\d+:\d\d(?::\d\d)?|\s\d{1,3}$", " ", line).split())

    known = set(map(masked, titles)) - {""}
    marked = np.array(text.str[:3].isin([title[:3] for title in titles]), bool)
    lines = zip(*(column[marked] for column in cells.values()), strict=True)
    marked[marked] = [masked(" ".join(filter(None, line))) in known for line in lines]
    return marked


def _is_caption(ids: pd.Series, table: Table, found: dict[str, str], sparse: Array) -> Array:
    """Words or a year in the column of ids, unlike the ids of the full rows."""
    marked = np.array(ids.str.contains(r"[^\W\d]{2}.*[ :]|\d [^\W\d]{2}|^\D{3,}$|^(?:19|20)\d\d$|^[#*]"), bool)
    if marked.any():
        full = np.setdiff1d(np.arange(min(len(table.frame), 5000)), sparse)
        shapes = set(_shape(as_text(table.frame[found["claim_id"]].iloc[full])))
        marked[marked] = ~_shape(ids[marked]).isin(shapes).to_numpy()
    return marked


def _shape(ids: pd.Series) -> pd.Series:
    return ids.str.replace(r"[^\W\d]+", "a", regex=True).str.replace(r"\d", "9", regex=True)


def _at_end(table: Table, positions: Array) -> Array:
    """Whether no dated row of the same file follows."""
    ends = np.full(len(positions), len(table.frame))
    if table.origin is not None:
        ends = np.searchsorted(table.origin, table.origin[positions], "right")
    return ends - positions == np.searchsorted(positions, ends) - np.arange(len(positions))
