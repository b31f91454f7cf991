"""On a large book, small claims take turns: each is simulated in one draw of every few, and stands in for the rest."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.history import History

CLAIMS_A_TURN = 25_000
CLOSED_WEIGHT = 0.25  # the work of a closed claim that may reopen, against an open one's
LARGEST_CLAIMS = 1000
FEW_IN_A_YEAR = 500  # open claims of a segment and accident year; so few have a shape that a sample would lose
LEAST_TURNS = 100  # the draws in which each claim is simulated


@dataclass(frozen=True, eq=False)
class Rota:
    always: Array  # the paths that are in every draw
    groups: list[Array]  # draw i has group i % len(groups)
    half: Array  # by claim: 1 or 2 within its group, or 0. The halves' difference measures a group's noise.
    error_ratio: float = 1.0  # of the mean's Monte Carlo error to that which the draws show

    @classmethod
    def of(cls, reported: Array, history: History, n_draws: int, most_groups: float = np.inf) -> "Rota | None":
        """None if the book or the number of draws is too small to gain from one."""
        if len(reported) < CLAIMS_A_TURN or most_groups < 2:
            return None
        is_open, size = ~reported["closed"], np.abs(reported["paid"]) + reported["estimate"]
        year = ((history.now - reported["accident"]) // history.clock.per_year).astype(np.int64)
        cell = reported["segment"] * (year.max() + 1) + year
        is_small = ~is_open | (np.bincount(cell, is_open)[cell] >= FEW_IN_A_YEAR)
        is_small[np.lexsort((size, is_open))[-LARGEST_CLAIMS:]] = False
        work = np.where(is_open, 1, CLOSED_WEIGHT)[is_small].sum()
        count = int(min(work / CLAIMS_A_TURN + 0.5, n_draws / LEAST_TURNS, most_groups))
        if count < 2:
            return None
        # Systematic samples of the sorted claims, so that the groups are alike.
        order = np.lexsort((size, cell, is_open))
        slot = np.full(len(reported), -1)
        slot[order[is_small[order]]] = np.arange(is_small.sum()) % (2 * count)
        half = np.zeros(history.n_claims, np.int8)
        half[reported["claim"][is_small]] = 1 + slot[is_small] // count
        return cls(reported[~is_small], [reported[is_small & (slot % count == i)] for i in range(count)], half)

    @property
    def paths_a_draw(self) -> int:
        return len(self.always) + len(self.groups[0])

    def in_words(self) -> str:
        return (
            f"To save time, {sum(map(len, self.groups)):,} small claims were each simulated in one draw of "
            f"{len(self.groups)}, and the noise that this adds was taken out. The other {len(self.always):,} reported "
            f"claims and all unreported ones are in every draw. The mean is unbiased, and its Monte Carlo error is "
            f"{self.error_ratio:.1f} times that shown. every_claim=True simulates every claim in every draw."
        )
