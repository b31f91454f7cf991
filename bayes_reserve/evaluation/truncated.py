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


def _risk_sets(accident: Array, latest: Array, span: int) -> tuple[Array, Array, Array]:
    """By tick z, the numbers of claims with accident = z, with latest = z, and with accident ≤ z ≤ latest."""
    entering, leaving = np.bincount(accident, minlength=span), np.bincount(latest, minlength=span)
    return entering, leaving, np.cumsum(entering) - np.cumsum(leaving) + leaving


def _by_delay(history: History, span: int) -> pd.Index:
    return pd.Index(np.arange(span) * history.clock.days, name="delay_days")


def _lynden_bell(accident: Array, latest: Array, span: int) -> tuple[Array, Array]:
    """P(delay ≤ d) and P(accident ≤ s), for d and s from zero: (2.9) and (2.10)."""
    entering, leaving, at_risk = _risk_sets(accident, latest, span)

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
        pd.Series(delay, _by_delay(history, span), name="F"),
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


def _each_g(history: History, accident: Array, latest: Array, span: int) -> dict[str, Array]:
    return {"known": _known_g(history, accident, latest, span), "unknown": _lynden_bell(accident, latest, span)[1]}


def _atoms(g: Array, latest: Array) -> Array:
    """Each claim's mass in (2.12) and (3.3): the inverse of its chance of being seen, scaled to add up to one."""
    weights = 1 / g[latest]
    return weights / weights.sum()


def cumulative_hazard(claims: Claims) -> pd.Series:
    """Estimate the cumulative hazard (2.8) of X = τ − D, where D is the delay and τ the valuation date.

    Parameters
    ----------
    claims : Claims

    Returns
    -------
    pandas.Series
        Λ(τ − d), by the delay d in days. Time runs backwards: it sums over the delays of d or more, and
        exp(−Λ) is close to the chance of a shorter delay.
    """
    history = History.of(claims)
    accident, latest, _, span = _sample(history)
    _, leaving, at_risk = _risk_sets(accident, latest, span)
    return pd.Series(np.cumsum(leaving / np.maximum(at_risk, 1))[::-1], _by_delay(history, span), name="hazard")


def vardi(claims: Claims) -> pd.DataFrame:
    """Estimate the distribution of the delay by weighting each claim by its chance of being seen (Vardi 1985).

    Parameters
    ----------
    claims : Claims

    Returns
    -------
    pandas.DataFrame
        P(delay ≤ d) by d in days, for ``known`` G (2.12) and ``unknown`` G (2.13).
    """
    history = History.of(claims)
    accident, latest, _, span = _sample(history)
    columns = {
        name: np.bincount(span - 1 - latest, _atoms(g, latest), span).cumsum()
        for name, g in _each_g(history, accident, latest, span).items()
    }
    return pd.DataFrame(columns, _by_delay(history, span)).rename_axis(columns="G")


def joint_distribution(claims: Claims) -> pd.DataFrame:
    """Estimate the joint distribution (3.3) of a claim's paid amount and its delay, over all claims, seen or not.

    Parameters
    ----------
    claims : Claims

    Returns
    -------
    pandas.DataFrame
        One atom a claim, by its id: ``amount``, ``delay_days``, and its mass for ``known`` and ``unknown`` G.
        F(y, d) is the sum of the masses with an amount up to y and a delay up to d.
    """
    history = History.of(claims)
    accident, latest, amount, span = _sample(history)
    masses = {name: _atoms(g, latest) for name, g in _each_g(history, accident, latest, span).items()}
    ids = pd.Index(claims._claims["claim_id"][history.accident >= history.records_start])
    return pd.DataFrame({"amount": amount, "delay_days": (span - 1 - latest) * history.clock.days, **masses}, ids)


def accident_count(claims: Claims) -> pd.DataFrame:
    """Estimate α = ∫ G dF, the chance that an accident has been reported, and their number N = n / α.

    Both are of the accidents from the start of the records to the valuation date, and allow no delay beyond the
    longest seen.

    Parameters
    ----------
    claims : Claims

    Returns
    -------
    pandas.DataFrame
        ``reported`` (n), ``alpha``, ``accidents`` (N) and ``unreported``, for ``known`` G with the F of (2.12),
        and for ``unknown`` G with the product-limit estimates (2.9) and (2.10).
    """
    history = History.of(claims)
    accident, latest, _, span = _sample(history)
    known, (delay, unknown) = _known_g(history, accident, latest, span), _lynden_bell(accident, latest, span)
    alpha = np.array([_atoms(known, latest) @ known[latest], np.diff(delay, prepend=0) @ unknown[::-1]])
    n = len(accident)
    columns = {"reported": n, "alpha": alpha, "accidents": n / alpha, "unreported": n / alpha - n}
    return pd.DataFrame(columns, pd.Index(["known", "unknown"], name="G"))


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
    for name, g in _each_g(history, accident, latest, span).items():
        ratio = np.maximum(g[cut] / g[latest], 1)
        error = np.sqrt(amount**2 @ (ratio * (ratio - 1))) if name == "known" else np.nan
        estimate = amount @ (ratio - 1)
        rows[name] = {
            "ibnr": estimate,
            "standard_error": error,
            "upper_bound": estimate + stats.norm.ppf(level) * error,
        }
    return pd.DataFrame(rows).T.rename_axis("G")
