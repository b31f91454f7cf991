"""`Window`: the calendar of a book, as a block written in plain PyMC sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError


@dataclass(frozen=True, eq=False)
class Window:
    """The calendar of the claims, which a block reads as ``self.window``.

    A tick is a day, a week or a month, numbered from 1970. A time is a tick plus the share of it that has passed.

    Attributes
    ----------
    tick_days, tick_years : float
        The length of a tick. For months it is the mean.
    start : int
        The first tick in which an accident could happen.
    records_start : int
        The first tick with complete records of reports.
    first_report : int
        The same if ``reported_from`` was given, and otherwise the tick of the first report.
    now : float
        The time at which the valuation date ends.
    last : int
        The tick that holds the valuation date.
    since, until, accidents_until : float
        An arrivals block draws the reports from ``since`` up to ``until``, of accidents before
        ``accidents_until``. Outside ``draw`` all three are ``now``.
    has_exposure : bool
    labels : dict of str to list of str
        What the codes in ``segment`` and in each ``covariate_*`` column stand for.
    """

    tick_days: float
    tick_years: float
    start: int
    records_start: int
    first_report: int
    now: float
    last: int
    since: float
    until: float
    accidents_until: float
    has_exposure: bool
    labels: dict[str, list[str]]
    _history: History = field(repr=False)

    @classmethod
    def _of(cls, history: History) -> "Window":
        clock, now = history.clock, history.now
        return cls(
            clock.days, 1 / clock.per_year, history.start, history.records_start, history.first_report,
            now, history.last, now, now, now, history.exposure is not None, history.profiles.labels, history,
        )  # fmt: skip

    def first_day(self, ticks: Any) -> Array:
        """Return the first day of each tick, in days since 1970."""
        return self._history.clock.first_day(ticks)

    def month(self, ticks: Any) -> Array:
        """Return the month in which each tick begins, in months since January 1970."""
        return self._history.clock.month(ticks)

    def seen(self, ticks: Any) -> Array:
        """Return the share of each tick that lies before the end of the valuation date."""
        return np.clip(self.now - np.asarray(ticks), 0, 1)

    def exposure(self, ticks: Any, segment: str | None = None) -> Array:
        """Return the exposure in each tick from ``start`` on. With no exposure table, it is about 1 a tick."""
        ticks = np.asarray(ticks)
        if (ticks < self.start).any():
            raise InputError(f"There is no exposure before tick {self.start}; ask for ticks from window.start on.")
        return self._history.exposure_weights(int(ticks.max(initial=self.start)) + 1, segment)[ticks - self.start]
