"""A table as it is printed: words for headings, and every figure already rounded."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.reporting.units import Unit, alike, percent, rounded

MOST_COLUMNS = 10  # of figures, across A4
WORDS = {
    "sd": "standard deviation",
    "q50": "median",
    "case_reserve": "case reserves",
    "claim_id": "claim",
    "mcse": "Monte Carlo error",
}
SHARE_WORDS = {"share", "ratio", "emergence", "over"}  # words that mark a column as one
OWN_WORDS = ("step", "source", "claims", "assumption")  # indexes whose labels are not a user's names
TOTALS = ("Total", "Whole reserve", "Opening reserve", "Closing reserve", "Earlier accidents")
CAPITALS = {"ibnr": "IBNR", "ibner": "IBNER", "rbns": "RBNS", "cdr": "CDR", "var": "VaR", "tvar": "TVaR"}


@dataclass(frozen=True)
class Row:
    labels: list[str]
    cells: list[str]
    is_total: bool = False


@dataclass(frozen=True)
class Exhibit:
    title: str
    caption: str
    label_headings: list[str]
    headings: list[str]
    rows: list[Row]
    is_text: list[bool]  # by column
    notes: list[str] = field(default_factory=list)

    @property
    def is_narrow(self) -> bool:
        """Across the whole page, the eye would lose its row."""
        return len(self.label_headings) + len(self.headings) <= 4 and not any(self.is_text)


def in_plain_words(name: object) -> str:
    """A column's name as a heading: ``reserve_q99.5`` is "Reserve, 99.5% point"."""
    if isinstance(name, tuple):
        return ", ".join(in_plain_words(part) for part in name if part != "")
    text = "" if name is None else str(name)
    words = WORDS.get(text) or " ".join(WORDS.get(word, word) for word in text.split("_"))
    words = re.sub(r"(^| )q0?(\d+(?:\.\d+)?)\b", lambda q: f"{', ' if q[1] else ''}{q[2]}% point", words)
    words = " ".join(CAPITALS.get(word, word) for word in words.split(" "))
    return words[:1].upper() + words[1:]


def as_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else str(value)


def exhibits(
    title: str,
    table: pd.DataFrame,
    unit: Unit,
    *,
    formats: Mapping[str, Callable[[float], str]] | None = None,
    headings: Mapping[str, str] | None = None,
    notes: Collection[str] = (),
) -> list[Exhibit]:
    """One exhibit, or several if the table is too wide for the page.

    A column of numbers is money unless ``formats`` or the table's ``attrs["not_money"]`` names it.
    """
    plain = {name: _plain_format(table[name]) for name in table.attrs.get("not_money", ()) if name in table}
    plain |= formats or {}
    labels = [[as_text(part) for part in (key if isinstance(key, tuple) else (key,))] for key in table.index]
    if table.index.name in OWN_WORDS:
        labels = [[label[:1].upper() + label[1:]] for (label,) in labels]
    labels = [["Total"] if label == ["total"] else label for label in labels]
    is_numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    made: list[Exhibit] = []
    for places in np.array_split(np.arange(table.shape[1]), max(1, -(-table.shape[1] // MOST_COLUMNS))):
        columns = [table.iloc[:, place] for place in places]
        cells = [
            [plain.get(column.name, unit)(float(value)) if _is_number(value) else as_text(value) for value in column]
            for column in columns
        ]
        has_numbers = [any(map(_is_number, column)) for column in columns]
        has_money = any(has and column.name not in plain for has, column in zip(has_numbers, columns, strict=True))
        rows = [
            Row([] if is_numbered else label, [column[i] for column in cells], label[0] in TOTALS)
            for i, label in enumerate(labels)
        ]
        made.append(
            Exhibit(
                f"{title}, continued" if made else title,
                unit.caption if has_money else "",
                [] if is_numbered else [in_plain_words(name) for name in table.index.names],
                [(headings or {}).get(str(column.name)) or in_plain_words(column.name) for column in columns],
                rows,
                [not has for has in has_numbers],
            )
        )
    made[-1].notes.extend(notes)
    return made


def _plain_format(column: pd.Series) -> Callable[[float], str]:
    """For what is not money: a share as a percentage, and otherwise the same decimals all the way down."""
    if SHARE_WORDS & set(re.split("[_ ]", str(column.name).lower())):
        return partial(percent, decimals=1)
    return rounded if column.name == "percentile" else alike(filter(_is_number, column))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
