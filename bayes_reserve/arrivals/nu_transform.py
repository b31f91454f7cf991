"""Hrbáčová's (2023) arrivals. models/hrbacova_2023.py states the same model in the paper's notation."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_reserve.arrivals.delays import FAMILIES
from bayes_reserve.arrivals.report_delays import DelayGivenReport
from bayes_reserve.arrivals.reports import ReportArrivals
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.errors import InputError, require_choice


@dataclass(frozen=True, kw_only=True)
class NuTransform(ReportArrivals):
    """Reports as a Poisson process, each with a delay that leads back to its accident.

    Parameters
    ----------
    degree, harmonics : int
        The log intensity of reports is a polynomial of this degree plus this many yearly harmonics.
    delay : {"lognormal", "gamma", "weibull"}
    delay_trend, delay_season : bool
        Whether the delay's location has a trend and a yearly season in the report date.
    delay_spread_trend : bool
        Whether the log of its spread has a trend.
    delay_free_frequencies : bool
        Whether the cosine and the sine of the delay's season each learn their cycles a year.
    """

    kind: ClassVar[str] = "nu-transform"
    delay: str = "lognormal"
    delay_trend: bool = False
    delay_season: bool = False
    delay_spread_trend: bool = False
    delay_free_frequencies: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("delay", self.delay, FAMILIES)
        for name in ("delay_trend", "delay_season", "delay_spread_trend", "delay_free_frequencies"):
            require_choice(name, getattr(self, name), (False, True))
        if self.delay_free_frequencies and not self.delay_season:
            raise InputError("delay_free_frequencies needs a season in the delay; set delay_season too.")

    @property
    def _delay(self) -> DelayGivenReport:
        location = (self.delay_trend, (DAYS_PER_YEAR,) * self.delay_season)
        return DelayGivenReport(self.delay, location, (self.delay_spread_trend, ()), self.delay_free_frequencies)
