"""A ledger as loss runs would show it, built without the reader."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_reserve as br
from tests.books import make_book

FOUR_MONTHLY = pd.date_range("2019-04-30", "2022-12-31", freq="4ME")


def as_loss_runs(frame=None, runs=FOUR_MONTHLY, exact_closings=False):
    """Each estimate is what the claim really has left to pay."""
    frame = make_book(years=4, per_year=80) if frame is None else frame
    frame = frame[frame.accident_date >= "2019-01-01"]
    runs = pd.DatetimeIndex(runs).as_unit("s")
    claims = br.read_claims(frame, valuation_date=runs[-1])

    def at_run(dates):
        return pd.Series(runs[runs.searchsorted(dates.fillna(runs[0]))], dates.index).where(dates.notna())

    table, paid = claims._claims, claims._payments
    paid = paid.assign(payment_date=at_run(paid.payment_date)).groupby(["claim", "payment_date"], as_index=False).sum()
    cost = frame.groupby(frame.claim_id.astype(str)).amount.sum()[table.claim_id.astype(str)].to_numpy()
    first = pd.DataFrame({"claim": table.index, "date": at_run(table.report_date), "case_reserve": cost})
    left = np.maximum(cost[paid.claim] - paid.groupby("claim").amount.cumsum(), 0)
    later = pd.DataFrame({"claim": paid.claim, "date": paid.payment_date, "case_reserve": left})
    estimates = pd.concat([first, later]).groupby(["claim", "date"], as_index=False).last()
    claims.audit._record_estimates("in the file", estimates.groupby("claim").case_reserve.last().sum())
    claims.audit._runs.append([f"{runs[-1]:%Y-%m-%d}", len(table), claims.n_open, claims.total_paid, None, 0, 0, 0, 0])
    claims.audit._options["columns"] = {"amount": ["a", "b"], "segment": None}
    return replace(
        claims,
        evaluation_dates=tuple(runs),
        _claims=table if exact_closings else table.assign(close_date=at_run(table.close_date)),
        _payments=paid,
        _estimates=estimates,
    )
