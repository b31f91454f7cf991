"""Query output in columns of fixed width, which a line of dashes under the header marks out."""

import re

from bayes_reserve.reading.columns.headers import HEADER_SEARCH_ROWS

DASHES = re.compile(rb" *-+(?: +-+){2,}\s*")


def with_tabs(content: bytes, first_lines: list[bytes]) -> bytes | None:
    """The same lines with a tab between cells, or None if the file is not of this form."""
    at = next((i for i, line in enumerate(first_lines[:HEADER_SEARCH_ROWS]) if DASHES.fullmatch(line)), 0)
    if not at or re.search(rb"[,;|\t]", first_lines[at - 1]):
        return None
    starts = [0, *[match.start() for match in re.finditer(rb"-+", first_lines[at])][1:]]
    columns = [slice(start, end) for start, end in zip(starts, [*starts[1:], None], strict=True)]

    def cut(line: str) -> str:
        if any(line[start - 1 : start].strip() for start in starts[1:]):  # it crosses a gap, so is no row of the table
            return line
        return "\t".join(line[column].strip() for column in columns)

    lines = [line.decode().expandtabs() for line in content.splitlines()]
    notes = re.compile(r"\(?\d+ rows?\b")
    return "\n".join(line if i < at - 1 or notes.match(line) else cut(line) for i, line in enumerate(lines)).encode()
