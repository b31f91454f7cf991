"""Array types and the small array recipes that several modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.errors import require_count

type Array = NDArray[Any]

FEW_EDGES = 20  # for which comparing every value with each beats a search


def first_of_run(*keys: Array) -> Array:
    """Mark each row whose keys differ from those of the row before."""
    first = np.ones(len(keys[0]), bool)
    first[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return first


def rank_in_run(counts: Array) -> Array:
    """Number the items of consecutive runs of the given lengths, each from zero."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def geometric_edges(stop: int, growth: float) -> Array:
    """Whole-number band edges from 0 to ``stop``: one apart at first, then widening by ``growth``."""
    edges = [0]
    while edges[-1] < stop:
        edges.append(min(stop, max(edges[-1] + 1, round(edges[-1] * growth))))
    return np.array(edges)


def band_of(values: Array, lower_edges: Array) -> Array:
    """The band of each value; the first and last bands are open."""
    if values.dtype == np.int64 and values.size > 1000 and np.ptp(values) < values.size // 2:
        # Many claims share each tick, so search once for each.
        lowest = values.min()
        return _search(np.arange(lowest, values.max() + 1), lower_edges)[values - lowest]
    return _search(values, lower_edges)


def _search(values: Array, lower_edges: Array) -> Array:
    if len(lower_edges) <= FEW_EDGES and values.size > 10_000:
        passed = np.full(values.shape, len(lower_edges[1:]), np.uint8)
        for edge in lower_edges[1:]:
            passed -= values < edge
        return passed.astype(np.intp)
    return np.maximum(np.searchsorted(lower_edges, values, side="right") - 1, 0)


def damped(distance: Array, limit: float) -> Array:
    """Follow ``distance`` up to zero, and past it level off at ``limit``."""
    return np.where(distance > 0, -limit * np.expm1(-np.maximum(distance, 0) / limit), distance)


def central_band(draws: Array, probability: float) -> Array:
    """Its lower and upper edge, over the first axis."""
    return np.quantile(draws, [(1 - probability) / 2, (1 + probability) / 2], axis=0)


def subsample(rows: Array | int, most: int) -> Array:
    """The same sorted choice every time, of these rows or of so many."""
    count = rows if isinstance(rows, int) else len(rows)
    return np.sort(np.random.default_rng(0).choice(rows, min(count, most), replace=False))


def resolve_seed(random_seed: int | None) -> int:
    """The given seed, or a fresh one that can be recorded."""
    if random_seed is None:
        return int(np.random.default_rng().integers(2**31))
    require_count("random_seed", random_seed, 0)
    return int(random_seed)


def seed_for(seed: int, purpose: str) -> int:
    return int(np.random.default_rng([seed, *purpose.encode()]).integers(2**31))
