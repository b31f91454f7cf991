"""The claimants, coverages and cost types under one claim, and which columns tell them apart."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.headers import says
from bayes_reserve.reading.columns.survey import Survey, agree, share
from bayes_reserve.reading.files.table import as_text
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.rows import CLOSED, OPEN, UNSAID, Rows, combine, in_time_order, steps_within

PART = (
    "claimant coverage cover cov feature exposure subclaim suffix peril head cost category section benefit "
    "component party part"
)
MOST_DIVIDERS = 6


def note_dividers(survey: Survey) -> None:
    """Keep the codes of the columns that differ between a claim's rows."""
    headers = survey.found.get("part", [])
    if not survey.is_settled("part") and survey.has_several_rows_a_claim:
        headers = [
            h for h in survey.unused if _is_code(survey, h) and survey.varies_within_claims(survey.codes(h)).any()
        ]
        headers.sort(key=lambda header: (not says(header, PART), survey.codes(header).max()))
        headers = headers[:MOST_DIVIDERS]
    for header in headers:
        codes = pd.factorize(as_text(survey.table.frame[header]))[0].astype(np.int32)
        known = survey.rows.dividers.setdefault(header, np.full(len(survey.rows.claim), -1, np.int32))
        known[survey.span] = codes


def _is_code(survey: Survey, header: str) -> bool:
    numbers = survey.numbers(header)
    is_money = says(header, "paid amount reserve incurred") and numbers is not None
    return survey.days(header) is None and not is_money and (numbers is None or (np.nan_to_num(numbers) % 1 == 0).all())


def groupings(rows: Rows, options: Options) -> Iterator[tuple[list[str], bool, Array]]:
    """Each way to divide the claims: its columns, whether they are known to name parts, and each row's part."""
    headers = list(rows.dividers)
    known = headers if options.columns.get("part") else [header for header in headers if says(header, PART)]
    others = [[h] for h in headers] + [list(pair) for pair in combinations(headers[:3], 2)]
    for chosen in [known] * bool(known) + [c for c in others if c != known and not options.columns.get("part")]:
        yield chosen, set(chosen) <= set(known), combine(rows.claim, *(rows.dividers[h] for h in chosen))


def _state(headers: list[str], rule: str, audit: Audit) -> None:
    audit.columns["part"] = " + ".join(
        dict.fromkeys([*filter(None, audit.columns.get("part", "").split(" + ")), *headers])
    )
    audit.assumptions.append(f"{' and '.join(map(repr, headers))} divides claims into parts. {rule}")


def parts_with_own_reports(rows: Rows, options: Options, audit: Audit) -> Array | None:
    """Give a claim the first report of its parts, and return each row's own."""
    own = rows.dates["report_date"]
    if not rows.dividers or not rows.differs_within_claim(own).any():
        return None
    for headers, is_known, part in groupings(rows, options):
        if is_known and (pd.Series(own).mask(own == NO_DATE).groupby(part).nunique() <= 1).all():
            rows.dates["report_date"] = rows.lowest(own)[rows.claim]
            _state(headers, "A claim is reported when its first part is.", audit)
            return own
    return None


def parts_with_own_status(rows: Rows, options: Options, audit: Audit) -> Array | None:
    """Each row's part, if status and closing belong to the parts, and not to the claim as it stood at each row."""
    close, day = rows.dates["close_date"], rows.dates["payment_date"]
    said = np.where(close == NO_DATE, OPEN, CLOSED) if rows.status is None else rows.status
    speaks = (said != UNSAID) & (rows.dates["report_date"] != NO_DATE)
    if not rows.dividers or not rows.differs_within_claim(np.where(speaks, combine(said, close), -1), -1).any():
        return None
    for headers, is_known, part in groupings(rows, options):
        table = pd.DataFrame({"claim": rows.claim, "part": part, "day": day, "closed": said == CLOSED, "close": close})
        table = table[speaks].iloc[in_time_order(part[speaks], day[speaks])[0]]
        by_part = table.groupby("part")
        ends = by_part.last().groupby("claim")["closed"].agg(["size", "sum"])
        ends = ends[(ends["size"] > 1) & (ends["sum"] > 0)]
        # A claim's own status would be "open" on its earlier rows, so all its parts would seldom end closed.
        parts_close = share(ends["sum"] == ends["size"]) >= 0.3
        is_fixed = (by_part[["closed", "close"]].nunique() == 1).all(axis=None)
        first_closed = table["day"].where(table["closed"]).groupby(table["claim"]).transform("min")
        open_later = table["claim"][~table["closed"] & (table["day"] > first_closed)].nunique()
        is_dated, is_mixed = (table["day"] != NO_DATE).any(), (ends["sum"] < ends["size"]).any()
        if is_known:
            is_told = rows.status is not None and not is_dated
            fits = is_fixed and (parts_close or is_told or len(ends) < 10)
            fits = fits or (parts_close and open_later > 0.05 * len(ends)) or bool(options.columns.get("part"))
        else:
            fits = is_fixed and parts_close and is_mixed
        if fits:
            _state(headers, "A claim is open while any part is.", audit)
            return part
    return None


def parts_with_own_totals(rows: Rows, totals: Array, day: Array, what: str, options: Options, audit: Audit) -> Array:
    """The group within which each row's running total or balance runs: its claim, or its part.

    Read in the wrong groups, totals jump about, so the right ones are those in which they move least.
    """
    if not rows.dividers:
        return rows.claim
    given = ~np.isnan(totals)

    def movement(group: Array) -> float:
        return float(np.abs(steps_within(group[given], day[given], totals[given])).sum())

    is_dated = rows.differs_within_claim(np.where(given, day, NO_DATE)).any()
    by_claim = pd.Series(totals[given]).groupby(rows.claim[given])
    is_repeated = share((by_claim.nunique() == 1)[(by_claim.size() > 1) & (by_claim.max() > 0)]) > 0.9
    least, best = movement(rows.claim) * (1 - 1e-9), None
    for headers, is_known, part in groupings(rows, options):
        is_certain = is_known and not is_repeated and (not is_dated or bool(options.columns.get("part")))
        moved = 0.0 if is_certain else movement(part) * (1 if is_known else 1.05)
        if moved < least:
            least, best = moved, (headers, part)
    if best is None:
        return rows.claim
    _state(best[0], f"Each has its own {what}.", audit)
    return best[1]


def parts_with_own_estimates(rows: Rows, day: Array, is_closed: Array, options: Options, audit: Audit) -> Array:
    """The same for estimates, which revisions move about in any grouping. Payments and closings tell more."""
    assert rows.estimate is not None
    balance = np.abs(rows.estimate)

    def drawn_down(group: Array) -> int:
        return int((agree(steps_within(group, day, balance), -rows.amount) & (rows.amount > 0)).sum())

    for headers, is_known, part in groupings(rows, options):
        own, whole = drawn_down(part), drawn_down(rows.claim)
        if whole > 1.1 * own + 2:
            return rows.claim
        ends = pd.DataFrame({"claim": rows.claim, "left": steps_within(part, day, balance), "part": part})[is_closed]
        ends = ends.groupby("claim").agg(left=("left", "sum"), parts=("part", "nunique")).query("parts > 1")
        if own > 1.1 * whole + 2 or (is_known and share(ends["left"].abs() < 0.01) > 0.9):
            _state(headers, "Each has its own case estimate.", audit)
            return part
    return parts_with_own_totals(rows, balance, day, "case estimate", options, audit)


def known_parts(rows: Rows, options: Options) -> list[Array]:
    return [part for _, is_known, part in groupings(rows, options) if is_known]


def parts_in_runs(rows: Rows, run: Array, options: Options, audit: Audit) -> Array:
    """The parts that keep their paid when a run leaves them out, if any columns follow them from run to run."""
    paid = np.nan_to_num(rows.amount)

    def movement(group: Array) -> float:
        cell = combine(group, run)
        first = np.unique(cell, return_index=True)[1]
        return float(np.abs(steps_within(group[first], run[first], np.bincount(cell, paid))).sum())

    least, best, columns = movement(rows.claim) * (1 - 1e-9), rows.claim, list(rows.dividers)[:1]
    for headers, _, part in groupings(rows, options):
        if (moved := movement(part)) < least:
            least, best, columns = moved, part, headers
    if columns:
        _state(columns, "A claim's rows in one run are added up, and it is open while any is.", audit)
    return best
