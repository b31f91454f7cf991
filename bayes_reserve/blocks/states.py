"""`ClaimStates`: the paths of a simulation, under the names that a block's frame gives the same things."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array, rank_in_run
from bayes_reserve.blocks.parameters import read_only, unknown_name
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT

type Column = Callable[[Array, Window], Array]  # of paths


def _whole(name: str) -> Column:
    return lambda paths, _: paths[name].astype(np.int64)


# The frames are made from these tables too, so `declare` and `draw` cannot disagree on what a name means.
OF_A_CLAIM: dict[str, Column] = {
    "claim": _whole("claim"),
    "accident_tick": _whole("accident"),
    "report_tick": _whole("report"),
    "delay_ticks": lambda paths, _: (paths["report"] - paths["accident"]).astype(np.int64),
    "delay_years": lambda paths, window: (paths["report"] - paths["accident"]) * window.tick_years,
}
OF_ITS_PAST: dict[str, Column] = {
    "age_years": lambda paths, window: (paths["time"] - paths["report"]) * window.tick_years,
    "payment_count": _whole("count"),
    "paid": lambda paths, _: paths["paid"].copy(),
    "last_event_tick": _whole("last_event"),
}
OF_A_WAIT: dict[str, Column] = {
    "time": lambda paths, _: paths["time"].copy(),
    "age_ticks": lambda paths, _: paths["time"] - paths["report"],
    "waited_ticks": lambda paths, _: paths["time"] - paths["last_event"] - (paths["count"] > 0),
}
OF_A_PAYMENT: dict[str, Column] = {
    "tick": _whole("tick"),
    "age_ticks": lambda paths, _: (paths["tick"] - paths["report"]).astype(np.int64),
    "calendar_years": lambda paths, window: (paths["tick"] + 0.5 - window.now) * window.tick_years,
    "closes": lambda paths, _: paths["event"] == CLOSING_WITH_PAYMENT,
    "reopened": lambda paths, _: paths["closed"].copy(),
}
COLUMNS = {
    "arrivals": OF_A_CLAIM,
    "development": OF_A_CLAIM | OF_ITS_PAST | OF_A_WAIT,
    "severity": OF_A_CLAIM | OF_ITS_PAST | OF_A_PAYMENT,
}


def columns_of(role: str, window: Window) -> dict[str, Column]:
    def codes(levels: Array) -> Column:
        return lambda paths, _: levels[paths["profile"]]

    return COLUMNS[role] | {name: codes(levels) for name, levels in window._history.profiles.levels.items()}


class ClaimStates:
    """The claims that a block is to draw for, in one posterior draw.

    Each attribute is a NumPy array with an item for each claim, and means what the column of that name means in
    the block's frame. ``len(claims)`` counts them. A name that does not exist is an `InputError`.

    Attributes
    ----------
    claim : int
        The claim's position among those reported, or a higher number for one that is simulated.
    accident_tick, report_tick, delay_ticks : int
    delay_years : float
    segment, covariate_* : int
        Positions in ``window.labels``.
    age_ticks, age_years
        Development and severity: since the report.
    payment_count, paid, last_event_tick
        Development and severity: the number and the sum of earlier payments, and the tick of the latest event
        before this one, or of the report.
    time, waited_ticks : float
        Development: where the claim has got to, and how much of its present wait has passed by then. That is
        above zero only for a claim that is open at the valuation date.
    memory : float
        Development: yours to write in, as in ``claims.memory[new] = ...``. It is NaN until you do, and it
        stays with the claim from one event to the next.
    tick, calendar_years, closes, reopened
        Severity: the payment's tick; the years from the valuation date to it; whether it closes the claim; and
        whether the claim had closed before.
    """

    def __init__(
        self,
        paths: Array,
        window: Window,
        columns: Mapping[str, Column],
        simulated: list[tuple[Array, Array]] | None = None,
    ) -> None:
        self._paths, self._window, self._columns = paths, window, columns
        self._simulated = simulated or []  # the claims and ticks of each earlier round's payments

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, name: str) -> Array:
        if name == "memory" and "waited_ticks" in self._columns:
            return self._paths["memory"]
        if name not in self._columns:
            raise unknown_name("claim state", name, self._columns)
        return read_only(self._columns[name](self._paths, self._window))

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            self[name][:] = value  # only the memory allows it

    def __dir__(self) -> list[str]:
        return [*self._columns, "earlier_payments"]

    def __repr__(self) -> str:
        return f"ClaimStates({len(self):,} claims: {', '.join(self._columns)})"

    def earlier_payments(self) -> tuple[Array, Array]:
        """List these claims' earlier payments, both real and simulated.

        Returns
        -------
        row, tick : numpy.ndarray
            For each payment, the position of its claim among these, and its tick. They are sorted by both.
        """
        real = self._window._history.payments
        claim, tick = (np.concatenate(part) for part in zip((real.claim, real.tick), *self._simulated, strict=True))
        order = np.argsort(claim, kind="stable")
        first, stop = (np.searchsorted(claim[order], self._paths["claim"], side) for side in ("left", "right"))
        row = np.repeat(np.arange(len(self)), stop - first)
        tick = tick[order[first[row] + rank_in_run(stop - first)]]
        earlier = tick < self._paths["time"][row]
        return row[earlier], tick[earlier]
