"""Chain ladder and Bornhuetter-Ferguson on a reserve's own accident periods, from the chainladder library's factors.

The triangles of `evaluation.triangles` count their accident periods back from the valuation date. Here the accident
periods are the reserve's, and only the diagonals count back, so that each figure belongs to one row of the ultimates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import add_months, day_number, to_days
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.case_methods import MOST_BEFORE_ESTIMATES
from bayes_reserve.evaluation.triangles import (
    as_triangle,
    diagonals,
    has_estimate_history,
    levels,
    library_errors,
    revisions_of,
)
from bayes_reserve.reserve.periods import Periods


class Developed(NamedTuple):
    """By accident period: the amount to date, and the factor that takes it to ultimate."""

    latest: Array
    to_ultimate: Array

    def chain_ladder(self) -> Array:
        return self.latest * self.to_ultimate

    def bornhuetter_ferguson(self, prior: Array) -> Array:
        return self.latest + np.where(self.to_ultimate == 1, 0, prior * (1 - 1 / self.to_ultimate))

    def cape_cod(self, volume: Array) -> float:
        """The amount to date for each unit of the premium or exposure that has had time to show it."""
        known = volume > 0
        return float(self.latest[known].sum() / (volume / self.to_ultimate)[known].sum()) if known.any() else np.nan


@dataclass(frozen=True)
class Triangles:
    """A book laid out by accident period and diagonal. Both count from the first of ``rows``."""

    claims: Claims
    periods: Periods
    rows: Array  # the running numbers of the accident periods wanted
    period: Array  # that of each claim
    is_reserved: Array  # by claim
    until: pd.Timestamp  # the last day on which an accident is reserved for

    @property
    def size(self) -> int:
        return int(self.periods.of(np.array(day_number(self.claims.valuation_date))) - self.rows[0]) + 1

    @property
    def ends_in_mid_period(self) -> bool:
        return bool(day_number(self.until) + 1 < self.periods.first_day(self.rows[-1] + 1))

    def develop(self, kind: str, chosen: Array) -> Developed:
        """The ``"paid"`` or ``"incurred"`` triangle of the chosen claims."""
        changes, rows = self._changes(kind), len(self.rows)
        seen = self._diagonals_seen(kind, changes)
        factors = _to_ultimate(self._cumulative(changes, chosen), seen, self.periods.months)[:rows]
        if self.ends_in_mid_period:
            # A whole period's factor would also project the accidents that are still to happen in this one.
            cut_off = self._each_period(self.until, rows - 1)[self._origin]
            alike = to_days(self.claims._claims["accident_date"]) <= cut_off
            part = self._cumulative(changes, chosen & alike)
            factors[-1] = _to_ultimate(part, seen, self.periods.months)[rows - 1]
        if not (np.isfinite(factors) & (factors > 0)).all():
            raise InputError(
                "At some age its amounts start from nothing or change sign, which gives no development factor."
            )
        latest = self._cumulative(changes, chosen & self.is_reserved)[:rows, -1]
        return Developed(latest, factors)

    @property
    def _origin(self) -> Array:
        return self.period - self.rows[0]

    @property
    def _diagonal_ends(self) -> Array:
        return self._each_period(self.claims.valuation_date, self.size - 1)

    def _each_period(self, date: pd.Timestamp, origin: int) -> Array:
        """The day that stands in each period where ``date`` does in the period ``origin``."""
        return np.array([day_number(add_months(date, (n - origin) * self.periods.months)) for n in range(self.size)])

    def _changes(self, kind: str) -> pd.DataFrame:
        """Each payment or revision, with its diagonal, and the earliest diagonal on which it can have happened."""
        claims = self.claims
        table = claims._payments.rename(columns={"payment_date": "date"}).fillna({"amount": 0})
        if not claims._has_payment_dates:
            raise InputError("The ledger has no payment dates.")
        if kind == "incurred":
            if not has_estimate_history(claims):
                raise InputError("It needs a history of case estimates.")
            table = pd.concat([table, revisions_of(claims).rename(columns={"change": "amount"})])
        table = table[table["amount"] != 0]
        claim, day = table["claim"].to_numpy(), to_days(table["date"])
        since = claims._interval_start(claim, day) if claims.evaluation_dates else day
        ends = self._diagonal_ends
        diagonal, earliest = np.searchsorted(ends, day), np.searchsorted(ends, since)
        return pd.DataFrame(
            {"claim": claim, "amount": table["amount"].to_numpy(), "diagonal": diagonal, "earliest": earliest}
        )

    def _diagonals_seen(self, kind: str, changes: pd.DataFrame) -> Array:
        """Whether each diagonal is known: not one that falls between loss runs, or before the estimates begin."""
        opened, settled = (np.bincount(changes[name], minlength=self.size) for name in ("earliest", "diagonal"))
        seen = np.cumsum(opened - settled) == 0
        ends = self._diagonal_ends
        if self.size < 2:
            raise InputError("A triangle needs at least two accident periods; predict with a shorter period.")
        if not seen[-2]:
            raise InputError(
                f"It needs a loss run one period before the valuation date, on {ends[-2].astype('datetime64[D]')}; "
                "add it, or predict with another period."
            )
        if kind == "incurred" and self.claims._estimates is not None:
            early = ends < to_days(self.claims._estimates["date"]).min()
            reported = to_days(self.claims._claims["report_date"]) <= ends[early].max(initial=ends[0] - 10**6)
            # Otherwise the start of the estimates would be taken for development.
            seen &= ~early | (reported.mean() <= MOST_BEFORE_ESTIMATES)
            if not seen[-2]:
                raise InputError("The case estimates go back less than one period; predict with a shorter period.")
        return seen

    def _cumulative(self, changes: pd.DataFrame, chosen: Array) -> Array:
        """By accident period and diagonal."""
        own = changes[chosen[changes["claim"].to_numpy()]]
        cell = self._origin[own["claim"].to_numpy()] * self.size + own["diagonal"].to_numpy()
        return levels(np.bincount(cell, own["amount"], self.size**2).reshape(self.size, self.size))


def _to_ultimate(cumulative: Array, seen: Array, months: int) -> Array:
    """For each accident period, the product of the volume-weighted factors ahead of it. There is no tail factor."""
    import chainladder as cl

    empty = int(cumulative.any(1).argmax())  # the periods before the first amount
    size = len(cumulative) - empty
    if size < 2 or not cumulative.any():
        raise InputError("A triangle needs amounts in an accident period before the last.")
    origin, age = np.nonzero(diagonals(size) < size)
    by_age, is_seen = np.zeros((size, size)), np.zeros((size, size), bool)
    is_seen[origin, age] = seen[empty + origin + age]
    # The library takes a cell of 0 as missing.
    by_age[origin, age] = cumulative[empty + origin, empty + origin + age] * is_seen[origin, age]
    with library_errors("develop", remedy=""):
        fitted = cl.Development().fit(as_triangle(np.diff(by_age, prepend=0), "incurred", months))
        factors = fitted.ldf_.set_backend("numpy").values.ravel()[: size - 1]
    if len(factors) != size - 1:
        raise InputError("The chainladder library cannot develop this triangle, which is mostly empty.")
    paired = is_seen[:, :-1] & is_seen[:, 1:]
    before, after = paired & (by_age[:, :-1] != 0), paired & (by_age[:, 1:] != 0)
    factors = np.where((before & after).any(0), factors, np.where((before | after).any(0), np.nan, 1.0))
    return np.concatenate([np.ones(empty + 1), np.cumprod(factors[::-1])])
