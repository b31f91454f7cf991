"""Reading a column of amounts."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.claims.sources import Format, Table


def parse_amounts(table: Table, column: str, form: Format, audit: Audit) -> Array:
    amounts = pd.to_numeric(table.frame[column], errors="coerce").to_numpy(float)
    bad = ~np.isfinite(amounts) & table.frame[column].notna()
    table.refuse(column, bad, "is not an amount", "Write a number, or leave the cell empty.")
    return amounts
