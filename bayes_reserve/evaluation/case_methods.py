"""The triangle methods that read case estimates: Mack's chain ladder on incurred amounts, and Dahms (2008).

Both forecast from the valuation date on. "paid" is the payments within a horizon, and "incurred" is those plus the
estimates that stand at its end. With no horizon, both are the whole reserve.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.evaluation.triangles import (
    as_triangle,
    check_horizon,
    diagonals,
    increments_of,
    levels,
    library_errors,
)
from bayes_reserve.reserve.options import PERIOD_MONTHS

MOST_BEFORE_ESTIMATES = 0.05  # the share of claims that may be reported in periods before the first estimate


class Moments(NamedTuple):
    mean: float
    sd: float

    def draws(self, count: int = 4000) -> Array:
        """Evenly spaced quantiles of a lognormal, or of a normal if the mean is not positive."""
        z = ndtri((np.arange(count) + 0.5) / count)
        if self.mean <= 0:
            return self.mean + self.sd * z
        shape = np.exp(np.sqrt(np.log1p((self.sd / self.mean) ** 2)) * z)
        return self.mean * shape / shape.mean()


class Ratios(NamedTuple):
    """What one unit of estimate becomes in one period: a payment, and an estimate."""

    mean: Array
    covariance: Array  # of the two, for one unit
    volume: float  # the estimates behind the mean


def dahms(claims: Claims, *, period: str = "year", horizon_months: int | None = None) -> pd.Series:
    """Return the reserve by Dahms' (2008) ratios to the case reserves, and its standard error.

    Each period's payments, and the estimates left at its end, are proportional to the estimates at its start.
    Estimates that outlast the triangle are paid as they stand.

    Parameters
    ----------
    claims : Claims
        With a history of case estimates.
    period : {"year", "quarter", "month"}
    horizon_months : int, optional
        Count only the payments in this whole number of periods.

    Returns
    -------
    pandas.Series
        ``reserve`` and ``standard_error``.
    """
    return pd.Series(dahms_moments(claims, "paid", period, horizon_months), ["reserve", "standard_error"])


def dahms_moments(claims: Claims, target: str, period: str, horizon_months: int | None) -> Moments:
    require_choice("target", target, ("paid", "incurred"))
    check_horizon(period, horizon_months)
    paid, standing = _triangles(claims, period)
    size = len(paid)
    steps = size if horizon_months is None else horizon_months // PERIOD_MONTHS[period]
    ratios = _ratios(paid, standing, size + steps)
    mean, process, slopes = 0.0, 0.0, np.zeros((len(ratios), 2))
    for origin in range(size):
        ages = range(size - 1 - origin, size - 1 - origin + steps)
        expected = standing[origin, ages[0]] * np.cumprod([1, *(ratios[age].mean[1] for age in ages)])
        worth = float(target == "incurred" or horizon_months is None)  # what a unit of estimate adds to the target
        for step, age in reversed(list(enumerate(ages))):
            weights = np.array([1, worth])
            process += abs(expected[step]) * weights @ ratios[age].covariance @ weights
            slopes[age] += expected[step] * weights
            worth = weights @ ratios[age].mean
        mean += expected[0] * worth
    estimation = sum(slope @ own.covariance @ slope / own.volume for slope, own in zip(slopes, ratios, strict=True))
    return Moments(float(mean), float(np.sqrt(max(process + estimation, 0))))


def _ratios(paid: Array, standing: Array, ages: int) -> list[Ratios]:
    """By age. With one estimate behind it, an age borrows the last covariance. With none, it revises nothing."""
    found: list[Ratios] = []
    covariance, rate = None, 1.0
    for age in range(ages):
        rows = len(paid) - 1 - age
        if rows < 1 or (volume := standing[:rows, age].sum()) <= 0:
            found.append(Ratios(np.array([rate, 1 - rate]), np.zeros((2, 2)), np.inf))
            continue
        before, after = standing[:rows, age], np.column_stack([paid[:rows, age + 1], standing[:rows, age + 1]])
        mean, held = after.sum(0) / volume, before > 0
        if held.sum() > 1:
            residuals = (after[held] - np.outer(before[held], mean)) / np.sqrt(before[held, None])
            covariance = residuals.T @ residuals / (held.sum() - 1)
        if covariance is None:
            break
        found.append(Ratios(mean, covariance, volume))
        rate = float(np.clip(mean[0] / mean.sum(), 0, 1)) if mean.sum() > 0 else 1.0
    if covariance is None:
        raise InputError(
            "Too few accident periods have had case reserves to measure how they vary; choose a shorter period."
        )
    return found


def incurred_moments(claims: Claims, period: str, horizon_months: int | None) -> Moments:
    """Mack's (1993) formula on the library's factors, stopped at the horizon. There is no tail factor."""
    import chainladder as cl

    check_horizon(period, horizon_months)
    size, months = len(_triangles(claims, period)[0]), PERIOD_MONTHS[period]
    increments = increments_of(claims, "incurred", period)
    with library_errors("develop"):
        fitted = cl.Development().fit(as_triangle(increments, "incurred", months))
    factor, sigma, error_of_factor = (
        np.nan_to_num(each.set_backend("numpy").values.ravel(), nan=missing)
        for each, missing in ((fitted.ldf_, 1.0), (fitted.sigma_, 0.0), (fitted.std_err_, 0.0))
    )
    steps = size if horizon_months is None else horizon_months // months
    mean, process, slopes = claims.case_reserve or 0.0, 0.0, np.zeros(len(factor))
    for origin, latest in enumerate(increments.sum(1)):
        ages = np.arange(size - 1 - origin, min(size - 1 - origin + steps, len(factor)))
        expected = latest * np.cumprod([1, *factor[ages]])
        later = np.cumprod([1, *factor[ages][::-1]])[-2::-1]  # the growth after each step
        mean += expected[-1] - latest
        process += np.abs(expected[:-1]) @ (sigma[ages] * later) ** 2
        slopes[ages] += expected[:-1] * later
    return Moments(float(mean), float(np.sqrt(process + ((slopes * error_of_factor) ** 2).sum())))


def _triangles(claims: Claims, period: str) -> tuple[Array, Array]:
    """Each period's payments, and the estimates at its end."""
    revisions, paid = increments_of(claims, "case_reserve", period), increments_of(claims, "paid", period)
    if len(paid) < 3:
        raise InputError(f"A method on case estimates needs at least three {period}s; choose a shorter period.")
    calendar = diagonals(len(paid))
    early = calendar < calendar[revisions != 0].min(initial=calendar.max())
    if (share := increments_of(claims, "count", period)[early].sum() / claims.n_claims) > MOST_BEFORE_ESTIMATES:
        raise InputError(
            f"{share:.0%} of the claims were reported in {period}s before the first case estimate, so the start of the "
            "estimates would be taken for development. Add the earlier estimates, or leave out those accident periods."
        )
    return paid, levels(revisions)
