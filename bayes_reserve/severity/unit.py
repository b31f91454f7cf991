"""Payments of one unit each, so that a reserve counts payments."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.layout import Layout
from bayes_reserve.blocks.paths import kernel, pays
from bayes_reserve.blocks.protocol import Part, Projection, Severity, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History


@dataclass(frozen=True, kw_only=True)
class Unit(Severity):
    """Every payment is one unit, as in Zhang (2019). The reserve is then a count of payments."""

    kind: ClassVar[str] = "unit"
    layout_type: ClassVar[type[Layout]] = Layout
    counts_payments: ClassVar[bool] = True
    has_density: ClassVar[bool] = False
    needs_exact_dates: ClassVar[bool] = True  # loss runs do not show how many payments there were

    def _layout(self, history: History) -> Layout:
        return Layout(notes=["Every payment counts as one unit, so the reserve is a number of payments and not money."])

    def _parts(self, history: History, layout: Layout) -> dict[str, Part]:
        return {}

    def _from_stated(self, history: History, layout: Layout, given: StatedValues) -> dict[str, Array]:
        return {}

    def _pricer(self, projection: Projection) -> Step:
        return _price


@kernel
def _price(paths: Array) -> None:
    for path in paths:
        if pays(path):
            path.amount = path.real = 1.0
