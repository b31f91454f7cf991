"""The checks that stand behind a reserve, as the report prints them."""

from dataclasses import dataclass, field

import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.replay import replay
from bayes_reserve.reporting import replay_plot
from bayes_reserve.reporting.exhibit import Exhibit, exhibits
from bayes_reserve.reporting.pictures import Picture, picture
from bayes_reserve.reporting.units import Unit, rounded
from bayes_reserve.reserve.fitted import FittedModel

LADDER_PARTS = {"total": "Payments", "incurred": "Incurred"}


@dataclass(frozen=True)
class Replayed:
    absent: str = ""  # why there is no replay
    exhibits: list[Exhibit] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def ladder_exhibits(ladder: pd.DataFrame | None, unit: Unit) -> list[Exhibit]:
    if ladder is None:
        return []
    made = []
    for part, rows in ladder.groupby(level=0, sort=False):
        table = rows.droplevel(0).rename_axis("method")
        if part in LADDER_PARTS:
            made += exhibits(LADDER_PARTS[str(part)], table, unit)
        else:
            made += exhibits("Claims still to be reported", table, unit, formats=dict.fromkeys(table, rounded))
    return made


def replayed(fit: FittedModel, unit: Unit) -> Replayed:
    try:
        table = replay(fit)
    except InputError as error:
        return Replayed(str(error))
    rows = pd.DataFrame(table).assign(missed=table["missed"].map({True: "missed", False: ""}))
    is_money = fit.plan.has_rbns and not fit.plan.severity.counts_payments
    made = exhibits(
        "Actual against expected",
        rows,
        unit,
        formats=dict.fromkeys(["percentile"] if is_money else rows, rounded),
        notes=table.attrs["notes"],
    )
    return Replayed("", made, [picture("The replay of the past", replay_plot.replay, table)], table.attrs["warnings"])
