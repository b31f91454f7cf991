"""Gamma ratios for a few hundred payments at a time.

Each payment gets the number that `blocks.paths.gamma` would draw from its stream. But here all take one try before
any takes the next, and a try has no branches, so the processor runs several at once.
"""

from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.elementary import exp, log
from bayes_reserve.blocks.paths import STRIDE, inline, tight_kernel, uniform_at

LENGTH = 512  # so that the queue and its paths stay in the cache
MOST_TRIES = 10_000  # a few do, but a NaN must not hang the run
BELOW, EITHER, ABOVE = -1.0, 0.0, 1.0
NONE = -1.0  # in place of a boost or a ratio that is still to be drawn


class Queue(NamedTuple):
    """One thread's working space, with an entry for each payment that waits for its ratio."""

    path: Array  # its position
    stream: Array
    shape: Array
    side: Array  # of one, on which the ratio must fall
    boost: Array  # Marsaglia and Tsang's factor for a shape below one, which outlasts a failed try
    ratio: Array

    @classmethod
    def empty(cls) -> "Queue":
        return cls(*np.zeros((2, LENGTH), np.uint64), *np.zeros((4, LENGTH)))


@tight_kernel
def scale_by_ratios(paths: Array, queue: Queue, count: int) -> None:
    """Multiply the amounts of the first ``count`` entries' paths by a gamma of their shape with mean one."""
    position, stream, shape, side, boost, ratio = queue
    for i in range(count):
        boost[i] = NONE
    for _ in range(MOST_TRIES):
        if not count:
            return
        _try_once(stream, shape, side, boost, ratio, count)
        left = 0
        for i in range(count):
            path, factor = paths[position[i]], abs(ratio[i])  # one, while there is none
            path.stream, path.amount, path.real = stream[i], path.amount * factor, path.real * factor
            position[left], stream[left], shape[left] = position[i], stream[i], shape[i]
            side[left], boost[left] = side[i], boost[i]
            left += ratio[i] == NONE
        count = left
    for i in range(count):
        paths[position[i]].amount = np.nan


@tight_kernel
def _try_once(streams: Array, shapes: Array, sides: Array, boosts: Array, ratios: Array, count: int) -> None:
    for i in range(count):
        stream, shape = streams[i], shapes[i]
        is_boosted = (boosts[i] == NONE) & (shape < 1)
        boost = exp(log(uniform_at(stream + STRIDE)) / shape)
        boosts[i] = boost if is_boosted else abs(boosts[i])
        streams[i] = stream + STRIDE if is_boosted else stream
    for i in range(count):
        stream, x, radius = _point(streams[i])
        again, other_x, other_radius = _point(stream)
        if radius >= 1:
            stream, x, radius = again, other_x, other_radius
        is_inside = radius < 1
        ratios[i] = x * np.sqrt(-2 * log(radius) / radius) if is_inside else np.nan
        streams[i] = stream + STRIDE if is_inside else stream
    for i in range(count):
        x, shape = ratios[i], shapes[i]
        d = shape + (1.0 if shape < 1 else 0.0) - 1 / 3
        v = (1 + x / np.sqrt(9 * d)) ** 3
        is_gamma = (v > 0) & (log(uniform_at(streams[i])) < x * x / 2 + d * (1 - v + log(v)))
        ratio = max(d * v * boosts[i], 1e-30) / shape
        is_wanted = (sides[i] == EITHER) | ((ratio < 1) == (sides[i] == BELOW))
        ratios[i] = ratio if is_gamma & is_wanted else NONE
        boosts[i] = NONE if is_gamma else boosts[i]


@inline
def _point(stream: np.uint64) -> tuple[np.uint64, float, float]:
    """The stream after a point in the square, the point's first coordinate, and its squared radius."""
    x, y = 2 * uniform_at(stream + STRIDE) - 1, 2 * uniform_at(stream + STRIDE + STRIDE) - 1
    return stream + STRIDE + STRIDE, x, x * x + y * y
