"""The names of the columns, from a header of one row or two, and the titles above it."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayes_reserve.reading.columns.headers import distinct_names, header_score, plain

MONEY = re.compile(r"(?i)paid|payment|reserve|outstanding|incurred|recover|estimate|\bo/s\b")
PERIOD = re.compile(r"(?:19|20)\d\d|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{4}[-/]\d\d")

type Spans = Mapping[tuple[int, int], int]  # the last column of each merged cell, by its first row and column


@dataclass
class Header:
    first: int  # rows, counted from 0
    last: int
    names: list[str]
    titles: list[str]  # the text of each row down to the header's last

    def assumptions(self, name: str) -> list[str]:
        above = ", and the rows above it are left out" if self.first else ""
        if self.last > self.first:
            return [f"The header of {name} is rows {self.first + 1} and {self.last + 1}, read together{above}."]
        return [f"The header of {name} is row {self.first + 1}{above}."] if above else []


def read_header(cells: Sequence[Sequence[object]], at: int, named: Sequence[str], spans: Spans) -> Header:
    """``at`` is the row with the most known headers. The row below or above it may complete them."""
    width = max(len(row) for row in cells[max(at - 1, 0) : at + 2])
    rows = [[_text(cell) for cell in row] for row in cells[: at + 4]]
    above, own, below = (
        [*(rows[i] if 0 <= i < len(rows) else []), *[""] * width][:width] for i in (at - 1, at, at + 1)
    )
    first, last, names = at, at, rows[at]
    if joined := _with_row_below(own, below, named):
        last, names = at + 1, joined[: max(len(rows[at]), len(rows[at + 1]))]
    elif joined := _with_row_above(
        above, own, rows[at + 1 :], named, {c: e for (r, c), e in spans.items() if r == at - 1}
    ):
        first, names = at - 1, joined[: len(names)]
    return Header(first, last, distinct_names(names), [" ".join(filter(None, row)) for row in rows[: last + 1]])


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date):
        return f"{cell:%Y-%m-%d}"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _join(upper: str, lower: str) -> str:
    return lower if upper == lower else f"{upper} {lower}".strip()


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_label(text: str) -> bool:
    return bool(PERIOD.fullmatch(text)) or any(map(str.isalpha, text))


def _with_row_below(upper: list[str], lower: list[str], named: Sequence[str]) -> list[str] | None:
    """Either groups, as "Paid" over "Indemnity" and "Expense", or words wrapped, as "Loss" over "Date"."""
    if not any(lower) or not all(_is_label(cell) for cell in lower if cell):
        return None
    groups, grouped = list(upper), set()
    for i in range(1, len(upper)):
        if lower[i] and lower[i - 1] and groups[i - 1] and upper[i] in ("", groups[i - 1]):
            groups[i] = groups[i - 1]
            grouped |= {i - 1, i}
    others = [lower[i] for i in range(len(upper)) if upper[i] and i not in grouped]
    if any(map(_has_digit, others)):  # a row of data has a date
        return None
    joined = list(map(_join, groups, lower))
    gain = header_score(joined, named) - header_score(upper, named)
    is_merged_down = any(not below or below == cell for cell, below in zip(upper, lower, strict=True) if cell)
    return joined if gain > 0 or (grouped and others and is_merged_down) else None


def _with_row_above(
    upper: list[str], lower: list[str], data: list[list[str]], named: Sequence[str], ends: dict[int, int]
) -> list[str] | None:
    """Only names that need their group get it: "Total" under "Paid" does, and "Region" under "Details" does not."""
    if not any(upper):
        return None
    wrapped = list(map(_join, upper, lower))
    if sum(map(bool, upper)) > 1 and header_score(wrapped, named) > header_score(lower, named) + 1:
        return wrapped
    counts, asked = Counter(lower), set(map(plain, named))
    names, group, is_money, end = list(lower), "", False, 0
    for i in range(1, len(lower)):  # text in the first column is a title
        if upper[i]:
            group, end = upper[i], ends.get(i, len(lower))
            is_money = bool(MONEY.search(group)) and len(group.split()) <= 3 and not MONEY.search(lower[i])
        elif i > end or any(re.search(r"[^\W\d]{4}|\d[-/]\d", row[i]) for row in data if i < len(row)):
            group = ""
        if not group or not lower[i] or plain(lower[i]) in asked:
            continue
        joined = _join(group, lower[i])
        if counts[lower[i]] > 1 or (is_money and header_score([joined], ()) >= header_score([lower[i]], ())):
            names[i] = joined
        if plain(lower[i]) == "total" and end == len(lower):
            group = ""
    return names if names != lower else None
