"""How the accidents are spread within their periods.

The claims that cross from one period into the next come mostly from its last weeks. If volume moves in waves and a
period is taken as flat, only the effects on reporting can explain their number. Those effects then grow large, and
carry the waves into the forecast as if they were changes in reporting.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, stats

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.arrivals.grid_cells import Origins
from bayes_reserve.arrivals.grid_layout import GridLayout, claim_features
from bayes_reserve.claims.history import History

PIECE_DAYS = 7
BY_CHANCE = 0.001  # periods stay flat unless chance would make them so uneven less often than this
SURGE, WEEKS_AROUND = 1.5, 9  # a week's rate over the median of so many, from which it may hold a storm
MOSTLY_REPORTED = 2 / 3
YOUNG_STORM = (
    "The accidents of the week from {} look like a catastrophe's, and many are still to be reported. Their number "
    "rests on the first few reports and may be far out, either way. Check the IBNR against what you know of the event."
)


def with_shape_within_periods(history: History, layout: GridLayout) -> GridLayout:
    """With a factor for each week (each month, if dates are months), and for each day of a storm's week."""
    edges, length = layout.accident_edges, max(PIECE_DAYS / history.clock.days, 1)
    cuts = [np.linspace(begin, end, max(round((end - begin) / length), 1) + 1) for begin, end in pairwise(edges)]
    pieces = np.unique(np.concatenate(cuts).round().astype(np.int64))
    counts, volume, reported_share = counts_and_volume(history, replace(layout, accident_edges=pieces))
    is_storm = _storms(history, layout, pieces, counts / (volume + 1e-9))
    young = history.clock.labels(pieces[:-1][is_storm & (reported_share < MOSTLY_REPORTED)])
    warnings = [*layout.warnings, *map(YOUNG_STORM.format, young[:1])]
    if is_storm.any():
        pieces = np.union1d(pieces, pieces[0] + np.flatnonzero(np.repeat(is_storm, np.diff(pieces))))
        counts, volume, _ = counts_and_volume(history, replace(layout, accident_edges=pieces))
    return replace(layout, tick_factors=_factors(history, edges, pieces, counts, volume), warnings=warnings)


def _factors(history: History, edges: Array, pieces: Array, counts: Array, volume: Array) -> Array | None:
    """A factor on each tick's exposure that leaves its period's total as it is; None if the periods look flat.

    A piece's factor is its posterior mean under a gamma prior, whose variance is what the pieces show beyond Poisson
    noise.
    """
    period = band_of(pieces[:-1], edges[:-1])
    share, expected = _if_flat(period, counts, volume)

    telling = expected > 0.5
    freedom, squares = (1 - share)[telling], (counts - expected)[telling] ** 2
    if freedom.sum() < 1 or stats.chi2.sf((squares / expected[telling]).sum(), freedom.sum()) > BY_CHANCE:
        return None
    variance = (squares / expected[telling] - freedom).sum() / (expected[telling] @ freedom)
    factor = np.repeat((1 + variance * counts) / (1 + variance * expected), np.diff(pieces))
    exposure, period = history.exposure_weights(edges[-1]) + 1e-300, np.repeat(period, np.diff(pieces))
    return factor * (np.bincount(period, exposure) / np.bincount(period, exposure * factor))[period]


def _storms(history: History, layout: GridLayout, weeks: Array, rate: Array) -> Array:
    """A mask of the weeks that have many claims, spread far more unevenly than those of the book's usual week.

    A storm's claims are reported on the clock of its own day. Spread over its week, they would pass for a sharp
    change in reporting, and multiply the late count.
    """
    surges = (rate > SURGE * ndimage.median_filter(rate, WEEKS_AROUND, mode="mirror")) & (np.diff(weeks) > 1)
    if not surges.any():
        return surges
    days = np.arange(weeks[0], weeks[-1] + 1)
    counts, volume, _ = counts_and_volume(history, replace(layout, accident_edges=days))
    week = band_of(days[:-1], weeks[:-1])
    expected, freedom = _if_flat(week, counts, volume)[1], np.maximum(np.diff(weeks) - 1, 1)
    misfit = np.bincount(week, (counts - expected) ** 2 / np.maximum(expected, 1))
    usual = max(np.median(misfit / freedom), 1)  # above one where, say, weekends are quiet
    return surges & (stats.chi2.sf(misfit / usual, freedom) < BY_CHANCE / len(rate))


def _if_flat(period: Array, counts: Array, volume: Array) -> tuple[Array, Array]:
    """Each piece's share of its period's volume, and that share of the period's claims."""
    share = volume / (np.bincount(period, volume)[period] + 1e-9)
    return share, share * np.bincount(period, counts)[period]


def counts_and_volume(history: History, layout: GridLayout) -> tuple[Array, Array, Array]:
    """By period: the claims, their exposure under one delay curve for all, and the share that could be reported."""
    origins, features = Origins(history, layout, layout.accident_edges), claim_features(history, layout)
    now = layout.through(history.now)
    seen = origins.pairs(layout.delay_edges, history.records_start, now, now)
    whole = origins.pairs(layout.delay_edges, -np.inf, np.inf, now)
    counts = np.bincount(features["accident_period"], minlength=seen.shape[0])
    by_band, rate = np.bincount(features["delay_band"], minlength=seen.shape[1]), np.ones(len(counts))
    for _ in range(20):
        density = by_band / (rate @ seen + 1e-9)
        rate = counts / (seen @ density + 1e-9)
    return counts, seen @ density, seen @ density / (whole @ density + 1e-9)
