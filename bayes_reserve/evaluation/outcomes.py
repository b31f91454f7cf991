"""What really happened after a valuation date."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.claims.claims import Claims
from bayes_reserve.plan import Plan
from bayes_reserve.reserve.tables import RESERVE_PARTS, summed, totals


def outcomes(claims: Claims, valuation_date: pd.Timestamp, end: pd.Timestamp) -> dict[str, float]:
    """Payments and reports after ``valuation_date`` and up to ``end``, on accidents up to the former.

    Where the estimates that stood at ``end`` are known, ``incurred`` is those plus the payments.
    """
    table, payments = claims._claims, claims._payments
    reported = (table["report_date"] <= valuation_date).to_numpy()
    late = ~reported & ((table["accident_date"] <= valuation_date) & (table["report_date"] <= end)).to_numpy()
    due = payments[(payments["payment_date"] > valuation_date) & (payments["payment_date"] <= end)]
    rbns, ibnr = (float(due["amount"][which[due["claim"]]].sum()) for which in (reported, late))
    found = {"rbns": rbns, "ibnr": ibnr, "total": rbns + ibnr, "late_count": float(late.sum())}
    if (estimates := claims._estimates) is not None and claims._snapshot_date in (None, end):
        latest = estimates[estimates["date"] <= end].drop_duplicates("claim", keep="last")
        found["incurred"] = rbns + ibnr + float(latest["case_reserve"][(reported | late)[latest["claim"]]].sum())
    return found


def forecasts(draws: xr.Dataset) -> dict[str, xr.DataArray | None]:
    """A reserve's draws of each outcome; None for one that it does not forecast."""
    drawn = totals(draws)
    is_whole = "case_reserve" in draws and all(drawn[part] is not None for part in RESERVE_PARTS)
    return drawn | {"incurred": summed(draws, "incurred") if is_whole else None}


def outcomes_for(plan: Plan, claims: Claims, valuation_date: pd.Timestamp, end: pd.Timestamp) -> dict[str, float]:
    """The same in a model's own terms: in units if it counts payments, and dated at the report if it is IBNR alone."""
    payments = claims._payments
    if not plan.has_rbns:
        payments = payments.groupby("claim", as_index=False)["amount"].sum()
        payments["payment_date"] = claims._claims["report_date"].to_numpy()[payments["claim"]]
    if plan.severity.counts_payments:
        payments = payments.assign(amount=np.ones(len(payments)))
    return outcomes(replace(claims, _payments=payments), valuation_date, end)
