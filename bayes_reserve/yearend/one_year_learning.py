"""Next year's mean reserve in each draw: its claims' values, plus what the year's experience teaches of the rest."""

from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.cores import on_all_cores, single_threaded_blas
from bayes_reserve.yearend.one_year_claims import Factors
from bayes_reserve.yearend.one_year_paths import (
    CLOSINGS,
    FOURTH_ROOTS,
    N_GROUPS,
    NIL_CLOSINGS,
    PAYMENTS,
    ROOTS,
    NextYear,
    Sums,
)
from bayes_reserve.yearend.one_year_ridge import additive, revalued

MOST_HELD = 4_000_000  # claims' states, from which the factors are fitted


class Outcomes(NamedTuple):
    paid: Array  # in the year, by draw and accident period
    reserve: Array  # the mean reserve at its end, likewise
    after: Array  # what was in fact paid later, likewise
    flows: Array  # the mean payments of each coming year


def outcomes(year: NextYear) -> Outcomes:
    sums, by_period, by_group = _valued(year)
    claims, after = by_period.sum(1), sums.after.sum(1)
    signals = [_signals(part) for part in (sums.by_group.sum(1, keepdims=True), sums.by_group, sums.late_in_year)]
    signals += [_signals(sums.by_segment)] * (sums.by_segment.shape[1] > 1)
    with single_threaded_blas():
        revision = revalued(np.column_stack([claims, *signals, by_group]), claims, after) - claims
        reserve = by_period.copy()
        for period in np.flatnonzero(sums.after.any(0) | by_period.any(0)):
            own = np.column_stack([revision, by_period[:, period], _signals(sums.by_period[:, [period]])])
            reserve[:, period] += additive(own, sums.after[:, period] - by_period[:, period])
    # What is too faint to find in any one period may be plain in the total, so the periods are made to add up to it.
    spread = (sums.after - reserve).std(0)
    share = spread / spread.sum() if spread.any() else np.full(len(spread), 1 / len(spread))
    reserve += np.outer(claims + revision - reserve.sum(1), share)
    return Outcomes(sums.paid, reserve + sums.hand_set, sums.after + sums.hand_set, sums.flows.sum(0) / len(after))


def _valued(year: NextYear) -> tuple[Sums, Array, Array]:
    """The sums, and the claims' values at the year's end by accident period and by group."""
    chunks = year.simulation.chunks()
    held = {chunks[0]: year.run(chunks[0])}
    # On a large book only some draws' states are held at once, taken evenly from all the chains.
    every = max(-(-len(held[chunks[0]][1]) * len(chunks) // MOST_HELD), 1)
    held |= zip(chunks[every::every], on_all_cores(year.run, chunks[every::every]), strict=True)
    factors = Factors.fitted([states for _, states in held.values()], year.simulation.history)

    def value(draws: range) -> tuple[Sums, Array, Array]:
        sums, states = held.pop(draws) if draws in held else year.run(draws)
        values, draw = factors.value(states), states["draw"] - draws.start
        by_period, by_group = (
            np.bincount(draw * n + states[name], values, len(draws) * n).reshape(-1, n).astype(float)
            for name, n in (("period", len(year.labels)), ("group", N_GROUPS))
        )
        return sums, by_period, by_group

    sums, by_period, by_group = zip(*on_all_cores(value, chunks), strict=True)
    return Sums(*map(np.concatenate, zip(*sums, strict=True))), np.concatenate(by_period), np.concatenate(by_group)


def _signals(sums: Array) -> Array:
    """Counts, and the mean size of a payment, which tells of other parameters than their number does."""
    signals = sums.copy()
    count = sums[..., PAYMENTS]
    for signal in (ROOTS, FOURTH_ROOTS):
        mean = sums[..., signal].sum(0) / np.maximum(count.sum(0), 1)
        signals[..., signal] -= count * mean
    signals[..., CLOSINGS] += sums[..., NIL_CLOSINGS]
    return signals.reshape(len(sums), -1)
