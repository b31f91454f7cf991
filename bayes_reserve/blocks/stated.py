"""Reading the parameter values that a user states for a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError
from bayes_reserve.regression.terms import Regression


class StatedValues(dict[str, Any]):
    """Stated values, which remember which of them were asked for."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.asked: dict[str, None] = {}

    def take(
        self, name: str, *shape: int, default: float | None = None, low: float = -np.inf, high: float = np.inf
    ) -> Array:
        self.asked[name] = None
        if name not in self and default is None:
            raise InputError(f"The simulation needs a value for {name!r}; add it to the parameters.")
        try:
            value = np.broadcast_to(np.asarray(self.get(name, default), float), shape).copy()
        except (ValueError, TypeError):
            raise InputError(f"{name!r} is {self[name]!r}; give one number, or numbers of shape {shape}.") from None
        if not (np.isfinite(value) & (value >= low) & (value <= high)).all():
            raise InputError(f"{name!r} is {self[name]!r}; give finite values from {low:g} to {high:g}.")
        return value

    def positive(self, name: str, *shape: int, default: float | None = None) -> Array:
        return self.take(name, *shape, default=default, low=1e-300)

    def effects(self, regression: Regression) -> dict[str, Array]:
        """A regression's terms, each zero unless it is given."""
        labels = regression.labels
        values = {
            term.name: self.take(term.name, *(len(labels[key]) for key in term.keys), default=0)
            for term in regression.terms
        }
        name = f"{regression.name}_scales"
        return values | {name: self.take(name, len(regression.learnt), default=0, low=0)}

    def as_stated(self) -> dict[str, Array]:
        """The values that no block has asked for, in the shapes given. They are for a `draw` to read."""
        values = {name: self.take(name, *np.shape(np.asarray(self[name], object))) for name in self.unused()}
        self.asked = {name: None for name in self.asked if name not in values}
        return values

    def unused(self) -> list[str]:
        return [name for name in self if name not in self.asked]

    def refuse_unused(self) -> None:
        if unused := self.unused():
            raise InputError(f"This model has no parameter {unused[0]!r}; its parameters are {list(self.asked)}.")
