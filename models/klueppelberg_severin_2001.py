"""Klüppelberg and Severin (2001), *Prediction of outstanding insurance claims*, in plain PyMC.

A claim has a hidden number n of instalments, and waits for the k-th at the rate λ(n, k). Numbers in brackets are
the paper's equations. The page is docs/models/instalment-hmm.md, which lists the departures from the paper. The
tuned blocks are ``br.development.InstalmentHMM`` and ``br.severity.LognormalMixture``.

Waits are counted in ticks from the report, which falls in the middle of its tick. A claim may have no instalment.
Where the ledger has closing dates, a finished claim closes at once or after an exponential wait.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayes_reserve as br


class Past(NamedTuple):
    """What each claim has shown so far."""

    M: np.ndarray  # its number of instalments
    V: np.ndarray  # by claim and k: the ticks that passed without instalment k
    at_report: np.ndarray  # whether the first came in the report's own half tick
    idle: np.ndarray  # the ticks since that of the latest, or of the report; −1 if even that has not begun
    closed: np.ndarray


def past_of(report: np.ndarray, row: np.ndarray, tick: np.ndarray, end: np.ndarray, closed: np.ndarray) -> Past:
    """From each payment's claim and tick, sorted by both, and the time up to which each claim was seen."""
    M, claims = np.bincount(row, minlength=len(report)), np.arange(len(report))
    k = np.arange(len(row)) - (np.cumsum(M) - M)[row]
    W = np.tile(report[:, None] - 0.5, M.max() + 2)  # the tick of each instalment, after that of the report
    W[row, k + 1], W[claims, M + 1] = tick, end
    V = np.maximum(np.diff(W) - 1, 0) * (np.arange(M.max() + 1) <= M[:, None])
    return Past(M, V, (M > 0) & (W[:, 1] == report), end - 1 - np.maximum(W[claims, M], report), closed)


class Instalments(br.Development, kind="klueppelberg-severin-2001"):
    """The hidden Markov model of section 3. ``xp`` is NumPy or PyTensor."""

    def prepare(self, waits: pd.DataFrame) -> dict[str, Any]:
        most = (waits.payment_count + waits.event.isin([self.PAYMENT, self.CLOSING_WITH_PAYMENT])).to_numpy()
        closes = waits.empty or (waits.event > self.PAYMENT).any()
        return {"N": max(48, int(1.5 * most.max(initial=0))), "closes": closes}

    def rate(self, theta: Any, n: Any, k: Any) -> Any:
        """λ(n, k) a tick, by (4.18)."""
        return (theta["wait_a"] + theta["wait_b"] * k + theta["wait_c"] * n) ** 2 * self.window.tick_days

    def log_joint(self, theta: Any, past: Past, xp: Any) -> Any:
        """The terms of (5.25), by claim and n from 0 to N, with its last index corrected to λ(n, M + 1)."""
        q, nil, N, M = theta["instalment_q"], theta["no_instalment_probability"], self.constants.N, past.M[:, None]
        n, k = np.arange(N + 1), np.arange(1, past.V.shape[1] + 1)[:, None]
        geometric = (n - 1) * xp.log(q) + xp.log((1 - q) / (1 - q**N))  # (4.20)
        log_alpha = xp.where(n == 0, xp.log(nil), xp.log1p(-nil) + geometric)
        rate = self.rate(theta, np.maximum(n, k), k)
        pays, pays_at_report = xp.log(-xp.expm1(-rate)), xp.log(-xp.expm1(-rate[0] / 2))
        # No instalment is awaited past the n-th.
        logs = log_alpha + 1.0 * (k.T <= M) @ pays - past.V @ (rate * (k <= n))
        logs = logs + past.at_report[:, None] * (pays_at_report - pays[0])
        if self.constants.closes:
            logs = logs + xp.where(n == M, self.log_closing(theta, past, xp)[:, None], 0)
        return xp.where((n == M) | ((n > M) & ~past.closed[:, None]), logs, -np.inf)

    def log_closing(self, theta: Any, past: Past, xp: Any) -> Any:
        """log P(the claim closed when it did, or is still open), given that it has no more instalments."""
        paid = np.minimum(past.M, 1)
        at_once, rate = theta["closing_at_once"][paid], theta["closing_rate"][paid] * self.window.tick_years
        later = xp.log1p(-at_once) - rate * np.maximum(past.idle, 0) + past.closed * xp.log(xp.expm1(rate))
        return xp.where(past.closed & (past.idle == 0), xp.log(at_once), xp.where(past.idle > -1, later, 0))

    def declare(self, waits: pd.DataFrame) -> None:
        last, paid = waits.groupby("claim").last(), waits[waits.event.isin([self.PAYMENT, self.CLOSING_WITH_PAYMENT])]
        closed = last.event.to_numpy() > self.PAYMENT
        end = np.where(closed, last.event_tick + 1, self.window.now)
        past = past_of(last.report_tick.to_numpy(), paid.claim.to_numpy(), paid.event_tick.to_numpy(), end, closed)
        waited = past.V[np.arange(past.V.shape[1]) < past.M[:, None]].sum()
        crude, N = (len(paid) + 1) / ((waited + 1) * self.window.tick_days), self.constants.N  # instalments a day

        theta = {name: pm.Beta(name, 1, 1) for name in ("instalment_q", "no_instalment_probability")}
        # a + bk + cn is positive for all 1 ≤ k ≤ n ≤ N if it is positive at the three corners.
        corners = pm.LogNormal("wait_root_rate", np.log(crude) / 2, np.array([1.5, 2, 2]))
        plane = np.linalg.inv([[1, 1, 1], [1, 1, N], [1, N, N]]) @ corners
        theta |= {name: pm.Deterministic(name, plane[i]) for i, name in enumerate(("wait_a", "wait_b", "wait_c"))}
        if self.constants.closes:  # of a claim with no instalment, and after the last one
            theta["closing_at_once"] = pm.Beta("closing_at_once", 1, 1, shape=2)
            theta["closing_rate"] = pm.LogNormal("closing_rate", np.log(365.25 * crude), 1.5, shape=2)  # a year
        pm.Potential("instalments", pt.logsumexp(self.log_joint(theta, past, pt), axis=1))  # (5.25)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> Any:
        size, M, time, report = len(claims), claims.payment_count, claims.time, claims.report_tick
        if np.isnan(claims.memory).any():  # Theorem 3.2: draw n once, given the claim's past
            past = past_of(report, *claims.earlier_payments(), time, np.zeros(size, bool))
            with np.errstate(divide="ignore"):
                logs = self.log_joint(posterior, past, np)
            drawn = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
            claims.memory[:] = np.where(np.isnan(claims.memory), drawn, claims.memory)
        n, report_tick_left = claims.memory, np.maximum(report + 1 - time, 0)
        wait = rng.exponential(size=size) / self.rate(posterior, np.maximum(n, M + 1), M + 1)
        wait += np.minimum(wait, report_tick_left / 2)  # the report's tick counts half
        if not self.constants.closes:
            return np.where(n > M, wait, np.inf), np.full(size, self.PAYMENT)
        paid = np.minimum(n, 1).astype(int)
        at_once = rng.random(size) < posterior.closing_at_once[paid]
        lag = report_tick_left + rng.exponential(1 / (posterior.closing_rate[paid] * self.window.tick_years))
        paying = np.where(at_once & (n == M + 1), self.CLOSING_WITH_PAYMENT, self.PAYMENT)
        closing = np.where(at_once & (time == report), 0, lag)
        return np.where(n > M, wait, closing), np.where(n > M, paying, self.CLOSING_WITHOUT_PAYMENT)


class Amounts(br.Severity, kind="klueppelberg-severin-2001"):
    """Independent instalments Z from a mixture of two lognormals (4.19)."""

    def declare(self, payments: pd.DataFrame) -> None:
        Z = payments.amount.to_numpy()
        p = pm.Beta("amount_low_share", 2, 2)
        # The overall mean and a positive gap keep the two components in order.
        mean, gap = pm.Normal("amount_mean_log", np.log(np.median(Z)), 2), pm.HalfNormal("amount_mu_gap", 3)
        mu = pm.Deterministic("amount_mu", mean + gap * pt.stack([p - 1, p]))
        sigma = pm.LogNormal("amount_sigma", -0.3, 0.7, shape=2)
        pm.Mixture("amounts", pt.stack([p, 1 - p]), pm.LogNormal.dist(mu, sigma), observed=Z)  # (5.23)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> np.ndarray:
        component = (rng.random(len(claims)) > posterior.amount_low_share).astype(int)
        return rng.lognormal(posterior.amount_mu[component], posterior.amount_sigma[component])


# The paper's claims are reported at once. This block adds a delay to its quadratic intensity with weekdays (4.21).
arrivals = br.arrivals.Poisson(intensity="quadratic", period_months=1, weekday=True)
model = br.Model(arrivals=arrivals, development=Instalments(), severity=Amounts(), name="klueppelberg-severin-2001")
