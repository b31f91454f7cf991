"""Claims as the blocks see them: arrays on the tick grid."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, first_of_run, rank_in_run
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import Clock, day_number, to_days
from bayes_reserve.claims.exposure import exposure_by_tick
from bayes_reserve.claims.movements import Movements
from bayes_reserve.claims.netting import ROUNDING, merge_same_date, net_recoveries
from bayes_reserve.claims.placement import place_changes
from bayes_reserve.claims.profiles import Profiles, find_profiles

NEVER = np.iinfo(np.int32).max
SIMULATED_DELAY_YEARS = 40  # how far bands of delay reach in a frame with no claims
# What a claim does in one tick.
NOTHING, PAYMENT, CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT = range(4)
EVENT_TYPES = ("payment", "closing with payment", "closing without payment")


def _no_ticks() -> Array:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Payments:
    """At most one a claim and tick, sorted by both. An unknown amount is NaN."""

    claim: Array = field(default_factory=_no_ticks)
    tick: Array = field(default_factory=_no_ticks)
    amount: Array = field(default_factory=lambda: np.empty(0))

    def take(self, keep: Array) -> "Payments":
        return Payments(self.claim[keep], self.tick[keep], self.amount[keep])


@dataclass(frozen=True, eq=False)
class History:
    """What is known at the valuation date. With no claims, it is the frame for a simulation."""

    clock: Clock
    start: int  # the first tick in which an accident could happen
    records_start: int  # the first tick with complete records of reports
    now: float  # the time at which the valuation date ends
    accident: Array = field(default_factory=_no_ticks)
    report: Array = field(default_factory=_no_ticks)
    close: Array = field(default_factory=_no_ticks)  # NEVER for a claim not known to be closed
    payments: Payments = field(default_factory=Payments)
    profiles: Profiles = field(default_factory=Profiles)
    paid: Array = field(default_factory=lambda: np.empty(0))  # by claim, as in the ledger
    prepaid: Array = field(default_factory=lambda: np.empty(0))  # paid on open claims, date unknown
    has_closing: bool = True
    exposure: pd.DataFrame | None = None
    movements: Movements | None = None  # of loss runs, or of a ledger with a history of estimates
    has_finer_dates: bool = False  # whether the ledger dates reports more finely than by the tick

    @classmethod
    def of(cls, claims: Claims) -> "History":
        clock, table = claims._clock, claims._claims
        close_date, ledger = (
            place_changes(claims) if claims.evaluation_dates else (table["close_date"], claims._payments)
        )
        accident, report = (clock.tick(to_days(table[name])) for name in ("accident_date", "report_date"))
        closed = close_date.notna().to_numpy()
        close = np.full(len(table), NEVER, np.int64)
        close[closed] = clock.tick(to_days(close_date[closed]))
        payments = Payments(
            *merge_same_date(
                ledger["claim"].to_numpy(),
                clock.tick(to_days(ledger["payment_date"])),
                ledger["amount"].to_numpy(),
            )
        )
        paid = np.bincount(payments.claim, np.nan_to_num(payments.amount), len(table)).astype(float)
        prepaid = np.zeros(len(table))
        if claims._has_closing and not claims._has_payment_dates:
            prepaid = np.where(closed, 0, np.maximum(paid, 0))
            payments = payments.take(closed[payments.claim])
        start = int(accident.min())
        if claims._exposure is not None:
            start = min(start, int(clock.tick(to_days(claims._exposure["start"]).min())))
        records_start = start
        if claims.reported_from is not None:
            # A week or month that the records cover only in part does not count as complete.
            records_start = max(start, int(clock.tick(day_number(claims.reported_from) - 1)) + 1)
        now = clock.end_of(claims.valuation_date)
        profiles = find_profiles(table, claims.covariates)
        return cls(
            clock, start, records_start, now, accident, report, close, payments, profiles, paid, prepaid,
            claims._has_closing, claims._exposure, Movements.of(claims),
            has_finer_dates=bool((to_days(table["report_date"]) != clock.first_day(report)).any()),
        )  # fmt: skip

    @property
    def n_claims(self) -> int:
        return len(self.report)

    @property
    def last(self) -> int:
        """The tick that holds the valuation date."""
        return int(np.ceil(self.now)) - 1

    @property
    def first_report(self) -> int:
        """The tick from which reports are known to have been recorded."""
        stated = self.records_start > self.start or not self.n_claims
        return self.records_start if stated else int(self.report.min())

    @property
    def unseen_share(self) -> float:
        """The share of the last tick that lies after the valuation date."""
        return self.last + 1 - self.now

    @cached_property
    def delay(self) -> Array:
        return self.report - self.accident

    @cached_property
    def is_closed(self) -> Array:
        return self.close != NEVER

    @cached_property
    def last_age(self) -> Array:
        """Each claim's age at its closing or at the valuation date."""
        return np.minimum(self.close, self.last) - self.report

    @cached_property
    def is_reopening(self) -> Array:
        return self.payments.tick > self.close[self.payments.claim]

    @cached_property
    def is_closing_payment(self) -> Array:
        return self.payments.tick == self.close[self.payments.claim]

    @cached_property
    def n_payments(self) -> Array:
        return np.bincount(self.payments.claim, minlength=self.n_claims)

    @cached_property
    def payments_before(self) -> Array:
        return rank_in_run(self.n_payments)

    @cached_property
    def previous_tick(self) -> Array:
        """For each payment, the tick of its claim's previous one, or of the report."""
        pay = self.payments
        return np.where(first_of_run(pay.claim), self.report[pay.claim], np.roll(pay.tick, 1))

    @cached_property
    def last_payment(self) -> Array:
        """For each claim, the tick of its latest payment, or of the report."""
        latest = self.report.copy()
        np.maximum.at(latest, self.payments.claim, self.payments.tick)
        return latest

    @cached_property
    def closing_event(self) -> Array:
        event = np.where(self.is_closed, CLOSING_WITHOUT_PAYMENT, NOTHING)
        event[self.payments.claim[self.is_closing_payment]] = CLOSING_WITH_PAYMENT
        return event

    def exposure_weights(self, stop: int, segment: str | None = None) -> Array:
        """Exposure in each tick from ``start`` up to ``stop``; with no table, the tick's length."""
        if self.exposure is None:
            return np.diff(self.clock.first_day(np.arange(self.start, stop + 1))) / self.clock.days
        table = self.exposure
        if segment is not None and "segment" in table:
            table = table[table["segment"] == segment]
        return exposure_by_tick(table, self.clock, self.start, stop)

    def with_payments(self, keep: Array) -> "History":
        return replace(self, payments=self.payments.take(keep))

    def netted(self) -> "History":
        pay = self.payments
        amount = net_recoveries(pay.claim, pay.amount)
        return replace(self, payments=Payments(pay.claim, pay.tick, amount).take(amount != 0))

    def settled_at_report(self) -> "History":
        """Each closed claim's total as one payment at its report; unknown if any part is unknown."""
        pay = self.payments
        total = np.bincount(pay.claim, pay.amount, self.n_claims)
        settled = self.is_closed | (not self.has_closing)
        claim = np.flatnonzero(
            settled & ~(total <= ROUNDING * np.bincount(pay.claim, np.abs(pay.amount), self.n_claims))
        )
        close = np.where(settled, self.report, NEVER)
        return replace(self, close=close, payments=Payments(claim, self.report[claim], total[claim]))

    def subset(self, claims: Array) -> "History":
        """The history of these claims, given as sorted positions."""
        pay = self.payments.take(np.isin(self.payments.claim, claims))
        return replace(
            self,
            movements=None,
            payments=replace(pay, claim=np.searchsorted(claims, pay.claim)),
            profiles=replace(self.profiles, of_claim=self.profiles.of_claim[claims]),
            **{name: getattr(self, name)[claims] for name in ("accident", "report", "close", "paid", "prepaid")},
        )
