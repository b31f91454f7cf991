"""How the accidents are spread within their periods.

The claims that cross from one period into the next come mostly from its last weeks. If volume moves in waves and a
period is taken as flat, only the effects on reporting can explain their number. Those effects then grow large, and
carry the waves into the forecast as if they were changes in reporting.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import stats

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.arrivals.grid_cells import Origins
from bayes_reserve.arrivals.grid_layout import GridLayout, claim_features
from bayes_reserve.claims.history import History

PIECE_DAYS = 7
BY_CHANCE = 0.001  # periods stay flat unless chance would make them so uneven less often than this


def shape_within_periods(history: History, layout: GridLayout) -> Array | None:
    """A factor on each tick's exposure that leaves its period's total as it is; None if the periods look flat.

    Each week's factor (each month's, if dates are months) is its posterior mean under a gamma prior, whose variance
    is what the weeks show beyond Poisson noise.
    """
    edges, length = layout.accident_edges, max(PIECE_DAYS / history.clock.days, 1)
    cuts = [np.linspace(begin, end, max(round((end - begin) / length), 1) + 1) for begin, end in pairwise(edges)]
    pieces = np.unique(np.concatenate(cuts).round().astype(np.int64))
    counts, volume, _ = counts_and_volume(history, replace(layout, accident_edges=pieces))
    period = band_of(pieces[:-1], edges[:-1])
    share = volume / (np.bincount(period, volume)[period] + 1e-9)
    expected = share * np.bincount(period, counts)[period]

    telling = expected > 0.5
    freedom, squares = (1 - share)[telling], (counts - expected)[telling] ** 2
    if freedom.sum() < 1 or stats.chi2.sf((squares / expected[telling]).sum(), freedom.sum()) > BY_CHANCE:
        return None
    variance = (squares / expected[telling] - freedom).sum() / (expected[telling] @ freedom)
    factor = np.repeat((1 + variance * counts) / (1 + variance * expected), np.diff(pieces))
    exposure, period = history.exposure_weights(edges[-1]) + 1e-300, np.repeat(period, np.diff(pieces))
    return factor * (np.bincount(period, exposure) / np.bincount(period, exposure * factor))[period]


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
