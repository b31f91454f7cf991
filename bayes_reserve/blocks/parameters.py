"""Values read by name, where a wrong name is an error."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from bayes_reserve.errors import InputError


class UnknownNameError(InputError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` and ``copy`` work on what raises it."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> UnknownNameError:
    names = list(known)
    near = get_close_matches(name, names, n=1)
    remedy = f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(names)}." if names else "there are none."
    return UnknownNameError(f"There is no {what} {name!r}; {remedy}")


def read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


class Parameters:
    """One posterior draw. Each variable has the name and the shape that it was declared with.

    Read one as ``posterior.amount_level`` or ``posterior["amount_level"]``, and test for one with ``in``.
    A name that the model lacks is an `InputError`.

    Parameters
    ----------
    values : mapping of str to number or array
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self._what = "parameter"
        self._read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise unknown_name(self._what, name, self._values)
        self._read.add(name)
        return read_only(self._values[name])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __dir__(self) -> list[str]:
        return list(self._values)

    def __repr__(self) -> str:
        return f"Parameters({', '.join(self._values)})"
