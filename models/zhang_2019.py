"""Zhang (2019), *Individual loss reserving with piecewise constant hazard rates*, in plain PyMC.

A payment (p), a settlement with payment (sep) and a settlement without (se) compete, on the clock since the
report. Numbers in brackets are the paper's equations. The page is docs/models/hazards.md, and the tuned blocks
are ``br.development.PiecewiseHazards`` and ``br.development.WeibullHazards``.

The paper's time is continuous, and a ledger has dates. So (11) is taken one tick at a time, and tends to the
paper's form as ticks shrink. The tick of age a covers the ages from a − ½ to a + ½. Where most claims settle
within a few ticks, that is too coarse for a Weibull hazard: use the tuned block, which integrates more finely.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayes_reserve as br

EVENT_TYPES = ["payment", "closing with payment", "closing without payment"]  # p, sep and se

# A claim is reported at any time in its first tick. These Gauss nodes average over how much of it is left, and
# crowd towards none, where a hazard may be infinite.
_x, _w = np.polynomial.legendre.leggauss(8)
LEFT, WEIGHTS = ((_x + 1) / 2) ** 2, _w * (_x + 1) / 2


def outcomes(dH: Any, xp: Any) -> Any:
    """P(nothing), P(p), P(sep) and P(se) in a tick in which the three cumulative hazards rise by ``dH``."""
    total = dH.sum(axis=0)
    nothing, stays_open = xp.exp(-total), xp.exp(-dH[1] - dH[2])
    se = dH[2] / total * -xp.expm1(-total)  # (25); after a payment in the same tick it counts as sep
    return xp.stack([nothing, stays_open - nothing, 1 - stays_open - se, se], axis=-1)


class CompetingHazards(br.Development):
    """The likelihood and the simulator. A subclass gives the hazards. ``xp`` is NumPy or PyTensor."""

    def priors(self, crude: np.ndarray, n: np.ndarray) -> Any:
        """Declare the parameters by name, given each type's crude rate a month and the ticks by age and outcome."""
        raise NotImplementedError

    def H(self, theta: Any, t: np.ndarray, xp: Any) -> Any:
        """The cumulative hazards at ``t`` months, by type and time."""
        raise NotImplementedError

    def g(self, theta: Any, H: np.ndarray) -> np.ndarray:
        """The inverse of ``H``, for each type."""
        raise NotImplementedError

    @property
    def months(self) -> float:
        return 12 * self.window.tick_years

    def by_age(self, theta: Any, ages: np.ndarray, xp: Any) -> Any:
        """The four outcomes' probabilities in the ticks of these ages."""
        begin, end = (self.H(theta, (np.maximum(ages, 1) + half) * self.months, xp) for half in (-0.5, 0.5))
        at_report = WEIGHTS @ outcomes(self.H(theta, LEFT * self.months, xp), xp)
        return xp.where(ages[:, None] == 0, at_report, outcomes(end - begin, xp))

    def declare(self, waits: pd.DataFrame) -> None:
        if not (waits.event > self.PAYMENT).any():
            raise br.InputError("Zhang's model needs closing dates, and no claim has closed; add a close_date column.")
        # (14) and (15), with an interval for each age: how many ticks had each outcome.
        begin, end = waits.age_ticks.to_numpy(), (waits.age_ticks + waits.wait_ticks).to_numpy()
        ages, ended = np.arange(int(end.max()) + 1), waits.event.to_numpy() != self.NOTHING
        n = np.zeros((len(ages), 4))
        n[:, self.NOTHING] = [(np.clip(end - age, 0, 1) * (begin <= age)).sum() for age in ages]
        np.add.at(n, (end[ended].astype(int), waits.event.to_numpy()[ended]), 1)

        pm.modelcontext(None).add_coord("event_type", EVENT_TYPES)
        exposure = (n.sum() - waits.claim.nunique() / 2 + 1) * self.months
        theta = self.priors((n[:, 1:].sum(axis=0) + 0.5) / exposure, n)
        pm.Potential("events", (n * pt.log(pt.maximum(self.by_age(theta, ages, pt), 1e-300))).sum())  # (11), (13)

    def draw(self, posterior: br.Parameters, claims: br.ClaimStates, rng: np.random.Generator) -> Any:
        age, size = claims.age_ticks, len(claims)
        at_report = self.by_age(posterior, np.zeros(1), np)[0]
        early = age + rng.exponential(size=size) / -np.log(at_report[self.NOTHING])
        # (23), (24), (26): each hazard runs until it has spent an exponential, and the first to do so wins.
        s = (np.maximum(age, 1) - 0.5) * self.months
        v_next = self.g(posterior, self.H(posterior, s, np) + rng.exponential(size=(3, size))).min(axis=0)
        due = np.where(early < 1, early, np.maximum(v_next / self.months + 0.5, np.maximum(age, 1)))
        # (25): the type, given that something happens in that tick.
        shares = self.by_age(posterior, np.floor(np.minimum(due, 1e6)), np)[:, 1:].cumsum(axis=1)
        return due - age, self.PAYMENT + (rng.random((size, 1)) * shares[:, 2:] > shares[:, :2]).sum(axis=1)


def pools(n: np.ndarray, least: int = 10) -> np.ndarray:
    """Number the runs of intervals that share hazards, from ticks by interval and outcome. This is not in the paper.

    From the oldest down, intervals are joined until ``least`` events are seen in them, or would be expected at the
    rate of the ages just before. The last run carries the whole run-off, so there only closings count.
    """
    ticks, events, stop = n.sum(axis=1), n[:, 2:].sum(axis=1), len(n)
    starts = []
    for first in reversed(range(len(n))):
        enough = [i for i in range(first) if events[i:first].sum() >= least]
        near = slice(enough[-1], first) if enough else slice(None)
        if max(events[first:stop].sum(), ticks[first:stop].sum() * events[near].sum() / ticks[near].sum()) >= least:
            starts.append(first)
            stop, events = first, n[:, 1:].sum(axis=1)
    return np.isin(range(len(n)), starts[:-1]).cumsum()


class Piecewise(CompetingHazards, kind="zhang-2019-piecewise"):
    """Hazards that are constant between cut points (12). The last interval is open.

    An interval with too little data shares its neighbour's hazards. On its prior alone it would run high.
    """

    cuts_months: tuple[float, ...] = (6, 12, 18, 24, 30, 36)

    @property
    def d(self) -> np.ndarray:
        """The cut points, each moved to the start of a tick."""
        ticks = np.round(np.array(self.cuts_months) / self.months)
        if (np.diff([0, *ticks]) < 1).any():
            raise br.InputError(f"cuts_months is {self.cuts_months}; give rising cut points, at least a tick apart.")
        return np.array([0, *(ticks - 0.5) * self.months, 1e9])

    def priors(self, crude: np.ndarray, n: np.ndarray) -> Any:
        pm.modelcontext(None).add_coord("age_interval", [f"from month {cut:g}" for cut in (0, *self.cuts_months)])
        mu = np.log(12 * crude)[:, None]
        interval = np.searchsorted(self.d, np.arange(len(n)) * self.months, "right") - 1
        pool = pools(np.eye(len(self.d) - 1)[:, interval] @ n)
        if pool[-1] == len(pool) - 1:
            return {"hazard": pm.LogNormal("hazard", mu, 2.5, dims=("event_type", "age_interval"))}  # a year
        pm.modelcontext(None).add_coord("age_pool", range(pool[-1] + 1))
        pooled = pm.LogNormal("hazard_pooled", mu, 2.5, dims=("event_type", "age_pool"))
        return {"hazard": pm.Deterministic("hazard", pooled[:, pool], dims=("event_type", "age_interval"))}

    def H(self, theta: Any, t: np.ndarray, xp: Any) -> Any:
        return theta["hazard"] / 12 @ np.diff(np.minimum(self.d[:, None], t), axis=0)  # (17)

    def g(self, theta: Any, H: np.ndarray) -> np.ndarray:
        at_cuts = self.H(theta, self.d, np)
        return np.array([np.interp(H[e], at_cuts[e], self.d) for e in range(3)])


class Weibull(CompetingHazards, kind="zhang-2019-weibull"):
    """The hazards from which the paper simulates its data."""

    def priors(self, crude: np.ndarray, n: np.ndarray) -> Any:
        gamma = pm.LogNormal("weibull_gamma", np.log(crude), 2.5, dims="event_type")
        return {"weibull_gamma": gamma, "weibull_p": pm.LogNormal("weibull_p", 0, 0.7, dims="event_type")}

    def H(self, theta: Any, t: np.ndarray, xp: Any) -> Any:
        gamma, p = theta["weibull_gamma"][:, None], theta["weibull_p"][:, None]
        return gamma * xp.exp(p * np.log(t))  # (9)

    def g(self, theta: Any, H: np.ndarray) -> np.ndarray:
        gamma, p = theta["weibull_gamma"][:, None], theta["weibull_p"][:, None]
        return (H / gamma) ** (1 / p)  # (28); the paper's (10) is misprinted


# As in the paper, every payment is one unit, so the reserve is a count. For money, use br.severity.Lognormal().
model = br.Model(development=Piecewise(), severity=br.severity.Unit(), name="zhang-2019")
weibull_model = br.Model(development=Weibull(), severity=br.severity.Unit(), name="zhang-2019-weibull")
