"""Reading a sheet of an Excel workbook."""

import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from bayes_reserve.errors import InputError
from bayes_reserve.reading.columns.headers import HEADER_SEARCH_ROWS, distinct_names, header_score
from bayes_reserve.reading.files.table import MOST_ROWS, Format, Table, require_size

# A cell with an error, or with a formula that was never calculated.
FAULTY_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]*\bt="e"|(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)


def read_workbook(path: Path, form: Format) -> Table:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        name = _choose_sheet(book, path.name, form)
        sheet = book.get_sheet_by_name(name)
        require_size(path.name, sheet.total_height * sheet.total_width, 2 * MOST_ROWS, "cells")
        cells = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{path.name} is damaged, or protected by a password ({error}); save it again without one."
        ) from None
    if not cells:
        raise InputError(f"Sheet {name!r} of {path.name} is empty; choose another with sheet (--sheet).")
    for row, column in _faulty_cells(path, name):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = "#ERROR or uncalculated formula"
    at = _header_row(cells, form)[1]
    frame = pd.DataFrame(cells[at + 1 :], columns=distinct_names(list(cells[at])), dtype=object)
    label = f"{path.name} (sheet {name!r})"
    assumptions = [f"The header of {label} is row {at + 1}, and the rows above it are left out."] * (at > 0)
    return Table(label, frame, at + 2 + np.arange(len(frame)), None, assumptions)


def _header_row(cells: list[list[Any]], form: Format) -> tuple[int, int]:
    """The best score among the first rows, and the first row with it."""
    scores = [header_score(row, form.headers) for row in cells[:HEADER_SEARCH_ROWS]] or [0]
    return max(scores), scores.index(max(scores))


def _choose_sheet(book: CalamineWorkbook, file: str, form: Format) -> str:
    names = book.sheet_names
    if form.sheet is not None:
        if isinstance(form.sheet, int) and 0 <= form.sheet < len(names):
            return names[form.sheet]
        if form.sheet not in names:
            raise InputError(f"{file} has no sheet {form.sheet!r}; choose one of {names}.")
        return str(form.sheet)
    if len(names) == 1:
        return names[0]
    likely = [
        n for n in names if _header_row(book.get_sheet_by_name(n).to_python(nrows=HEADER_SEARCH_ROWS), form)[0] >= 2
    ]
    if len(likely) != 1:
        raise InputError(
            f"The ledger in {file} could be on any of the sheets {likely or names}; choose with sheet (--sheet)."
        )
    return likely[0]


def _faulty_cells(path: Path, sheet: str) -> list[tuple[int, int]]:
    """Their rows and columns. The workbook reader shows them as empty, which would pass for an open claim."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return []
        listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        link = next(
            value
            for entry in listed
            if entry.get("name") == sheet
            for key, value in entry.items()
            if key.endswith("}id")
        )
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
        found = FAULTY_CELL.findall(archive.read(target[1:] if target.startswith("/") else f"xl/{target}"))
    return [
        (int(row) - 1, sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1])) - 1)
        for letters, row in found
    ]
