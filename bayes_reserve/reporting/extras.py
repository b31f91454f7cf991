"""Further results that a report or workbook can carry: the one-year risk, a movement, several lines."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reporting.exhibit import Exhibit, exhibits
from bayes_reserve.reporting.pictures import Picture
from bayes_reserve.reporting.units import Unit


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
    given = list(extras) if isinstance(extras, Iterable) and not isinstance(extras, str | Extra) else [extras]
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


def unit_of(extras: list[Extra]) -> Unit:
    """The unit that suits the largest amount in the main tables."""
    mains = [table for extra in extras for table in list(extra.tables().values())[:1]]
    money = [table.drop(columns=list(table.attrs.get("not_money", ())), errors="ignore") for table in mains]
    largest = pd.Series([table.select_dtypes("number").abs().max().max() for table in money], dtype=float).max()
    return Unit.suiting(0 if pd.isna(largest) else largest)


def section(extra: Extra, unit: Unit) -> Section:
    main, *others = [exhibits(name, table, unit) for name, table in extra.tables().items()] or [[]]
    return Section(extra.title, main, [], [each for other in others for each in other], extra.notes)
