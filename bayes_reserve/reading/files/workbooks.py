"""Reading the sheets of an Excel workbook."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from bayes_reserve.errors import InputError
from bayes_reserve.reading.columns.headers import HEADER_SEARCH_ROWS, header_score
from bayes_reserve.reading.files.header_rows import read_header
from bayes_reserve.reading.files.limits import MOST_ROWS, require_size
from bayes_reserve.reading.files.sheet_xml import faulty_cells, require_compact, sheet_xml
from bayes_reserve.reading.files.table import Format, Part, Table


def read_workbook(content: bytes, file: str, form: Format) -> list[Part]:
    """The sheets asked for, or else all that look like a ledger."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = _choose_sheets(book, content, file, form)
        tables = [_read_sheet(book, content, file, name, form) for name in names]
    except CalamineError as error:
        raise InputError(
            f"{file} is damaged, or protected by a password ({error}); save it again without one."
        ) from None
    if len(names) == 1:
        return [Part(tables[0], [names[0], file])]
    question = _which_sheet(file, names) if form.sheet is None else None
    return [Part(table, [name], question) for table, name in zip(tables, names, strict=True)]


def _which_sheet(file: str, names: list[str]) -> str:
    return f"The ledger in {file} could be on any of the sheets {names}; choose with sheet (--sheet)."


def _open(book: CalamineWorkbook, xml: bytes, file: str, name: str) -> CalamineSheet:
    require_compact(xml, f"Sheet {name!r} of {file}")
    sheet = book.get_sheet_by_name(name)
    require_size(file, sheet.total_height * sheet.total_width, 2 * MOST_ROWS, "cells")
    return sheet


def _read_sheet(book: CalamineWorkbook, content: bytes, file: str, name: str, form: Format) -> Table:
    xml = sheet_xml(content, name)
    sheet, faulty = _open(book, xml, file, name), faulty_cells(xml)
    del xml
    cells = sheet.to_python(skip_empty_area=False)
    if not cells:
        raise InputError(f"Sheet {name!r} of {file} is empty; choose another with sheet (--sheet).")
    for row, column in faulty:
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = "#ERROR or uncalculated formula"
    spans = {start: end[1] for start, end in sheet.merged_cell_ranges or []}
    header = read_header(cells, _header_row(cells, form)[1], form.headers, spans)
    frame = pd.DataFrame(cells[header.last + 1 :], columns=header.names, dtype=object)
    label = f"{file} (sheet {name!r})"
    rows = header.last + 2 + np.arange(len(frame))
    return Table(label, frame, rows, None, header.assumptions(label), titles=header.titles)


def _header_row(cells: list[list[Any]], form: Format) -> tuple[int, int]:
    """The best score among the first rows, and the first row with it."""
    scores = [header_score(row, form.headers) for row in cells[:HEADER_SEARCH_ROWS]] or [0]
    return max(scores), scores.index(max(scores))


def _choose_sheets(book: CalamineWorkbook, content: bytes, file: str, form: Format) -> list[str]:
    names = book.sheet_names
    if form.sheet is not None:
        asked = form.sheet if isinstance(form.sheet, Sequence) and not isinstance(form.sheet, str) else [form.sheet]
        chosen = [names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else sheet for sheet in asked]
        for sheet in chosen:
            if sheet not in names:
                raise InputError(f"{file} has no sheet {sheet!r}; choose one of {names}.")
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"sheet is {form.sheet!r}; name one or more of {names}, each once.")
        return list(map(str, chosen))
    if len(names) == 1:
        return names
    tops = (_open(book, sheet_xml(content, n), file, n).to_python(nrows=HEADER_SEARCH_ROWS) for n in names)
    likely = [name for name, top in zip(names, tops, strict=True) if _header_row(top, form)[0] >= 2]
    if not likely:
        raise InputError(_which_sheet(file, names))
    return likely
