"""Writing a reserve's draws."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.errors import require_choice
from bayes_reserve.files import PathLike, atomic
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.storage import write_netcdf

DRAWS_FORMAT = 1
MOST_NAMED = 5  # items of judgement, which every row repeats


def draws_table(totals: dict[str, xr.DataArray | None], attrs: dict[str, object]) -> pd.DataFrame:
    """One row a draw. A part that is not modelled is empty."""
    total = totals["total"]
    assert total is not None
    table = total.to_dataframe("total").reset_index()[["chain", "draw"]]
    for name, values in totals.items():
        table[name] = np.nan if values is None else values.to_numpy().ravel()
    table["late_count"] = table["late_count"].astype("Int64")
    table["valuation_date"] = attrs["valuation_date"]
    table["horizon_months"] = pd.array([attrs.get("horizon_months")] * len(table), "Int64")
    table["format_version"] = DRAWS_FORMAT
    if "basis" in attrs:
        table["basis"] = attrs["basis"]
    if "judgement" in attrs:
        names = [item.name for item in Judgement.from_stored(json.loads(str(attrs["judgement"]))).items]
        more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
        table["judgement"] = "; ".join(names[:MOST_NAMED]) + more
        table.attrs["judgement"] = attrs["judgement"]  # Parquet keeps it in full
    return table


def checked_extension(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    require_choice("The file's extension", suffix, (".csv", ".parquet", ".nc", ".xlsx"))
    return suffix


def export_draws(path: PathLike, draws: xr.Dataset, table: pd.DataFrame) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".nc":
        write_netcdf(xr.DataTree(draws.assign_attrs(format_version=DRAWS_FORMAT)), path, {"/": 1})
    elif suffix == ".parquet":
        with atomic(path) as scratch:
            table.to_parquet(scratch, index=False)
    else:
        write_csv(table, path)


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """A spreadsheet would run text that starts like a formula, so such text gets a leading apostrophe."""
    text = {
        name: table[name].astype("str").str.replace(r"^(\s*[=+@-]|[\t\r])", r"'\1", regex=True)
        for name in table.select_dtypes(["str", "object"])
    }
    with atomic(path) as scratch:
        table.assign(**text).to_csv(scratch, index=False)
