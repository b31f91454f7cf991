"""Triangles, and the chain-ladder methods of the chainladder library."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, resolve_seed
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import day_number, first_day_of, month_of, to_dates, to_days
from bayes_reserve.errors import InputError, require_choice, require_count
from bayes_reserve.reserve.options import PERIOD_MONTHS

KINDS = ("paid", "reported", "count")
ESTIMATE_KINDS = ("incurred", "case_reserve")
ANY_DECEMBER = 12 * 60 - 1  # the library is surest of calendar years, and the labels do not affect a result


def has_estimate_history(claims: Claims) -> bool:
    return claims._estimates is not None and claims._snapshot_date is None


def _periods_back(claims: Claims, days: Array, months: int) -> Array:
    """Periods end on the valuation date, so the last diagonal is whole."""
    shift = (claims.valuation_date + pd.offsets.MonthEnd(0) - claims.valuation_date).days
    return (month_of(day_number(claims.valuation_date)) - month_of(days + shift)) // months


def revisions_of(claims: Claims) -> pd.DataFrame:
    """Each ``change`` in a claim's estimate, with its date."""
    table = claims._estimates
    if table is None or not has_estimate_history(claims):
        found = "no estimates" if table is None else "only the estimates of one date"
        raise InputError(
            f"This triangle needs a history of case estimates, and these claims have {found}. Read loss runs, or a "
            "ledger with the estimate after each row, or use kind='paid'."
        )
    change = table["case_reserve"] - table.groupby("claim")["case_reserve"].shift(fill_value=0)
    return table.assign(change=change)[change != 0]


def _straddling(claims: Claims, months: int, of_estimates: bool = False) -> Array:
    """The runs that show a payment, or a revision, which may belong to either of two periods."""
    if not claims.evaluation_dates:
        return np.empty(0, np.int64)
    table, date = (revisions_of(claims), "date") if of_estimates else (claims._payments, "payment_date")
    day = to_days(table[date])
    start = claims._interval_start(table["claim"].to_numpy(), day)
    return day[_periods_back(claims, start, months) != _periods_back(claims, day, months)]


def fitting_period(
    claims: Claims, periods: Iterable[str], horizon_months: int | None = None, with_estimates: bool = False
) -> str | None:
    """The first of these periods that divides the horizon, and whose ends fall on any loss runs."""
    for period in periods:
        months = PERIOD_MONTHS[period]
        if (horizon_months or 0) % months or len(_straddling(claims, months)):
            continue
        if not (with_estimates and len(_straddling(claims, months, of_estimates=True))):
            return period
    return None


def _require_runs_at_ends(claims: Claims, period: str, of_estimates: bool = False) -> None:
    if not len(days := _straddling(claims, PERIOD_MONTHS[period], of_estimates)):
        return
    run = min(run for run in claims.evaluation_dates if day_number(run) >= days.min())
    other = fitting_period(claims, PERIOD_MONTHS, with_estimates=of_estimates)
    name, changes = ("triangle of estimates", "revisions") if of_estimates else ("paid triangle", "payments")
    remedy = f"Use period={other!r}." if other else "No period fits these runs; add the missing ones, or read a ledger."
    raise InputError(
        f"A {name} by {period} needs a loss run at the end of each {period}, counted back from the valuation "
        f"date, but the {changes} that the run of {run:%Y-%m-%d} adds span more than one. {remedy}"
    )


def increments_of(claims: Claims, kind: str, period: str) -> Array:
    """By origin and development period."""
    table, payments = claims._claims, claims._payments
    if kind == "incurred":
        return increments_of(claims, "case_reserve", period) + increments_of(claims, "paid", period)
    if kind in ("paid", "case_reserve"):  # the other kinds go by report dates, which loss runs give exactly
        _require_runs_at_ends(claims, period, of_estimates=kind == "case_reserve")

    def back(dates: pd.Series) -> Array:
        return _periods_back(claims, to_days(dates), PERIOD_MONTHS[period])

    origin, happened, value = back(table["accident_date"]), back(table["report_date"]), np.ones(len(table))
    size = origin.max() + 1
    if kind == "case_reserve":
        revisions = revisions_of(claims)
        origin, happened = origin[revisions["claim"].to_numpy()], back(revisions["date"])
        value = revisions["change"].to_numpy()
    elif kind != "count":
        claim, value = payments["claim"].to_numpy(), payments["amount"].fillna(0).to_numpy()
        origin, happened = origin[claim], back(payments["payment_date"]) if kind == "paid" else happened[claim]
    return np.bincount((size - 1 - origin) * size + origin - happened, value, size * size).reshape(size, size)


def levels(increments: Array) -> Array:
    """Cumulative amounts. Released estimates leave exactly 0, and no rounding for a ratio to divide by."""
    level = increments.cumsum(1)
    return np.where(np.abs(level) <= 1e-10 * np.abs(increments).sum(1, keepdims=True), 0.0, level)


def diagonals(size: int) -> Array:
    """The calendar period of each cell of a square, counted from 0. The latest one seen is ``size - 1``."""
    return np.add.outer(np.arange(size), np.arange(size))


@contextmanager
def _silenced() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@contextmanager
def library_errors(task: str, remedy: str = "; try another period") -> Iterator[None]:
    """The library warns and fails in many ways on a triangle that is small or mostly empty."""
    try:
        with _silenced():
            yield
    except Exception as error:
        raise InputError(f"The chainladder library cannot {task} this triangle ({error}){remedy}.") from error


def as_triangle(increments: Array, name: str, months: int, last_month: int = ANY_DECEMBER) -> Any:
    import chainladder as cl

    size = len(increments)
    if size < 2:
        raise InputError("A triangle needs at least two periods; choose a shorter period.")
    origin, lag = np.nonzero(diagonals(size) < size)
    first = last_month + 1 - (size - origin) * months
    cells = pd.DataFrame(
        {
            "origin": to_dates(first_day_of(first)).astype("datetime64[ns]"),
            "valuation": to_dates(first_day_of(first + (lag + 1) * months) - 1).astype("datetime64[ns]"),
            name: (levels(increments) if name in ESTIMATE_KINDS else increments.cumsum(1))[origin, lag],
        }
    )
    return cl.Triangle(cells, origin="origin", development="valuation", columns=name, cumulative=True, trailing=True)


def triangle(claims: Claims, kind: str = "paid", *, period: str = "year") -> Any:
    """Aggregate claims to a cumulative triangle by accident period.

    Parameters
    ----------
    claims : Claims
    kind : {"paid", "reported", "count", "case_reserve", "incurred"}
        Payments by payment lag; each claim's paid amount by reporting lag; claims by reporting lag; the estimates
        outstanding at each period's end; or those plus the payments so far. The last two need a history of estimates.
    period : {"year", "quarter", "month"}
        Periods end on the valuation date. For a date in mid-month, all dates move on to its month's end.
        On loss runs, a triangle of payments or estimates needs a run at the end of each period.

    Returns
    -------
    chainladder.Triangle
    """
    require_choice("kind", kind, (*KINDS, *ESTIMATE_KINDS))
    require_choice("period", period, PERIOD_MONTHS)
    months = PERIOD_MONTHS[period]
    return as_triangle(
        increments_of(claims, kind, period), kind, months, int(month_of(day_number(claims.valuation_date)))
    )


def mack(data: Any, kind: str = "paid", *, period: str = "year") -> pd.Series:
    """Return Mack's chain-ladder reserve and its standard error, with no tail factor.

    Parameters
    ----------
    data : Claims or chainladder.Triangle
    kind, period : str
        As for `triangle`, but for ``"case_reserve"``. With ``"incurred"``, the reserve is the ultimate less what is
        paid, so it includes the case reserves. From a Triangle, it is the ultimate less the latest diagonal.

    Returns
    -------
    pandas.Series
        ``reserve`` and ``standard_error``.
    """
    import chainladder as cl

    standing = 0.0
    if isinstance(data, Claims):
        require_choice("kind", kind, (*KINDS, "incurred"))
        standing = (data.case_reserve or 0.0) * (kind == "incurred")
    with _silenced():
        fitted = cl.MackChainladder().fit(triangle(data, kind, period=period) if isinstance(data, Claims) else data)
        error = np.ravel(fitted.total_mack_std_err_)[0]
        reserve = np.nansum(fitted.ibnr_.set_backend("numpy").values) + standing
        return pd.Series({"reserve": reserve, "standard_error": error})


def check_horizon(period: str, horizon_months: int | None) -> None:
    require_choice("period", period, PERIOD_MONTHS)
    if horizon_months is not None and (horizon_months <= 0 or horizon_months % PERIOD_MONTHS[period]):
        raise InputError(f"horizon_months is {horizon_months}; give a whole number of {period}s, or a shorter period.")


def _bootstrap(draws: int, seed: int) -> Any:
    import chainladder as cl

    class Bootstrap(cl.BootstrapODPSample):
        def _get_hat(self, *arguments: Any) -> Array:
            # The two corners fit exactly and have no residual. The library leaves their factors as unset memory.
            factors = super()._get_hat(*arguments)
            factors[0, -1] = factors[-1, 0] = 0
            return factors

    return Bootstrap(n_sims=draws, random_state=seed % 2**32 or 2**31)  # it takes 0 for no seed


def odp_bootstrap(
    claims: Claims,
    kind: str = "paid",
    *,
    period: str = "year",
    horizon_months: int | None = None,
    draws: int = 1000,
    random_seed: int | None = None,
) -> Array:
    """Draw the chain-ladder reserve by the over-dispersed Poisson bootstrap, with no tail factor.

    Parameters
    ----------
    claims : Claims
    kind : {"paid", "reported", "count"}
    period : str
        As for `triangle`.
    horizon_months : int, optional
        A whole number of periods. By default, to the end of the triangle.
    draws : int
    random_seed : int, optional

    Returns
    -------
    numpy.ndarray
    """
    import chainladder as cl

    require_choice("kind", kind, KINDS)
    check_horizon(period, horizon_months)
    require_count("draws", draws, 2)
    months = PERIOD_MONTHS[period]
    increments = increments_of(claims, kind, period)
    size = len(increments)
    if size > 1 and not increments[:, 1:].any():
        return np.zeros(draws)  # nothing has ever developed, which leaves the library no residuals
    ahead = diagonals(size) - size + 1
    wanted = (ahead > 0) & (ahead * months <= (horizon_months or np.inf))
    data = as_triangle(increments, kind, months)
    with library_errors("bootstrap"):
        sampled = _bootstrap(draws, resolve_seed(random_seed)).fit_transform(data)
        full = cl.Chainladder().fit(sampled).full_triangle_.set_backend("numpy").values[:, 0, :, :size]
    return np.diff(np.nan_to_num(full), prepend=0)[:, wanted].sum(1)
