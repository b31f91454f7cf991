"""Sparing the garbage collector while libraries build many long-lived objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

RARELY = 1_000_000  # new objects between collections


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collections that find next to nothing take a tenth of the time to import PyMC, or to compile."""
    usual = gc.get_threshold()
    if usual[0] in (0, RARELY):  # they are off, or another caller will restore them
        yield
        return
    gc.set_threshold(RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
