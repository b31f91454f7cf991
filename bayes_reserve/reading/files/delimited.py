"""Reading CSV and its relatives: the encoding, the separator, the header row and ragged rows."""

import codecs
import csv
import io
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from bayes_reserve.errors import InputError
from bayes_reserve.reading.columns.headers import HEADER_SEARCH_ROWS, header_score
from bayes_reserve.reading.files.fixed_width import with_tabs
from bayes_reserve.reading.files.header_rows import read_header
from bayes_reserve.reading.files.limits import MOST_CELL_BYTES, MOST_ROWS, require_size, require_width
from bayes_reserve.reading.files.row_kinds import RULE
from bayes_reserve.reading.files.table import Format, Table

SEPARATORS = ",;\t|"
HEAD_BYTES = 1_000_000  # in which the header is looked for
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
    lines = content[:HEAD_BYTES].splitlines(keepends=True)[:2000]  # a wrapped header has many lines
    if not any(line.strip() for line in lines[:HEADER_SEARCH_ROWS]):
        raise InputError(f"{name} is empty; give a file with a header row and claims.")
    if form.separator is None and (tabbed := with_tabs(content, lines)):
        content, lines = tabbed, tabbed[:HEAD_BYTES].splitlines(keepends=True)[:2000]
        assumptions.append(f"The columns of {name} have the widths of the dashes under its header.")
    if len(content) > 1_000_000_000 and b'"' not in content:  # worth a pass, to be spared the parsing
        require_size(name, content.count(b"\n") - HEADER_SEARCH_ROWS, MOST_ROWS, "rows")
    texts = [line.decode(errors="replace") for line in lines]
    separator, start = _find_header(texts, name, form)
    records, ends, at = _first_records(texts, start, separator)
    header = read_header(records, at, form.headers, {})
    offset = sum(map(len, lines[: ends[header.last]]))
    if offset == HEAD_BYTES < len(content):
        raise InputError(f"The header of {name} is over {HEAD_BYTES:,} bytes long, which is the limit; shorten it.")
    frame = pd.DataFrame(columns=header.names, dtype="str")
    assumptions += header.assumptions(name)
    table = Table(name, frame, np.empty(0, np.int64), separator, assumptions, titles=header.titles)
    if offset < len(content):
        has_long_row = _parse_any_length(memoryview(content)[offset:], table, header.last + 2)
        if content.find(b'"', offset) >= 0:
            _refuse_open_quotes(table)
        if has_long_row:
            _refuse_long_cells(table)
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


def _record(lines: list[str], at: int, separator: str) -> tuple[list[str], int]:
    """The cells of the row that starts on this line, and the line after it. Quoted cells may hold line breaks."""
    if '"' in lines[at]:
        rest = itertools.islice(lines, at, None)
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            return next(reader), at + reader.line_num
        except csv.Error:
            pass
    return _split(lines[at], separator), at + 1


def _find_header(lines: list[str], name: str, form: Format) -> tuple[str, int]:
    """The separator and line that show the most known headers or, failing any, the most cells."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    separators = form.separator or (declared[1] if declared else SEPARATORS)
    starts = range(min(len(lines), HEADER_SEARCH_ROWS))
    options = [(separator, at, _record(lines, at, separator)[0]) for at in starts for separator in separators]
    best = max(options, key=lambda option: header_score(option[2], form.headers))
    if not header_score(best[2], form.headers):
        require_width(name, max(len(option[2]) for option in options))
        at = next(at for at, line in enumerate(lines) if line.strip())
        best = max((option for option in options if option[1] == at), key=lambda option: len(option[2]))
    require_width(name, len(best[2]))
    return best[0], best[1]


def _first_records(lines: list[str], start: int, separator: str) -> tuple[list[list[str]], list[int], int]:
    """The rows down to a few below line ``start``, the line after each, and which of them starts there."""
    records: list[list[str]] = []
    ends, at = [0], 0
    while ends[-1] < len(lines) and (ends[-1] <= start or len(records) < at + 4):
        at = len(records) if ends[-1] == start else at
        cells, end = _record(lines[:start] if ends[-1] < start else lines, ends[-1], separator)
        records.append(cells)
        ends.append(end)
    return records, ends[1:], at


def _parse_any_length(body: memoryview, table: Table, first_row: int) -> bool:
    """Whether a row outgrew Arrow's usual block. A larger block lets the error name the cell."""
    for block_size in (1 << 24, 1 << 28):
        try:
            _parse(body, table, first_row, block_size)
            return block_size > 1 << 24
        except pa.ArrowInvalid as error:
            if "straddl" not in str(error):
                raise
    raise InputError(
        f"{table.name} has a cell of over {MOST_CELL_BYTES:,} bytes, which is the limit. Shorten it, or look for a "
        "quotation mark that is never closed."
    )


def _refuse_long_cells(table: Table) -> None:
    for column in table.frame:
        sizes = compute.binary_length(pa.array(table.frame[column])).to_numpy()
        problem = f"begins a cell of over {MOST_CELL_BYTES:,} bytes, which is the limit"
        table.refuse(column, sizes > MOST_CELL_BYTES, problem, "Shorten it, or leave its column out.")


def _parse(body: memoryview, table: Table, first_row: int, block_size: int) -> None:
    names, ragged = list(table.frame), {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = _split(row.text, table.separator or ",")
        return "skip"

    parsed = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        # Arrow knows a ragged row's number only on one thread.
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block_size),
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
    short = [
        first_row + at
        for at, cells in ragged.items()
        if 1 < len(cells) < len(names) and not re.fullmatch(RULE, "".join(cells))
    ]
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
