"""The rows that cannot be true."""

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import Clock
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.headers import naming
from bayes_reserve.reading.rows import LONGEST_DAYS, Rows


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
    ids = np.append(rows.ids.to_numpy(object), "")
    if on_invalid == "raise" or bad.all():
        lines = [f"The ledger has {bad.sum():,} impossible rows:"]
        for kind, marked in faults.items():
            first = np.flatnonzero(marked)[:5]
            places = rows.place(first[0])
            places += "".join(f", row {rows.number[i]}" for i in first[1:] if rows.table[i] == rows.table[first[0]])
            claims = ", ".join(repr(str(name)[:40]) for name in dict.fromkeys(ids[rows.claim[first]]) if name)
            lines.append(f"  {marked.sum():,} with {kind}: {places}" + f" (claim {claims})" * bool(claims))
        drop = "" if bad.all() else ", or pass on_invalid='drop' (--on-invalid drop) to go on without them"
        lines.append(f"Correct them{drop}.")
        if rows.dividers and any("two report dates" in kind for kind in faults):
            example = naming("part", next(iter(rows.dividers)))
            lines.append(f"If a column divides claims into parts with their own reports, name it, as in {example}.")
        raise InputError("\n".join(lines))
    for kind, marked in faults.items():
        lost = rows.take(marked)
        audit._record(f"dropped: {kind}", -marked.sum(), -np.nansum(lost.amount))
        audit._dropped += [
            (rows.tables[table], int(number), str(claim), kind, float(amount))
            for table, number, claim, amount in zip(lost.table, lost.number, ids[lost.claim], lost.amount, strict=True)
        ]
    audit.assumptions.append(f"{bad.sum():,} impossible rows were dropped; audit.dropped lists them.")
    return rows.take(~bad)
