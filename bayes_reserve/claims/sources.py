"""Opening a file or DataFrame as a table whose rows can be named in messages."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike


@dataclass(frozen=True)
class Format:
    """What the user said about how a file is written."""


@dataclass
class Table:
    name: str
    frame: pd.DataFrame
    rows: Array  # each row's number, as the user's editor or spreadsheet shows it

    def refuse(self, column: str, bad: Array, problem: str, remedy: str) -> None:
        """Raise an error that names the first bad cell, if there is one."""
        where = np.flatnonzero(bad)
        if len(where):
            value = str(self.frame[column].iloc[where[0]])[:60]
            others = ", ".join(map(str, self.rows[where[1:6]]))
            more = f" So it is in {len(where) - 1:,} more (row {others})." if others else ""
            raise InputError(
                f"In {self.name}, row {self.rows[where[0]]}, column {column!r}: {value!r} {problem}.{more} {remedy}"
            )


def load_table(source: PathLike | pd.DataFrame, form: Format, name: str) -> Table:
    if isinstance(source, pd.DataFrame):
        return Table(name, source.reset_index(drop=True), np.arange(len(source)))
    path = Path(source)
    if not path.is_file():
        raise InputError(f"There is no file {path}; check the path.")
    if path.suffix == ".parquet":
        return load_table(pd.read_parquet(path), form, path.name)
    frame = pd.read_csv(path, dtype=str)
    return Table(path.name, frame, np.arange(len(frame)) + 2)
