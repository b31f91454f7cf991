"""The tables that hold a set of claims."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import Clock, day_number, to_days


@dataclass(frozen=True, repr=False, eq=False)
class ClaimTables:
    """The data of `Claims`, which adds cutting, checking and display."""

    valuation_date: pd.Timestamp
    reported_from: pd.Timestamp | None
    audit: Audit
    covariates: tuple[str, ...]
    _claims: pd.DataFrame  # one row a claim
    _payments: pd.DataFrame  # claim (a position in _claims), payment_date, amount; sorted
    _exposure: pd.DataFrame | None
    _clock: Clock
    _has_closing: bool
    _has_payment_dates: bool
    _net_recoveries: bool
    # In loss runs, a payment or closing that is dated at a run happened at some time since the run before.
    evaluation_dates: tuple[pd.Timestamp, ...] = ()
    _estimates: pd.DataFrame | None = None  # claim, date, case_reserve (outstanding from that date on); sorted
    _snapshot_date: pd.Timestamp | None = None  # set where the estimates are of this one date, with no history
    _reopenings: pd.DataFrame | None = None  # claim, date, is_open: each change, of the claims that reopened; sorted

    @property
    def n_claims(self) -> int:
        """The number of claims reported by the valuation date."""
        return len(self._claims)

    @property
    def n_open(self) -> int | None:
        """The number of open claims, or None where closure is unknown."""
        return int(self._claims["close_date"].isna().sum()) if self._has_closing else None

    def _case_reserves(self) -> Array | None:
        """Each claim's estimate on the valuation date."""
        if self._estimates is None:
            return None
        latest = self._estimates.drop_duplicates("claim", keep="last")
        return np.bincount(latest["claim"], latest["case_reserve"], self.n_claims).astype(float)

    def _interval_start(self, claim: Array, day: Array) -> Array:
        """The first day on which a change that a run shows on ``day`` can have happened."""
        runs = np.array([day_number(run) for run in self.evaluation_dates])
        report = to_days(self._claims["report_date"])[claim]
        before = np.searchsorted(runs, day) - 1
        return np.where(before < 0, report, np.maximum(runs[before] + 1, report))
