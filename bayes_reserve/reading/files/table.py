"""A table whose rows can be named in messages, and what the user said about how its file is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError, require_choice

# What people write for "nothing here".
BLANKS = (
    "",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
    "n/a",
    "n.a.",
    "na",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
    "<na>",
    "\\n",
    "unknown",
    "tbd",
)


@dataclass(frozen=True, kw_only=True)
class Format:
    sheet: str | int | Sequence[str | int] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    year: int = 2000  # a two-digit year is the one nearest before 30 years after this
    headers: tuple[str, ...] = ()  # that the user named

    def __post_init__(self) -> None:
        require_choice("decimal", self.decimal, (None, ".", ","))
        require_choice("dayfirst", self.dayfirst, (None, True, False))
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and not (len(self.separator) == 1 and self.separator.isascii()):
            raise InputError(f"separator is {self.separator!r}; give one character, or 'tab'.")


@dataclass
class Table:
    name: str
    frame: pd.DataFrame
    rows: Array  # each row's number, as a spreadsheet shows it; for a DataFrame, its position from 0
    separator: str | None = None
    assumptions: list[str] = field(default_factory=list)
    stated_date: str | None = None  # the evaluation date in a title above the header, as YYYY-MM-DD
    origins: list[str] = field(default_factory=list)  # the files or sheets of a stack
    origin: Array | None = None  # each row's position in origins
    titles: list[str] = field(default_factory=list)  # the text of each row above the data, the header's included
    added: list[str] = field(default_factory=list)  # columns that are not in the file

    @property
    def above_header(self) -> list[str]:
        return self.titles[:-1]

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.frame, self.rows = self.frame[rows].reset_index(drop=True), self.rows[rows]
            self.origin = None if self.origin is None else self.origin[rows]

    def source(self, position: int) -> str:
        """The file or sheet that a row came from."""
        return self.name if self.origin is None else self.origins[self.origin[position]]

    def place(self, position: int) -> str:
        return f"row {self.rows[position]} of {self.source(position)}"

    def _row(self, position: int) -> str:
        """For a message that has named the table already."""
        return f"row {self.rows[position]}" if self.origin is None else self.place(position)

    def cell(self, column: str, position: int) -> str:
        return f"{self._row(position)}, column {column!r}: {str(self.frame[column].iloc[position])[:60]!r}"

    def refuse(self, column: str, bad: Array, problem: str, remedy: str) -> None:
        """Raise an error that names the first bad cell, if there is one."""
        where = np.flatnonzero(bad)
        if len(where):
            others = ", ".join(self._row(position).removeprefix("row ") for position in where[1:6])
            more = f" The same holds for {len(where) - 1:,} more (row {others})." if others else ""
            raise InputError(f"In {self.name}, {self.cell(column, where[0])} {problem}.{more} {remedy}")


@dataclass
class Part:
    """One file or sheet, of perhaps several."""

    table: Table
    labels: list[str]  # the names of its sheet and file, which may hold its date
    question: str | None = None  # if nobody chose this sheet, what to ask unless it proves to be one of several runs
    date: str | None = None  # the evaluation date that the user gave
    folder: str = ""


def as_text(values: pd.Series) -> pd.Series:
    """Trimmed text, with "" for an empty cell. A whole number loses the ".0" that a spreadsheet gave it."""
    if not isinstance(values.dtype, pd.StringDtype) and not pd.api.types.is_integer_dtype(values):
        codes, found = pd.factorize(values)
        texts = [str(int(v)) if isinstance(v, float | np.floating) and v.is_integer() else str(v) for v in found]
        values = pd.Series(pd.array([*texts, ""], "str").take(codes), values.index)
    return values.astype("str").fillna("").str.strip()


def is_empty(values: pd.Series) -> Array:
    if isinstance(values.dtype, pd.StringDtype) or values.dtype == object:
        return (values.astype("str").fillna("").str.strip() == "").to_numpy()
    return values.isna().to_numpy()
