"""The classical estimators for randomly truncated data, as Marko (2018) presents them."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DateLike, day_number, to_date, to_dates
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError, require_between


def _sample(history: History) -> tuple[Array, Array, Array, int]:
    """Accident ticks, the latest at which each claim could have been seen, amounts, and the number of ticks.

    The estimators know of one truncation only, so accidents from before the records are left out.
    """
    complete = history.accident >= history.records_start
    if not complete.any():
        raise InputError("No accident falls within the records; check reported_from.")
    first = history.records_start
    accident, latest = history.accident[complete] - first, history.last - history.delay[complete] - first
    return accident, latest, history.paid[complete], history.last + 1 - first


def _lynden_bell(accident: Array, latest: Array, span: int) -> tuple[Array, Array]:
    """P(delay ≤ d) and P(accident ≤ s), for d and s from zero: (2.9) and (2.10)."""
    entering, leaving = np.bincount(accident, minlength=span), np.bincount(latest, minlength=span)
    at_risk = np.cumsum(entering) - np.cumsum(leaving) + leaving

    def factors(ties: Array, end: int) -> Array:
        # A risk set that its own ties exhaust, such as one of one, would put no mass beyond it: (2.11).
        guarded = np.maximum(at_risk, ties + (np.arange(span) != end))
        return 1 - ties / np.maximum(guarded, 1)

    delay = np.cumprod(np.append(1, factors(leaving, latest.max())[:-1]))[::-1]
    occurrence = np.cumprod(np.append(1, factors(entering, accident.min())[:0:-1]))[::-1]
    return delay, occurrence


def delay_distribution(history: History) -> Array:
    accident, latest, _, span = _sample(history)
    return _lynden_bell(accident, latest, span)[0]


def product_limit(claims: Claims) -> tuple[pd.Series, pd.Series]:
    """Estimate the distributions of the delay (F) and the accident date (G), allowing for truncation.

    Parameters
    ----------
    claims : Claims

    Returns
    -------
    delay, accident : pandas.Series
        The Lynden-Bell distribution functions, indexed by days and by date.
    """
    history = History.of(claims)
    accident, latest, _, span = _sample(history)
    delay, occurrence = _lynden_bell(accident, latest, span)
    dates = to_dates(history.clock.first_day(history.records_start + np.arange(span)))
    return (
        pd.Series(delay, pd.Index(np.arange(span) * history.clock.days, name="delay_days"), name="F"),
        pd.Series(occurrence, pd.Index(dates, name="accident_date"), name="G"),
    )


def _known_g(history: History, accident: Array, latest: Array, span: int) -> Array:
    """G from the exposure; with none, from a log-cubic fitted to the accident dates given their delays."""
    weights = history.exposure_weights(history.last + 1)[-span:] * np.append(
        np.ones(span - 1), 1 - history.unseen_share
    )
    if history.exposure is None:
        basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, span), 3)[:, 1:]

        def cost(effects: Array) -> float:
            log_rate = basis @ effects
            return float(np.log(np.cumsum(weights * np.exp(log_rate))[latest]).mean() - log_rate[accident].mean())

        weights = weights * np.exp(basis @ optimize.minimize(cost, np.zeros(3)).x)
    return np.cumsum(weights) / weights.sum()


def herbst(claims: Claims, *, accidents_until: DateLike | None = None, level: float = 0.95) -> pd.DataFrame:
    """Estimate IBNR by Herbst's (1999) formulas, with each claim's paid amount as its size.

    Parameters
    ----------
    claims : Claims
    accidents_until : str or date, optional
        τ1 of IBNR(τ1, τ). By default the valuation date, τ.
    level : float
        The probability of the upper bound (3.7).

    Returns
    -------
    pandas.DataFrame
        ``ibnr``, ``standard_error`` and ``upper_bound``, for ``known`` G (3.4) and ``unknown`` G (3.9).
        The paper has a standard error for known G alone.
    """
    require_between("level", level, 0, 1)
    history = History.of(claims)
    accident, latest, amount, span = _sample(history)
    date = claims.valuation_date if accidents_until is None else to_date(accidents_until, "accidents_until")
    cut = int(history.clock.tick(day_number(date))) - history.records_start
    if date > claims.valuation_date or cut < 0:
        raise InputError(
            "accidents_until must lie between the start of the records and the valuation date; correct it."
        )
    rows = {}
    for name, g in {
        "known": _known_g(history, accident, latest, span),
        "unknown": _lynden_bell(accident, latest, span)[1],
    }.items():
        ratio = np.maximum(g[cut] / g[latest], 1)
        error = np.sqrt(amount**2 @ (ratio * (ratio - 1))) if name == "known" else np.nan
        estimate = amount @ (ratio - 1)
        rows[name] = {
            "ibnr": estimate,
            "standard_error": error,
            "upper_bound": estimate + stats.norm.ppf(level) * error,
        }
    return pd.DataFrame(rows).T.rename_axis("G")
