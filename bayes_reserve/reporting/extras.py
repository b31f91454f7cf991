"""Further results that a report or workbook can carry: the one-year risk, a movement, several lines."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reporting.exhibit import Exhibit, exhibits
from bayes_reserve.reporting.movement_plot import plot_movement
from bayes_reserve.reporting.pictures import Picture, picture
from bayes_reserve.reporting.units import Unit
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.movement import Movement


@runtime_checkable
class Extra(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def notes(self) -> list[str]: ...

    @property
    def warnings(self) -> list[str]: ...

    def tables(self) -> dict[str, pd.DataFrame]: ...


@dataclass(frozen=True)
class Section:
    title: str
    main: list[Exhibit]
    pictures: list[Picture]
    others: list[Exhibit]
    notes: list[str]


def checked(extras: Extra | Iterable[Extra], *, at_least_one: bool = False) -> list[Extra]:
    is_one = isinstance(extras, str | Mapping | pd.DataFrame)
    given = list(extras) if isinstance(extras, Iterable) and not is_one else [extras]
    wanted = "results of fit.one_year(), br.movement or br.combine"
    found = []
    for extra in given:
        if not isinstance(extra, Extra):
            raise InputError(f"extras holds a {type(extra).__name__}; give a list of {wanted}.")
        found.append(extra)
    if at_least_one and not found:
        raise InputError(f"extras is empty; give one or more {wanted}.")
    return found


def warnings_of(extras: list[Extra], said: Iterable[str] = ()) -> list[str]:
    """Each under its result's title, leaving out those of the reserve that a result repeats."""
    known = set(said)
    return [f"{extra.title}: {text}" for extra in extras for text in extra.warnings if text not in known]


def mismatches(reserve: Prediction, extras: list[Extra]) -> list[str]:
    """A reader takes the movement in a report to end at that report's reserve."""
    mean = float(reserve.total().mean())
    closings = {extra.title: extra.steps["amount"].iloc[-1] for extra in extras if isinstance(extra, Movement)}
    return [
        f"{title}: it closes at {closing:,.0f}, which is not this reserve of {mean:,.0f}."
        for title, closing in closings.items()
        if not np.isclose(closing, mean)
    ]


def unit_of(extras: list[Extra]) -> Unit:
    """The unit that suits the largest amount in the main tables."""
    mains = [table for extra in extras for table in list(extra.tables().values())[:1]]
    money = [table.drop(columns=list(table.attrs.get("not_money", ())), errors="ignore") for table in mains]
    largest = pd.Series([table.select_dtypes("number").abs().max().max() for table in money], dtype=float).max()
    return Unit.suiting(0 if pd.isna(largest) else largest)


def section(extra: Extra, unit: Unit) -> Section:
    main, *others = [_exhibits(name, table, unit) for name, table in extra.tables().items()] or [[]]
    pictures = [picture("The waterfall", plot_movement, extra)] if isinstance(extra, Movement) else []
    return Section(extra.title, main, pictures, [each for other in others for each in other], extra.notes)


def _exhibits(title: str, table: pd.DataFrame, unit: Unit) -> list[Exhibit]:
    notes = []
    if list(table.columns) == ["amount", "mcse"]:
        errors = "; ".join(f"{label} {unit(error)}" for label, error in table["mcse"].items() if error > 0)
        notes = [f"Monte Carlo errors (mcse), in the same unit: {errors}."] * bool(errors)
        table = table[["amount"]]
    # The columns of a matrix are the user's own names.
    headings = {str(name): str(name) for name in table if name in table.index}
    return exhibits(title, table, unit, headings=headings, notes=notes)
