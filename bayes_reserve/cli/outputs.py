"""The files that the commands write for a reserve."""

from pathlib import Path

from bayes_reserve.reserve.export import DRAWS_FORMAT, write_csv
from bayes_reserve.reserve.reserve import Reserve


def write_reserve(reserve: Reserve, folder: Path) -> list[str]:
    summary = reserve._long_summary().assign(warnings=" ".join(reserve.warnings), format_version=DRAWS_FORMAT)
    write_csv(summary, folder / "summary.csv")
    reserve.export(folder / "draws.csv")
    return ["summary.csv", "draws.csv"]
