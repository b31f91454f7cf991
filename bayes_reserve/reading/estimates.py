"""From case estimates as they are written to what was outstanding on each claim from each date on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.columns.survey import agree, share
from bayes_reserve.reading.estimate_columns import EstimateSource
from bayes_reserve.reading.options import ESTIMATE_FORMS, Options
from bayes_reserve.reading.parts import groupings, parts_with_own_estimates
from bayes_reserve.reading.rows import Rows, in_time_order, steps_within

DECIMALS = 6  # beyond these, a sum of movements holds only rounding
ASK = (
    "Say what they are with estimates_are (--estimates-are): 'outstanding' or 'incurred' for balances, and "
    "'outstanding-changes' or 'incurred-changes' for movements. Payments reduce an incurred amount's outstanding part."
)


@dataclass
class Book:
    """What estimates are set against. Claims are numbered as in the rows."""

    report: Array
    last_closing: Array
    closings: pd.DataFrame  # claim, day, is_open: every closing and reopening
    payments: pd.DataFrame  # claim, day, amount

    @property
    def is_closed(self) -> Array:
        return self.last_closing != NO_DATE

    def paid(self, until: int | None = None) -> Array:
        made = self.payments if until is None else self.payments[self.payments["day"] <= until]
        return np.bincount(made["claim"], made["amount"].fillna(0), len(self.report))


@dataclass
class Estimates:
    table: pd.DataFrame  # claim, day, case_reserve
    snapshot_day: int | None = None


def settle_estimates(
    stated: Rows, source: EstimateSource, book: Book, as_of: int | None, end: int, options: Options, audit: Audit
) -> Estimates | None:
    """``stated`` are the rows with an estimate, which their ``estimate_date`` dates if anything does."""
    if not len(stated.claim):
        return None
    value, day = _values(stated, source, audit), stated.dates["estimate_date"]
    try:
        is_change = (options.estimates_are or source.form or "").endswith("changes")
        group = None if source.has_own_rows or is_change else _snapshot_groups(stated, value, book, source, options)
        if group is not None:
            dates = np.unique(day[day != NO_DATE])
            is_listing = len(dates) == 1 and "estimate_date" in audit.columns
            return _snapshot(
                stated, value, group, source, book, as_of or dates[0] if is_listing else as_of, end, options, audit
            )
        if (day == NO_DATE).any():
            audit.assumptions.append(f"{(day == NO_DATE).sum():,} undated estimates are as of the end of the data.")
        day = np.maximum(np.where(day == NO_DATE, as_of or end, day), book.report[stated.claim])
        return _history(stated, value, day, source, book, options, audit)
    except InputError as error:
        if not source.is_optional:
            raise
        audit._doubts.append(f"The case estimates are not used. {error}")
        return None


def _values(stated: Rows, source: EstimateSource, audit: Audit) -> Array:
    assert stated.estimate is not None
    order, first = in_time_order(stated.claim, stated.dates["estimate_date"])
    opening = stated.estimate[order[first]]
    if (opening < 0).sum() >= 3 and share(opening[opening != 0] < 0) > 0.8:
        audit.assumptions.append(f"The estimates in {source.label} are written as negative, and made positive.")
        return -stated.estimate
    return stated.estimate


def _snapshot_groups(stated: Rows, value: Array, book: Book, source: EstimateSource, options: Options) -> Array | None:
    """If the estimates are all of one day, the claims or parts that have one each."""
    values = pd.Series(value)
    if (values.groupby(stated.claim).nunique() == 1).all():
        return stated.claim
    for _, is_known, part in groupings(stated, options):
        by_part = values.groupby(part)
        if (by_part.nunique() == 1).all() and (is_known or ((by_part.size() > 1) & (by_part.max() > 0)).sum() >= 3):
            return part
    if (stated.dates["estimate_date"] == NO_DATE).all():
        return np.arange(len(value))
    # In a true history, closed claims once had estimates too.
    closed = book.is_closed[stated.claim]
    is_stated_once = not source.is_sure and (np.bincount(stated.claim, value != 0) <= 1).all()
    repeated = np.unique(stated.claim[closed & pd.Series(stated.claim).duplicated().to_numpy()])
    has_history = len(repeated) >= (1 if is_stated_once else 5)
    return stated.claim if has_history and not value[closed].any() else None


def _snapshot(
    stated: Rows,
    value: Array,
    group: Array,
    source: EstimateSource,
    book: Book,
    as_of: int | None,
    end: int,
    options: Options,
    audit: Audit,
) -> Estimates:
    order = in_time_order(group, stated.dates["estimate_date"])[0]
    each = pd.DataFrame({"claim": stated.claim, "value": np.where(value == 0, np.nan, value)}).iloc[order]
    each = each.groupby(group[order]).last().fillna(0).groupby("claim")["value"].sum()
    claim, day = each.index.to_numpy(), end if as_of is None else as_of
    form = options.estimates_are or source.form or "outstanding"
    paid = book.paid(day if day < end else None)[claim] * form.startswith("incurred")
    left, closing = (each.to_numpy() - paid).round(DECIMALS), book.last_closing[claim]
    is_closed = (closing != NO_DATE) & (closing <= day)
    lingering = is_closed & ~agree(left, 0 * left)
    if lingering.sum() > max(2, 0.5 * is_closed.sum()):
        doubt = f"Read as {form}, {source.label} leaves an amount on {lingering.sum():,} closed claims. {ASK}"
        if source.is_optional:
            raise InputError(doubt)
        audit._doubts.append(doubt)
    elif lingering.any():
        audit.assumptions.append(f"{lingering.sum():,} closed claims keep estimates of {left[lingering].sum():,.2f}.")
    date = np.datetime64(int(day), "D")
    audit.assumptions.append(
        f"The case estimates in {source.label} have no history. They are {form} amounts as of {date}"
        f"{', the last activity in the data' if as_of is None else ''}, and unknown at any earlier date."
    )
    if day < end and (since := book.payments["day"] > day).any():
        audit._doubts.append(f"The case estimates are as of {date}, and {since.sum():,} payments were made since.")
    audit._record_estimates(f"in {source.label}, once for each claim", each.sum())
    audit._record_estimates("paid already", -paid.sum())
    table = pd.DataFrame({"claim": claim, "day": np.maximum(day, book.report[claim]), "case_reserve": left})
    released = table[closing > table["day"]].assign(day=closing[closing > table["day"]], case_reserve=0.0)
    audit._record_estimates("released by later closings", -left[closing > table["day"]].sum())
    return Estimates(without_negatives(pd.concat([table, released]), form, audit), int(day))


def _history(
    stated: Rows, value: Array, day: Array, source: EstimateSource, book: Book, options: Options, audit: Audit
) -> Estimates:
    form, claim = options.estimates_are, stated.claim
    if form is None:
        is_plain = source.is_sure and share(value < 0) < 0.05
        form = source.form if is_plain else _infer_form(stated, value, day, source, book, options)
    assert form is not None
    steps = value
    if not form.endswith("changes"):
        steps = steps_within(parts_with_own_estimates(stated, day, book.is_closed[claim], options, audit), day, value)
    audit.assumptions.append(f"The case estimates in {source.label} are a history, read as {form!r}.")
    if options.estimates_are is None and form != source.form:
        audit._options["estimates_are"] = form
    events = [pd.DataFrame({"claim": claim, "day": day, "step": steps, "is_stated": True})]
    has_estimate = np.bincount(claim, minlength=len(book.report)) > 0
    audit._record_estimates(f"in {source.label}, at each claim's last", steps.sum())
    if form.startswith("incurred"):
        paid = book.payments[has_estimate[book.payments["claim"]]]
        events.append(paid[["claim", "day"]].assign(step=-paid["amount"].fillna(0), is_stated=False))
        audit._record_estimates("paid already", -paid["amount"].sum())
    events.append(book.closings[has_estimate[book.closings["claim"]]].assign(step=0.0, is_stated=False))
    table = pd.concat(events).astype({"is_open": float}).groupby(["claim", "day"], as_index=False)
    table = table.agg({"step": "sum", "is_stated": "max", "is_open": "max"})
    by_claim = table.groupby("claim")
    level, is_closed = by_claim["step"].cumsum().round(DECIMALS), by_claim["is_open"].ffill() == 0
    # A closing releases what is left, unless the file states an outstanding amount after it.
    is_restated = table["is_stated"] & table["is_open"].isna() & (form == "outstanding")
    table["case_reserve"] = level.mask(is_closed & ~is_restated, 0.0)
    is_last = ~table["claim"].duplicated(keep="last")
    audit._record_estimates("released by closings", (table["case_reserve"] - level)[is_last].sum())
    if form == "outstanding":
        _note_payments_since(table[is_last & (table["case_reserve"] > 0)], book, audit)
    return Estimates(without_negatives(table[by_claim["is_stated"].cummax()], form, audit))


def _note_payments_since(latest: pd.DataFrame, book: Book, audit: Audit) -> None:
    stated_on = book.payments["claim"].map(latest.set_index("claim")["day"])
    if count := book.payments["claim"][book.payments["day"] > stated_on].nunique():
        audit.assumptions.append(
            f"{count:,} open claims have paid since their last estimate, which stands as it was stated."
        )


def _infer_form(stated: Rows, value: Array, day: Array, source: EstimateSource, book: Book, options: Options) -> str:
    """The reading under which closed claims end with nothing outstanding."""
    size, paid = len(book.report), book.paid()
    group = parts_with_own_estimates(stated, day, book.is_closed[stated.claim], options, Audit())
    last, total = (np.bincount(stated.claim, each, size) for each in (steps_within(group, day, value), value))
    ends = dict(zip(ESTIMATE_FORMS, (last, last - paid, total, total - paid), strict=True))
    closed = book.is_closed & (np.bincount(stated.claim, value != 0, size) > 0)
    fit = {form: share(agree(left, 0 * left)[closed]) for form, left in ends.items()}
    has_negatives = share(value < 0) >= 0.05
    possible = [form for form in ESTIMATE_FORMS if form.endswith("changes") or not has_negatives]
    if source.form is not None and source.form.endswith("changes"):
        possible = [form for form in possible if form.endswith("changes")]
    if source.form in possible and fit[source.form] >= 0.5:
        return str(source.form)
    fitting = [form for form in possible if fit[form] >= 0.8]
    if fitting and all(agree(ends[form], ends[fitting[0]]).all() for form in fitting):
        return fitting[0]
    if source.form in possible and not fitting and not source.has_own_rows:
        return str(source.form)
    raise InputError(f"The closed claims do not settle how to read the estimates in {source.label}. {ASK}")


def without_negatives(table: pd.DataFrame, form: str, audit: Audit) -> pd.DataFrame:
    """Sorted, with no row that changes nothing. A claim that has paid more than its incurred owes nothing more."""
    table = table[["claim", "day", "case_reserve"]].sort_values(["claim", "day"], kind="stable", ignore_index=True)
    latest = table.drop_duplicates("claim", keep="last")["case_reserve"]
    if form != "outstanding":
        table["case_reserve"] = table["case_reserve"].clip(lower=0)
        audit._record_estimates("negative remainders taken as 0", -latest[latest < 0].sum())
    elif (latest < 0).any():
        audit.assumptions.append(f"{(latest < 0).sum():,} claims have negative estimates, which are kept.")
    return table[(table["claim"].diff() != 0) | (table["case_reserve"].diff() != 0)]
