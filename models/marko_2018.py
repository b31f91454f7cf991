"""Marko (2018), *Truncated data and stochastic claims reserving*, in plain PyMC. Copy this file and change it.

Accidents happen at the times S of a Poisson process with intensity λ(t), so that given their number N they have
the distribution G of (1.3). Each has a delay D and an amount Y, with joint distribution F_YD, and is seen only if
S + D ≤ τ, the valuation time. Here F_YD is the law of D, in `Accidents`, times that of Y given D, in `Amounts`.
Equation numbers are the paper's.

The shipped models ``truncation`` and ``truncation-nonparametric`` have this likelihood, with other bands and a
longer tail of delays. Their page, docs/models/truncation.md, lists the departures from the paper.

    from marko_2018 import model
    reserve = model.fit(claims).predict()
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayes_reserve as br


def place(values: Any, edges: np.ndarray) -> np.ndarray:
    """The period or band that holds each value. The last is open."""
    return np.searchsorted(edges[:-1], values, side="right") - 1


@dataclass(frozen=True, kw_only=True)
class Accidents(br.Arrivals, kind="marko-2018"):
    """Accidents and their right-truncated delays, with G known (section 3.1) or unknown (section 3.2)."""

    known_G: bool = True

    def prepare(self, claims: pd.DataFrame) -> dict[str, Any]:
        """λ(t) / η(t) is constant within a month, and the density of D within a band of delay."""
        window = self.window
        ticks = np.arange(window.start, window.last + 1)
        months = np.append(ticks[np.unique(window.month(ticks), return_index=True)[1]], window.last + 1)
        # The paper's F ends at the longest delay seen. This one ends at twice that, and later reports get no reserve.
        stop = 2 * claims.delay_ticks.max() + 3 if len(claims) else len(ticks)
        return {"periods": months, "bands": np.unique([0, *np.minimum(1.2 ** np.arange(60), stop).astype(int)])}

    def declare(self, claims: pd.DataFrame) -> None:
        window, periods, bands = self.window, self.constants.periods, self.constants.bands
        ticks = np.arange(window.start, window.last + 1)
        eta = window.exposure(ticks)
        period_eta = np.add.reduceat(eta, periods[:-1] - window.start)

        # (3.1) and (3.2). G and F hold the probability of each period and of each band.
        rate, by_band = pm.math.exp(self.log_rate()), pm.math.exp(self.log_claims_by_band(claims))
        g = rate / (rate * period_eta).sum()  # dG for a unit of exposure
        N = pm.Deterministic("N", by_band.sum())  # the expected number of accidents, seen or not
        F = pm.Deterministic("F", by_band / N)
        pm.Deterministic("G", g * period_eta)
        pm.Deterministic("lam", N * g)

        # P[S + D ≤ τ] = ∫ G(τ − t) dF(t), as in (1.6), less any reports from before the records began.
        inside = np.diff(np.clip(ticks[:, None] + bands, window.records_start, window.now)) / np.diff(bands)
        exposed = np.add.reduceat((eta * window.seen(ticks))[:, None] * inside, periods[:-1] - window.start)
        P = pm.Deterministic("P_reported", pm.math.dot(g, pm.math.dot(exposed, F)))

        # The likelihood above (3.3), L = Π dF(D) dG(S) / P[S + D ≤ τ], is given the number n that were seen.
        n = len(claims)
        n_by_period = np.bincount(place(claims.accident_tick, periods), minlength=len(periods) - 1)
        n_by_band = np.bincount(place(claims.delay_ticks, bands), minlength=len(bands) - 1)
        log_L = (n_by_band * pm.math.log(F)).sum() + (n_by_period * pm.math.log(g)).sum() - n * pm.math.log(P)
        pm.Potential("L", log_L)
        pm.Poisson("n", N * P, observed=n)

    def log_rate(self) -> Any:
        """Log λ(t) / η(t) in each period, up to a constant."""
        periods = self.constants.periods
        middle = (periods[1:] + periods[:-1]) / 2
        if not self.known_G:
            # A random walk stands in for the product-limit estimate (3.8).
            yearly_sd = pm.Gamma("accident_drift_sd", 2, 8)
            steps = pm.Normal("accident_steps", 0, 1, shape=len(middle))
            return yearly_sd * (steps * np.sqrt(np.diff(periods) * self.window.tick_years)).cumsum()
        if self.window.has_exposure:
            return np.zeros(len(middle))
        # With no exposure the paper takes a cubic for λ(t). Here it is on the log scale.
        cubic = np.polynomial.legendre.legvander(2 * (middle - periods[0]) / np.ptp(periods) - 1, 3)[:, 1:]
        return pm.math.dot(cubic, pm.Normal("accident_trend", 0, 1, shape=3))

    def log_claims_by_band(self, claims: pd.DataFrame) -> Any:
        """Log N·F in each band. It is free, as in (3.3), but leans on a lognormal where delays are rare."""
        bands = self.constants.bands
        middle = (bands[1:] + bands[:-1]) / 2
        x = np.log(middle * self.window.tick_days)
        typical = np.log((claims.delay_ticks.median() + 0.5) * self.window.tick_days)
        mu, sigma = pm.Normal("delay_mu", typical, 1), pm.LogNormal("delay_sigma", 0, 0.5)
        lognormal = np.log(len(claims) * np.diff(bands) / middle) + pm.logp(pm.Normal.dist(mu, sigma), x)
        # Neighbouring bands depart from it together.
        together = np.linalg.cholesky(np.exp(-np.abs(x[:, None] - x) / 8))
        return pm.MvNormal("log_claims_by_band", lognormal, chol=together)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> Any:
        """Every accident, of which the package keeps those with S ≤ τ1 and S + D > τ, as in (1.4)."""
        window, periods, bands = self.window, self.constants.periods, self.constants.bands
        ticks = np.arange(window.start, int(np.ceil(window.accidents_until)))
        S = np.repeat(ticks, rng.poisson(posterior.lam[place(ticks, periods)] * window.exposure(ticks)))
        band = rng.choice(len(bands) - 1, len(S), p=posterior.F)
        return S, S + rng.uniform(bands[band], bands[band + 1])


@dataclass(frozen=True, kw_only=True)
class Amounts(br.Severity, kind="marko-2018"):
    """Y given D: lognormal, with a log mean that is quadratic in the log delay."""

    by_delay: bool = True  # the chance of a nil claim follows this setting too

    def prepare(self, payments: pd.DataFrame) -> dict[str, Any]:
        if payments.empty:
            return {"centre": 0.0, "longest": 1e6}
        days = payments.delay_ticks * self.window.tick_days
        return {"centre": np.log1p(days).mean(), "longest": days.max()}

    def powers(self, delay_ticks: np.ndarray) -> np.ndarray:
        """x and x², where x is the centred log delay. It stays level past the longest delay seen."""
        x = np.log1p(np.minimum(delay_ticks * self.window.tick_days, self.constants.longest)) - self.constants.centre
        return np.column_stack([x, x**2])

    def declare(self, payments: pd.DataFrame) -> None:
        Y = payments.amount.to_numpy()
        mu = pm.Normal("amount_mu", np.log(np.median(Y)), 2)
        if self.by_delay:
            slopes = pm.Normal("amount_delay", 0, [0.5, 0.05], shape=2)
            mu = mu + pm.math.dot(self.powers(payments.delay_ticks.to_numpy()), slopes)
        # Truncation acts on D alone, so it leaves the law of Y given D as it is.
        pm.LogNormal("amounts", mu, pm.HalfNormal("amount_sigma", 2), observed=Y)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> np.ndarray:
        shift = self.powers(claims.delay_ticks) @ posterior.amount_delay if self.by_delay else 0.0
        return rng.lognormal(posterior.amount_mu + shift, posterior.amount_sigma, len(claims))


# With no development block, a claim is nil or is paid in full at its report, and the reserve is IBNR alone.
model = br.Model(arrivals=Accidents(), severity=Amounts(), name="marko-2018")
model_with_unknown_G = br.Model(arrivals=Accidents(known_G=False), severity=Amounts(), name="marko-2018-unknown-G")
