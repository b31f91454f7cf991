"""Unused columns of dates: those of loss runs, payments, closings and reopenings."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import first_day_of, month_of
from bayes_reserve.reading.cells.date_text import NO_DATE, read_date
from bayes_reserve.reading.columns.headers import (
    ignoring,
    is_evaluation_header,
    naming,
    plain,
    says,
    says_cumulative,
)
from bayes_reserve.reading.columns.survey import Survey, share
from bayes_reserve.reading.files.table import as_text
from bayes_reserve.reading.rows import combine

YEAR_OR_QUARTER = r"(?i)(?:[CF]Y ?|YE ?)?((?:19|20)\d\d)(?:[ -]?Q([1-4]))?|Q([1-4])[ -]?((?:19|20)\d\d)"
SHORT_MONTH = r"(?i)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-\d\d"  # as Excel shows one: Dec-23


def find_evaluation_dates(survey: Survey) -> None:
    """Read the column that dates loss runs, or the extract as a whole, where the user or its header says so."""
    if not survey.is_settled("evaluation_date"):
        named = [header for header in survey.unused if is_evaluation_header(header)]
        exact = [header for header in named if plain(header) == "evaluationdate"]
        dated = [h for h in exact or named if _sampled_days(survey, h) is not None or h == "evaluation_date"]
        # The day on which a report was run is later than the day that it describes.
        dated.sort(key=lambda header: says(header, "run extract"))
        runs = [header for header in dated if _dates_runs(survey, header)]
        whole = [header for header in dated if survey.text(header).nunique() == 1 and not says(header, "run extract")]
        for header in (runs or whole)[:1]:
            survey.use("evaluation_date", header)
    for header in survey.found.get("evaluation_date", []):
        survey.rows.dates["evaluation_date"] = _evaluation_days(survey, header)


def _dates_runs(survey: Survey, header: str) -> bool:
    if header != "evaluation_date" and not survey.varies_within_claims(survey.codes(header)).any():
        return False
    if "payment_date" not in survey.found:
        return True
    # Beside payment dates, it may only be the period in which each transaction was booked.
    amount = survey.found["amount"][0]
    is_total = says_cumulative(amount) or says(amount, "total") or survey.options.cumulative is True
    return says(survey.found["payment_date"][0], "last latest") or (is_total and _repeats_rows(survey, header))


def _repeats_rows(survey: Survey, header: str) -> bool:
    """Whether the same payments stand again under other values of this column."""
    day, amount = survey.of(survey.rows.dates["payment_date"]), survey.of(survey.rows.amount)
    paid = np.abs(amount) > 0
    payment = combine(survey.claim, day, amount)[paid]
    return share(pd.Series(survey.codes(header)[paid]).groupby(payment).nunique() > 1) > 0.05


def _period_ends(text: pd.Series) -> Array | None:
    """The last day of each year, quarter or month; None unless every cell is one."""
    codes, cells = pd.factorize(text)
    if len(cells) and cells.str.fullmatch(SHORT_MONTH).all():
        months = pd.to_datetime(cells, format="%b-%y").to_numpy().astype("datetime64[M]").astype(np.int64)
        return (first_day_of(months + 1) - 1)[codes]
    if not cells[cells != ""].str.fullmatch(YEAR_OR_QUARTER).all() or (cells == "").all():
        return None
    found = cells.str.extract(YEAR_OR_QUARTER).astype(float)
    year, quarter = found[0].fillna(found[3]).fillna(1970), found[1].fillna(found[2]).fillna(4)
    ends = first_day_of((12 * (year - 1970) + 3 * quarter).to_numpy(np.int64)) - 1
    return np.where(cells == "", NO_DATE, ends)[codes]


def _sampled_days(survey: Survey, header: str) -> Array | None:
    ends = _period_ends(survey.text(header))
    return survey.days(header) if ends is None else ends


def _evaluation_days(survey: Survey, header: str) -> Array:
    cells = survey.table.frame[header]
    if _period_ends(survey.text(header)) is not None and (ends := _period_ends(as_text(cells))) is not None:
        survey.audit.assumptions.append(f"Each period in {header!r} stands for its last day.")
        return survey.spread(ends, NO_DATE)
    days = survey.read_dates("evaluation_date", header)
    given = days != NO_DATE
    runs = np.unique(days[given])
    if len(runs) and (first_day_of(month_of(runs)) == runs).all():
        is_month = any(read_date(cell, survey.form.year)[1] == "month" for cell in survey.text(header).unique())
        later = survey.rows.dates["report_date"][given] > days[given]
        if is_month or later.sum() > 0.002 * len(later):
            days[given] = first_day_of(month_of(days[given]) + 1) - 1
            survey.audit.assumptions.append(f"Each loss run in {header!r} is as of its month's end.")
    return days


def account_for_payment_dates(survey: Survey) -> None:
    """A column whose dates differ within claims is that of payments, or of loss runs."""
    if "evaluation_date" in survey.rows.dates and np.ptp(survey.of(survey.rows.dates["evaluation_date"])):
        return
    for header in survey.unused if survey.has_several_rows_a_claim else []:
        days = _sampled_days(survey, header)
        if days is None or share((days >= survey.report - 31)[days != NO_DATE]) < 0.9:
            continue
        if not survey.varies_within_claims(days).any():
            continue
        as_runs = f"If it dates loss runs, each with the paid to date, pass {naming('evaluation_date', header)}."
        otherwise = f"If it does not matter, pass {ignoring(header)}."
        if not survey.is_settled("payment_date"):
            if says(header, "check cheque chq payment paid pay") and survey.days(header) is not None:
                survey.use("payment_date", header)
                survey.rows.dates["payment_date"] = survey.read_dates("payment_date", header)
            elif not says(header, "reopen reopened void voided") and share(days != NO_DATE) > 0.3:
                raise survey.ask(
                    f"{header!r} holds dates that differ between a claim's rows. If they are those of payments, "
                    f"pass {naming('payment_date', header)}. {as_runs} {otherwise}"
                )
        elif "payment_date" in survey.found and _repeats_rows(survey, header):
            raise survey.ask(
                f"the same payments stand again under other dates in {header!r}. {as_runs} If extracts overlap, "
                f"name the column that identifies a payment with {naming('transaction_id', 'its header')}. {otherwise}"
            )
    _question_closing_on_each_payment(survey)


def _question_closing_on_each_payment(survey: Survey) -> None:
    """A "settlement date" may be that of each payment."""
    if survey.is_settled("payment_date") or "close_date" not in survey.found or "close_date" in survey.options.columns:
        return
    close = survey.of(survey.rows.dates["close_date"])
    differs = survey.varies_within_claims(close)
    has_parts = "part" in survey.found or any(survey.varies_within_claims(survey.codes(h)).any() for h in survey.unused)
    header = survey.found["close_date"][0]
    if differs.sum() >= 2 and share(differs) > 0.5 and (says(header, "settlement settled") or not has_parts):
        raise survey.ask(
            f"{header!r} differs between the rows of most claims, so it may date each payment and not the closing. "
            f"Pass {naming('payment_date', header)} if so, and {naming('close_date', header)} if not."
        )


def account_for_closing_dates(survey: Survey) -> None:
    """Find a column of reopenings, or of closings under an unknown name."""
    rows = survey.rows
    for header in [] if survey.is_settled("reopen_date") else survey.unused:
        if "reopen" in plain(header) and survey.days(header) is not None:
            survey.use("reopen_date", header)
            break
    for header in survey.found.get("reopen_date", []):
        rows.dates["reopen_date"] = survey.read_dates("reopen_date", header)
    for header in survey.unused:
        days = survey.days(header)
        if days is None or share((days >= survey.report)[days != NO_DATE]) < 0.95:
            continue
        close = survey.of(rows.dates["close_date"])
        if not survey.is_settled("close_date") and "status" not in survey.found:
            _take_as_closing(survey, header, days)
        elif "reclose" in plain(header) and "reopen_date" in rows.dates and "close_date" in survey.found:
            survey.use("close_date", header)
            rows.dates["reclose_date"] = survey.read_dates("close_date", header)
        elif not survey.is_settled("reopen_date") and _follows_some_closings(header, days, close):
            raise survey.ask(
                f"{header!r} holds dates only for some closed claims, each after the closing. If they reopened "
                f"then, pass {naming('reopen_date', header)}. If not, pass {ignoring(header)}."
            )


def _follows_some_closings(header: str, days: Array, close: Array) -> bool:
    given, closed = days != NO_DATE, close != NO_DATE
    is_later = (closed & (days > close))[given].all() and given.sum() < 0.5 * closed.sum()
    return bool(is_later) and not says(header, "recovery salvage subrogation void")


def _take_as_closing(survey: Survey, header: str, days: Array) -> None:
    """Closings are one a claim, end its payments, and are missing for some."""
    given = days != NO_DATE
    if share(survey.varies_within_claims(days)) > 0.1:
        return
    paid_on = survey.of(survey.rows.dates["payment_date"])
    paid = given & (paid_on != NO_DATE)
    if 0.2 < share(given) < 1 and share((paid_on <= days)[paid]) > 0.95 and share((paid_on == days)[paid]) > 0.05:
        survey.use("close_date", header)
        survey.rows.dates["close_date"] = survey.read_dates("close_date", header)
        survey.audit._doubts.append(
            f"{header!r} holds dates that end each claim's payments, and is taken as the close_date. Confirm that "
            f"with {naming('close_date', header)}, or pass {ignoring(header)}."
        )
    elif 0.2 < share(given) < 1 and not says(header, "payment paid last review updated entered"):
        raise survey.ask(
            f"no column is known to say which claims are closed, but {header!r} holds later dates for some of them. "
            f"If they are closings, pass {naming('close_date', header)}. If not, pass {ignoring(header)}."
        )


def warn_of_unused_dates(survey: Survey, roles: list[str]) -> None:
    """Where the extract lacks one of these roles, a later date that is not used might serve."""
    for header in survey.unused if roles else []:
        days = survey.days(header)
        if days is not None and share((days >= survey.report)[days != NO_DATE]) > 0.9 and len(np.unique(days)) > 1:
            for role in roles:
                survey.audit._doubts.append(
                    f"The ledger has no known {role}, but {header!r} holds dates. If that is it, pass "
                    f"{naming(role, header)}; if not, {ignoring(header)}."
                )
