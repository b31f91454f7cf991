"""The state of a claim in a simulation, which all blocks share, and its private stream of random numbers.

Because each path carries its own stream, its fate does not depend on which others are simulated with it.
"""

from typing import Any

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.kernels import inline as inline
from bayes_reserve.backend.kernels import kernel as kernel
from bayes_reserve.backend.kernels import tight_kernel as tight_kernel
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, NOTHING, PAYMENT

PARTS = ("rbns", "ibnr", "upr")
RBNS, IBNR, UPR = range(3)
LEAP = 3.0  # times the mean of the claim's earlier payments
STRIDE = np.uint64(0x9E3779B97F4A7C15)  # by which a stream moves on for each number

PATH = np.dtype(
    [
        ("stream", "u8"),
        ("time", "f8"),  # the simulation has run up to here
        ("limit", "f8"),  # and stops here
        ("paid", "f8"),
        ("prepaid", "f8"),  # already paid towards the next payment
        ("amount", "f8"),  # of the current event
        ("real", "f8"),  # the same in the money of the valuation date
        ("real_sum", "f8"),  # of earlier payments of known size, without recoveries
        ("real_last", "f8"),
        ("memory", "f8"),  # the development block's own; NaN until it sets it
        ("estimate", "f8"),  # the case estimate, in a model that draws it
        ("first_incurred", "f4"),
        ("draw", "i4"),  # within the chunk
        ("claim", "i4"),  # its position in the history, or past that for a claim not yet reported
        ("profile", "i4"),
        ("accident", "i4"),
        ("report", "i4"),
        ("tick", "i4"),  # of the current event
        ("last_event", "i4"),  # the tick of the latest payment or closing before it, or of the report
        ("count", "i4"),  # of earlier payments
        ("known", "i4"),  # how many of them are in real_sum
        ("segment", "i2"),
        ("quiet", "i2"),  # the steps since a closed claim last moved
        ("part", "i1"),
        ("event", "i1"),
        ("closed", "?"),
        ("has_leapt", "?"),  # whether any payment in real_sum was a `LEAP`
    ],
    align=True,
)


@inline
def _scramble(z: Any) -> Any:
    """The output function of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform_at(stream: Any) -> float:
    return (np.int64(_scramble(stream) >> np.uint64(12)) + 0.5) / 2.0**52


@inline
def uniform(path: Any) -> float:
    path.stream += STRIDE
    return uniform_at(path.stream)


@inline
def exponential(path: Any) -> float:
    return -np.log(uniform(path))


@inline
def normal(path: Any) -> float:
    while True:
        x, y = 2 * uniform(path) - 1, 2 * uniform(path) - 1
        radius = x * x + y * y
        if radius < 1:
            return x * np.sqrt(-2 * np.log(radius) / radius)


@inline
def gamma(path: Any, shape: float) -> float:
    """Marsaglia and Tsang's (2000) method."""
    boost = uniform(path) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        x = normal(path)
        v, u = (1 + x / np.sqrt(9 * d)) ** 3, uniform(path)
        if v > 0 and (u < 1 - 0.0331 * x**4 or np.log(u) < x * x / 2 + d * (1 - v + np.log(v))):
            return max(d * v * boost, 1e-30)


@inline
def last_reached(edges: Array, value: float) -> int:
    """The last of ``edges`` that is at most ``value``, or the first. NumPy's search takes seconds to compile."""
    first, stop = 0, len(edges)
    while stop - first > 1:
        middle = (first + stop) // 2
        first, stop = (middle, stop) if edges[middle] <= value else (first, middle)
    return first


@inline
def pays(path: Any) -> bool:
    return path.event == PAYMENT or path.event == CLOSING_WITH_PAYMENT


@inline
def ceded_part(path: Any, retention: float, limit: float) -> float:
    """How much of the current payment falls in the layer, given what the claim has paid before."""
    return min(max(path.paid + path.amount - retention, 0.0), limit) - min(max(path.paid - retention, 0.0), limit)


@inline
def happen(path: Any, time: float, event: int) -> None:
    """Set the path's next event, unless ``time`` is past its limit."""
    if time < path.limit:
        path.tick, path.event = np.floor(time), event
    else:
        path.event = NOTHING


@inline
def seed_stream(path: Any, keys: Array) -> None:
    path.stream = _scramble(keys[path.draw] ^ _scramble(np.uint64(path.claim) + np.uint64(1)))


@kernel
def seeds_for(keys: Array, purpose: int) -> Array:
    seeds = np.empty(len(keys), np.uint32)
    for i, key in enumerate(keys):
        seeds[i] = _scramble(key + np.uint64(purpose)) >> np.uint64(32)
    return seeds


@kernel
def seeded_normals(seeds: Array, count: int) -> Array:
    normals = np.empty((len(seeds), count))
    for i, seed in enumerate(seeds):
        np.random.seed(seed)
        for j in range(count):
            normals[i, j] = np.random.standard_normal()
    return normals


@tight_kernel
def carry_on(paths: Array, reopening: bool) -> int:
    """Absorb each path's event into its state, move the live paths to the front, and count them."""
    live = 0
    for i in range(len(paths)):
        path = paths[i]
        if path.event == NOTHING or (path.event != PAYMENT and not reopening):
            continue
        if pays(path):
            path.count += 1
            path.paid += path.amount
            if path.real > 0:
                path.has_leapt |= path.real * path.known > LEAP * path.real_sum
                path.known += 1
                path.real_sum += path.real
                path.real_last = path.real
        path.closed |= path.event != PAYMENT
        path.last_event, path.time = path.tick, path.tick + 1
        path.amount = path.real = 0.0
        paths[live] = path
        live += 1
    return live
