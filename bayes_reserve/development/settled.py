"""The stand-in for development in a model of IBNR alone: a claim is nil, or paid in full at its report."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.layout import DevelopmentLayout
from bayes_reserve.blocks.paths import happen, kernel, last_reached, uniform
from bayes_reserve.blocks.payments import delay_scale
from bayes_reserve.blocks.protocol import Development, Part, Projection, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, History


@dataclass(frozen=True, kw_only=True, eq=False)
class SettledLayout(DevelopmentLayout):
    bands: Array  # of the delay
    x: Array  # the centred log delay in each


@dataclass(frozen=True, kw_only=True)
class SettledAtReport(Development):
    kind: ClassVar[str] = "settled-at-report"
    layout_type: ClassVar[type[SettledLayout]] = SettledLayout
    by_delay: bool = False

    def _layout(self, history: History) -> SettledLayout:
        bands, x = delay_scale(history, history.delay[history.is_closed])
        return SettledLayout(bands=bands, x=x) if self.by_delay else SettledLayout(bands=bands[:1], x=np.zeros(1))

    def _parts(self, history: History, layout: SettledLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            band = band_of(history.delay, layout.bands)
            settled, nil = (
                np.bincount(band[which], minlength=len(layout.bands))
                for which in (history.is_closed, history.is_closed & (history.n_payments == 0))
            )
            start = (nil.sum() + 1) / (settled.sum() + 2)
            chance = graph.prior("nil_probability", pm.Beta, start=start, alpha=1, beta=1)
            odds = pm.math.logit(chance)
            if self.by_delay:
                slope = graph.prior("nil_delay_slope", pm.Normal, start=0, mu=0, sigma=0.3)
                odds = odds + slope * graph.data("nil_log_delay", layout.x)
            dim = graph.dim("nil_delay_band", history.clock.band_labels(layout.bands))
            observed = graph.data("nil_observed", nil.astype(np.int64))
            pm.Binomial("nil_claims", graph.data("nil_settled", settled), logit_p=odds, observed=observed, dims=dim)

        return {"nil": declare}

    def _from_stated(self, history: History, layout: SettledLayout, given: StatedValues) -> dict[str, Array]:
        return {"nil_probability": given.take("nil_probability", default=0, low=0, high=1)}

    def _stepper(self, projection: Projection) -> Step:
        bands = projection.layout.bands
        nil = expit(
            logit(projection.get("nil_probability"))[:, None]
            + np.outer(projection.get_or_zero("nil_delay_slope"), projection.layout.x)
        )
        return lambda paths: _settle(paths, bands, nil)


@kernel
def _settle(paths: Array, bands: Array, nil: Array) -> None:
    for path in paths:
        band = last_reached(bands, path.report - path.accident)
        is_nil = uniform(path) < nil[path.draw, band]
        happen(path, path.time, CLOSING_WITHOUT_PAYMENT if is_nil else CLOSING_WITH_PAYMENT)
