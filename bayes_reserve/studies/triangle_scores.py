"""The triangle methods in a backtest: which can be run at a date, and their scores."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import add_months
from bayes_reserve.errors import InputError, quietly
from bayes_reserve.evaluation.case_methods import Moments, dahms_moments, incurred_moments
from bayes_reserve.evaluation.outcomes import outcomes
from bayes_reserve.evaluation.scores import score
from bayes_reserve.evaluation.triangles import fitting_period, has_estimate_history, odp_bootstrap

CHAIN_LADDER, INCURRED_LADDER, DAHMS = "chain-ladder", "incurred-chain-ladder", "dahms"
PERIODS = ("quarter", "month", "year")  # in order of preference
RUN_OFF = 0.01  # a book has run off once its estimates are at most this share of the payments in the horizon

type Rows = list[dict[str, Any]]


def methods_for(claims: Claims) -> list[str]:
    return [CHAIN_LADDER, INCURRED_LADDER, DAHMS] if has_estimate_history(claims) else [CHAIN_LADDER]


@quietly()
def left_out(claims: Claims, dates: Sequence[pd.Timestamp], months: int) -> dict[tuple[str, pd.Timestamp], str]:
    """A warning for each method and date at which the data make no triangle for it."""
    methods = methods_for(claims)
    reasons: dict[tuple[str, pd.Timestamp], str] = {}
    for date in dates if claims.evaluation_dates or has_estimate_history(claims) else []:
        known = claims.as_of(date)
        if not fitting_period(known, PERIODS, months):
            reason = (
                f"Chain ladder is left out at {date:%Y-%m-%d}: it needs years, quarters or months that divide the "
                f"horizon of {months} months, with a loss run at the end of each since the first payment."
            )
            reason += " So are the methods on case estimates." * (len(methods) > 1)
            reasons |= {(method, date): reason for method in methods}
            continue
        for method in methods[1:]:
            try:
                _on_estimates(method, known, months)
            except InputError as error:
                reasons[method, date] = f"The method {method} is left out at {date:%Y-%m-%d}. {error}"
    return reasons


def triangle_scores(method: str, claims: Claims, date: pd.Timestamp, months: int, seed: int) -> Rows:
    known, happened = claims.as_of(date), outcomes(claims, date, add_months(date, months))
    happened["paid"] = happened["total"]
    if method == CHAIN_LADDER:
        period = fitting_period(known, PERIODS, months)
        options: dict[str, Any] = {"period": period, "horizon_months": months, "random_seed": seed}
        kinds = {"paid": "paid", "late_count": "count"}
        drawn = {target: odp_bootstrap(known, kind, **options) for target, kind in kinds.items()}
    else:
        drawn = {target: moments.draws() for target, moments in _on_estimates(method, known, months).items()}
    if method == INCURRED_LADDER and abs(happened["incurred"] - happened["paid"]) > RUN_OFF * abs(happened["paid"]):
        del drawn["paid"]  # it says nothing of when the reserve is paid
    return [{"target": target} | score(draws, happened[target]) for target, draws in drawn.items()]


def _on_estimates(method: str, known: Claims, months: int) -> dict[str, Moments]:
    period = fitting_period(known, PERIODS, months, with_estimates=True)
    if period is None:
        raise InputError("It needs a loss run at the end of each period since the first case estimate.")
    if method == DAHMS:
        return {target: dahms_moments(known, target, period, months) for target in ("paid", "incurred")}
    return {"paid": incurred_moments(known, period, None), "incurred": incurred_moments(known, period, months)}
