"""Discounting, inflation, reinsurance layers and risk adjustments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError, require_between, require_choice

type Rates = float | Mapping[float, float] | pd.Series
type Layer = tuple[float, float | None] | Mapping[str, float | None]

METHODS = {
    "var": "value at risk",
    "tvar": "tail value at risk",
    "cost-of-capital": "cost of capital, with capital to ultimate that runs off in proportion to the expected payments",
}


def _require_rate(name: str, rate: Any) -> None:
    require_between(f"{name} (0.03 means 3% a year)", rate, -0.5, 1)


@dataclass(frozen=True)
class Curve:
    """Annual spot rates by term in years: linear between the terms, and level beyond them."""

    terms: tuple[float, ...] = (1.0,)
    rates: tuple[float, ...] = (0.0,)

    @classmethod
    def of(cls, rates: Rates) -> "Curve":
        points = dict(rates.items()) if isinstance(rates, Mapping | pd.Series) else {1.0: rates}
        if not points:
            raise InputError("The yield curve is empty; give spot rates by term, such as {1: 0.03, 5: 0.035}.")
        for term, rate in points.items():
            require_between("A term of the yield curve, in years,", term, 0, 200)
            _require_rate("A discount rate", rate)
        return cls(*(tuple(map(float, column)) for column in zip(*sorted(points.items()), strict=True)))

    def factor(self, years: Array) -> Array:
        return (1 + np.interp(years, self.terms, self.rates)) ** -years

    def annuity(self, years: Array) -> Array:
        """The present value of one a year, paid continuously for so long."""
        return years * self.factor(np.outer(years, (np.arange(200) + 0.5) / 200)).mean(1)

    def __str__(self) -> str:
        if len(self.rates) == 1:
            return f"{100 * self.rates[0]:g}%"
        return ", ".join(
            f"{100 * rate:g}% for {term:g} years" for term, rate in zip(self.terms, self.rates, strict=True)
        )


def inflation_rates(inflation: float | Sequence[float]) -> Array:
    rates = np.atleast_1d(np.asarray(inflation, object)).tolist()
    for rate in rates or [inflation]:
        _require_rate("inflation", rate)
    return np.array(rates, float)


def price_index(rates: Array, years: Array) -> Array:
    """With one rate for each coming year; the last goes on."""
    logs = np.log1p(rates)
    return np.exp(
        np.interp(years, np.arange(len(logs) + 1), np.append(0, np.cumsum(logs)))
        + logs[-1] * np.maximum(years - len(logs), 0)
    )


def layer_bounds(layer: Layer) -> tuple[float, float]:
    """The retention and the limit."""
    pair = (
        (layer.get("retention"), layer.get("limit"))
        if isinstance(layer, Mapping) and set(layer) <= {"retention", "limit"}
        else layer
    )
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"layer is {layer!r}; give (retention, limit), with None for no limit.")
    require_between("The layer's retention", pair[0], -1e-300, np.inf)
    if pair[1] not in (None, np.inf):
        require_between("The layer's limit", pair[1], 0, np.inf)
    return float(pair[0] or 0), float(pair[1] or np.inf)


def risk_adjustment(total: Array, method: str, level: float, cost: float, duration: float) -> pd.Series:
    """``duration`` is for how many (discounted) years the first capital is held, on average."""
    require_choice("method", method, METHODS)
    require_between("level", level, 0, 1)
    require_between("cost", cost, 0, 1)
    mean, quantile = total.mean(), np.quantile(total, level)
    adjustment = {
        "var": quantile - mean,
        "tvar": quantile + np.maximum(total - quantile, 0).mean() / (1 - level) - mean,
        "cost-of-capital": cost * max(quantile - mean, 0) * duration,
    }[method]
    return booked(total, adjustment, f"{METHODS[method]}, at {100 * level:g}%")


def level_of(method: str, level: float | None) -> float:
    chosen = (0.995 if method == "cost-of-capital" else 0.75) if level is None else level
    require_between("level", chosen, 0, 1)
    return chosen


def confidence_level(total: Array, amount: float) -> float:
    require_between("booked", amount, -np.inf, np.inf)
    return float((total <= amount).mean())


def booked(total: Array, adjustment: float, name: str) -> pd.Series:
    mean = total.mean()
    figures = {"best_estimate": mean, "risk_adjustment": adjustment, "booked": mean + adjustment}
    return pd.Series(figures | {"confidence_level": confidence_level(total, mean + adjustment)}, name=name)
