"""Maciak, Okhrin and Pešta (2021), *Infinitely stochastic micro reserving*, in plain PyMC.

Reports Z are a Hawkes process, and so are each claim's payments U. Delays W and amounts X are lognormal, given Z.
The notation is that of Pešta's slides, which number no equations; "step" is a line of their algorithm. The page is
docs/models/hawkes.md, which lists the departures. The tuned blocks are those of ``br.Model.load("hawkes")``.

A tick is excited by earlier ticks only: an event adds α(1 − δ)δ^(lag − 1), where α is the branching ratio and δ
the share of excitation left after a tick. Every trend runs on for a year past the valuation date, and then stops.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.signal import convolve1d
from scipy import special

import bayes_reserve as br

YEAR = 365.25  # days
# Gauss nodes that average over a report's time within its tick, crowded towards the shortest delays.
_x, _w = np.polynomial.legendre.leggauss(4)
SHARES, WEIGHTS = ((_x + 1) / 2) ** 2, _w * (_x + 1) / 2


def waves(days: np.ndarray, *periods: float) -> list[np.ndarray]:
    return [wave(2 * np.pi * days / period) for period in periods for wave in (np.cos, np.sin)]


def timing(window: br.Window, Z: np.ndarray, years_ahead: Any = 1) -> np.ndarray:
    """A trend in years and two seasons, at the middle of each report's month."""
    months = window.month(Z)[:, None] + np.arange(2)
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(int).mean(axis=1)
    days, span = days - window.first_day(window.first_report), (window.now - window.first_report) * window.tick_years
    return np.column_stack([np.clip(days / YEAR, 0, span + years_ahead) - span / 2, *waves(days, YEAR, YEAR / 2)])


def lognormal_given(theta: Any, location: str, spread: str, x: np.ndarray, xp: Any) -> tuple[Any, Any]:
    """The two parameters of f_W or f_X. ``xp`` is NumPy or PyTensor."""
    return theta[location] + x @ theta[f"{location}_timing"], theta[spread] * xp.exp(x @ theta[f"{spread}_timing"])


class Reports(br.Arrivals, kind="maciak-okhrin-pesta-2021"):
    """M(t), with the intensity ψ = μ + Σ ϰ(t − Z), and the delay of each report."""

    def prepare(self, claims: pd.DataFrame) -> dict[str, Any]:
        """The paper's accidents run well back before its reports. Most ledgers start at an accident date instead."""
        window, first = self.window, (claims.report_tick - claims.delay_ticks).min()
        reach = 1 if window.records_start > window.start else claims.delay_ticks.quantile(0.75)
        if window.first_report - first <= reach:
            return {"origin": max(int(first), window.records_start), "first_accident": int(first)}
        return {"origin": window.first_report}

    def timing(self, Z: np.ndarray) -> np.ndarray:
        return timing(replace(self.window, first_report=self.constants.origin), Z)

    def share(self, theta: Any, ticks: np.ndarray, xp: Any) -> Any:
        """The chance that a report in each tick has a delay short enough to be in the ledger."""
        if "first_accident" not in self.constants:
            return np.ones(len(ticks))
        m, s = lognormal_given(theta, "delay_location", "delay_spread", self.timing(ticks), xp)
        longest = np.log((ticks - self.constants.first_accident + SHARES[:, None]) * self.window.tick_days)
        return WEIGHTS @ (pt.erfc if xp is pt else special.erfc)((m - longest) / (s * 2**0.5)) / 2

    def mu(self, rho: Any, ticks: np.ndarray, xp: Any) -> Any:
        """The baseline. The factor 1 − α makes ``report_level`` the log of the long-run reports a day."""
        window = self.window
        length = window.first_day(ticks + 1) - window.first_day(ticks)
        days = window.first_day(ticks) + length / 2 - window.first_day(self.constants.origin)
        span = (window.now - self.constants.origin) * window.tick_days
        trend = rho["report_trend"][0] * (2 * np.minimum(days, span + YEAR) / span - 1)
        season = np.column_stack(waves(days, YEAR)) @ rho["report_season"]
        rate = xp.exp(rho["report_level"] + trend + season) * self.share(rho, ticks, xp)
        return (1 - rho["report_branching"]) * length * rate

    def declare(self, claims: pd.DataFrame) -> None:
        window, Z, W = self.window, claims.report_tick.to_numpy(), claims.delay_ticks.to_numpy()
        ticks, days = np.arange(self.constants.origin, window.last + 1), window.tick_days
        dM, seen = np.bincount(Z - ticks[0], minlength=len(ticks)), window.seen(ticks)
        pm.Normal("delay_location", np.log((np.median(W) + 0.5) * days), 2)
        pm.LogNormal("delay_spread", 0, 0.7)
        pm.Normal("delay_location_timing", 0, 0.2, shape=5)
        pm.Normal("delay_spread_timing", 0, 0.05, shape=5)
        pm.Normal("report_level", np.log(len(Z) / (seen.sum() * days)), 2)
        pm.Normal("report_trend", 0, 0.5, shape=1)
        pm.Normal("report_season", 0, 0.5, shape=2)
        alpha = pm.Beta("report_branching", 1.5, 3)
        log_delta = -np.log(2) * days / pm.LogNormal("report_half_life", np.log(7), 1)
        lag = np.arange(len(ticks))  # the floor keeps out numbers so small that they are slow
        kappa = (lag > 0) * alpha * -pt.expm1(log_delta) * pt.exp(pt.clip(log_delta * (lag - 1), -100, 0))
        psi = self.mu(pm.modelcontext(None), ticks, pt) + convolve1d(1.0 * dM, kappa)[: len(ticks)]
        pm.Poisson("reports", psi * seen, observed=dM)

        m, s = lognormal_given(pm.modelcontext(None), "delay_location", "delay_spread", self.timing(Z), pt)
        # For a report at the share u of its tick, dates that differ by W mean a delay from W − 1 + u to W + u.
        bounds = (np.log(np.maximum(W + start + SHARES[:, None], 1e-30) * days) for start in (-1, 0))
        low, high = (WEIGHTS @ pt.erfc((bound - m) / (s * 2**0.5)) / 2 for bound in bounds)
        pm.Potential("delays", pt.log(pt.maximum(low - high, 1e-300) / self.share(pm.modelcontext(None), Z, pt)))

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> Any:
        window, delta = self.window, 0.5 ** (self.window.tick_days / posterior.report_half_life)

        def in_future(ticks: np.ndarray) -> np.ndarray:
            times = ticks + rng.random(len(ticks))
            return times[(window.since <= times) & (times < window.until)]

        # Step 6, by generations: the baseline's reports, and then those that each report, past or new, sets off.
        ticks = np.arange(max(int(window.since), self.constants.origin), int(np.ceil(window.until)))
        Z = in_future(np.repeat(ticks, rng.poisson(self.mu(posterior, ticks, np))))
        parents = np.append(claims.report_tick, Z)
        while len(parents):
            origins = np.repeat(np.floor(parents), rng.poisson(posterior.report_branching, len(parents)))
            parents = in_future(origins + rng.geometric(1 - delta, len(origins)))
            Z = np.append(Z, parents)
        m, s = lognormal_given(posterior, "delay_location", "delay_spread", self.timing(Z.astype(int)), np)
        longest = Z - self.constants.first_accident if "first_accident" in self.constants else np.inf
        below = rng.random(len(Z)) * special.ndtr((np.log(longest * window.tick_days) - m) / s)
        return Z - np.exp(m + s * special.ndtri(below)) / window.tick_days, Z  # step 14


class Payments(br.Development, kind="maciak-okhrin-pesta-2021"):
    """Nᵢ(t), with the intensity λ = ξ + Σ ζ(t − U). A tick pays with probability 1 − exp(−λ).

    The paper's claims never close. Where the ledger's do, a hazard that is constant between cuts ends them.
    """

    closing_cuts_days: tuple[float, ...] = (1, 90, 365, 730)

    def prepare(self, waits: pd.DataFrame) -> dict[str, Any]:
        edges = np.unique(np.ceil(np.array([0, *self.closing_cuts_days, 1e9]) / self.window.tick_days))
        return {"edges": edges, "closes": waits.empty or (waits.event > self.PAYMENT).any()}

    def per_tick(self, theta: Any) -> tuple[Any, Any, Any, Any]:
        """ξ(age) = rate · exp(−decay · age), halved in the report's tick; then α and δ."""
        rate, decay = (theta[name] * self.window.tick_years for name in ("payment_rate", "payment_decay"))
        return rate, decay, theta["payment_branching"], 0.5 ** (self.window.tick_days / theta["payment_half_life"])

    def declare(self, waits: pd.DataFrame) -> None:
        waits = waits.assign(U=waits.event_tick - waits.report_tick)
        last, paid = waits.groupby("claim").last(), waits[waits.event == self.PAYMENT].reset_index(drop=True)
        closed, U = last.event.to_numpy() > self.PAYMENT, paid.U.to_numpy()
        t = (last.age_ticks + last.wait_ticks).to_numpy()  # each claim's ticks at risk
        years = (t.sum() + 1) * self.window.tick_years
        pm.LogNormal("payment_rate", np.log((len(U) + 1) / years), 2)
        pm.LogNormal("payment_decay", 0, 1.5)
        pm.Beta("payment_branching", 1.5, 3)
        pm.LogNormal("payment_half_life", np.log(30), 1)
        rate, decay, alpha, delta = self.per_tick(pm.modelcontext(None))

        pairs = paid[["claim", "U"]].reset_index().merge(paid[["claim", "U"]], on="claim").query("U_x > U_y")
        zeta = alpha * (1 - delta) * delta ** (pairs.U_x - pairs.U_y - 1).to_numpy()
        lam = (rate * pt.exp(-decay * U) * np.where(U > 0, 1, 0.5))[pairs["index"].to_numpy()].inc(zeta)
        all_xi = rate * (np.minimum(t, 1) / 2 - pt.expm1(-decay * np.maximum(t - 1, 0)) / pt.expm1(decay))
        all_zeta = alpha * (1 - delta ** np.maximum(t[paid.claim] - U - 1, 0))
        # −Σ gᵢ, with the slides' sign corrected. As ticks shrink, log(exp(λ) − 1) tends to their log λ.
        pm.Potential("payments", (lam + pt.log1mexp(-lam) - all_zeta).sum() - all_xi.sum())

        if self.constants.closes:
            edges = self.constants.edges
            stayed, closings = np.diff(np.minimum(edges, t[:, None])).sum(axis=0), np.histogram(t[closed], edges)[0]
            hazard = pm.LogNormal("closing_hazard", np.log((closed.sum() + 1) / years), 2.5, shape=len(stayed))
            h, with_payment = hazard * self.window.tick_years, (last.event == self.CLOSING_WITH_PAYMENT).sum()
            pm.Potential("closings", (closings * pt.log1mexp(-h) - stayed * h).sum())
            pm.Binomial("paying_closings", closed.sum(), pm.Beta("closing_pays", 1, 1), observed=with_payment)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> Any:
        (rate, decay, alpha, delta), age, size = self.per_tick(posterior), claims.age_ticks, len(claims)

        def wait(to_come: np.ndarray, fade: float) -> np.ndarray:
            """For the first event of an intensity that fades at this rate, with so many events to come."""
            with np.errstate(divide="ignore", over="ignore"):
                return -np.log(np.maximum(1 - rng.exponential(size=size) / to_come, 0)) / fade

        # Steps 8 and 12: the first of a payment in the report's tick, one from the baseline and an excited one.
        row, U = claims.earlier_payments()
        early, start = age + rng.exponential(2 / rate, size), np.maximum(age, 1)
        due = np.where(early < 1, early, start + wait(rate * np.exp(-decay * start) / -np.expm1(-decay), decay))
        excited = alpha * np.bincount(row, delta ** np.maximum(claims.time[row] - U - 1, 0), size)
        due = np.minimum(due, age + wait(excited, -np.log(delta)))
        if not self.constants.closes:
            return due - age, np.full(size, self.PAYMENT)
        edges = self.constants.edges
        H = np.append(0, np.cumsum(posterior.closing_hazard * self.window.tick_years * np.diff(edges)))
        end = np.maximum(np.interp(np.interp(age, edges, H) + rng.exponential(size=size), H, edges), age)
        pays = np.floor(due) < np.floor(end)
        closing = self.CLOSING_WITHOUT_PAYMENT - (rng.random(size) < posterior.closing_pays)
        return np.where(pays, due, end) - age, np.where(pays, self.PAYMENT, closing)


class Amounts(br.Severity, kind="maciak-okhrin-pesta-2021"):
    """X, whose two parameters move with the report date."""

    def given_report(self, theta: Any, claims: Any, xp: Any) -> tuple[Any, Any]:
        # Capped by calendar_years, the trend gives way to any inflation that the user states.
        x = timing(self.window, np.asarray(claims.report_tick), np.clip(np.asarray(claims.calendar_years), 0, 1))
        return lognormal_given(theta, "amount_mu", "amount_sigma", x, xp)

    def declare(self, payments: pd.DataFrame) -> None:
        pm.Normal("amount_mu", np.log(payments.amount.median()), 2)
        pm.HalfNormal("amount_sigma", 2)
        pm.Normal("amount_mu_timing", 0, 0.2, shape=5)
        pm.Normal("amount_sigma_timing", 0, 0.05, shape=5)
        pm.LogNormal("amounts", *self.given_report(pm.modelcontext(None), payments, pt), observed=payments.amount)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> np.ndarray:
        return rng.lognormal(*self.given_report(posterior, claims, np))  # steps 9 and 13


model = br.Model(arrivals=Reports(), development=Payments(), severity=Amounts(), name="maciak-okhrin-pesta-2021")
