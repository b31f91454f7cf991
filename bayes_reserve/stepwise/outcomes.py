"""What a step can do to a claim, as classes that a multinomial regression can choose among.

First the claim's cost is revised: what it pays in the step plus its estimate at the end, its *total*, is some multiple
of the estimate at the start. Then that total is settled: all of it is paid and the claim closes, or a share is paid and
the rest is the new estimate. So only a revision changes the reserve, and a settlement moves its timing.
"""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.records import Record

SPECK = 1e-9  # of the floor: the rounding in a sum that should be zero
RECOVERY, NIL, FIRST_RATIO = range(3)  # the classes of a revision
CLOSES, PAYS_ALL, PAYS_NOTHING, FIRST_SHARE = range(4)  # and of a settlement
# Narrow near no change, where most totals are, so that a class's mean says all that matters.
RISES = np.array([0.02, 0.06, 0.12, 0.2, 0.32, 0.5, 0.75, 1.05, 1.4, 1.8, 2.3, 2.9, 3.6, 4.4, 5.3, 6.3, 7.4, 8.6])
LOG_RATIO_EDGES = np.append(-RISES[11::-1], RISES)
# With no estimate the money lies at large ratios, where a wide class would give large claims the mean of small.
LOG_AMOUNT_EDGES = np.concatenate([[0.1, 0.3, 0.6], np.arange(10, 56, 3.5) / 10, [6.1, 6.8, 7.6, 8.6]])
SHARE_EDGES = np.array([0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.55, 0.7, 0.8, 0.9, 0.96])
RECOVERY_QUANTILES = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Revisions(Record):
    """Classes of log((total + floor) / (estimate + floor)), after those of a negative and of a zero total."""

    edges: Array
    centres: Array  # by class; within one, the log ratio is uniform
    widths: Array
    recoveries: Array  # equally likely negative totals, as shares of the paid

    @classmethod
    def find(cls, estimate: Array, paid: Array, total: Array, floor: float) -> "Revisions":
        positive = total > SPECK * floor
        ratios, money = _log_ratio(estimate, total, floor)[positive], estimate[positive] + floor
        low, high = (ratios.min(), ratios.max()) if positive.any() else (0, 0)
        edges = LOG_RATIO_EDGES if estimate.any() else LOG_AMOUNT_EDGES
        edges = edges[(low < edges) & (high > edges)]
        bounds, chosen = np.concatenate([[low - 0.3], edges, [high + 0.3]]), np.searchsorted(edges, ratios)

        def average(values: Array, otherwise: Array, weights: Array) -> Array:
            sums, counts = (np.bincount(chosen, each, len(otherwise)) for each in (values * weights, weights))
            return np.where(counts > 0, sums / np.maximum(counts, 1e-300), otherwise)

        middles, each = (bounds[1:] + bounds[:-1]) / 2, np.ones(len(ratios))
        # Each class keeps the money that it held, and no more spread than it had, so that a fixed benefit stays fixed.
        means = np.log(average(np.exp(ratios), np.exp(middles), money))
        spread = average((ratios - average(ratios, middles, each)[chosen]) ** 2, np.diff(bounds) ** 2 / 12, each)
        widths = np.minimum(np.sqrt(12 * spread), np.diff(bounds)) + 1e-9
        return cls(
            edges=edges,
            centres=np.append([0, 0], means - np.log(np.sinh(widths / 2) / (widths / 2))).round(8),
            widths=np.append([0, 0], widths).round(8),
            recoveries=_recoveries(total[total < -SPECK * floor], paid[total < -SPECK * floor]),
        )

    @property
    def mean_ratios(self) -> Array:
        half = np.maximum(self.widths, SPECK) / 2
        return np.exp(self.centres) * np.sinh(half) / half

    @property
    def labels(self) -> list[str]:
        return ["recovery", "nil", "least ratio", *(f"ratio from {ratio:.3g}" for ratio in np.exp(self.edges))]

    def classify(self, estimate: Array, total: Array, floor: float) -> Array:
        ratio = FIRST_RATIO + np.searchsorted(self.edges, _log_ratio(estimate, total, floor))
        return np.select([total < -SPECK * floor, total <= SPECK * floor], [RECOVERY, NIL], ratio)


def _log_ratio(estimate: Array, total: Array, floor: float) -> Array:
    return np.log((np.maximum(total, 0) + floor) / (estimate + floor)).round(9)


def _recoveries(totals: Array, paid: Array) -> Array:
    if not len(totals):
        return np.zeros(1)
    bases = np.maximum(paid, -totals)
    shares = np.quantile(-totals / bases, (np.arange(RECOVERY_QUANTILES) + 0.5) / RECOVERY_QUANTILES)
    return (shares * min(-totals.sum() / bases.sum() / shares.mean(), 1 / shares.max())).round(8)


@dataclass(frozen=True, kw_only=True, eq=False)
class Settlements(Record):
    """Classes of the share of the total that is paid. Without estimates there are only the first two."""

    shares: Array  # by class

    @classmethod
    def find(cls, payment: Array, total: Array, is_open: Array, has_estimates: bool) -> "Settlements":
        if not has_estimates:
            return cls(shares=np.ones(2))
        bounds = np.concatenate([[0], SHARE_EDGES, [1]])
        middles = np.append([1, 1, 0], (bounds[1:] + bounds[:-1]) / 2)
        chosen = cls.classify(payment, total, is_open)
        paid, whole = (np.bincount(chosen, each, len(middles)) for each in (payment, total))
        is_seen = (whole > 0) & (np.arange(len(middles)) >= FIRST_SHARE)
        return cls(shares=np.where(is_seen, paid / np.where(is_seen, whole, 1), middles).round(8))

    @property
    def labels(self) -> list[str]:
        shares = [f"pays from {edge:.0%}" for edge in (0, *SHARE_EDGES)]
        return ["closes", "pays all and stays open", "pays nothing", *shares][: len(self.shares)]

    @staticmethod
    def classify(payment: Array, total: Array, is_open: Array) -> Array:
        share = FIRST_SHARE + np.searchsorted(SHARE_EDGES, (payment / np.where(total > 0, total, 1)).round(9))
        return np.select([~is_open, (payment >= total) | (total <= 0), payment <= 0], range(FIRST_SHARE), share)
