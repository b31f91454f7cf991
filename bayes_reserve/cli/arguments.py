"""The command's repeated arguments, as the lists and mappings that the functions take."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_reserve.errors import InputError


def source_of(arguments: list[str]) -> Path | list[Path] | dict[str, Path]:
    """One path, several, or loss runs by date."""
    dated = [text for text in arguments if re.match(r"\d[\d./-]+=.", text) and not Path(text).exists()]
    if not dated:
        return Path(arguments[0]) if len(arguments) == 1 else [Path(text) for text in arguments]
    if undated := [text for text in arguments if text not in dated]:
        raise InputError(f"{undated[0]} has no date, but other files do; write each as in 2023-12-31=run.csv.")
    pairs = [text.split("=", 1) for text in dated]
    return {date: Path(path) for date, path in _one_each("The date", pairs).items()}


def files_by_line(arguments: list[str]) -> dict[str, Path]:
    if unnamed := [text for text in arguments if "=" not in text]:
        raise InputError(f"{unnamed[0]} has no name; write each line as in motor=motor/fit.nc.")
    return {name: Path(path) for name, path in _one_each("The line", [t.split("=", 1) for t in arguments]).items()}


def correlation_of(text: str) -> Any:
    """A number, or the table in a file."""
    import pandas as pd

    try:
        return float(text)
    except ValueError:
        if not Path(text).is_file():
            raise InputError(f"--correlation is {text!r}; give a number, such as 0.25, or a CSV file.") from None
    try:
        return pd.read_csv(text, index_col=0, dtype=str, sep=None, engine="python", encoding="utf-8-sig")
    except (ValueError, csv.Error) as error:
        raise InputError(f"{text} is not a table ({error}); save the matrix as CSV, with the lines' names.") from None


def _columns(texts: list[str]) -> dict[str, Any]:
    from bayes_reserve.reading.columns.headers import MAY_BE_SEVERAL

    headers: dict[str, list[str]] = {}
    for text in texts:
        role, equals, header = text.partition("=")
        if not equals:
            raise InputError(f"--column is {text!r}; write it as in 'accident_date=Loss Date'.")
        # As with any flag, the last one counts, unless the role takes several. An empty header means no column.
        earlier = headers.get(role.strip(), []) if role.strip() in MAY_BE_SEVERAL else []
        headers[role.strip()] = [*earlier, header] if header else []
    return {role: _one_or_list(named) if named else None for role, named in headers.items()}


def _codes(texts: list[str]) -> dict[str, str]:
    return _pairs("--code", texts, "RSV=reserve")


def _exchange_rates(texts: list[str]) -> dict[str, float]:
    rates = {}
    for currency, rate in _pairs("--exchange-rate", texts, "JPY=0.007").items():
        try:
            rates[currency] = float(rate)
        except ValueError:
            raise InputError(f"--exchange-rate gives {rate!r} for {currency}; write a number, such as 0.007.") from None
    return rates


def _pairs(flag: str, texts: list[str], example: str) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} is {text!r}; write it as in {example}.")
    return _one_each(flag, [[side.strip() for side in text.rsplit("=", 1)] for text in texts])


def _one_each(what: str, pairs: list[list[str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value:
            raise InputError(f"{what} {key} is given twice, with {found[key]} and with {value}; keep one.")
    return found


def _one_or_list(values: list[str]) -> str | list[str]:
    distinct = list(dict.fromkeys(values))
    return distinct[0] if len(distinct) == 1 else distinct


# For each flag that may be repeated: its option of read_claims, and how to make that option's value.
REPEATED: dict[str, tuple[str, Callable[[list[str]], Any]]] = {
    "column": ("columns", _columns),
    "covariate": ("covariates", list),
    "code": ("codes", _codes),
    "exchange_rate": ("exchange_rates", _exchange_rates),
    "sheet": ("sheet", _one_or_list),
}
