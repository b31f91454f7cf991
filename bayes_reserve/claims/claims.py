"""The claims as known on a valuation date."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.biases import find_biases
from bayes_reserve.claims.clock import Clock, DateLike, to_date
from bayes_reserve.claims.exposure import check_exposure
from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import InputError, warn


@dataclass(frozen=True, repr=False, eq=False)
class Claims(Displayed):
    """A checked ledger, cut at its valuation date. Make one with `read_claims`.

    Attributes
    ----------
    valuation_date : pandas.Timestamp
        The last day of the data.
    reported_from : pandas.Timestamp or None
        The day on which complete records of reports begin.
    audit : Audit
        What was read and assumed.
    covariates : tuple of str
        The extra columns that models may use.
    """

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

    @property
    def n_claims(self) -> int:
        """The number of claims reported by the valuation date."""
        return len(self._claims)

    @property
    def n_open(self) -> int | None:
        """The number of open claims, or None where closure is unknown."""
        return int(self._claims["close_date"].isna().sum()) if self._has_closing else None

    @property
    def total_paid(self) -> float:
        """Payments less recoveries up to the valuation date."""
        return float(self._payments["amount"].sum())

    @property
    def resolution(self) -> str:
        """What a date stands for: ``"day"``, ``"week"`` or ``"month"``."""
        return self._clock.resolution

    def as_of(self, date: DateLike) -> "Claims":
        """Cut the history back to an earlier valuation date.

        Parameters
        ----------
        date : str or date
            The new valuation date, which includes its whole day.

        Returns
        -------
        Claims
        """
        day = to_date(date, "The date")
        if day > self.valuation_date:
            raise InputError(
                f"These claims end on {self.valuation_date:%Y-%m-%d}, before {day:%Y-%m-%d}; "
                "read the ledger again with the later valuation date."
            )
        return self._cut(day)

    def to_frame(self) -> pd.DataFrame:
        """Return the standard ledger: one row a payment, and one for a claim with none."""
        ledger = self._claims.merge(self._payments, how="left", left_index=True, right_on="claim")
        unknown = [] if self._has_closing else ["close_date"]
        return ledger.drop(columns=["claim", *unknown]).reset_index(drop=True)

    def _check_cut(self, date: pd.Timestamp) -> None:
        if self.resolution == "month" and not date.is_month_end:
            raise InputError(
                f"The ledger's dates are months, so {date:%Y-%m-%d} cannot be a valuation date: use a "
                "month's end. If they are real days, pass resolution='day' (--resolution day)."
            )
        if self.reported_from is not None and self.reported_from > date:
            raise InputError(f"reported_from is after the valuation date {date:%Y-%m-%d}; correct one of them.")
        if self._claims["report_date"].min() > date:
            raise InputError(
                f"No claim was reported by {date:%Y-%m-%d}: the first report is on "
                f"{self._claims['report_date'].min():%Y-%m-%d}. Choose a later valuation date."
            )

    def _cut(self, date: pd.Timestamp) -> "Claims":
        self._check_cut(date)
        known = (self._claims["report_date"] <= date).to_numpy()
        claims = self._claims[known].reset_index(drop=True)
        claims["close_date"] = claims["close_date"].where(claims["close_date"] <= date)
        made = (self._payments["payment_date"] <= date).to_numpy()
        payments = self._payments[made].reset_index(drop=True)
        payments["claim"] = (np.cumsum(known) - 1)[payments["claim"].to_numpy()]
        audit = self.audit._copy()
        audit._record(f"paid after {date:%Y-%m-%d}", -(~made).sum(), -self._payments["amount"][~made].sum())
        if self._exposure is not None:
            check_exposure(self._exposure, claims, date, self._clock)
        cut = replace(self, valuation_date=date, audit=audit, _claims=claims, _payments=payments)
        audit.warnings = audit._doubts + find_biases(cut)
        for message in audit.warnings:
            warn(message)
        return cut

    def _hash(self) -> str:
        flags = (self._has_closing, self._has_payment_dates, self._net_recoveries)
        digest = hashlib.sha256(repr([self.valuation_date, self.reported_from, self._clock, flags]).encode())
        for table in (self._claims, self._payments, self._exposure):
            if table is not None:
                digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
        return digest.hexdigest()

    def _card(self) -> Card:
        accidents = self._claims["accident_date"]
        facts = {
            "claims": f"{self.n_claims:,}",
            "open": "unknown" if self.n_open is None else f"{self.n_open:,}",
            "payments": f"{len(self._payments):,}",
            "total paid": f"{self.total_paid:,.2f}",
            "accidents": f"{accidents.min():%Y-%m-%d} to {accidents.max():%Y-%m-%d}",
            "dates are": f"{self.resolution}s",
        }
        if self.reported_from is not None:
            facts["records begin"] = f"{self.reported_from:%Y-%m-%d}"
        if "segment" in self._claims:
            facts["segments"] = ", ".join(sorted(self._claims["segment"].unique()))
        title = f"Claims as of {self.valuation_date:%Y-%m-%d}"
        return Card(title, facts, notes=self.audit.assumptions, warnings=self.audit.warnings)
