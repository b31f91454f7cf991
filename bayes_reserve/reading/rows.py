"""A ledger's rows in the standard shape, and the rows that cannot be true."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import Clock
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE

LONGEST_DAYS = 36525  # before or after the valuation date
LATEST = np.iinfo(np.int64).max


@dataclass
class Rows:
    """Parallel arrays, one entry a row. Dates are day numbers."""

    tables: list[str]
    table: Array  # a position in tables
    number: Array
    ids: pd.Index
    claim: Array  # a position in ids, or -1
    dates: dict[str, Array]
    amount: Array
    is_marked: Array = field(default_factory=lambda: np.empty(0, bool))  # the amount is written as unknown
    status: Array | None = None
    traits: dict[str, pd.Categorical] = field(default_factory=dict)  # the segment and covariates
    faults: dict[str, Array] = field(default_factory=dict)  # impossible rows found while shaping

    def take(self, keep: Array) -> "Rows":
        return replace(
            self,
            table=self.table[keep],
            number=self.number[keep],
            claim=self.claim[keep],
            dates={role: days[keep] for role, days in self.dates.items()},
            amount=self.amount[keep],
            traits={name: values[keep] for name, values in self.traits.items()},
            faults={name: bad[keep] for name, bad in self.faults.items()},
        )

    def followed_by(self, table: str, numbers: Array, claim: Array) -> "Rows":
        source = np.append(self.table, np.full(len(claim), len(self.tables), np.int8))
        return replace(
            self,
            tables=[*self.tables, table],
            table=source,
            number=np.append(self.number, numbers),
            claim=np.append(self.claim, claim),
        )

    def count_disorder(self, dates: dict[str, Array]) -> int:
        """How many dates come before the accident or report of their claim."""
        accident, report = (self.lowest(dates[role])[self.claim] for role in ("accident_date", "report_date"))
        return sum(
            int(((days != NO_DATE) & (days < (accident if role == "report_date" else report))).sum())
            for role, days in dates.items()
            if role != "accident_date"
        )

    def lowest(self, values: Array, missing: int = NO_DATE) -> Array:
        """The lowest value that any row gives for each claim. The last entry serves rows with no id."""
        lowest = np.full(len(self.ids) + 1, LATEST)
        given = (values != missing) & (self.claim >= 0)
        np.minimum.at(lowest, self.claim[given], values[given])
        return np.where(lowest == LATEST, missing, lowest)

    def in_claims_with(self, marked: Array) -> Array:
        found = np.zeros(len(self.ids) + 1, bool)
        found[self.claim[marked & (self.claim >= 0)]] = True
        return found[self.claim]

    def differs_within_claim(self, values: Array, missing: int = NO_DATE) -> Array:
        return self.in_claims_with((values != missing) & (values != self.lowest(values, missing)[self.claim]))


def find_impossible(rows: Rows, clock: Clock, valuation_day: int, headers: dict[str, str]) -> dict[str, Array]:
    """Mark the rows with each kind of fault."""

    def column(role: str) -> str:
        return repr(headers.get(role, role))

    def before(first: Array, second: Array) -> Array:
        early = (first != NO_DATE) & (first < second)
        early[early] = clock.tick(first[early]) < clock.tick(second[early])
        return early

    named = rows.claim >= 0
    accident, report, close = (
        rows.lowest(rows.dates[role])[rows.claim] for role in ("accident_date", "report_date", "close_date")
    )
    paid_on = rows.dates["payment_date"]
    faults = {
        **rows.faults,
        f"no claim id in {column('claim_id')}": ~named,
        **{
            f"a date over 100 years from the valuation date in {column(role)}": rows.in_claims_with(
                (days != NO_DATE) & ((days < valuation_day - LONGEST_DAYS) | (days > valuation_day + LONGEST_DAYS))
            )
            for role, days in rows.dates.items()
        },
        f"no accident date in {column('accident_date')}": accident == NO_DATE,
        f"no report date in {column('report_date')}": report == NO_DATE,
        f"one claim with two accident dates in {column('accident_date')}": rows.differs_within_claim(
            rows.dates["accident_date"]
        ),
        f"one claim with two report dates in {column('report_date')}": rows.differs_within_claim(
            rows.dates["report_date"]
        ),
        f"report before accident in {column('report_date')}": before(report, accident),
        f"closing before report in {column('close_date')}": before(close, report),
        f"payment before report in {column('payment_date')}": before(paid_on, report),
        f"an amount with no date in {column('payment_date')}": (paid_on == NO_DATE) & (np.abs(rows.amount) > 0),
    }
    for name, values in rows.traits.items():
        faults[f"one claim with two values in {column(name)}"] = rows.differs_within_claim(
            values.codes.astype(np.int64), -1
        )
    seen, first_faults = np.zeros(len(named), bool), {}
    for kind, bad in faults.items():
        if (bad & ~seen).any():
            first_faults[kind] = bad & ~seen
            seen |= bad
    return first_faults


def settle_impossible(rows: Rows, faults: dict[str, Array], on_invalid: str, audit: Audit) -> Rows:
    """Raise one error for all impossible rows, or drop and list them."""
    if not faults:
        return rows
    bad = np.logical_or.reduce(list(faults.values()))
    if on_invalid == "raise" or bad.all():
        lines = [f"The ledger has {bad.sum():,} impossible rows:"]
        for kind, marked in faults.items():
            first = np.flatnonzero(marked)[:5]
            places = ", ".join(f"row {rows.number[i]} of {rows.tables[rows.table[i]]}" for i in first[:1])
            places += "".join(f", row {rows.number[i]}" for i in first[1:] if rows.table[i] == rows.table[first[0]])
            lines.append(f"  {marked.sum():,} with {kind}: {places}")
        drop = "" if bad.all() else ", or pass on_invalid='drop' (--on-invalid drop) to go on without them"
        raise InputError("\n".join([*lines, f"Correct them{drop}."]))
    ids = np.append(rows.ids.to_numpy(object), "")
    for kind, marked in faults.items():
        lost = rows.take(marked)
        audit._record(f"dropped: {kind}", -marked.sum(), -np.nansum(lost.amount))
        audit._dropped += [
            (rows.tables[table], int(number), str(claim), kind, float(amount))
            for table, number, claim, amount in zip(lost.table, lost.number, ids[lost.claim], lost.amount, strict=True)
        ]
    audit.assumptions.append(f"{bad.sum():,} impossible rows were dropped; audit.dropped lists them.")
    return rows.take(~bad)
