"""From checked rows to a table of claims and a table of payments."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, first_of_run
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import Clock, to_dates
from bayes_reserve.claims.netting import merge_same_date
from bayes_reserve.claims.profiles import MISSING_LABEL
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.ledger import Ledger
from bayes_reserve.reading.rows import Rows


class Assembled(NamedTuple):
    """The tables of `Claims`, in which a claim is its position in the first."""

    claims: pd.DataFrame
    payments: pd.DataFrame
    estimates: pd.DataFrame | None
    reopenings: pd.DataFrame | None


def assemble(ledger: Ledger, audit: Audit) -> Assembled:
    rows = ledger.rows
    # What a loss run shows stays dated at that run, whatever the other dates stand for.
    clock = ledger.clock if ledger.runs is None else Clock()
    present = np.flatnonzero(np.bincount(rows.claim, minlength=len(rows.ids)))
    claims = pd.DataFrame({"claim_id": rows.ids[present]})
    for role, own in {"accident_date": ledger.clock, "report_date": ledger.clock, "close_date": clock}.items():
        claims[role] = to_dates(_month_start(rows.lowest(rows.dates[role])[present], own))
    for name, values in rows.traits.items():
        codes = rows.lowest(values.codes.astype(np.int64), -1)[present]
        claims[name] = _trait(name, pd.Series(pd.Categorical.from_codes(codes, values.categories)), audit)

    # A fixed order makes every result independent of the order of the file's rows.
    claims = claims.sort_values(["report_date", "accident_date", "claim_id"], kind="stable")
    position = np.full(len(rows.ids), -1)
    position[present[claims.index]] = np.arange(len(claims))
    estimates = None if ledger.estimates is None else _by_position(ledger.estimates.table, position, clock)
    reopenings = _by_position(ledger.closings.changes, position, clock)
    return Assembled(claims.reset_index(drop=True), _payments(rows, position, clock, audit), estimates, reopenings)


def _by_position(events: pd.DataFrame, position: Array, clock: Clock) -> pd.DataFrame | None:
    """Dated events, sorted, of which the last counts where a claim has several on one date."""
    claim, day = position[events["claim"].to_numpy(np.int64)], events["day"].to_numpy(np.int64)
    table = events.assign(claim=claim).rename(columns={"day": "date"}).assign(date=to_dates(_month_start(day, clock)))
    table = table.iloc[np.lexsort((day, claim))].drop_duplicates(["claim", "date"], keep="last")
    table = table[table["claim"] >= 0].reset_index(drop=True)
    return table if len(table) else None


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
