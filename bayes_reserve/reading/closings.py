"""When each claim of a ledger closed and reopened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.rows import CLOSED, LATEST, OPEN, UNSAID, Rows, highest_by, lowest_by


@dataclass
class Closings:
    last: Array  # by claim: the closing after which it stays closed, or NO_DATE
    changes: pd.DataFrame  # claim, day, is_open, for the claims that reopened


def settle_closings(rows: Rows, part: Array | None, own_report: Array | None, audit: Audit) -> Closings:
    """Leave each claim's first closing in ``rows``. A claim is open while any of its parts is."""
    unit = rows.claim if part is None else np.where(rows.claim < 0, -1, part)
    count, dates = int(unit.max()) + 1, rows.dates
    report = lowest_by(unit, count, dates["report_date"] if own_report is None else own_report)
    close, status = lowest_by(unit, count, dates["close_date"]), _latest_status(rows, unit, count, audit)
    if rows.status is not None:
        undated = (status == CLOSED) & (close == NO_DATE)
        close = np.where(undated, np.maximum(report, highest_by(unit, count, dates["payment_date"])), close)
        if undated.any():
            audit.assumptions.append(
                f"{undated.sum():,} closed {'claims' if part is None else 'parts'} have no closing date. "
                "Each closes at its last transaction or, with none, at its report."
            )
    is_reopened = (status == OPEN) & (close != NO_DATE)
    if is_reopened.any():
        audit.assumptions.append(
            f"{is_reopened.sum():,} claims have a closing date and an open status, and count as open: from their "
            "reopening, or else their next payment, or else throughout."
        )
    is_tangled = is_reopened[unit] | ((dates["close_date"] != NO_DATE) & (dates["close_date"] != close[unit]))
    if "reopen_date" in dates:
        is_tangled |= dates["reopen_date"] != NO_DATE
    at = np.flatnonzero(rows.in_claims_with(is_tangled | (part is not None)))
    first = rows.lowest(close[unit])
    last, changes = first.copy(), pd.DataFrame({"claim": [], "day": [], "is_open": []})
    if len(at):
        spells = _merged(_open_spells(rows.take(at), unit[at], report, close, status))
        ends = spells["end"].mask(spells["end"] == LATEST, NO_DATE).groupby(spells["claim"])
        claims = np.unique(spells["claim"])
        first[claims], last[claims] = ends.first(), ends.last()
        changes = _changes(spells)
        if len(changes):
            audit.assumptions.append(
                f"{changes['claim'].nunique():,} claims reopened. Each is open again from its reopening date or, "
                "without one, from the first payment that has a later closing date or an open status."
            )
    dates["close_date"] = first[rows.claim]
    return Closings(last, changes)


def _latest_status(rows: Rows, unit: Array, count: int, audit: Audit) -> Array:
    status = np.full(count + 1, UNSAID)
    if rows.status is not None:
        said = np.flatnonzero((rows.status != UNSAID) & (unit >= 0))
        said = said[np.argsort(rows.dates["payment_date"][said], kind="stable")]
        status[unit[said]] = rows.status[said]
        if "close_date" not in audit.columns:
            rows.faults[f"no status in {audit.columns['status']!r}"] = ~rows.in_claims_with(rows.status != UNSAID)
    return status


def _open_spells(rows: Rows, unit: Array, report: Array, close: Array, status: Array) -> pd.DataFrame:
    """The spans from ``start`` up to ``end`` in which each part was open. They may overlap."""
    absent = np.full(len(unit), NO_DATE)
    day, ended = rows.dates["payment_date"], rows.dates["close_date"]
    reopened, reclosed = (rows.dates.get(role, absent) for role in ("reopen_date", "reclose_date"))
    count, is_recovery = len(close) - 1, rows.amount < 0

    def spells(which: Array, start: Array, end: Array) -> pd.DataFrame:
        return pd.DataFrame({"claim": rows.claim[which], "start": start[which], "end": end[which]})

    # A row with neither a report nor a status of its own, such as one of a payments table, is no part.
    is_part = (report[unit] != NO_DATE) & ((status[unit] != UNSAID) | (close[unit] != NO_DATE) | (rows.status is None))
    first = spells(is_part, report[unit], np.where(close[unit] == NO_DATE, LATEST, close[unit]))
    is_explicit = (reopened > close[unit]) & (close[unit] != NO_DATE)
    since = np.where(is_explicit & (reopened <= ended), reopened, np.maximum(day, report[unit]))
    later = spells((ended > close[unit]) & ~is_recovery, np.minimum(since, ended), ended)

    final = np.maximum(close, highest_by(unit, count, np.maximum(ended, reclosed)))[unit]
    last_paid = np.maximum(highest_by(unit, count, np.where(is_recovery, NO_DATE, day))[unit], reopened)
    unended = np.where(status[unit] == CLOSED, last_paid, LATEST)
    next_close = np.where(ended >= reopened, ended, np.where(final >= reopened, final, unended))
    explicit = spells(is_explicit, reopened, next_close)

    sign_of_life = np.minimum(
        np.where((day > final) & ~is_recovery, day, LATEST), np.where(reopened >= final, reopened, LATEST)
    )
    resumed = lowest_by(unit, count, sign_of_life, LATEST)[unit]
    is_open = (status[unit] == OPEN) & (close[unit] != NO_DATE)
    still_open = spells(is_open, np.where(resumed == LATEST, final, resumed), np.full(len(unit), LATEST))
    again = pd.concat([later, explicit, still_open])
    return pd.concat([first, again[again["start"] < again["end"]]]).drop_duplicates()


def _merged(spells: pd.DataFrame) -> pd.DataFrame:
    spells = spells.sort_values(["claim", "start", "end"], ignore_index=True)
    reached = spells.groupby("claim")["end"].cummax().to_numpy()
    is_new = (spells["claim"].diff() != 0).to_numpy() | (spells["start"].to_numpy() > np.roll(reached, 1))
    return spells.groupby(np.cumsum(is_new)).agg({"claim": "first", "start": "first", "end": "max"})


def _changes(spells: pd.DataFrame) -> pd.DataFrame:
    spells = spells[spells["claim"].duplicated(keep=False)]
    opened = spells[spells["claim"].duplicated()].rename(columns={"start": "day"}).assign(is_open=True)
    closed = spells[spells["end"] != LATEST].rename(columns={"end": "day"}).assign(is_open=False)
    return pd.concat([opened, closed])[["claim", "day", "is_open"]]
