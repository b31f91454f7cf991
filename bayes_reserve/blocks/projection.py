"""What a block is given to simulate a chunk of draws, and what it gives back."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.parameters import unknown_name
from bayes_reserve.blocks.paths import seeded_normals, seeds_for
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims.history import History

type Step = Callable[[Array], None]  # acts on paths in place


@dataclass(frozen=True)
class Projection:
    """What a block needs to simulate one chunk of draws. Times are in ticks."""

    history: History
    layout: Any  # of the block's own layout_type
    values: Mapping[str, Array]
    keys: Array  # a random key for each draw
    since: float  # reports from here on are simulated
    until: float
    accidents_until: float
    max_age: float
    own_inflation: bool = True  # if not, prices stay at those of the valuation date
    names_read: set[str] = field(default_factory=set)  # by a block's `draw`
    window: Window | None = None  # the real calendar, where the history is a simulated one

    def seeds(self, purpose: str) -> Array:
        """A 32-bit seed for each draw, independent of those for any other purpose."""
        return seeds_for(self.keys, zlib.crc32(purpose.encode()))

    def normals(self, purpose: str, *shape: int) -> Array:
        return seeded_normals(self.seeds(purpose), int(np.prod(shape))).reshape(len(self.keys), *shape)

    def get(self, name: str) -> Array:
        """A parameter by draw."""
        if name not in self.values:
            raise unknown_name("parameter", name, self.values)
        return np.array(self.values[name], float, order="C")

    def get_or_zero(self, name: str, *shape: int) -> Array:
        """By draw, a term that the block's settings or the data may leave out of the model."""
        return np.array(self.values.get(name, np.zeros((len(self.keys), *shape))), float, order="C")


class NewClaims(NamedTuple):
    draw: Array  # sorted
    accident: Array  # times
    report: Array  # ticks
    segment: Array  # -1 where the block has none
