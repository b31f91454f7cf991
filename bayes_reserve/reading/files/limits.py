"""How much can be read, and the errors that say so."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayes_reserve.errors import InputError

MOST_ROWS = 50_000_000
MOST_BYTES = 4_000_000_000
MOST_COLUMNS = 16_384  # as in Excel
MOST_CELL_BYTES = 16_000_000


def require_size(name: str, size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(f"{name} has over {most:,} {unit}, which is the limit; split it by line of business.")


def require_width(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has over {MOST_COLUMNS:,} columns, which is the limit. Keep only the columns needed, "
            "with claims down the rows, and check that its lines end in line breaks."
        )


def require_room(text_bytes: int) -> None:
    """Fail now, not after a long unpacking, if the text and its cells cannot both be held. No page is touched."""
    np.empty(2 * text_bytes, np.uint8)


def is_out_of_memory(error: BaseException) -> bool:
    """Arrow reports some shortages as unknown errors, such as a thread that it could not start."""
    return (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        or re.search(r"(?i)out of memory|bad_alloc|alloc of size|launch worker thread", str(error)) is not None
    )


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or not is_out_of_memory(error):
            raise
        raise InputError(
            f"There is not enough memory to read {name}. Allow more memory, leave out the columns that are not "
            "needed, or split it by line of business."
        ) from None
