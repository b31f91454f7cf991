"""Claims written out as the standard ledger."""

import numpy as np
import pandas as pd

from bayes_reserve.claims.clock import to_dates, to_days
from bayes_reserve.claims.tables import ClaimTables


def standard_ledger(claims: ClaimTables) -> pd.DataFrame:
    rows, table = claims._payments, claims._claims
    if claims._snapshot_date is not None:
        table = table.assign(case_reserve=claims._case_reserves())
    elif claims._estimates is not None:
        rows = _with_revisions(rows, claims._estimates)
    if claims.evaluation_dates:
        starts = claims._interval_start(rows["claim"].to_numpy(), to_days(rows["payment_date"]))
        rows = rows.assign(interval_start=to_dates(starts))
    ledger = table.merge(rows, how="left", left_index=True, right_on="claim")
    unknown = [] if claims._has_closing else ["close_date"]
    return ledger.drop(columns=["claim", *unknown]).reset_index(drop=True)


def _with_revisions(payments: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    revisions = estimates.rename(columns={"date": "payment_date"})
    rows = payments.merge(revisions, how="outer", on=["claim", "payment_date"], indicator=True, sort=True)
    rows["amount"] = np.where(rows.pop("_merge") == "right_only", 0.0, rows["amount"])
    rows["case_reserve"] = rows.groupby("claim")["case_reserve"].ffill().fillna(0.0)
    return rows
