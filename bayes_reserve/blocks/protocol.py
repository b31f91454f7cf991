"""What the three kinds of block must provide. This protocol is private, and may change."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.paths import seeded_normals, seeds_for
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History
from bayes_reserve.regression.terms import Values

type Layout = Any  # TRANSITION: import blocks.layout.Layout instead
type Part = Callable[[Graph], None]  # declares parameters and data that no other part shares
type Step = Callable[[Array], None]  # acts on paths in place


@dataclass(frozen=True)
class Projection:
    """What a block needs to simulate one chunk of draws. Times are in ticks."""

    history: History
    layout: Layout
    values: Values
    keys: Array  # a random key for each draw
    since: float  # reports from here on are simulated
    until: float
    accidents_until: float
    max_age: float
    own_inflation: bool = True  # if not, prices stay at those of the valuation date

    def seeds(self, purpose: str) -> Array:
        """A 32-bit seed for each draw, independent of those for any other purpose."""
        return seeds_for(self.keys, zlib.crc32(purpose.encode()))

    def normals(self, purpose: str, *shape: int) -> Array:
        return seeded_normals(self.seeds(purpose), int(np.prod(shape))).reshape(len(self.keys), *shape)

    def get(self, name: str, *shape: int) -> Array:
        """A parameter by draw; zero where the model leaves it out."""
        return np.array(self.values.get(name, np.zeros((len(self.keys), *shape))), float, order="C")


class NewClaims(NamedTuple):
    draw: Array  # sorted
    accident: Array  # times
    report: Array  # ticks
    segment: Array  # -1 where the block has none


@dataclass(frozen=True, kw_only=True)
class Block:
    layout_type: ClassVar[Any] = None  # the subclass of blocks.layout.Layout that `_layout` returns
    kind: ClassVar[str]  # its name in model files
    uses_profiles: ClassVar[bool] = False
    needs_exact_dates: ClassVar[bool] = False  # of each payment, which loss runs lack

    def _layout(self, history: History) -> Layout:
        """Adapt to the data, or raise InputError if they lack what the block needs."""
        raise NotImplementedError

    def _parts(self, history: History, layout: Layout) -> dict[str, Part]:
        raise NotImplementedError

    def _from_stated(self, history: History, layout: Layout, given: StatedValues) -> dict[str, Array]:
        """The parameters that the simulator reads, from those a user would state."""
        raise NotImplementedError

    def _resume(self, history: History, layout: Layout, paths: Array) -> None:
        """Add to the state of the reported claims what only this block needs."""


@dataclass(frozen=True, kw_only=True)
class Arrivals(Block):
    def _new_claims(self, projection: Projection) -> NewClaims:
        """The claims reported from ``projection.since`` on."""
        raise NotImplementedError

    def _expected_reports(self, projection: Projection, report_edges: Array, delay_edges: Array) -> Array:
        """Expected claims by draw, past report period and delay band."""
        raise NotImplementedError

    def _expected_accidents(self, projection: Projection, edges: Array) -> tuple[Array, Array]:
        """Expected accidents, all and unreported, by draw: before the first edge, and then between edges."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Development(Block):
    handles_reopenings: ClassVar[bool] = False
    needs_exact_dates: ClassVar[bool] = True

    def _log_probability(self, projection: Projection, claims: Array) -> Array:
        """Of each of these claims' histories up to its closing, by draw."""
        raise NotImplementedError

    def _stepper(self, projection: Projection) -> Step:
        """Give each path its next event and that event's tick."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Severity(Block):
    handles_recoveries: ClassVar[bool] = False
    has_density: ClassVar[bool] = True
    counts_payments: ClassVar[bool] = False  # every payment is one unit, and not money

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        """Of each of these payments' amounts, in currency, by draw."""
        raise NotImplementedError

    def _pricer(self, projection: Projection) -> Step:
        """Give each paying path its amount."""
        raise NotImplementedError
