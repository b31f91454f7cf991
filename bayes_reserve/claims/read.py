"""`read_claims`: from a ledger to checked claims."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reserve.claims.amounts import parse_amounts
from bayes_reserve.claims.assemble import assemble
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DateLike, day_number, detect_clock, to_date
from bayes_reserve.claims.dates import NO_DATE, parse_dates
from bayes_reserve.claims.exposure import read_exposure
from bayes_reserve.claims.headers import match_columns
from bayes_reserve.claims.rows import Rows, find_impossible, settle_impossible
from bayes_reserve.claims.sources import Format, load_table
from bayes_reserve.files import PathLike


def read_claims(
    source: PathLike | pd.DataFrame,
    *,
    valuation_date: DateLike,
    columns: Mapping[str, str | None] | None = None,
    reported_from: DateLike | None = None,
    exposure: PathLike | pd.DataFrame | None = None,
    covariates: tuple[str, ...] = (),
    resolution: str | None = None,
) -> Claims:
    """Read a ledger, check it and cut it at the valuation date."""
    date, form = to_date(valuation_date, "valuation_date"), Format()
    table = load_table(source, form, "the DataFrame")
    found = match_columns(list(table.frame), columns or {}, table.name)
    audit = Audit(table.name, found)
    dates = parse_dates(table, {role: name for role, name in found.items() if role.endswith("date")}, form, audit)
    dates.setdefault("close_date", np.full(len(table.frame), NO_DATE))
    claim, ids = pd.factorize(table.frame[found["claim_id"]].astype(str))
    amount = parse_amounts(table, found["amount"], form, audit)
    traits = {
        name: pd.Categorical(table.frame[found.get(name, name)]) for name in [*({"segment"} & set(found)), *covariates]
    }
    rows = Rows([table.name], np.zeros(len(claim), int), table.rows, ids, claim, dates, amount, traits)
    audit._record("in the file", len(claim), np.nansum(amount))
    known = (dates["report_date"] != NO_DATE) & (dates["report_date"] <= day_number(date))
    clock = detect_clock(np.unique(dates["accident_date"][known]), np.unique(dates["report_date"][known]), resolution)
    rows = settle_impossible(rows, find_impossible(rows, clock, found), "raise", audit)
    claims, payments = assemble(rows, clock, audit)
    begin = None if reported_from is None else to_date(reported_from, "reported_from")
    at_risk = None if exposure is None else read_exposure(exposure, form, audit)
    whole = Claims(
        date,
        begin,
        audit,
        tuple(covariates),
        claims,
        payments,
        at_risk,
        clock,
        "close_date" in found,
        True,
        False,
    )
    return whole._cut(date)
