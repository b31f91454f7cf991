"""A recipe: the options of `read_claims` that hold for every extract of one system, as a TOML file."""

import datetime
import difflib
import json
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayes_reserve.catalogue import read_toml
from bayes_reserve.errors import InputError
from bayes_reserve.files import PathLike, atomic

RECIPE_FORMAT = 1
# These change with each extract, so a recipe that held one would be wrong next time.
OF_ONE_EXTRACT = ("source", "valuation_date", "estimates_as_of", "payments", "estimates", "exposure", "recipe")


class Kind(NamedTuple):
    """What an option's value may be."""

    wanted: str
    accepts: Callable[[Any], bool]


def _one_of(*choices: str) -> Kind:
    return Kind(f"one of {', '.join(map(json.dumps, choices))}", lambda value: value in choices)


def _or_list(kind: Kind) -> Kind:
    return Kind(
        f"{kind.wanted}, or a list of them",
        lambda value: all(map(kind.accepts, value if isinstance(value, list) else [value])),
    )


def _table_of(kind: Kind) -> Kind:
    return Kind(
        f"a table in which each value is {kind.wanted}",
        lambda value: isinstance(value, dict) and all(map(kind.accepts, value.values())),
    )


TEXT = Kind("text in quotes", lambda value: isinstance(value, str))
FLAG = Kind("true or false", lambda value: isinstance(value, bool))
HEADER = Kind("a header in quotes", lambda value: type(value) in (str, int))
SHEET = Kind("a sheet's name in quotes or its position from 0", lambda value: type(value) in (str, int))
RATE = Kind("a number above 0", lambda value: type(value) in (int, float) and 0 < value < math.inf)
DATE = Kind("a date as YYYY-MM-DD", lambda value: isinstance(value, str | datetime.date))
OPTIONS = {
    "reported_from": DATE,
    "covariates": _or_list(HEADER),
    "ignore": _or_list(HEADER),
    "cumulative": FLAG,
    "recoveries": _one_of("keep", "net"),
    "on_invalid": _one_of("raise", "drop"),
    "resolution": _one_of("day", "week", "month"),
    "estimates_are": _one_of("outstanding", "incurred", "outstanding-changes", "incurred-changes"),
    "payment_sign": _one_of("positive", "negative"),
    "years_from": _one_of("accident", "report"),
    "fill_down": FLAG,
    "dayfirst": FLAG,
    "decimal": _one_of(".", ","),
    "separator": TEXT,
    "encoding": TEXT,
    "sheet": _or_list(SHEET),
    "payments_sheet": SHEET,
    "estimates_sheet": SHEET,
    "exposure_sheet": SHEET,
    "columns": _table_of(_or_list(HEADER)),
    "codes": _table_of(TEXT),
    "exchange_rates": _table_of(RATE),
}


def read_recipe(path: PathLike) -> dict[str, Any]:
    """Read a recipe.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    dict
        Keyword options of `read_claims`.

    Raises
    ------
    InputError
        If the file is of a newer version, or has an unknown key or a value of the wrong kind.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no recipe {file}; check the path, or write one with check --save-recipe.")
    options = read_toml(file)
    version = options.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"The recipe {file} needs the line 'format_version = {RECIPE_FORMAT}' at its top; add it.")
    if version > RECIPE_FORMAT:
        raise InputError(
            f"The recipe {file} has format version {version}, and this release reads up to {RECIPE_FORMAT}; "
            "upgrade bayes_reserve."
        )
    _check(options, file)
    if "columns" in options:
        options["columns"] = {role: None if header == "" else header for role, header in options["columns"].items()}
    return options


def write_recipe(path: PathLike, options: Mapping[str, Any]) -> None:
    """Write a recipe, replacing any earlier file only once the new one is complete.

    Parameters
    ----------
    path : str or path
    options : mapping
        Keyword options of `read_claims`. Those that are None or empty, or belong to one extract, are left out.
    """
    kept = {name: _plain(value) for name, value in options.items() if value is not None and name not in OF_ONE_EXTRACT}
    kept = {name: value for name, value in kept.items() if value not in ([], {})}
    _check(kept, Path(path))
    lines = ["# How bayes_reserve reads this extract. An option that you give outranks the one here."]
    lines.append(f"format_version = {RECIPE_FORMAT}")
    for name in filter(kept.__contains__, OPTIONS):  # tables come last there, as TOML needs
        if isinstance(kept[name], dict):
            lines += ["", f"[{name}]", *(f"{_key(key)} = {_toml(value)}" for key, value in kept[name].items())]
        else:
            lines.append(f"{name} = {_toml(kept[name])}")
    with atomic(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _check(options: Mapping[str, Any], file: Path) -> None:
    for name, value in options.items():
        if name in OF_ONE_EXTRACT:
            raise InputError(
                f"The recipe {file} holds {name}, which changes with each extract; remove it, and give it as an option."
            )
        if name not in OPTIONS:
            near = difflib.get_close_matches(name, OPTIONS, 1)
            remedy = f"did you mean {near[0]!r}?" if near else f"use any of {', '.join(OPTIONS)}."
            raise InputError(f"The recipe {file} has the unknown key {name!r}; {remedy}")
        if not OPTIONS[name].accepts(value):
            raise InputError(f"{name} in the recipe {file} is {value!r}; give {OPTIONS[name].wanted}.")


def _plain(value: Any) -> Any:
    """In the types that TOML has. It has no None, so a column that is absent is empty text."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    return "" if value is None else value


def _toml(value: Any) -> str:
    # JSON's values are TOML's too, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)
