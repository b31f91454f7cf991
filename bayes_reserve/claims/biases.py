"""Signs in a ledger that a reserve built on it will be biased."""

import numpy as np

from bayes_reserve.claims.clock import day_number, to_days
from bayes_reserve.claims.tables import ClaimTables

FEW_CLAIMS = 100


def find_biases(claims: ClaimTables) -> list[str]:
    checks = (
        _few_claims,
        _closed_only,
        _late_start,
        _long_silence,
        _stray_accident,
        _segment_without_claims,
        _open_claims_vanish,
    )
    return [message for check in checks if (message := check(claims))]


def _few_claims(claims: ClaimTables) -> str | None:
    if claims.n_claims >= FEW_CLAIMS:
        return None
    return f"There are very few claims ({claims.n_claims}), so the reserve will rest largely on the priors."


def _open_claims_vanish(claims: ClaimTables) -> str | None:
    if len(claims.evaluation_dates) < 2:
        return None
    runs = claims.audit.runs
    if len(runs) < 2 or not runs["absent_were_open"].iloc[-1] > 0.1 * runs["open"].iloc[-2]:
        return None
    return (
        f"{runs['absent_were_open'].iloc[-1]:,} of the {runs['open'].iloc[-2]:,} claims that were open in the run "
        "before are absent from the last, and count as closed with no further payment. If the runs list only open "
        "or changed claims, export all claims: the paid and the reserve run low."
    )


def _closed_only(claims: ClaimTables) -> str | None:
    """No claim is open, although many were at any earlier time and reports have gone on."""
    if claims.n_open != 0:
        return None
    report, close = (to_days(claims._claims[name]) for name in ("report_date", "close_date"))
    middle = np.median(report)
    was_open = ((report <= middle) & (close > middle)).sum()
    if was_open < 5 or day_number(claims.valuation_date) - report.max() > max(np.quantile(close - report, 0.95), 31):
        return None
    return (
        f"Every claim is closed, though {was_open:,} were open midway through the data. If this is an extract of "
        "closed claims only, the RBNS is missing and the rest runs low. Export the open claims too."
    )


def _long_silence(claims: ClaimTables) -> str | None:
    dates = [claims._claims["report_date"], claims._claims["close_date"].dropna()]
    dates += [claims._payments["payment_date"]] * claims._has_payment_dates
    active = np.unique(np.concatenate([to_days(column.unique()) for column in dates]))
    silence = day_number(claims.valuation_date) - active[-1]
    if silence <= max(45, 2 * claims._clock.days, 3 * np.diff(active[-30:]).max(initial=0)):
        return None
    return (
        f"Nothing happens in the last {silence:,} days, after {np.datetime64(int(active[-1]), 'D')}. The models take "
        "that as claims having stopped. If the extract ends earlier, use its end as the valuation date."
    )


def _stray_accident(claims: ClaimTables) -> str | None:
    days = np.sort(to_days(claims._claims["accident_date"].unique()))
    if len(days) < 3 or days[1] - days[0] <= max(3652, days[-1] - days[1]):
        return None
    claim = claims._claims.loc[claims._claims["accident_date"].idxmin()]
    return (
        f"The accident of claim {claim['claim_id']!r}, on {claim['accident_date']:%Y-%m-%d}, is far too early. "
        "If its year is mistyped, correct it: one such delay lengthens the tail of the IBNR."
    )


def _segment_without_claims(claims: ClaimTables) -> str | None:
    table = claims._exposure
    if table is None or "segment" not in table:
        return None
    at_risk = table[(table["exposure"] > 0) & (table["start"] <= claims.valuation_date)]
    bare = sorted(set(at_risk["segment"]) - set(claims._claims["segment"].unique()))
    if not bare:
        return None
    return (
        f"The segments {bare} have exposure but no reported claim, so the reserve has no row for them and the "
        "default model gives them no IBNR. Check their spelling, or merge each with a like segment."
    )


def _late_start(claims: ClaimTables) -> str | None:
    """Reports switch on at once, with delays that reach back to before the switch."""
    if claims.reported_from is not None or claims.n_claims < 50:
        return None
    accident, report = (to_days(claims._claims[name]) for name in ("accident_date", "report_date"))
    delay = report - accident
    begin = int(np.quantile(report, 0.002, method="lower"))
    early = accident < begin
    if early.sum() < 10:
        return None
    # Complete records would show the early accidents with short delays too.
    later = ~early & (accident <= (begin + day_number(claims.valuation_date)) / 2)
    if later.sum() < 10:
        return None
    short = np.quantile(delay[later], 0.25)
    exposed = accident + short < begin
    if exposed.sum() < 10 or (delay[exposed] <= short).mean() > 0.03:
        return None
    if (begin - accident.min()) < 3 * short:
        return None
    date = np.datetime64(begin, "D")
    return (
        f"The records seem to start part-way through history: {early.sum():,} accidents precede {date}, but "
        "almost no report does. Taken as complete, they distort the reporting delay and the IBNR. Pass "
        "reported_from (--reported-from) with the date on which the records begin."
    )
