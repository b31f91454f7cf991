"""The package's error and warning, and the checks of arguments that raise them."""

import numbers
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_QUIET = ContextVar("quiet", default=False)


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class ReserveWarning(UserWarning):
    """Something in the data, the fit or the draws that may make a reserve wrong."""


def warn(message: str) -> None:
    if not _QUIET.get():
        warnings.warn(message, ReserveWarning, skip_file_prefixes=(str(Path(__file__).parent),))


@contextmanager
def quietly() -> Iterator[None]:
    """Keep this thread's warnings to the results that carry them."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")


def require_between(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise InputError(f"{name} is {value!r}; give a number above {low:g} and below {high:g}.")
