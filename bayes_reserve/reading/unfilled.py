"""Columns that an extract has by name, but never fills."""

import numpy as np

from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.date_text import NO_DATE
from bayes_reserve.reading.rows import UNSAID, Rows

LEAST_CLAIMS = 20  # fewer may well all be open, or all unpaid


def settle_unfilled(rows: Rows, audit: Audit) -> None:
    """An empty column must not pass for the news that no claim ever closed, or that none was ever paid."""
    if len(rows.ids) < LEAST_CLAIMS:
        return
    _require_payment_dates(rows, audit)
    roles = [role for role in ("close_date", "status") if role in audit.columns]
    has_status = rows.status is not None and (rows.status != UNSAID).any()
    if not roles or has_status or (rows.dates["close_date"] != NO_DATE).any() or _claims_leave_the_runs(rows):
        return
    headers = " or ".join(repr(audit.columns.pop(role)) for role in roles)
    rows.status = None
    audit._doubts.append(
        f"None of the {len(rows.ids):,} claims has an entry in {headers}, so closure is taken as unknown, as if there "
        "were no such column. If some have closed, export their closing dates. If all are open, add a status "
        "column that says so."
    )


def _claims_leave_the_runs(rows: Rows) -> bool:
    """Loss runs that list only open claims have no closing date to show: a claim closes by dropping out."""
    run = rows.dates.get("evaluation_date")
    if run is None:
        return False
    listed = (run != NO_DATE) & (rows.claim >= 0)
    return bool(len(np.setdiff1d(rows.claim[listed], rows.claim[listed & (run == run.max())])))


def _require_payment_dates(rows: Rows, audit: Audit) -> None:
    """Dropping the rows at fault, as is offered for a few, would here drop every payment."""
    if "payment_date" not in audit.columns or (rows.dates["payment_date"] != NO_DATE).any():
        return
    runs = rows.dates.get("evaluation_date")
    if runs is not None and len(np.unique(runs[runs != NO_DATE])) > 1:
        return
    if count := (np.abs(rows.amount) > 0).sum():
        raise InputError(
            f"{audit.columns['payment_date']!r} is empty, though {count:,} rows have an amount. Export the dates, "
            "or go on without them: pass columns={'payment_date': None} (--column payment_date=)."
        )
