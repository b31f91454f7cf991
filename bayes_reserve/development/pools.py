"""Which intervals of age hold too little data for hazards of their own, and whose they share."""

import numpy as np

from bayes_reserve.arrays import Array

LEAST_EVENTS = 10  # seen or expected, for an interval to stand alone


def pools_of(counts: Array) -> Array:
    """Number the runs of intervals that share their hazards, given ticks by interval and outcome.

    From the oldest down, intervals are joined until they hold enough events, or enough time at risk that a lack of
    events is itself evidence. The last pool carries the whole run-off, so there only closings count.
    """
    ticks, events = counts.sum(1), counts[:, 2:].sum(1)
    starts, stop = [], len(counts)
    for first in range(len(counts) - 1, -1, -1):
        # The rate to expect is that of the nearest younger intervals with enough events, or else of the whole book.
        enough = [i for i in range(first) if events[i:first].sum() >= LEAST_EVENTS]
        near = slice(enough[-1], first) if enough else slice(None)
        expected = ticks[first:stop].sum() * events[near].sum() / max(ticks[near].sum(), 1)
        if max(events[first:stop].sum(), expected) >= LEAST_EVENTS:
            starts.append(first)
            stop, events = first, counts[:, 1:].sum(1)
    # What is left at the youngest ages joins the pool after it.
    return np.isin(np.arange(len(counts)), starts[:-1]).cumsum()


def pooled_ages(pools: Array, months: Array) -> str:
    """The ages of each pool of several intervals, in words. ``months`` are the intervals' lower edges."""
    spans = []
    for pool in np.flatnonzero(np.bincount(pools) > 1):
        first, stop = np.searchsorted(pools, [pool, pool + 1])
        end = f"to {months[stop]:g}" if stop < len(pools) else "on"
        spans.append(f"from month {months[first]:g} {end}")
    return ", and ".join(spans)
