"""What really happened after a valuation date."""

import pandas as pd

from bayes_reserve.claims.claims import Claims


def outcomes(claims: Claims, valuation_date: pd.Timestamp, end: pd.Timestamp) -> dict[str, float]:
    """Payments and reports after ``valuation_date`` and up to ``end``, on accidents up to the former."""
    table, payments = claims._claims, claims._payments
    reported = (table["report_date"] <= valuation_date).to_numpy()
    late = ~reported & ((table["accident_date"] <= valuation_date) & (table["report_date"] <= end)).to_numpy()
    due = payments[(payments["payment_date"] > valuation_date) & (payments["payment_date"] <= end)]
    rbns, ibnr = (float(due["amount"][which[due["claim"]]].sum()) for which in (reported, late))
    return {"rbns": rbns, "ibnr": ibnr, "total": rbns + ibnr, "late_count": float(late.sum())}
