"""Loss runs: each claim's totals at each evaluation date, turned into the changes between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, first_of_run
from bayes_reserve.claims.audit import RUN_COLUMNS, Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.closings import Closings
from bayes_reserve.reading.columns.headers import says_cumulative
from bayes_reserve.reading.columns.survey import share
from bayes_reserve.reading.estimate_columns import EstimateSource
from bayes_reserve.reading.estimates import DECIMALS, Estimates, without_negatives
from bayes_reserve.reading.options import Options
from bayes_reserve.reading.parts import parts_in_runs
from bayes_reserve.reading.rows import CLOSED, UNSAID, Rows, combine, steps_within


@dataclass
class Runs:
    days: Array  # the evaluation dates
    rows: Rows  # one a claim and run, with the change in paid
    closings: Closings
    estimates: Estimates | None


def prepare_runs(rows: Rows, audit: Audit) -> None:
    """Give each claim the dates and traits of its first run, and mark the rows that no run can hold."""
    run, header = rows.dates["evaluation_date"], repr(audit.columns.get("evaluation_date", "evaluation_date"))
    is_listed = (rows.dates["report_date"] != NO_DATE) | (run != NO_DATE) | ~np.isnan(rows.amount)
    is_first, restated = run == rows.lowest(run)[rows.claim], np.zeros(len(run), bool)

    def as_first_listed(values: Array, missing: int) -> Array:
        first = rows.lowest(np.where(is_first, values, missing), missing)
        first = np.where(first == missing, rows.lowest(values, missing), first)[rows.claim]
        restated[(values != first) & (values != missing) & (rows.claim >= 0)] = True
        return first

    for role in ("accident_date", "report_date"):
        rows.dates[role] = as_first_listed(rows.dates[role], NO_DATE)
    for name, trait in rows.traits.items():
        rows.traits[name] = pd.Categorical.from_codes(
            as_first_listed(trait.codes.astype(np.int64), -1), trait.categories
        )
    if restated.any():
        audit.assumptions.append(
            f"{len(np.unique(rows.claim[restated])):,} claims have other dates or traits on other rows. "
            "The earliest of the first run that lists each are kept, so that no later run changes the past."
        )
    line = combine(rows.claim, run, rows.dates["payment_date"], *rows.dividers.values())
    rows.faults[f"no date in {header}"] = is_listed & (run == NO_DATE)
    rows.faults[f"a report after the date in {header}"] = (run != NO_DATE) & (rows.dates["report_date"] > run)
    rows.faults[f"a second row for one claim and {header}"] = is_listed & pd.Series(line).duplicated().to_numpy()
    if rows.status is not None and "close_date" not in audit.columns:
        said = np.bincount(cell := combine(rows.claim, run), rows.status != UNSAID)[cell] > 0
        rows.faults[f"no status in {audit.columns['status']!r}"] = is_listed & ~said
    rows.dates["payment_date"] = run


def read_runs(rows: Rows, source: EstimateSource | None, is_wide: bool, options: Options, audit: Audit) -> Runs:
    days, run = np.unique(rows.dates["evaluation_date"], return_inverse=True)
    change = _changes_in_paid(rows, run, is_wide, options, audit)
    cells = _by_claim_and_run(rows, run, change, days)
    merged = rows.take(cells["row"].to_numpy())
    audit._record("a claim's rows in one run added up", len(cells) - len(run))
    merged.amount = cells["change"].to_numpy().round(DECIMALS)
    _move_late_entries(merged, cells, days, audit)
    cells = _with_absences(cells, len(days))
    estimates = (
        None if source is None or rows.estimate is None else _estimates(rows, cells, days, source, options, audit)
    )
    closings = _closings(merged, cells, days, audit)
    _tabulate(cells, days, audit)
    audit.assumptions.append(
        f"There are {len(days)} loss runs. A change happened at some time since the run before, or since the report; "
        "the first run holds all earlier payments in one sum."
    )
    return Runs(days, merged, closings, estimates)


def _changes_in_paid(rows: Rows, run: Array, is_wide: bool, options: Options, audit: Audit) -> Array:
    header, known = audit.columns["amount"], ~np.isnan(rows.amount)
    if not known.all():
        audit.assumptions.append(f"Where {header!r} is empty or unknown ({(~known).sum():,} rows), it has not changed.")
    if options.cumulative is False and not is_wide:
        return np.nan_to_num(rows.amount)
    is_divided = pd.Series(combine(rows.claim, run)).duplicated().any()
    group = (parts_in_runs(rows, run, options, audit) if is_divided else rows.claim)[known]
    cell = combine(group, run[known])
    first = np.unique(cell, return_index=True)[1]
    totals = np.bincount(cell, rows.amount[known])
    steps = steps_within(group[first], run[known][first], totals)
    later = steps[steps != totals]
    is_standard = is_wide or options.cumulative or says_cumulative(header) or header == "paid"
    if (
        (len(later) >= 5 or (not is_standard and (later < 0).sum() >= 2))
        and share(later < 0) > (0.35 if not is_standard else 0.5)
        and not (is_wide or options.cumulative)
    ):
        raise InputError(
            f"{header!r} falls from one run to the next in {(later < 0).sum():,} of {len(later):,} cases, which a "
            "total to date seldom does. Pass cumulative=False (--incremental) if it is what was paid since the run "
            "before, or cumulative=True (--cumulative)."
        )
    change = np.zeros(len(run))
    change[np.flatnonzero(known)[first]] = steps
    audit._record("totals to date turned into changes", 0, change.sum() - np.nansum(rows.amount))
    return change


def _by_claim_and_run(rows: Rows, run: Array, change: Array, days: Array) -> pd.DataFrame:
    close, day = rows.dates["close_date"], days[run]
    has_closed = (close != NO_DATE) & (close <= day)
    reopened = rows.dates.get("reopen_date", np.full(len(run), NO_DATE))
    is_open = ~has_closed | ((reopened > close) & (reopened <= day))
    if rows.status is not None:
        cell = combine(rows.claim, run)
        is_said = np.bincount(cell, rows.status != UNSAID)[cell] > 0
        is_open = np.where(is_said, (rows.status != CLOSED) & (rows.status != UNSAID), is_open)
    table = {
        "claim": rows.claim, "run": run, "row": np.arange(len(run)), "change": change, "listed": rows.amount,
        "is_open": is_open, "close": np.where(has_closed, close, NO_DATE),
        "estimate": np.full(len(run), np.nan) if rows.estimate is None else rows.estimate,
    }  # fmt: skip
    groups = pd.DataFrame(table).groupby(["claim", "run"], as_index=False)
    cells = groups.agg({"row": "first", "change": "sum", "listed": "sum", "is_open": "max", "close": "max"})
    estimates = groups["estimate"]
    cells["estimate"] = estimates.sum(min_count=1)["estimate"]
    several = (estimates.count()["estimate"] > 1) & (cells["estimate"] > 0)
    if several.sum() >= 3 and (estimates.nunique()["estimate"] == 1)[several].all():
        cells["estimate"] = estimates.first()["estimate"]  # the claim's own, copied to each of its rows
    return cells.assign(paid=cells.groupby("claim")["change"].cumsum(), is_absent=False)


def _move_late_entries(rows: Rows, cells: pd.DataFrame, days: Array, audit: Audit) -> None:
    """A claim that a run does not yet list was not known then, whatever its report date."""
    first = cells.groupby("claim")["run"].transform("first").to_numpy()
    earliest, report = np.where(first > 0, days[first - 1] + 1, NO_DATE), rows.dates["report_date"]
    if (late := report < earliest).any():
        rows.dates["report_date"] = np.maximum(report, earliest)
        audit.assumptions.append(
            f"{len(np.unique(rows.claim[late])):,} claims are missing from the runs that follow their report dates. "
            "Each counts as reported the day after the last run without it."
        )


def _with_absences(cells: pd.DataFrame, n_runs: int) -> pd.DataFrame:
    """Add a row at the first run of each absence, at which the claim is closed and keeps its paid."""
    following = cells.groupby("claim")["run"].shift(-1, fill_value=n_runs)
    cells = cells.assign(returns=following)
    absent = cells[following > cells["run"] + 1]
    absent = absent.assign(
        run=absent["run"] + 1, is_absent=True, was_open=absent["is_open"], is_open=False, close=NO_DATE, change=0.0,
        listed=0.0,
    )  # fmt: skip
    return pd.concat([cells.assign(was_open=False), absent]).sort_values(["claim", "run"], ignore_index=True)


def _estimates(
    rows: Rows, cells: pd.DataFrame, days: Array, source: EstimateSource, options: Options, audit: Audit
) -> Estimates | None:
    """Also leaves in ``cells`` what was outstanding, for the audit."""
    form, listed = options.estimates_are or source.form or "outstanding", ~cells["is_absent"]
    stated = cells["estimate"].where(listed)
    if stated.isna().all():
        return None
    is_snapshot = (stated.groupby(cells["claim"]).nunique() <= 1).all() and not form.endswith("changes")
    first_run, last_run = cells["run"][stated.notna()].agg(["min", "max"])
    level = cells["estimate"].fillna(0)
    if form.endswith("changes"):
        level = stated.fillna(0).groupby(cells["claim"]).cumsum()
    if form.startswith("incurred"):
        level = (level - cells["paid"]).where(cells["estimate"].notna() | form.endswith("changes"), 0.0)
    cells["outstanding"] = level.round(DECIMALS)
    table = cells.assign(day=days[cells["run"]], case_reserve=cells["outstanding"].where(listed, 0.0))
    table = table[table["run"] == last_run] if is_snapshot else table[table["run"] >= first_run]
    closed = table["case_reserve"][~table["is_open"] & ~table["is_absent"]]
    if source.is_optional and (closed.abs() > 0.03).sum() > max(2, 0.5 * len(closed)):
        audit._doubts.append(
            f"The case estimates are not used: read as {form}, {source.label} leaves an amount on most closed claims. "
            "Say what they are with estimates_are (--estimates-are)."
        )
        del cells["outstanding"]
        return None
    if blank := (stated.isna() & listed & cells["is_open"] & (cells["run"] >= first_run)).sum():
        audit.assumptions.append(f"An open claim's empty estimate counts as 0 ({blank:,} rows).")
    if is_snapshot:
        cells["outstanding"] = cells["outstanding"].where(cells["run"] == last_run)
        audit.assumptions.append(
            f"The case estimates in {source.label} are the same in every run, so they are taken as those of "
            f"{np.datetime64(int(days[last_run]), 'D')} alone."
        )
    latest = table.drop_duplicates("claim", keep="last")
    audit._record_estimates(f"outstanding by {source.label}, in each claim's last run", latest["outstanding"].sum())
    audit._record_estimates("on claims absent from the last run", -latest["outstanding"][latest["is_absent"]].sum())
    return Estimates(without_negatives(table, form, audit), int(days[last_run]) if is_snapshot else None)


def _closings(rows: Rows, cells: pd.DataFrame, days: Array, audit: Audit) -> Closings:
    """Leave each claim's first closing in ``rows``. One with no date within its interval is dated at the run."""
    last = np.full(len(rows.ids) + 1, NO_DATE)
    if not {"close_date", "status"} & set(audit.columns):
        return Closings(last, pd.DataFrame({"claim": [], "day": [], "is_open": []}))
    claim, run, is_open, close = (cells[name].to_numpy() for name in ("claim", "run", "is_open", "close"))
    is_first, report = first_of_run(claim), rows.lowest(rows.dates["report_date"])[claim]
    since = np.where(run > 0, np.maximum(days[run - 1] + 1, report), report)
    day = np.where(~is_open & (close >= since), close, days[run])
    changes = pd.DataFrame({"claim": claim, "day": day, "is_open": is_open})[
        is_open != (is_first | np.roll(is_open, 1))
    ]
    first, final = last.copy(), changes.drop_duplicates("claim", keep="last")
    opening = changes.drop_duplicates("claim")
    first[opening["claim"]], last[final["claim"]] = opening["day"], np.where(final["is_open"], NO_DATE, final["day"])
    rows.dates["close_date"] = first[rows.claim]
    return Closings(last, changes[changes["claim"].duplicated(keep=False)])


def _tabulate(cells: pd.DataFrame, days: Array, audit: Audit) -> None:
    """What each run lists, and what the claims absent from it add or lose."""
    listed, absent, count = cells[~cells["is_absent"]], cells[cells["is_absent"]], len(days)

    def by_run(part: pd.DataFrame, values: pd.Series | int) -> Array:
        return np.bincount(part["run"], np.broadcast_to(values, len(part)), count).round(DECIMALS)

    def while_absent(values: pd.Series | int) -> Array:
        ended = np.bincount(absent["returns"], np.broadcast_to(values, len(absent)), count + 1)[:count]
        return np.cumsum(by_run(absent, values) - ended).round(DECIMALS)

    unknown, has_estimates = np.full(count, np.nan), "outstanding" in cells
    columns = [
        days.astype("datetime64[D]").astype(str),
        by_run(listed, 1).astype(int),
        by_run(listed, listed["is_open"]).astype(int) if {"close_date", "status"} & set(audit.columns) else unknown,
        by_run(listed, listed["paid"]),
        by_run(listed, listed["outstanding"]) if has_estimates else unknown,
        while_absent(1).astype(int),
        while_absent(absent["paid"]),
        by_run(absent, absent["was_open"]).astype(int),
        by_run(absent, absent["outstanding"].fillna(0)) if has_estimates else unknown,
    ]
    assert len(columns) == len(RUN_COLUMNS)
    audit._runs = [list(run) for run in zip(*(column.tolist() for column in columns), strict=True)]
