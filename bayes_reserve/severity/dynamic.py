"""Amounts fitted on their mean, with a heavy tail, inflation, and the effects of the claim's own history."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import TINY
from bayes_reserve.blocks import features
from bayes_reserve.blocks.protocol import Part, Projection, Severity, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History
from bayes_reserve.regression.amount_pilot import fit_pilot
from bayes_reserve.regression.amounts import declare_amounts
from bayes_reserve.regression.counts import declare_counts
from bayes_reserve.regression.ratios import GROUP, STAGES, log_density
from bayes_reserve.regression.terms import predictor
from bayes_reserve.severity.dynamic_layout import (
    CHANCES,
    AmountLayout,
    amount_layout,
    grouped,
    payment_classes,
    payment_features,
)
from bayes_reserve.severity.dynamic_prices import pricer


@dataclass(frozen=True, kw_only=True)
class Dynamic(Severity):
    """A gamma body with a generalised Pareto tail about a log-linear mean. Leaps and recoveries have their own."""

    kind: ClassVar[str] = "dynamic"
    layout_type: ClassVar[type[AmountLayout]] = AmountLayout
    uses_profiles: ClassVar[bool] = True
    handles_recoveries: ClassVar[bool] = True

    def _layout(self, history: History) -> AmountLayout:
        return amount_layout(history)

    def _parts(self, history: History, layout: AmountLayout) -> dict[str, Part]:
        parts: dict[str, Part] = {}
        classes = payment_classes(history, layout.bands)
        for name, size in layout.sizes.items():
            rows = np.flatnonzero(classes[name])
            cells = grouped(payment_features(history, layout.bands, rows), size)
            amounts = np.abs(history.payments.amount[rows])
            parts[name] = partial(declare_amounts, found=fit_pilot(size.mean, cells, amounts, size))
        for name, chance in layout.chances.items():
            rows = np.flatnonzero(classes[name])
            cells, events = payment_features(history, layout.bands, rows), classes[CHANCES[name]][rows]
            parts[name] = partial(
                declare_counts,
                regression=chance,
                cells=cells,
                events=events,
                exposure=np.ones(len(rows)),
                once_a_tick=True,
            )
        return parts

    def _from_stated(self, history: History, layout: AmountLayout, given: StatedValues) -> dict[str, Array]:
        size = layout.sizes["amount"]
        later = (len(size.thresholds) // len(size.groups) - 1, len(size.groups))
        values = given.effects(size.mean)
        if size.tail_by_stage:
            values["amount_tail_ratio"] = given.positive("amount_tail_ratio", len(STAGES) - 1, default=1)
        if size.skewed:
            values["amount_skew"] = given.take(
                "amount_skew", len(STAGES), len(size.skewed), default=0, low=0, high=0.99
            )
        return values | {
            "amount_shape_ratio": np.ones(later),
            "amount_shape": given.positive("amount_shape", len(size.groups)),
            "amount_tail_probability": given.take("amount_tail_probability", default=0, low=0, high=1),
            "amount_tail_scale": given.positive("amount_tail_scale", default=0.4),
            "amount_tail_index": given.positive("amount_tail_index", default=0.25),
        }

    def _resume(self, history: History, layout: AmountLayout, paths: Array) -> None:
        features.resume(history, layout.bands, paths)

    def _log_density(self, projection: Projection, payments: Array) -> Array:
        layout, amount = projection.layout, projection.history.payments.amount[payments]
        cells, classes = (
            payment_features(projection.history, layout.bands, payments),
            payment_classes(projection.history, layout.bands),
        )
        shares: dict[str, Any] = {"amount": 1.0}
        for name in reversed(layout.chances):
            chance = (
                -np.expm1(-np.exp(predictor(layout.chances[name], projection.values, cells))) * classes[name][payments]
            )
            shares[CHANCES[name]], shares["amount"] = shares["amount"] * chance, shares["amount"] * (1 - chance)
        logs = []
        for name, size in layout.sizes.items():
            mean = np.exp(predictor(size.mean, projection.values, cells) - size.mean.offset)
            group = grouped(cells, size)[GROUP]
            density = log_density(name, size, projection.values, np.abs(amount) / mean, group) - np.log(mean)
            logs.append(np.where((amount < 0) == (name == "recovered"), density + np.log(shares[name] + TINY), -np.inf))
        return np.logaddexp.reduce(logs)

    def _pricer(self, projection: Projection) -> Step:
        return pricer(projection)
