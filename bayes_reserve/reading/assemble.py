"""From checked rows to a table of claims and a table of payments."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, first_of_run
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import Clock, to_dates
from bayes_reserve.claims.netting import merge_same_date
from bayes_reserve.claims.profiles import MISSING_LABEL
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.rows import Rows


def assemble(rows: Rows, clock: Clock, audit: Audit) -> tuple[pd.DataFrame, pd.DataFrame]:
    present = np.flatnonzero(np.bincount(rows.claim, minlength=len(rows.ids)))
    claims = pd.DataFrame({"claim_id": rows.ids[present]})
    for role in ("accident_date", "report_date", "close_date"):
        claims[role] = to_dates(_month_start(rows.lowest(rows.dates[role])[present], clock))
    reclosed = len(np.unique(rows.claim[rows.differs_within_claim(rows.dates["close_date"])]))
    if reclosed:
        audit.assumptions.append(
            f"{reclosed:,} claims have several closing dates. The first is used, and later payments reopen them."
        )
    for name, values in rows.traits.items():
        codes = rows.lowest(values.codes.astype(np.int64), -1)[present]
        claims[name] = _trait(name, pd.Series(pd.Categorical.from_codes(codes, values.categories)), audit)

    # A fixed order makes every result independent of the order of the file's rows.
    claims = claims.sort_values(["report_date", "accident_date", "claim_id"], kind="stable")
    position = np.empty(len(rows.ids), np.int64)
    position[present[claims.index]] = np.arange(len(claims))
    return claims.reset_index(drop=True), _payments(rows, position, clock, audit)


def _month_start(days: Array, clock: Clock) -> Array:
    """Weekly dates stay as written, so that a cut in mid-week cannot pull a later day back before it."""
    days = days.copy()
    if clock.resolution == "month":
        given = days != NO_DATE
        days[given] = clock.first_day(clock.tick(days[given]))
    return days


def _trait(name: str, values: pd.Series, audit: Audit) -> pd.Series:
    if values.isna().any():
        audit.assumptions.append(f"{values.isna().sum():,} claims with no {name} form a group of their own.")
    if name != "segment" and pd.api.types.is_numeric_dtype(values.cat.categories):
        return values.astype(float)
    return values.astype(str).fillna(MISSING_LABEL)


def _payments(rows: Rows, position: Array, clock: Clock, audit: Audit) -> pd.DataFrame:
    real = (rows.dates["payment_date"] != NO_DATE) & (rows.amount != 0)
    audit._record("rows with no payment or a zero", -(~real).sum())
    claim, day = position[rows.claim[real]], _month_start(rows.dates["payment_date"][real], clock)
    amount = rows.amount[real]
    order = np.argsort((claim << 32) + day, kind="stable")
    unknown = np.isnan(amount).sum()
    if repeats := (~first_of_run(claim[order], day[order], amount[order])).sum():
        audit.assumptions.append(
            f"{repeats:,} rows repeat the claim, date and amount of another, and count as payments too."
        )
    claim, day, net = merge_same_date(claim[order], day[order], amount[order])
    audit._record("added to, or reversed by, a payment of the same claim and date", len(net) - len(amount))
    if unknown:
        audit.assumptions.append(
            f"{unknown:,} payments are of unknown size. They count as payments, stay out of the total paid, "
            "and are taken to be like the others in size."
        )
    return pd.DataFrame({"claim": claim, "payment_date": to_dates(day), "amount": net})
