"""One table of an extract, and a look at the columns that no role has taken."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.cells.dates import DateColumn, settle_dates
from bayes_reserve.reading.columns.headers import Found, find_header
from bayes_reserve.reading.files.table import BLANKS, Format, Table, as_text
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.rows import LONGEST_DAYS, Rows

SAMPLE_ROWS = 60_000  # enough to tell what a column is, at any size of file
FIRST_LOOK = 40  # distinct cells, which rule out most columns cheaply


@dataclass
class Survey:
    """A table's place among the rows. What it says of unused columns, it says of a sample of whole claims."""

    table: Table
    found: Found
    rows: Rows
    span: slice  # of this table's rows
    options: Options
    form: Format
    audit: Audit
    _cache: dict[tuple[str, str], Array | None] = field(default_factory=dict)

    @property
    def unused(self) -> list[str]:
        headers = list(self.table.frame)
        said = [find_header(headers, name) for name in (*self.options.ignore, *self.options.covariates)]
        taken = {*said, *(header for names in self.found.values() for header in names)}
        return [header for header in headers if header not in taken]

    def is_settled(self, role: str) -> bool:
        """Whether the role has a column, or the user said that it has none."""
        return role in self.found or role in self.options.columns

    def use(self, role: str, header: str) -> None:
        self.found.setdefault(role, []).append(header)
        self.audit.columns[role] = " + ".join(self.found[role])

    def ask(self, question: str) -> InputError:
        return InputError(f"In {self.table.name}, {question}")

    def spread(self, values: Array, empty: object) -> Array:
        """This table's values, on the rows of all tables."""
        if len(values) == len(self.rows.claim):
            return values
        spread = np.full(len(self.rows.claim), empty, values.dtype)
        spread[self.span] = values
        return spread

    @cached_property
    def sample(self) -> Array:
        """Positions in the table."""
        claim = self.rows.claim[self.span]
        chosen = np.flatnonzero(claim % max(1, len(claim) // SAMPLE_ROWS) == 0)
        return chosen if len(chosen) else np.arange(min(len(claim), SAMPLE_ROWS))

    def of(self, values: Array) -> Array:
        """The sample's share of an array over all rows."""
        return values[self.span][self.sample]

    @cached_property
    def claim(self) -> Array:
        return self.of(self.rows.claim)

    @cached_property
    def report(self) -> Array:
        """The report date of each row's claim, whichever table gives it."""
        return np.maximum(self.rows.lowest(self.rows.dates["report_date"])[self.claim], -LONGEST_DAYS)

    @cached_property
    def has_several_rows_a_claim(self) -> bool:
        return len(np.unique(self.claim)) < len(self.claim)

    def varies_within_claims(self, values: Array) -> Array:
        """For each claim with several rows, whether they differ."""
        groups = pd.Series(values).groupby(self.claim)
        return (groups.nunique(dropna=False) > 1)[groups.size() > 1].to_numpy()

    def text(self, header: str) -> pd.Series:
        return as_text(self.table.frame[header].iloc[self.sample].reset_index(drop=True))

    def codes(self, header: str) -> Array:
        return pd.factorize(self.text(header))[0]

    def numbers(self, header: str) -> Array | None:
        """None if the column is not one of amounts."""
        if ("numbers", header) not in self._cache:
            try:
                parse_amounts(self._first_look(header), header, self.form, Audit())
                values = parse_amounts(self._sampled(header), header, self.form, Audit())
            except InputError:
                values = None
            self._cache["numbers", header] = None if values is None or np.isnan(values).all() else values
        return self._cache["numbers", header]

    def days(self, header: str) -> Array | None:
        """None if the column is not one of dates near those of the claims."""
        if ("days", header) not in self._cache:
            try:
                DateColumn.read(self._first_look(header), header, self.form, Audit())
                days = self._date_column(self._sampled(header), header, Audit()).days(0)
            except InputError:
                days = np.empty(0, np.int64)
            given = days[days != NO_DATE]
            is_near = len(given) and abs(np.median(given) - np.median(self.report)) < 30 * 365
            self._cache["days", header] = days if is_near else None
        return self._cache["days", header]

    def read_dates(self, role: str, header: str) -> Array:
        """Read a whole column that was found to hold dates, in the style of the others."""
        column, rows = self._date_column(self.table, header, self.audit), self.rows

        def disorder(days: dict[str, Array]) -> int:
            return rows.count_disorder(rows.dates | {role: self.spread(days[role], NO_DATE)})

        return self.spread(settle_dates({role: column}, disorder, self.audit)[role], NO_DATE)

    def _date_column(self, table: Table, header: str, audit: Audit) -> DateColumn:
        column, dayfirst = DateColumn.read(table, header, self.form, audit), self.audit._options.get("dayfirst")
        if dayfirst is not None and int(not dayfirst) in column.orders:
            column.orders = [int(not dayfirst)]
        return column

    def _sampled(self, header: str) -> Table:
        frame = self.table.frame[[header]].iloc[self.sample].reset_index(drop=True)
        return Table(self.table.name, frame, self.table.rows[self.sample], self.table.separator)

    def _first_look(self, header: str) -> Table:
        cells = self.table.frame[header].iloc[self.sample[:5000]].drop_duplicates().iloc[:FIRST_LOOK]
        text = as_text(cells)
        if not text[~text.str.lower().isin((*BLANKS, "open"))].str.contains(r"\d").all():
            raise InputError(f"{header!r} holds words.")
        frame = cells.reset_index(drop=True).to_frame()
        return Table(self.table.name, frame, np.arange(len(frame)), ",")


def agree(first: Array, second: Array) -> Array:
    """Equal to within the rounding of amounts as they are shown."""
    return np.abs(np.nan_to_num(first) - np.nan_to_num(second)) <= 0.03


def share(marked: Array | pd.Series) -> float:
    return float(np.mean(marked)) if len(marked) else 0.0
