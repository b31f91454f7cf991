"""Keeping apart the names that different blocks give their variables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_reserve.backend.graph import Graph
from bayes_reserve.errors import InputError


class Names:
    """Parts are sampled apart and their draws are then joined, so PyMC alone would not notice a clash."""

    def __init__(self) -> None:
        self._variables: dict[str, str] = {}  # the role that declared each
        self._dimensions: dict[str, tuple[str, Any]] = {}  # the role, and the labels

    def watched(self, role: str, part: Callable[[Graph], None]) -> Callable[[Graph], None]:
        def declare(graph: Graph) -> None:
            model = graph.model
            variables, dimensions = set(model.named_vars), set(model.coords)
            try:
                part(graph)
            except ValueError as error:
                # In one model of all the blocks, PyMC objects first, without naming the blocks.
                for name, owner in self._variables.items():
                    if owner != role and f"name {name} already exists" in str(error):
                        raise _clash(name, owner, role) from None
                raise
            for name in (name for name in model.named_vars if name not in variables):
                owner = (
                    self._dimensions[name][0] if name in self._dimensions else self._variables.setdefault(name, role)
                )
                if owner != role:
                    raise _clash(name, owner, role)
            for name in (name for name in model.coords if name not in dimensions):
                owner, labels = self._dimensions.setdefault(name, (role, model.coords[name]))
                if self._variables.get(name, role) != role:
                    raise _clash(name, self._variables[name], role)
                if owner != role and not np.array_equal(labels, model.coords[name]):
                    raise _clash(name, owner, role)

        return declare


def _clash(name: str, first: str, second: str) -> InputError:
    return InputError(f"The {first} and {second} blocks both use the name {name!r}; rename it in the block you wrote.")
