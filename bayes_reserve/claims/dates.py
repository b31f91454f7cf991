"""Reading date columns as day numbers."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.clock import to_days
from bayes_reserve.claims.sources import Format, Table

NO_DATE = np.iinfo(np.int64).min  # what NumPy calls NaT


def parse_dates(table: Table, columns: dict[str, str], form: Format, audit: Audit) -> dict[str, Array]:
    days = {}
    for role, column in columns.items():
        dates = pd.to_datetime(table.frame[column], format="ISO8601", errors="coerce")
        table.refuse(column, dates.isna() & table.frame[column].notna(), "is not a date", "Write YYYY-MM-DD.")
        days[role] = to_days(dates)
    return days
