"""The items of a `Judgement`, each of which checks itself and can say what it is."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.claims.clock import to_date
from bayes_reserve.errors import InputError, require_between


@dataclass(frozen=True, kw_only=True)
class Item:
    reason: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.reason, str) or not self.reason.strip():
            raise InputError("It has no reason; give one, as text, for whoever reviews the reserve.")
        self._set("reason", " ".join(self.reason.split()))

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def statement(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        return f"{self.name}: {self.statement} ({self.reason})"

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True)
class PeriodPrior(Item):
    """A normal prior on an accident period's gross, undiscounted ultimate."""

    period: str = ""
    segment: str | None = None
    ultimate: float | None = None
    loss_ratio: float | None = None
    sd: float = np.nan  # in the same unit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("period", _label("period", self.period))
        self._set("segment", None if self.segment is None else _label("segment", self.segment))
        if (self.ultimate is None) == (self.loss_ratio is None):
            raise InputError("Give either its ultimate or its loss_ratio.")
        if self.ultimate is not None:
            self._set("ultimate", _positive("ultimate", self.ultimate))
        else:
            self._set("loss_ratio", _positive("loss_ratio (0.7 means 70%)", self.loss_ratio, below=10))
        self._set("sd", _positive("sd, the prior's standard deviation,", self.sd))

    @property
    def name(self) -> str:
        return f"Prior for {self.period}" + ("" if self.segment is None else f", {self.segment}")

    @property
    def statement(self) -> str:
        if self.loss_ratio is not None:
            return f"a loss ratio of {100 * self.loss_ratio:g}%, with sd {100 * self.sd:g}%"
        return f"an ultimate of {self.ultimate:,.2f}, with sd {self.sd:,.2f}"


@dataclass(frozen=True, kw_only=True)
class Limit(Item):
    """The most that a claim pays in all: for named claims, for each claim of a segment, or for every claim."""

    amount: float | None = None
    segment: str | None = None
    claims: tuple[tuple[str, float], ...] | None = None  # each id with its own limit

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.claims is None:
            self._set("amount", _positive("amount", self.amount))
            self._set("segment", None if self.segment is None else _label("segment", self.segment))
            return
        given: Any = self.claims
        if self.amount is not None or self.segment is not None or not isinstance(given, Mapping | pd.Series):
            raise InputError("Give claims alone, with each id's limit, such as claims = {'C17': 1e6}.")
        if not len(given):
            raise InputError("Its claims are empty; name some, or take the item out.")
        pairs = [(_label("A claim id", id), _positive(f"The limit of {id!r}", limit)) for id, limit in given.items()]
        self._set("claims", tuple(pairs))

    @property
    def name(self) -> str:
        if self.claims is not None:
            more = f" and {len(self.claims) - 1:,} more" * (len(self.claims) > 1)
            return f"Limit on claim {self.claims[0][0]}{more}"
        return "Limit on every claim" if self.segment is None else f"Limit on segment {self.segment}"

    @property
    def statement(self) -> str:
        limits = [self.amount or 0.0] if self.claims is None else [limit for _, limit in self.claims]
        return f"at most {_span(min(limits), max(limits))} a claim, with what it has paid"


@dataclass(frozen=True, kw_only=True)
class LargeClaim(Item):
    """A named claim that is set by hand, or left out of the fitting, or both."""

    claim: str = ""
    ultimate: tuple[float, float] | None = None  # the ends of a range, equal for one amount
    settles: str | None = None
    leave_out: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("claim", _label("claim", self.claim))
        if not isinstance(self.leave_out, bool | np.bool_):
            raise InputError(f"leave_out is {self.leave_out!r}; give true or false.")
        self._set("leave_out", bool(self.leave_out))
        if self.ultimate is None:
            if not self.leave_out or self.settles is not None:
                raise InputError("Give its ultimate, as an amount or as [low, high]; or only leave_out = true.")
            return
        given: Any = self.ultimate
        ends = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given, given]
        for end in ends:
            require_between("ultimate", end, -1e-300, np.inf)
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"ultimate is {given!r}; give an amount, or [low, high].")
        self._set("ultimate", (float(ends[0]), float(ends[1])))
        if self.settles is not None:
            self._set("settles", f"{to_date(self.settles, 'settles'):%Y-%m-%d}")

    @property
    def name(self) -> str:
        return f"Claim {self.claim}"

    @property
    def statement(self) -> str:
        parts = [] if self.ultimate is None else [f"set by hand to an ultimate of {_span(*self.ultimate)}"]
        parts += [f"paid on {self.settles}"] * (self.settles is not None)
        return ", ".join(parts + ["left out of the fitting"] * self.leave_out)


def _label(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or not str(value).strip():
        raise InputError(f"{name} is {'missing' if value == '' else repr(value)}; give it as text.")
    return str(value).strip()


def _positive(name: str, value: Any, below: float = np.inf) -> float:
    require_between(name, value, 0, below)
    return float(value)


def _span(low: float, high: float) -> str:
    return f"{low:,.2f}" + f" to {high:,.2f}" * (high > low)
