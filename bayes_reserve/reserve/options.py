"""The choices that shape a prediction."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass

from bayes_reserve.claims.clock import DateLike
from bayes_reserve.errors import InputError, require_between, require_choice, require_count
from bayes_reserve.reserve.finance import Layer, inflation_rates, layer_bounds
from bayes_reserve.reserve.judgement import Judgement, as_judgement
from bayes_reserve.reserve.periods import Periods

PERIOD_MONTHS = {"year": 12, "quarter": 3, "month": 1}
MONTH_NUMBERS = {
    name.lower(): n
    for n in range(1, 13)
    for name in (str(n), f"{n:02}", calendar.month_name[n], calendar.month_abbr[n])
}


@dataclass(frozen=True, kw_only=True)
class Options:
    seed: int
    horizon_months: int | None = None
    draws: int | None = None
    period: str = "year"
    year_end: int | str = 12
    upr: bool = False
    max_age_years: float | None = None
    accidents_until: DateLike | None = None
    layer: Layer | None = None
    inflation: float | Sequence[float] | None = None
    end: DateLike | None = None  # in place of a horizon
    judgement: Judgement | None = None
    every_claim: bool = False
    progressbar: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "judgement", as_judgement(self.judgement))
        require_choice("period", self.period, PERIOD_MONTHS)
        if not self.year_end_month:
            raise InputError(f"year_end is {self.year_end!r}; give a month, such as 6 or 'June'.")
        if self.horizon_months is not None:
            require_count("horizon_months", self.horizon_months)
            require_between("horizon_months", self.horizon_months, 0, 1801)
        elif self.upr:
            raise InputError("Payments on future accidents (upr) never run off; give horizon_months too.")
        if self.layer is not None:
            layer_bounds(self.layer)
        if self.inflation is not None:
            inflation_rates(self.inflation)
        if self.draws is not None:
            require_count("draws", self.draws)
        if self.max_age_years is not None:
            require_between("max_age_years", self.max_age_years, 0, 151)

    @property
    def year_end_month(self) -> int:
        return MONTH_NUMBERS.get(str(self.year_end).lower(), 0)

    @property
    def periods(self) -> Periods:
        return Periods(PERIOD_MONTHS[self.period], self.year_end_month)

    @property
    def has_horizon(self) -> bool:
        """Whether the payments stop short of the whole run-off."""
        return self.horizon_months is not None or self.end is not None

    @property
    def is_partial(self) -> bool:
        """Whether some payments or some accidents are left out, which the case reserves would cover."""
        return self.has_horizon or self.accidents_until is not None
