"""Time as the ledger knows it: whole days, weeks or months, called ticks."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError

type DateLike = str | datetime.date | np.datetime64

DAYS_PER_YEAR = 365.25
TICK_DAYS = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12}
# With fewer distinct dates than this, a pattern in them could be chance.
LEAST_DISTINCT = {"month": 3, "week": 6}


def to_date(value: DateLike, name: str) -> pd.Timestamp:
    """Read a date argument. Text must be ISO, so that day and month cannot be swapped."""
    readable = isinstance(value, datetime.date | np.datetime64) or (
        isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d([T ].*)?", value.strip())
    )
    try:
        stamp = pd.Timestamp(value) if readable else pd.NaT
    except ValueError:
        stamp = pd.NaT
    if pd.isna(stamp):
        raise InputError(f"{name} is {value!r}, which is not a date; write it as YYYY-MM-DD.")
    return stamp.tz_localize(None).normalize().as_unit("s")


def to_days(dates: Any) -> Array:
    """Days since 1970."""
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def to_dates(days: Any) -> Array:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[s]")


def day_number(date: pd.Timestamp) -> int:
    return int(to_days(date.to_datetime64()))


def month_of(days: Any) -> Array:
    """Months since January 1970."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day_of(months: Any) -> Array:
    return to_days(np.asarray(months).astype("datetime64[M]"))


def add_months(date: pd.Timestamp, months: int) -> pd.Timestamp:
    """Move a date by months; a month's end stays a month's end."""
    moved = date + pd.DateOffset(months=months)
    return moved + pd.offsets.MonthEnd(0) if date.is_month_end else moved


@dataclass(frozen=True)
class Clock:
    """Converts between days and ticks. A time is a tick plus the share of it that has passed."""

    resolution: str = "day"
    week_start: int = 0  # the day number of a week's first day, modulo 7

    @property
    def days(self) -> float:
        return TICK_DAYS[self.resolution]

    @property
    def per_year(self) -> float:
        return DAYS_PER_YEAR / self.days

    def tick(self, days: Any) -> Array:
        if self.resolution == "month":
            return month_of(days)
        return (np.asarray(days) - self.week_start) // int(self.days)

    def first_day(self, ticks: Any) -> Array:
        if self.resolution == "month":
            return first_day_of(ticks)
        return np.asarray(ticks) * int(self.days) + self.week_start

    def month(self, ticks: Any) -> Array:
        return month_of(self.first_day(ticks))

    def end_of(self, date: pd.Timestamp) -> float:
        """The time at which ``date`` ends."""
        return float(self.ends_of(day_number(date)))

    def ends_of(self, days: Any) -> Array:
        """The times at which these days end."""
        tick = self.tick(days)
        first, following = self.first_day(tick), self.first_day(tick + 1)
        return tick + (days + 1 - first) / (following - first)

    def labels(self, ticks: Any) -> list[str]:
        return self.first_day(ticks).astype("datetime64[D]").astype(str).tolist()

    def band_labels(self, lower_edges: Array) -> list[str]:
        return [f"from {self.resolution} {edge}" for edge in lower_edges]


def looks_monthly(days: Array) -> bool:
    """Whether these distinct days are all one day of the month, or all month ends."""
    if len(days) < LEAST_DISTINCT["month"]:
        return False
    day_of_month = days - first_day_of(month_of(days))
    return bool(np.ptp(day_of_month) == 0 or (month_of(days + 1) > month_of(days)).all())


def detect_clock(accidents: Array, reports: Array, resolution: str | None) -> Clock:
    """Find the resolution from the distinct accident and report days, unless it is given."""
    both = np.union1d(accidents, reports)
    one_weekday = len(both) > 0 and np.ptp(both % 7) == 0
    if resolution is None:
        if looks_monthly(accidents) or looks_monthly(reports):
            resolution = "month"
        else:
            resolution = "week" if one_weekday and len(both) >= LEAST_DISTINCT["week"] else "day"
    if resolution != "week":
        return Clock(resolution)
    monday = 4
    return Clock("week", int(both[0] % 7) if one_weekday else monday)
