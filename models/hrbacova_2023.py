"""Hrbáčová (2023), *Truncated marked processes*, in plain PyMC. Copy this file and change it.

Claims are reported at the times Z of a Poisson process. Each carries a delay W, which leads back to its accident
S = Z − W, and an amount Y. The likelihood (2.1) has a factor for each of Z, W and Y. Equation numbers are the
paper's, and times are in days from the start of the window of reports.

The shipped model ``nu-transform`` has this posterior, but for its bands of delay. Its page,
docs/models/nu-transform.md, lists the priors and the departures from the paper.

    from hrbacova_2023 import model
    reserve = model.fit(claims).predict()
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import bayes_reserve as br

YEAR = 365.25
# The estimates (3.1), (3.3) and (3.6), with amounts in CZK: model.simulate(ESTIMATES, start=..., end=...).
ESTIMATES = {
    "rho": [1.494, 1.189e-3, -9.978e-7, 1.899e-3, -5.630e-2],
    "theta": [2.427, 1.664],
    "gamma": [3.316 + np.log(1000), 1.155],
}


def require_one_of(setting: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise br.InputError(f"{setting} is {value!r}; use one of {', '.join(choices)}.")


@dataclass(frozen=True, kw_only=True)
class Reports(br.Arrivals, kind="hrbacova-2023"):
    """Poisson reports (2.2) and their delays (2.4), which the ν-transform (2.5) turns into accidents."""

    delay: str = "lognormal"
    delay_trend: bool = False  # whether the delay's law moves with the report month, as in section 2.1.3

    def __post_init__(self) -> None:
        require_one_of("delay", self.delay, "lognormal", "gamma", "weibull")

    def prepare(self, claims: pd.DataFrame) -> dict[str, Any]:
        window, origin, start = self.window, self.window.first_report, {}
        if len(claims):
            # The paper's accidents run well back before its reports. Most ledgers start at an accident date instead.
            first = int((claims.report_tick - claims.delay_ticks).min())
            reach = 1 if window.records_start > window.start else claims.delay_ticks.quantile(0.75)
            if origin - first <= reach:
                origin, start = max(first, window.records_start), {"first_accident": first}
        return {"origin": origin, "T": (window.now - origin) * window.tick_days} | start

    def declare(self, claims: pd.DataFrame) -> None:
        window, origin, T = self.window, self.constants.origin, self.constants.T
        ticks = np.arange(origin, window.last + 1)

        # Powers of t are nearly collinear, so the priors are on Legendre's polynomials over [0, T].
        a = pm.Normal("report_level", np.log(len(claims) / T), 2)
        b = pm.Normal("report_trend", 0, 0.5, shape=2)
        c = pm.Normal("report_season", 0, 0.5, shape=2)
        powers = [a - b[0] + b[1], (2 * b[0] - 6 * b[1]) / T, 6 * b[1] / T**2]
        rho = pm.Deterministic("rho", pm.math.stack([*powers, c[0], c[1]]))

        # (2.2), for dates: the reports in each tick are Poisson, with λ_orig of section 3.3.1.
        days, terms = self.days_and_terms(ticks)
        expected = pm.math.exp(pm.math.dot(terms, rho)) * days * window.seen(ticks)
        reports = np.bincount(claims.report_tick - origin, minlength=len(ticks))

        typical = np.log((claims.delay_ticks.median() + 0.5) * window.tick_days)
        location, spread = pm.Normal("delay_location", typical, 2), pm.LogNormal("delay_spread", 0, 0.7)
        pm.Deterministic("theta", pm.math.stack([location, spread]))
        # (3.2), with one term for all the claims that share a delay and a law.
        alike = np.stack([claims.delay_ticks, self.years(claims.report_tick.to_numpy()) * self.delay_trend])
        (k, years), count = np.unique(alike, axis=1, return_counts=True)
        drift = pm.Normal("delay_location_timing", 0, 0.2, shape=1) if self.delay_trend else 0
        widening = pm.Normal("delay_spread_timing", 0, 0.05, shape=1) if self.delay_trend else 0

        def law(years: np.ndarray) -> tuple[Any, Any]:
            return (
                (location + drift * years, spread * pt.exp(widening * years))
                if self.delay_trend
                else (location, spread)
            )

        pm.Potential("delays", count * self.log_chance(k, k + 1, *law(years)))
        if "first_accident" in self.constants:
            # The ledger holds only the reports whose delay is short enough, so each delay is given that it is.
            longest = ticks - self.constants.first_accident
            log_share = self.log_chance(0 * longest, longest + 1, *law(self.years(ticks)))
            pm.Potential("truncation", -reports * log_share)
            expected = expected * pt.exp(log_share)
        pm.Poisson("reports", expected, observed=reports)

    def log_chance(self, low: np.ndarray, high: np.ndarray, location: Any, spread: Any) -> Any:
        """Log P(low ≤ the ticks between the two dates < high): (2.4), averaged over the report's time in its tick."""

        def log_survival(w: np.ndarray) -> Any:
            if self.delay == "gamma":
                return pt.log(pt.gammaincc(spread**-2, w * spread**-2 / pt.exp(location)))
            if self.delay == "weibull":
                return -pt.exp((np.log(w) - location) / spread)
            return pm.logccdf(pm.Normal.dist(location, spread), np.log(w))

        nodes, weights = np.polynomial.legendre.leggauss(6)
        root = (nodes[:, None] + 1) / 2  # squaring crowds the nodes near zero, where the law is steep
        days = [np.maximum(edge - 1 + root**2, 1e-100) * self.window.tick_days for edge in (low, high)]
        between = pm.math.logdiffexp(*map(log_survival, days))
        return pm.math.logsumexp(between + np.log(weights[:, None] * root), axis=0)

    def days_and_terms(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tick's length, and what ϱ multiplies at its middle."""
        begin, end = (self.window.first_day(ticks + i) - self.window.first_day(self.constants.origin) for i in (0, 1))
        t = (begin + end) / 2
        return end - begin, np.column_stack([t**0, t, t**2, np.cos(2 * np.pi * t / YEAR), np.sin(2 * np.pi * t / YEAR)])

    def years(self, ticks: np.ndarray) -> np.ndarray:
        """From the middle of the window to that of each tick's month. Trends in the delay stop with the window."""
        month = self.window.month(ticks).astype("datetime64[M]")
        begin, end = (first.astype("datetime64[D]").astype(int) for first in (month, month + np.timedelta64(1, "M")))
        t = (begin + end) / 2 - self.window.first_day(self.constants.origin)
        return (np.minimum(t, self.constants.T) - self.constants.T / 2) / YEAR

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> Any:
        window, rho, T = self.window, posterior.rho, self.constants.T
        ticks = np.arange(max(int(window.since), self.constants.origin), int(np.ceil(window.until)))
        days, terms = self.days_and_terms(ticks)
        # A quadratic can explode, so past the window it may fall but not rise.
        trend = terms[:, :3] @ rho[:3]
        trend = np.where(terms[:, 1] > T, np.minimum(trend, rho[:3] @ [1, T, T**2]), trend)
        expected = np.exp(trend + terms[:, 3:] @ rho[3:]) * days

        # (2.5): a report belongs to an accident that has happened only if its delay is long enough to lead back.
        chance = self.law(posterior, ticks).sf((ticks - window.accidents_until) * window.tick_days)
        row = np.repeat(np.arange(len(ticks)), rng.poisson(expected * chance))
        Z = ticks[row] + rng.random(len(row))
        W = self.law(posterior, ticks[row]).isf(chance[row] * (1 - rng.random(len(row))))
        accident = Z - W / window.tick_days
        kept = accident >= (self.constants.first_accident if "first_accident" in self.constants else -np.inf)
        return accident[kept], Z[kept]

    def law(self, posterior: br.Parameters, ticks: np.ndarray) -> Any:
        """That of the delay in days, for reports in these ticks."""
        location, spread = posterior.theta
        if self.delay_trend:
            location = location + posterior.delay_location_timing * self.years(ticks)
            spread = spread * np.exp(posterior.delay_spread_timing * self.years(ticks))
        if self.delay == "gamma":
            return stats.gamma(spread**-2, scale=np.exp(location) * spread**2)
        if self.delay == "weibull":
            return stats.weibull_min(1 / spread, scale=np.exp(location))
        return stats.lognorm(spread, scale=np.exp(location))


@dataclass(frozen=True, kw_only=True)
class Amounts(br.Severity, kind="hrbacova-2023"):
    """Independent amounts: lognormal (3.5), or one of its two rivals in Table 3.2. γ holds the two parameters."""

    family: str = "lognormal"

    def __post_init__(self) -> None:
        require_one_of("family", self.family, "lognormal", "gamma", "pareto")

    def declare(self, payments: pd.DataFrame) -> None:
        Y = payments.amount.to_numpy()
        typical = np.log(np.median(Y))
        if self.family == "lognormal":
            gamma = pm.Normal("amount_mu", typical, 2), pm.HalfNormal("amount_sigma", 2)
            pm.LogNormal("amounts", *gamma, observed=Y)
        elif self.family == "gamma":
            mean, shape = gamma = pm.LogNormal("amount_mean", typical, 2), pm.LogNormal("amount_shape", 0, 1.5)
            pm.Gamma("amounts", shape, shape / mean, observed=Y)
        else:
            # Of the second kind. An index below one half keeps the variance finite.
            scale, index = gamma = pm.LogNormal("amount_scale", typical, 2), pm.Uniform("amount_tail_index", 0, 0.5)
            pm.Potential("amounts", pm.logp(pm.Pareto.dist(1 / index, scale / index), Y + scale / index))
        pm.Deterministic("gamma", pm.math.stack(gamma))

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> np.ndarray:
        first, second = posterior.gamma
        if self.family == "gamma":
            return rng.gamma(second, first / second, len(claims))
        if self.family == "pareto":
            return first / second * rng.pareto(1 / second, len(claims))
        return rng.lognormal(first, second, len(claims))


# With no development block, a claim is nil or is paid in full at its report, and the reserve is IBNR alone.
model = br.Model(arrivals=Reports(), severity=Amounts(), name="hrbacova-2023")
