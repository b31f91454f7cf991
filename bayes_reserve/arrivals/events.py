"""Finding the accident periods that stand far apart from their neighbours, such as a storm's or a lockdown's.

Left among the ordinary shocks, a few of them would widen every period's, and bend the season.
"""

import numpy as np

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.arrivals.grid_layout import GridLayout
from bayes_reserve.arrivals.volume import counts_and_volume
from bayes_reserve.blocks.timing import years_from_valuation
from bayes_reserve.claims.history import History

NEIGHBOURS = 4  # on each side
FAR = 4.0  # standard deviations
MATURE = 0.8  # with less of its claims reported, an odd count may only be odd reporting


def unusual_periods(history: History, layout: GridLayout) -> Array:
    """A mask over the accident periods."""
    counts, volume, reported_share = counts_and_volume(history, layout)
    telling = volume * counts.sum() > volume.sum()  # exposed enough to expect a claim
    z = np.zeros(len(counts))
    z[telling] = _distance_from_neighbours(counts[telling] + 0.5, volume[telling])
    years = years_from_valuation(history, layout.accident_edges)
    middles = (years[1:] + years[:-1]) / 2
    # What comes back every year is the season's to explain.
    seasonal = [z[band_of(middles + shift, years[:-1])] * np.sign(z) > FAR / 2 for shift in (-1, 1)]
    return (np.abs(z) > FAR) & (reported_share > MATURE) & ~np.any(seasonal, axis=0)


def _distance_from_neighbours(counts: Array, volume: Array) -> Array:
    """Of each period's log rate from the median around it, in standard deviations."""
    rate, size = counts / volume, len(counts)
    inner = range(2, size - 2)
    if len(inner) < 2 * NEIGHBOURS:
        return np.zeros(size)
    usual = rate.copy()
    for i in inner:  # as many on each side, so that a steady trend leaves no residual
        reach = np.arange(1, min(NEIGHBOURS, i, size - 1 - i) + 1)
        usual[i] = np.median(rate[np.append(i - reach, i + reach)])
    residual = np.log(rate / usual)
    spread = 1.48 * np.median(np.abs(residual[inner]))
    return residual / np.sqrt(spread**2 + 1 / np.minimum(usual * volume, counts))
