"""Amounts as a reader wants them: in thousands or millions, and rounded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

MINUS = "\N{MINUS SIGN}"


def rounded(value: float, decimals: int = 0, *, signed: bool = False) -> str:
    """Blank if unknown, and never a negative zero."""
    if np.isnan(value):
        return ""
    digits = f"{abs(value):,.{decimals}f}"
    if not digits.strip("0.,"):
        return digits
    return (MINUS if value < 0 else "+" * signed) + digits


def percent(share: float, decimals: int = 0, *, signed: bool = False) -> str:
    return f"{rounded(100 * share, decimals, signed=signed)}%" if np.isfinite(share) else ""


def three_figures(value: float) -> str:
    """Three significant figures, or all those before the point."""
    if not np.isfinite(value) or value == round(value):
        return rounded(value)
    return rounded(value, int(np.clip(2 - np.floor(np.log10(abs(float(f"{value:.3g}")))), 0, 6)))


def alike(values: Iterable[float]) -> Callable[[float], str]:
    """The same decimals all the way down a column: enough for three figures in the largest value."""
    sizes = np.abs([value for value in values if np.isfinite(value)])
    if (sizes == np.round(sizes)).all():
        return rounded
    return partial(rounded, decimals=int(np.clip(2 - np.floor(np.log10(sizes.max())), 0, 8)))


def in_words(amount: float) -> str:
    """For a sentence: 4.52 million, or 452,000."""
    near = float(f"{amount:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(near) >= size:
            return f"{rounded(near / size, max(0, 2 - int(np.log10(abs(near) / size))))} {word}"
    return three_figures(near)


@dataclass(frozen=True)
class Unit:
    """The unit of the amounts in a table."""

    size: float
    decimals: int
    name: str

    @classmethod
    def suiting(cls, amount: float) -> Self:
        """The largest unit that leaves ``amount`` four figures or more."""
        if abs(amount) >= 1e8:
            return cls(1e6, int(abs(amount) < 1e10), "millions")
        if abs(amount) >= 1e5:
            return cls(1e3, int(abs(amount) < 1e6), "thousands")
        return cls(1, 0 if abs(amount) >= 1e3 else 2, "")

    @property
    def caption(self) -> str:
        return f"Amounts in {self.name}" if self.name else "Amounts in full"

    def __call__(self, amount: float, *, signed: bool = False) -> str:
        return rounded(amount / self.size, self.decimals, signed=signed)
