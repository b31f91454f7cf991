"""The files that the commands write."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayes_reserve.display import table_text
from bayes_reserve.errors import InputError
from bayes_reserve.files import atomic, atomic_folder
from bayes_reserve.reporting.backtest_plot import calibration
from bayes_reserve.reporting.extras import Extra
from bayes_reserve.reporting.report import write_report
from bayes_reserve.reporting.ultimates import Ultimates, ultimates_of
from bayes_reserve.reporting.workbook import write_workbook
from bayes_reserve.reserve.export import DRAWS_FORMAT, write_csv
from bayes_reserve.reserve.tables import long_summary
from bayes_reserve.reserves import Reserve
from bayes_reserve.studies.backtest import CHECKPOINT_FORMAT
from bayes_reserve.studies.combine import Combined
from bayes_reserve.yearend.movement import Movement
from bayes_reserve.yearend.one_year import OneYear

SOMETIMES_WRITTEN = ("summary.csv", "ultimates.csv", "one-year.csv", "movement.csv", "report.html", "tables.xlsx")


def write_reserve(
    reserve: Reserve,
    folder: Path,
    report: bool = True,
    extras: Sequence[Extra] = (),
    prior_loss_ratio: float | None = None,
) -> list[str]:
    found = ultimates_of(reserve, prior_loss_ratio)
    about = {
        "notes": " ".join(reserve.notes()),
        "warnings": " ".join(reserve.warnings),
        "format_version": DRAWS_FORMAT,
    }
    write_csv(long_summary(reserve.draws).assign(**about), folder / "summary.csv")
    reserve.export(folder / "draws.csv")
    written = ["summary.csv", "draws.csv"]
    for name, table in _further_tables(found, extras).items():
        write_csv(table.reset_index().assign(format_version=DRAWS_FORMAT), folder / name)
        written.append(name)
    if report:
        write_report(reserve, folder / "report.html", extras, found)
        write_workbook(reserve, folder / "tables.xlsx", extras, found)
    return [*written, *["report.html", "tables.xlsx"] * report]


def _further_tables(found: Ultimates, extras: Sequence[Extra]) -> dict[str, pd.DataFrame]:
    tables = {}
    if found.tables:  # a reserve with a horizon has none, and the report says so
        tables["ultimates.csv"] = found.tables["accident_period"].iloc[:-1]  # without the total
    for extra in extras:
        if isinstance(extra, OneYear):
            tables["one-year.csv"] = extra.cdr.to_dataframe()
        elif isinstance(extra, Movement):
            tables["movement.csv"] = extra.steps
    return tables


def write_combined(combined: Combined, folder: Path) -> list[str]:
    combined.export(folder / "draws.csv")
    combined.report(folder / "report.html")
    combined.export(folder / "tables.xlsx")
    return ["draws.csv", "report.html", "tables.xlsx"]


def what_was_written(written: list[str], out: Path) -> str:
    stale = [name for name in SOMETIMES_WRITTEN if name not in written and (out / name).exists()]
    return f"Wrote {', '.join(written)} to {out}" + "".join(
        f"\nWarning: {name} there is from an earlier run." for name in stale
    )


def write_ledger(ledger: pd.DataFrame, path: Path) -> None:
    if not path.name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"--out is {path}; give a name that ends in .csv, .csv.gz or .parquet.")
    with atomic(path) as scratch:
        if path.suffix == ".parquet":
            ledger.to_parquet(scratch, index=False)
        else:
            ledger.to_csv(scratch, index=False, compression="gzip" if path.suffix == ".gz" else None)


def write_backtest(table: pd.DataFrame, out: Path) -> None:
    scored = table[table["failure"].isna()]
    with atomic_folder(out) as folder:
        write_csv(table.assign(format_version=CHECKPOINT_FORMAT), folder / "backtest.csv")
        if len(scored):
            calibration(table).savefig(folder / "calibration.png", dpi=120)
            shown = scored.set_index(["target", "valuation_date", "model"]).sort_index()
            print(table_text(shown[["outcome", "mean", "q05", "q95", "pit", "crps"]]))
    for row in table.drop_duplicates(["model", "valuation_date"]).itertuples():
        for kind, text in {"Failed": row.failure, "Warning": row.warnings}.items():
            if pd.notna(text):
                print(f"{kind}: {row.model} at {row.valuation_date:%Y-%m-%d}: {text}")
    print(f"Wrote the results to {out}")
