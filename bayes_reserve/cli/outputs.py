"""The files that the commands write."""

from pathlib import Path

import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.files import atomic
from bayes_reserve.reserve.export import DRAWS_FORMAT, write_csv
from bayes_reserve.reserve.reserve import Reserve


def write_reserve(reserve: Reserve, folder: Path) -> list[str]:
    summary = reserve._long_summary().assign(warnings=" ".join(reserve.warnings), format_version=DRAWS_FORMAT)
    write_csv(summary, folder / "summary.csv")
    reserve.export(folder / "draws.csv")
    return ["summary.csv", "draws.csv"]


def write_ledger(ledger: pd.DataFrame, path: Path) -> None:
    if not path.name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"--out is {path}; give a name that ends in .csv, .csv.gz or .parquet.")
    with atomic(path) as scratch:
        if path.suffix == ".parquet":
            ledger.to_parquet(scratch, index=False)
        else:
            ledger.to_csv(scratch, index=False, compression="gzip" if path.suffix == ".gz" else None)
