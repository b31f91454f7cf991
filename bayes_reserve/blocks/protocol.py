"""The three kinds of block.

A block is written with `declare` and `draw`. The rest of the package calls only the private methods, which by
default run those two. A tuned block overrides the private methods instead; they may change in any release.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks import declaring, drawing, kinds
from bayes_reserve.blocks.parameters import Parameters
from bayes_reserve.blocks.projection import NewClaims as NewClaims
from bayes_reserve.blocks.projection import Projection as Projection
from bayes_reserve.blocks.projection import Step as Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.blocks.states import ClaimStates
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims import history as events
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError

type Part = Callable[[Graph], None]  # declares parameters and data that no other part shares

RESERVED = ("block", "kind", "role", "window", "constants")
_SETTINGS_LOCK = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Block:
    """What `Arrivals`, `Development` and `Severity` share."""

    role: ClassVar[str]
    kind: ClassVar[str]  # its name in model files
    layout_type: ClassVar[Any] = declaring.PlainLayout  # the subclass of blocks.layout.Layout that `_layout` returns
    uses_profiles: ClassVar[bool] = False
    needs_exact_dates: ClassVar[bool] = False  # of each payment, which loss runs lack

    def __init_subclass__(cls, kind: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__ == __name__:
            return
        if not cls._is_plain() and (ignored := {"prepare", "declare", "draw", "expected_reports"} & set(vars(cls))):
            raise InputError(
                f"{cls.__name__} inherits from a tuned block, which would never call its {min(ignored)}; "
                f"subclass bayes_reserve.{cls.role.title()} instead."
            )
        # A kind is never inherited, or a subclass would be loaded as its parent.
        cls.kind = vars(cls).get("kind", kinds.qualified_name(cls)) if kind is None else kind
        kinds.register(cls)

    def __new__(cls, *_: Any, **__: Any) -> Self:
        cls._settings()
        return super().__new__(cls)

    @classmethod
    def _settings(cls) -> dict[str, Any]:
        """The dataclass fields by name. A class that has no decorator of its own gets one at its first use."""
        with _SETTINGS_LOCK:
            for base in reversed(cls.__mro__):
                if not issubclass(base, Block) or "__dataclass_fields__" in vars(base):
                    continue
                if "__init__" not in vars(base):
                    dataclass(frozen=True, kw_only=True)(base)
                elif cls._is_plain():
                    raise InputError(
                        f"{base.__name__} has an __init__, whose arguments could not be saved with a fit; list its "
                        "settings as annotated attributes, such as `degree: int = 2`."
                    )
        settings = {setting.name: setting for setting in fields(cls)}
        if taken := [name for name in settings if name in RESERVED]:
            raise InputError(f"{cls.__name__} has a setting called {taken[0]!r}, which every block uses; rename it.")
        return settings

    @classmethod
    def _is_plain(cls) -> bool:
        """Whether it is written with `declare` and `draw`."""
        return cls._parts is Block._parts

    @property
    def window(self) -> Window:
        """The calendar of the claims: the length of a tick, the valuation time, the exposure."""
        return self._of_the_book("window")

    @property
    def constants(self) -> Parameters:
        """What `prepare` returned, by name."""
        return self._of_the_book("constants")

    def _of_the_book(self, name: str) -> Any:
        if f"_{name}" not in vars(self):
            raise AttributeError(f"A block has its {name} only while the package runs its prepare, declare or draw.")
        return vars(self)[f"_{name}"]

    def prepare(self, frame: pd.DataFrame, /) -> Mapping[str, Any]:
        """Derive any constants from the data, such as band edges or a centre. This method is optional.

        Parameters
        ----------
        frame : pandas.DataFrame
            As for `declare`. It has no rows in `Model.simulate`.

        Returns
        -------
        dict
            Numbers, text or arrays of numbers. They are saved with the fit, and `declare` and `draw` read them
            as ``self.constants.name``.
        """
        return {}

    def declare(self, frame: pd.DataFrame, /) -> None:
        """Declare the priors and the likelihood in PyMC. The model is already open.

        Parameters
        ----------
        frame : pandas.DataFrame
            The data that this kind of block explains.
        """
        raise InputError(f"{type(self).__name__} has no declare method; write one, with its priors and likelihood.")

    def draw(self, posterior: Parameters, claims: ClaimStates, rng: np.random.Generator, /) -> Any:
        """Simulate in NumPy, under one posterior draw.

        Parameters
        ----------
        posterior : Parameters
        claims : ClaimStates
        rng : numpy.random.Generator
            Use no other, so that a seed gives the same reserve.

        Returns
        -------
        What this kind of block simulates.
        """
        raise InputError(f"{type(self).__name__} has no draw method; write one, with its simulator.")

    def _layout(self, history: History) -> Any:
        """Adapt to the data, or raise InputError if they lack what the block needs. It returns a `layout_type`."""
        return declaring.layout_of(self, history)

    def _parts(self, history: History, layout: Any) -> dict[str, Part]:
        return {self.role: lambda graph: declaring.declare(self, graph, history, layout)}

    def _from_stated(self, history: History, layout: Any, given: StatedValues) -> dict[str, Array]:
        """The parameters that the simulator reads, from those a user would state."""
        return given.as_stated()

    def _resume(self, history: History, layout: Any, paths: Array) -> None:
        """Add to the state of the reported claims what only this block needs."""


@dataclass(frozen=True, kw_only=True)
class Arrivals(Block):
    """The base of a block that explains accident and report dates, and simulates the unreported claims.

    ``declare(claims)`` gets a row for each claim reported since ``window.records_start``, with the columns that
    `ClaimStates` lists for every block. The likelihood must allow for the claims that are not yet reported.

    ``draw(posterior, claims, rng)`` gets the claims reported before ``window.since``, and returns
    ``(accident, report)``: the times, in ticks, of new claims. Only those reported from ``window.since`` up to
    ``window.until``, of accidents before ``window.accidents_until``, are kept, so it may return others too.
    A whole number stands for any time in that tick. A third array may give each claim's segment.

    Name the block with a class keyword, ``class Mine(br.Arrivals, kind="mine")``, and list any settings as
    annotated attributes.
    """

    role: ClassVar[str] = "arrivals"
    layout_type: ClassVar[Any] = declaring.PlainArrivalsLayout

    def expected_reports(self, posterior: Parameters, report_edges: Array, delay_edges: Array, /) -> Array:
        """Give the expected number of past reports. This method is optional, and lets LOO rank the block.

        Parameters
        ----------
        posterior : Parameters
        report_edges, delay_edges : numpy.ndarray
            In ticks. Each period or band holds its lower edge and not its upper one.

        Returns
        -------
        numpy.ndarray
            By report period and delay band, up to ``window.now``.
        """
        raise InputError(f"{type(self).__name__} has no expected_reports method; write one to see this.")

    def _new_claims(self, projection: Projection) -> NewClaims:
        """The claims reported from ``projection.since`` on."""
        return drawing.new_claims(self, projection)

    def _expected_reports(self, projection: Projection, report_edges: Array, delay_edges: Array) -> Array:
        """Expected claims by draw, past report period and delay band."""
        return drawing.expected_reports(self, projection, report_edges, delay_edges)

    def _expected_accidents(self, projection: Projection, edges: Array) -> tuple[Array, Array]:
        """Expected accidents, all and unreported, by draw: before the first edge, and then between edges."""
        raise InputError(
            f"{type(self).__name__} simulates claims and states no intensity of accidents; see the reserve's "
            "late_count for the unreported ones."
        )


@dataclass(frozen=True, kw_only=True)
class Development(Block):
    """The base of a block that explains payment and closing dates, and simulates each claim's next event.

    In one tick an open claim does one of four things: ``NOTHING``, a ``PAYMENT``, a ``CLOSING_WITH_PAYMENT`` or a
    ``CLOSING_WITHOUT_PAYMENT``. These are attributes of the class, numbered 0 to 3. A wait begins with the
    report's own tick, or with the tick after a payment.

    ``declare(waits)`` gets a row for each wait, sorted by claim and time. The columns of `ClaimStates` describe
    its beginning. ``wait_ticks`` counts the ticks in which nothing happened, ``event`` is what came in the next,
    and ``event_tick`` is that tick. An open claim's last wait is cut short by the valuation date: its event is
    ``NOTHING``, and its ``wait_ticks`` may be fractional.

    ``draw(posterior, claims, rng)`` returns ``(wait_ticks, event)``, with an item for each claim. The event falls
    in the tick that holds ``claims.time + wait_ticks``; a wait of ``np.inf`` means no more events. A claim that
    is open at the valuation date has already waited ``claims.waited_ticks``, so draw the rest given that.

    Name the block with a class keyword, ``class Mine(br.Development, kind="mine")``, and list any settings as
    annotated attributes.
    """

    NOTHING: ClassVar[int] = events.NOTHING
    PAYMENT: ClassVar[int] = events.PAYMENT
    CLOSING_WITH_PAYMENT: ClassVar[int] = events.CLOSING_WITH_PAYMENT
    CLOSING_WITHOUT_PAYMENT: ClassVar[int] = events.CLOSING_WITHOUT_PAYMENT

    role: ClassVar[str] = "development"
    layout_type: ClassVar[Any] = declaring.PlainDevelopmentLayout
    handles_reopenings: ClassVar[bool] = False
    needs_exact_dates: ClassVar[bool] = True

    def _log_probability(self, projection: Projection, claims: Array) -> Array:
        """Of each of these claims' histories up to its closing, by draw. Only a tuned block has it."""
        raise NotImplementedError

    def _stepper(self, projection: Projection) -> Step:
        """Give each path its next event and that event's tick."""
        return drawing.stepper(self, projection)


@dataclass(frozen=True, kw_only=True)
class Severity(Block):
    """The base of a block that explains amounts, and simulates the size of each future payment.

    ``declare(payments)`` gets a row for each payment of known size, with its ``amount`` and the columns of
    `ClaimStates`. Recoveries are netted against payments, unless the class sets ``handles_recoveries = True``.

    ``draw(posterior, claims, rng)`` returns an amount for each claim. Write any trend in prices in
    ``calendar_years``, which stays at zero when `Fit.predict` is given an inflation rate in its place.

    Name the block with a class keyword, ``class Mine(br.Severity, kind="mine")``, and list any settings as
    annotated attributes.
    """

    role: ClassVar[str] = "severity"
    handles_recoveries: ClassVar[bool] = False
    has_density: ClassVar[bool] = True
    counts_payments: ClassVar[bool] = False  # every payment is one unit, and not money

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        """Of each of these payments' amounts, in currency, by draw. Only a tuned block has it."""
        raise NotImplementedError

    def _pricer(self, projection: Projection) -> Step:
        """Give each paying path its amount."""
        return drawing.pricer(self, projection)
