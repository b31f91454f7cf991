"""What the workbook reader hides, or cannot survive, found in the XML of an xlsx sheet."""

import io
import re
import zipfile
from xml.etree import ElementTree

from bayes_reserve.errors import InputError
from bayes_reserve.reading.files.limits import MOST_ROWS

# A cell with an error, or with a formula that was never calculated.
FAULTY_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]*\bt="e"|(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')


def sheet_xml(content: bytes, sheet: str) -> bytes:
    """Empty for a workbook of another kind."""
    if not content.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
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
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def faulty_cells(xml: bytes) -> list[tuple[int, int]]:
    """Their rows and columns. The workbook reader shows them as empty, which would pass for an open claim."""
    return [(int(row) - 1, _column_number(letters) - 1) for letters, row in FAULTY_CELL.findall(xml)]


def require_compact(xml: bytes, name: str) -> None:
    """The reader sets memory aside for every cell up to the furthest, and ends the process if there is too little."""
    if not re.search(rb' r="(?:[D-Z][A-Z]|[A-Z]{3})\d', xml):  # all the rows there can be, by a hundred columns
        return
    lowest, widest = (b"A", 0), (b"A", 0)
    for match in FILLED_CELL.finditer(xml):
        lowest = match[1], int(match[2])
        if (len(match[1]), match[1]) > (len(widest[0]), widest[0]):
            widest = lowest
    height, width = lowest[1], _column_number(widest[0])
    if height * width > 2 * MOST_ROWS:
        cells = " and ".join(dict.fromkeys(f"{letters.decode()}{row}" for letters, row in (lowest, widest)))
        raise InputError(
            f"{name} reaches to cell {cells}, so it spans {height:,} rows and {width:,} columns, and the limit is "
            f"{2 * MOST_ROWS:,} cells. Delete any stray cells beyond the data, or save the data as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))
