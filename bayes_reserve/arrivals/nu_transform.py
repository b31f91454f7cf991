"""Hrbáčová's (2023) arrivals. models/hrbacova_2023.py states the same model in the paper's notation."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_reserve.arrivals.delays import FAMILIES
from bayes_reserve.arrivals.report_delays import DelayGivenReport
from bayes_reserve.arrivals.reports import ReportArrivals
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.errors import require_choice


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
    """

    kind: ClassVar[str] = "nu-transform"
    delay: str = "lognormal"
    delay_trend: bool = False
    delay_season: bool = False
    delay_spread_trend: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("delay", self.delay, FAMILIES)
        for name in ("delay_trend", "delay_season", "delay_spread_trend"):
            require_choice(name, getattr(self, name), (False, True))

    @property
    def _delay(self) -> DelayGivenReport:
        location = (self.delay_trend, (DAYS_PER_YEAR,) * self.delay_season)
        return DelayGivenReport(self.delay, location, (self.delay_spread_trend, ()))
