"""What the user said about the meaning of an extract."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayes_reserve.claims.clock import TICK_DAYS
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.reading.columns.headers import MAY_BE_SEVERAL, ROLES, Found

ESTIMATE_FORMS = ("outstanding", "incurred", "outstanding-changes", "incurred-changes")
MEANINGS = ("payment", "recovery", "reversal", "reserve", "reserve-decrease", "void", "ignore", "open", "closed")


@dataclass(kw_only=True)
class Options:
    """The options of `read_claims` that say what rows and columns mean, checked."""

    columns: Found = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    codes: dict[str, str] = field(default_factory=dict)
    exchange_rates: dict[str, float] = field(default_factory=dict)
    cumulative: bool | None = None
    estimates_are: str | None = None
    payment_sign: str | None = None
    years_from: str | None = None
    fill_down: bool = False
    recoveries: str = "keep"
    on_invalid: str = "raise"
    resolution: str | None = None

    def __post_init__(self) -> None:
        require_choice("cumulative", self.cumulative, (None, True, False))
        require_choice("estimates_are", self.estimates_are, (None, *ESTIMATE_FORMS))
        require_choice("payment_sign", self.payment_sign, (None, "positive", "negative"))
        require_choice("years_from", self.years_from, (None, "accident", "report"))
        require_choice("fill_down", self.fill_down, (True, False))
        require_choice("recoveries", self.recoveries, ("keep", "net"))
        require_choice("on_invalid", self.on_invalid, ("raise", "drop"))
        require_choice("resolution", self.resolution, (None, *TICK_DAYS))
        self.covariates, self.ignore = tuple(_names(self.covariates)), tuple(_names(self.ignore))
        self.columns = {role: _names(names) for role, names in _mapping("columns", self.columns).items()}
        for role, names in self.columns.items():
            require_choice("A key of columns", role, ROLES)
            if len(names) > 1 and role not in MAY_BE_SEVERAL:
                raise InputError(f"columns gives {names} for the {role}; give one header.")
        if self.columns.get("paid"):
            if self.columns.get("amount"):
                raise InputError("columns names both amount (a payment) and paid (the total to date); keep one.")
            self.columns["amount"] = self.columns.pop("paid")
            self.cumulative = self.cumulative is not False
        self.codes = {code_key(code): meaning for code, meaning in _mapping("codes", self.codes).items()}
        for code, meaning in self.codes.items():
            require_choice(f"The meaning of the code {code!r}", meaning, MEANINGS)
        rates = _mapping("exchange_rates", self.exchange_rates)
        for currency, rate in rates.items():
            if isinstance(rate, bool) or not isinstance(rate, numbers.Real) or not 0 < float(rate) < float("inf"):
                raise InputError(f"The exchange rate of {currency!r} is {rate!r}; give a number above 0.")
        self.exchange_rates = {code_key(currency): float(rate) for currency, rate in rates.items()}


def code_key(code: object) -> str:
    return str(code).strip().casefold()


def _names(given: Any) -> list[str]:
    several = isinstance(given, Sequence | set) and not isinstance(given, str) or hasattr(given, "tolist")
    return list(dict.fromkeys(map(str, given))) if several else [] if given is None else [str(given)]


def _mapping(name: str, given: Any) -> dict[Any, Any]:
    if not isinstance(given, Mapping) and not hasattr(given, "items"):
        raise InputError(f"{name} is {given!r}; give a dict.")
    return dict(given.items())
