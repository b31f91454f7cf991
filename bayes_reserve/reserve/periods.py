"""Fiscal years, quarters and months."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import first_day_of, month_of


@dataclass(frozen=True)
class Periods:
    months: int
    year_end: int = 12

    def of(self, days: Array) -> Array:
        """A running number for the period of each day."""
        return (month_of(days) - self.year_end % 12) // self.months

    def first_day(self, periods: Array) -> Array:
        return first_day_of(periods * self.months + self.year_end % 12)

    def labels(self, periods: Array) -> list[str]:
        """A fiscal year is named for the calendar year in which it ends."""
        if self.months == 1:
            return [str(month) for month in self.first_day(periods).astype("datetime64[D]").astype("datetime64[M]")]
        year, part = np.divmod(periods, 12 // self.months)
        names = [f"{1970 + y}" if self.year_end == 12 else f"FY{1971 + y}" for y in year]
        return names if self.months == 12 else [f"{name}Q{q + 1}" for name, q in zip(names, part, strict=True)]
