"""Reading CSV and its relatives: the encoding, the separator, the header row and ragged rows."""

import codecs
import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayes_reserve.errors import InputError
from bayes_reserve.reading.columns.headers import HEADER_SEARCH_ROWS, distinct_names, header_score
from bayes_reserve.reading.files.table import Format, Table

SEPARATORS = ",;\t|"
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_delimited(content: bytes, name: str, form: Format) -> Table:
    assumptions: list[str] = []
    content = _as_utf8(content, name, form.encoding, assumptions).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if b"\0" in content:
        raise InputError(f"{name} is not text, a workbook or Parquet. Save it as one of those, or pass encoding.")
    if b"\r\r\n" in content[:65536]:
        content = content.replace(b"\r\r\n", b"\n")
    lines = content[:1_000_000].splitlines(keepends=True)[:HEADER_SEARCH_ROWS]
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty; give a file with a header row and claims.")
    separator, at, header = _find_header([line.decode(errors="replace") for line in lines], form)
    if at:
        assumptions.append(f"The header of {name} is row {at + 1}, and the rows above it are left out.")
    body = memoryview(content)[sum(map(len, lines[: at + 1])) :]
    table = Table(
        name, pd.DataFrame(columns=distinct_names(header), dtype="str"), np.empty(0, np.int64), separator, assumptions
    )
    if len(body):
        _parse(body, table, at + 2)
        if content.find(b'"', len(content) - len(body)) >= 0:
            _refuse_open_quotes(table)
    return table


def _as_utf8(content: bytes, name: str, encoding: str | None, assumptions: list[str]) -> bytes:
    head = content[:200]
    encoding = encoding or next((known for mark, known in MARKS if content.startswith(mark)), None)
    if encoding is None and head.count(b"\0") > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(b"\0") > head[::2].count(b"\0") else "utf-16-be"
    if encoding is not None:
        try:
            return content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{name} cannot be read as {encoding} ({error}); pass the right encoding.") from None
    try:
        if not content.isascii():
            content.decode()
        return content
    except UnicodeDecodeError:
        assumptions.append(
            f"{name} is not UTF-8, so it is read as Windows-1252. If its labels look wrong, pass encoding."
        )
    # Only the bytes that are not UTF-8 are converted. Latin-1 fills the five gaps in Windows-1252.
    windows = {0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)}
    return content.decode(errors="surrogateescape").translate(windows).encode()


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader(io.StringIO(line, newline=""), delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_header(lines: list[str], form: Format) -> tuple[str, int, list[str]]:
    """The separator and row that show the most known headers or, failing any, the most cells."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    separators = form.separator or (declared[1] if declared else SEPARATORS)
    options = [(separator, at, _split(line, separator)) for at, line in enumerate(lines) for separator in separators]
    best = max(options, key=lambda option: header_score(option[2], form.headers))
    if header_score(best[2], form.headers):
        return best
    at = next(at for at, line in enumerate(lines) if line.strip())
    return max((option for option in options if option[1] == at), key=lambda option: len(option[2]))


def _parse(body: memoryview, table: Table, first_row: int) -> None:
    names, ragged = list(table.frame), {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = _split(row.text, table.separator or ",")
        return "skip"

    parsed = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        # Arrow knows a ragged row's number only on one thread.
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        arrow_csv.ParseOptions(
            delimiter=table.separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    table.frame, table.rows = parsed.to_pandas(), first_row + np.arange(parsed.num_rows + len(ragged))
    if not ragged:
        return
    for at, cells in ragged.items():
        if any(cell.strip() for cell in cells[len(names) :]):
            raise InputError(
                f"In {table.name}, row {first_row + at} has {len(cells)} cells and the header has {len(names)}. "
                f"Put quotes around any value that holds a {table.separator!r}."
            )
    short = [first_row + at for at, cells in ragged.items() if 1 < len(cells) < len(names)]
    if short:
        table.assumptions.append(
            f"{len(short):,} rows of {table.name} end early, first row {short[0]}. Their last cells are taken as empty."
        )
    padded = pd.DataFrame(
        [(cells + [""] * len(names))[: len(names)] for cells in ragged.values()], list(ragged), names, "str"
    )
    table.frame.index = np.delete(np.arange(len(table.rows)), list(ragged))
    table.frame = pd.concat([table.frame, padded]).sort_index(ignore_index=True)


def _refuse_open_quotes(table: Table) -> None:
    """A stray quote swallows whole rows into one cell."""
    separator, width = re.escape(table.separator or ","), max(table.frame.shape[1] - 1, 1)
    for column in table.frame:
        swallowed = table.frame[column].str.contains(rf"[\r\n](?:[^\r\n{separator}]*{separator}){{{min(width, 1000)}}}")
        table.refuse(column, swallowed.to_numpy(), "runs on into the next rows", "Close or remove its quotation mark.")
