"""The claims as known on a valuation date."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_reserve.claims.biases import find_biases
from bayes_reserve.claims.clock import DateLike, to_date
from bayes_reserve.claims.exposure import check_exposure
from bayes_reserve.claims.frame import standard_ledger
from bayes_reserve.claims.tables import ClaimTables
from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import InputError, warn


@dataclass(frozen=True, repr=False, eq=False)
class Claims(ClaimTables, Displayed):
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
    evaluation_dates : tuple of pandas.Timestamp
        The dates of the loss runs, up to the valuation date. Empty for a ledger.
    """

    @property
    def total_paid(self) -> float:
        """Payments less recoveries up to the valuation date."""
        return float(self._payments["amount"].sum())

    @property
    def case_reserve(self) -> float | None:
        """The total of the case estimates outstanding on the valuation date, or None where they are unknown."""
        each = self._case_reserves()
        return None if each is None else float(each.sum())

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
        """Return the standard ledger: one row a payment, and one for a claim with none.

        With case estimates it has ``case_reserve``, and a row with an amount of 0 for each revision.
        From loss runs, each change is dated at its run, and happened from ``interval_start`` on.
        """
        return standard_ledger(self)

    def _check_cut(self, date: pd.Timestamp) -> None:
        if self.evaluation_dates and date not in self.evaluation_dates:
            earlier = [run for run in self.evaluation_dates if run < date][-1:]
            later = [run for run in self.evaluation_dates if run > date][:1]
            where = "between two loss runs" if earlier and later else "after the last loss run"
            raise InputError(
                f"The valuation date {date:%Y-%m-%d} is {where if earlier else 'before the first loss run'}, so what "
                "had been paid by then is unknown. Use a run's evaluation date, such as "
                f"{' or '.join(f'{run:%Y-%m-%d}' for run in earlier + later)}."
            )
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
        position = np.cumsum(known) - 1

        def so_far(table: pd.DataFrame, column: str) -> pd.DataFrame:
            kept = table[(table[column] <= date).to_numpy() & known[table["claim"].to_numpy()]]
            return kept.assign(claim=position[kept["claim"].to_numpy()]).reset_index(drop=True)

        payments, audit = so_far(self._payments, "payment_date"), self.audit._until(date)
        later = self._payments["amount"][self._payments["payment_date"] > date]
        audit._record(f"paid after {date:%Y-%m-%d}", -len(later), -later.sum())
        reopenings = None if self._reopenings is None else so_far(self._reopenings, "date")
        if reopenings is not None:
            reopenings = _restate_closings(claims, reopenings)
        estimates, snapshot_date = self._estimates, self._snapshot_date
        if snapshot_date is not None and date < snapshot_date:
            estimates = snapshot_date = None
            audit.assumptions.append("The case estimates are of a later date, so they are left out.")
        elif estimates is not None:
            estimates = so_far(estimates, "date")
            estimates = estimates if len(estimates) else None
        if self._exposure is not None:
            check_exposure(self._exposure, claims, date, self._clock)
        cut = replace(
            self,
            valuation_date=date,
            audit=audit,
            evaluation_dates=tuple(run for run in self.evaluation_dates if run <= date),
            _claims=claims,
            _payments=payments,
            _estimates=estimates,
            _snapshot_date=snapshot_date,
            _reopenings=reopenings,
        )
        audit._record_estimates(f"changes after {date:%Y-%m-%d}", (cut.case_reserve or 0) - (self.case_reserve or 0))
        audit._state_absences()
        audit.warnings = audit._doubts + find_biases(cut)
        for message in audit.warnings:
            warn(message)
        return cut

    def _hash(self) -> str:
        flags = (self._has_closing, self._has_payment_dates, self._net_recoveries)
        digest = hashlib.sha256(repr([self.valuation_date, self.reported_from, self._clock, flags]).encode())
        if self.evaluation_dates or self._snapshot_date is not None:
            digest.update(repr([self.evaluation_dates, self._snapshot_date]).encode())
        for table in (self._claims, self._payments, self._exposure, self._estimates, self._reopenings):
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
        if self.case_reserve is not None:
            dated = "" if self._snapshot_date is None else f", as of {self._snapshot_date:%Y-%m-%d}, with no history"
            facts["case reserves"] = f"{self.case_reserve:,.2f}{dated}"
        if self.evaluation_dates:
            facts["loss runs"] = f"{len(self.evaluation_dates)}, from {self.evaluation_dates[0]:%Y-%m-%d}"
        if self.reported_from is not None:
            facts["records begin"] = f"{self.reported_from:%Y-%m-%d}"
        if "segment" in self._claims:
            facts["segments"] = ", ".join(sorted(self._claims["segment"].unique()))
        title = f"Claims as of {self.valuation_date:%Y-%m-%d}"
        return Card(title, facts, notes=self.audit.assumptions, warnings=self.audit.warnings)


def _restate_closings(claims: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame | None:
    """A reopened claim has no closing date while it is open, and its first one once it has closed again."""
    by_claim = changes.groupby("claim")
    first = by_claim["date"].first()
    claims.loc[first.index, "close_date"] = first.mask(by_claim["is_open"].last())
    # A closing alone must not betray that the claim will reopen.
    changes = changes[by_claim["is_open"].transform("any")].reset_index(drop=True)
    return changes if len(changes) else None
