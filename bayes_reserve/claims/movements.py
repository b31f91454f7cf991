"""Each claim's payments, estimates and changes of status by day, as loss runs or a history of estimates show them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import day_number, to_days
from bayes_reserve.claims.netting import net_recoveries
from bayes_reserve.claims.tables import ClaimTables


class Dated(NamedTuple):
    """Sorted by claim and day."""

    claim: Array
    day: Array
    value: Array

    def of_every(self, stride: int, first: int) -> "Dated":
        kept = self.claim % stride == first
        return Dated(self.claim[kept] // stride, self.day[kept], self.value[kept])


@dataclass(frozen=True, eq=False)
class Movements:
    valuation_date: pd.Timestamp
    report: Array  # days
    runs: Array  # the evaluation days; none for a ledger
    payments: Dated
    statuses: Dated | None  # 1 where a claim reopens, and 0 where it closes; None if closure is unknown
    estimates: Dated | None  # only a history, never a snapshot

    @classmethod
    def of(cls, claims: ClaimTables) -> "Movements | None":
        """None for a ledger of payments alone."""
        table = None if claims._snapshot_date is not None else claims._estimates
        if not claims._has_payment_dates or (table is None and not claims.evaluation_dates):
            return None
        payments = _dated(claims._payments, "payment_date", "amount")
        if claims._net_recoveries:
            payments = payments._replace(value=net_recoveries(payments.claim, payments.value))
        return cls(
            claims.valuation_date,
            to_days(claims._claims["report_date"]),
            np.array([day_number(run) for run in claims.evaluation_dates], np.int64),
            payments,
            _statuses(claims) if claims._has_closing else None,
            None if table is None else _dated(table, "date", "case_reserve"),
        )

    def stride(self, most: int) -> int:
        """One claim in so many leaves at most ``most``."""
        return (len(self.report) - 1) // most + 1

    def thinned(self, most: int, first: int = 0) -> tuple["Movements", int]:
        """Every so many claims from the ``first``, if there are more than ``most``; and that stride."""
        stride = self.stride(most)
        tables = {name: getattr(self, name) for name in ("payments", "statuses", "estimates")}
        kept = {name: table.of_every(stride, first) for name, table in tables.items() if table is not None}
        return (self if stride == 1 else replace(self, report=self.report[first::stride], **kept)), stride


def _dated(table: pd.DataFrame, date: str, value: str) -> Dated:
    return Dated(table["claim"].to_numpy(), to_days(table[date]), table[value].to_numpy(float))


def _statuses(claims: ClaimTables) -> Dated:
    closings = claims._claims["close_date"].dropna()
    table = pd.DataFrame({"claim": closings.index, "date": closings.to_numpy(), "is_open": False})
    if (changes := claims._reopenings) is not None:
        table = pd.concat([table[~table["claim"].isin(changes["claim"])], changes])
    return _dated(table.sort_values(["claim", "date"], kind="stable"), "date", "is_open")
