"""The ultimates, as narrow tables that fit a page."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reporting.breakdowns import draws_by, early_groups
from bayes_reserve.reporting.exhibit import Exhibit, exhibits
from bayes_reserve.reporting.units import Unit, alike, percent, rounded
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.ultimates import ultimates, why_no_ultimates
from bayes_reserve.yearend.ultimates_notes import IBNR_MEANS

AMOUNTS = ("paid", "case_reserve", "ibner", "rbns", "ibnr", "reserve", "ultimate", "undiscounted_ultimate")
RANGE = {"ultimate_q5": 0.05, "ultimate_q95": 0.95}
METHODS = {
    "paid_cl_ultimate": "Paid chain ladder",
    "incurred_cl_ultimate": "Incurred chain ladder",
    "paid_bf_ultimate": "Paid Bornhuetter-Ferguson",
    "incurred_bf_ultimate": "Incurred Bornhuetter-Ferguson",
}
COUNTS = {"reported_count": "Reported claims", "open_count": "Open claims", "ultimate_count": "Ultimate claims"}
ADDITIVE = (*AMOUNTS, *METHODS, *COUNTS, "exposure", "premium")


@dataclass(frozen=True)
class Ultimates:
    """The tables by accident period and any segment, as far as this reserve has them."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def ultimates_of(reserve: Prediction, prior_loss_ratio: float | None = None) -> Ultimates:
    if reason := why_no_ultimates(reserve):
        return Ultimates(absent=[f"There is no table of ultimates. {reason}"])
    table_by = partial(ultimates, reserve, total=True, prior_loss_ratio=prior_loss_ratio)
    tables, absent = {"accident_period": table_by("accident_period")}, []
    if "segment" in reserve.draws.dims:
        try:
            tables["segment"] = table_by("segment")
        except InputError as error:
            absent.append(f"There is no table of ultimates by segment. {error}")

    def new(kind: str, said: list[str]) -> list[str]:
        found: dict[str, str] = {}
        for by, table in tables.items():
            prefix = "By segment: " * (by == "segment")
            found |= {text: prefix + text for text in table.attrs[kind] if text not in said and text not in found}
        return list(found.values())

    return Ultimates(tables, absent, new("notes", [IBNR_MEANS, *reserve.notes()]), new("warnings", reserve.warnings))


def folded(reserve: Prediction, table: pd.DataFrame) -> pd.DataFrame:
    """With the oldest accident periods in one row, whose range and ratios are its own."""
    label, early = next(iter(early_groups(list(table.index[:-1])).items()))
    if table.index.name != "accident_period" or len(early) == 1:
        return table
    row = table.loc[early, [name for name in ADDITIVE if name in table]].sum(skipna=False).to_dict()
    draws = draws_by(reserve, "accident_period")
    summed = np.sum([draws[period] for period in early], axis=0)
    row |= {name: row["paid"] + np.quantile(summed, level) for name, level in RANGE.items()}
    cost = row.get("undiscounted_ultimate", row["ultimate"])
    ratios = {
        "average_cost": (cost, "ultimate_count"),
        "loss_ratio": (cost, "premium"),
        "frequency": (row["ultimate_count"], "exposure"),
    }
    for name, (amount, base) in ratios.items():
        if name in table and table[name].notna().any() and row[base] > 0:
            row[name] = amount / row[base]
    return pd.concat([pd.DataFrame(row, pd.Index([label], name=table.index.name)), table.drop(early)])


def main_exhibits(reserve: Prediction, found: Ultimates, unit: Unit) -> list[Exhibit]:
    made: list[Exhibit] = []
    for by, whole in found.tables.items():
        table = _known(folded(reserve, whole), [*AMOUNTS, *RANGE, "loss_ratio"])
        made += exhibits(
            f"Ultimates by {by.replace('_', ' ')}",
            table.drop(columns=["rbns"] * ("ibner" in table)),
            unit,
            formats={"loss_ratio": percent},
            notes=[] if made else [IBNR_MEANS],
        )
    return made


def supporting_exhibits(reserve: Prediction, found: Ultimates, unit: Unit) -> list[Exhibit]:
    made: list[Exhibit] = []
    for by, whole in found.tables.items():
        table, words = folded(reserve, whole), by.replace("_", " ")
        own = "undiscounted_ultimate" if "undiscounted_ultimate" in table else "ultimate"
        if (methods := _known(table, [own, *METHODS])).shape[1] > 1:
            headings = METHODS | {"ultimate": "This model", "undiscounted_ultimate": "This model, undiscounted"}
            made += exhibits(f"Ultimates and triangles, by {words}", methods, unit, headings=headings)
        counts = _known(table, [*COUNTS, "average_cost", "exposure", "frequency", "premium", "loss_ratio"])
        sized = {name: alike(counts[name]) for name in ("average_cost", "exposure", "frequency") if name in counts}
        made += exhibits(
            f"Counts and average costs, by {words}",
            counts,
            unit,
            formats=dict.fromkeys(COUNTS, rounded) | sized | {"loss_ratio": partial(percent, decimals=1)},
            headings=COUNTS | {"average_cost": "Average cost, in full", "frequency": "Claims a unit of exposure"},
        )
    return made


def _known(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The notes say why a column is blank, so it need take no room."""
    return table[[name for name in names if name in table and table[name].notna().any()]]
