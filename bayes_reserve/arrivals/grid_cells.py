"""The exposure and the claims in each cell of the arrivals' grid."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.arrivals.grid_layout import TO_MONDAY, GridLayout, claim_features, recorded
from bayes_reserve.claims.history import History


class Origins:
    """The accident ticks, grouped by what sets their rate: period, weekday and segment."""

    def __init__(self, history: History, layout: GridLayout, accident_edges: Array) -> None:
        self.ticks = np.arange(history.start, accident_edges[-1])
        segments: list[str | None] = [*history.profiles.segments] if layout.segments else [None]
        self.shape = (len(segments), len(accident_edges) - 1, 7 if layout.weekday else 1)
        weights = np.array([history.exposure_weights(accident_edges[-1], segment) for segment in segments])
        if layout.tick_factors is not None:
            weights = weights * np.append(layout.tick_factors, np.ones(len(self.ticks) - len(layout.tick_factors)))
        group = np.ravel_multi_index(
            (
                np.arange(len(segments))[:, None],
                band_of(self.ticks, accident_edges[:-1]),
                (self.ticks + TO_MONDAY) % self.shape[2],
            ),
            self.shape,
        )
        column = np.broadcast_to(np.arange(len(self.ticks)), group.shape)
        self.weights = sparse.csr_array(  # groups × ticks
            (weights.ravel() / layout.exposure_unit, (group.ravel(), column.ravel())),
            (np.prod(self.shape), len(self.ticks)),
        )

    def features(self, group: Array) -> dict[str, Array]:
        return dict(zip(("segment", "accident_period", "weekday"), np.unravel_index(group, self.shape), strict=True))

    def pairs(self, delay_edges: Array, begin: float, end: float, accidents_until: float) -> Array:
        """Exposure by group and band: the pairs of accident and report tick with the report in this span."""
        reach = np.clip(self.ticks[:, None] + delay_edges, begin, end)
        return self.weights @ (np.diff(reach) * np.clip(accidents_until - self.ticks, 0, 1)[:, None])

    def exposure(self, delay_edges: Array, report_edges: Array, now: float) -> Array:
        """The same for each report period up to ``now``."""
        return np.stack([self.pairs(delay_edges, *span, now) for span in pairwise(np.minimum(report_edges, now))])


def observed_cells(history: History, layout: GridLayout) -> tuple[dict[str, Array], Array, Array]:
    """The features, counts and exposures of the cells that the records cover."""
    origins, edges = Origins(history, layout, layout.accident_edges), layout.delay_edges
    exposure = origins.exposure(edges, layout.report_edges, layout.through(history.now))
    claims = claim_features(history, layout)
    group = np.ravel_multi_index((claims["segment"], claims["accident_period"], claims["weekday"]), origins.shape)
    events = np.zeros(exposure.shape)
    np.add.at(
        events,
        (claims["report_period"], group, claims["delay_band"]),
        history.delay[recorded(history)] < edges[-1],
    )
    report, group, band = np.nonzero(exposure)
    cells = origins.features(group) | {"delay_band": band, "report_period": report}
    return cells, events[report, group, band], exposure[report, group, band]
