"""The hidden instalments' log-likelihood and its gradient, fast enough for a large book."""

from typing import Any

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.ops import vectorised
from bayes_reserve.blocks.paths import inline, kernel
from bayes_reserve.development.instalment_kernels import (
    AT_REPORT,
    CLOSED,
    COUNT,
    IDLE,
    LAST_AT_ONCE,
    LAST_RATE,
    NIL,
    NIL_AT_ONCE,
    NIL_RATE,
    WAITS,
    WAITS_J,
    WAITS_JJ,
    A,
    B,
    C,
    Q,
    closing,
    tables,
    waiting,
    weigh,
)

SMALLEST, LARGEST = 1e-100, 1e100  # within these, products neither overflow nor turn denormal, which is slow
STEEPEST = 1e4  # beyond this, a + bk + cn loses its digits to cancellation, and the noise can trap a chain
BLOCK = 64  # open claims that are weighed side by side


@kernel
def _sort_out(rows: Array) -> tuple[Array, Array, Array, Array]:
    """The closed claims' pools and their sizes; the open claims in order of their kind, and each kind's bounds.

    A closed claim's term is linear in its row, so like ones share their mean row. A kind is 2k + paid at report.
    """
    kinds, is_open = np.empty(len(rows), np.int64), np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        kinds[i], is_open[i] = 2 * rows[i, COUNT] + rows[i, AT_REPORT], rows[i, CLOSED] == 0
    n_kinds = (kinds.max() // 2 + 1) * 2
    pools, sizes, counts = np.zeros((2 * n_kinds, 7)), np.zeros(2 * n_kinds), np.zeros(n_kinds + 1, np.int64)
    for i in range(len(rows)):
        if is_open[i]:
            counts[kinds[i] + 1] += 1
        else:
            at = 2 * kinds[i] + (rows[i, IDLE] < 1)
            sizes[at] += 1
            for j in range(7):
                pools[at, j] += rows[i, j]
    for at in range(len(pools)):
        for j in range(7):
            pools[at, j] /= max(sizes[at], 1)
    bounds = np.cumsum(counts)
    order, places = np.empty(bounds[-1], np.int64), bounds.copy()
    for claim in np.flatnonzero(is_open):
        order[places[kinds[claim]]] = claim
        places[kinds[claim]] += 1
    return pools, sizes, order, bounds


@inline
def _add_score(
    gradient: Array, theta: Array, row: Array, closes: bool, done: float, more: float, mean: float, square: float
) -> None:
    """``done`` is the weight of n = k; the others are the sums over n > k of the weights times 1, n and n²."""
    a, b, c, k = theta[A], theta[B], theta[C], row[COUNT]
    following = a + b * (k + 1)
    idle, idle_n = row[IDLE] * (following * more + c * mean), row[IDLE] * (following * mean + c * square)
    whole, mean, square = done + more, mean + done * k, square + done * k * k
    gradient[A] -= 2 * ((a * whole + c * mean) * row[WAITS] + b * whole * row[WAITS_J] + idle)
    gradient[B] -= 2 * ((a * whole + c * mean) * row[WAITS_J] + b * whole * row[WAITS_JJ] + idle * (k + 1))
    gradient[C] -= 2 * ((a * mean + c * square) * row[WAITS] + b * mean * row[WAITS_J] + idle_n)
    if done > 0:
        _, by_chance, by_rate = closing(theta, row, closes)
        gradient[LAST_AT_ONCE if k else NIL_AT_ONCE] += done * by_chance
        gradient[LAST_RATE if k else NIL_RATE] += done * by_rate


@kernel
def _add_one(theta: Array, table: Array, row: Array, times: float, closes: bool, mass: Array, gradient: Array) -> float:
    """Add ``times`` claims like this one to the mass of each n and to the gradient; return their log probability."""
    k, chances = int(row[COUNT]), np.empty(table.shape[2])
    value, stop = weigh(theta, table, row, closes, chances)
    more, mean, square = 0.0, 0.0, 0.0
    for n in range(k, stop):
        mass[int(row[AT_REPORT]), k, n] += times * chances[n]
        share = times * chances[n] * (n > k)
        more, mean, square = more + share, mean + share * n, square + share * n * n
    _add_score(gradient, theta, row, closes, times * chances[k], more, mean, square)
    return times * value


@vectorised
def _run_up(steps: Array, first: int, ratio: Array, bend: Array, weights: Array, sums: Array) -> None:
    """Fill ``weights`` from n = ``first`` on, and sum them times 1, n and n².

    A claim's log weight is quadratic in n but for a shared table, so each weight follows from the one before
    with no exponential. It is also concave, so a weight that has fallen to the floor never rises again.
    """
    weights[first], sums[0], sums[1], sums[2] = 1.0, 1.0, first, first * first
    for n in range(first + 1, len(weights)):
        step, x = steps[n - 1], float(n)
        for i in range(len(ratio)):
            weight = min(max(weights[n - 1, i] * ratio[i] * step, SMALLEST), LARGEST)
            weights[n, i], ratio[i] = weight, max(ratio[i] * bend[i], SMALLEST)
        for i in range(len(ratio)):
            sums[0, i] += weights[n, i]
            sums[1, i] += weights[n, i] * x
            sums[2, i] += weights[n, i] * (x * x)


@vectorised
def _add_mass(mass: Array, first: int, weights: Array, scale: Array) -> None:
    for n in range(first, len(weights)):
        total = 0.0
        for i in range(len(scale)):
            total += weights[n, i] * scale[i]
        mass[n] += total


@kernel
def _add_open(
    theta: Array, table: Array, rows: Array, claims: Array, closes: bool, mass: Array, gradient: Array
) -> float:
    """`_add_one` for each of these open claims of one kind, a block at a time."""
    k, at_report = int(rows[claims[0], COUNT]), int(rows[claims[0], AT_REPORT])
    logs, total = table[at_report, k], 0.0
    steps, weights, sums = np.exp(logs[1:] - logs[:-1]), np.empty((len(logs), BLOCK)), np.empty((3, BLOCK))
    going_on, ratio, bend = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for begin in range(0, len(claims), BLOCK):
        size = min(BLOCK, len(claims) - begin)
        for i in range(size):
            row = rows[claims[begin + i]]
            waited = waiting(theta, row, k + 1)
            going_on[i], ratio[i] = logs[k + 1] - waited, np.exp(waited - waiting(theta, row, k + 2))
            bend[i] = np.exp(-2 * theta[C] ** 2 * (row[WAITS] + row[IDLE]))
        _run_up(steps, k + 1, ratio[:size], bend, weights, sums)
        scale = np.zeros(size)
        for i in range(size):
            row = rows[claims[begin + i]]
            if not sums[0, i] < LARGEST:  # the ceiling was reached, so this claim needs logarithms
                total += _add_one(theta, table, row, 1.0, closes, mass, gradient)
                continue
            ended = logs[k] - waiting(theta, row, k) + closing(theta, row, closes)[0]
            lesser = np.exp(-abs(ended - going_on[i]))
            done, each = (1.0, lesser) if ended > going_on[i] else (lesser, 1.0)
            whole = done + each * sums[0, i]
            total += max(ended, going_on[i]) + np.log(whole)
            done, each = done / whole, each / whole
            mass[at_report, k, k] += done
            scale[i] = each if each > SMALLEST**2 else 0.0
            _add_score(gradient, theta, row, closes, done, each * sums[0, i], each * sums[1, i], each * sums[2, i])
        _add_mass(mass[at_report, k], k + 1, weights, scale)
    return total


@kernel
def log_likelihood(theta: Array, rows: Array, settings: Any) -> tuple[Array, Array]:
    """The value and gradient. The gradient is the expected score of the complete data."""
    q, a, b, c, nil = theta[Q], theta[A], theta[B], theta[C], theta[NIL]
    if max(abs(a), abs(b), abs(c)) > STEEPEST:
        return np.full(1, -np.inf), np.zeros(9)
    pools, sizes, order, bounds = _sort_out(rows)
    most, closes, most_seen = settings[0], settings[1] > 0, len(pools) // 4 - 1
    table = tables(theta, most, most_seen)
    mass, gradient, total = np.zeros(table.shape), np.zeros(9), 0.0
    for at in np.flatnonzero(sizes):
        total += _add_one(theta, table, pools[at], sizes[at], closes, mass, gradient)
    for kind in range(len(bounds) - 1):
        claims = order[bounds[kind] : bounds[kind + 1]]
        if kind // 2 < most and len(claims) > 1:
            total += _add_open(theta, table, rows, claims, closes, mass, gradient)
        else:
            for i in claims:
                total += _add_one(theta, table, rows[i], 1.0, closes, mass, gradient)

    gradient[NIL] = mass[0, 0, 0] / nil
    for n in range(1, most + 1):
        later, at_once = 0.0, 0.0  # the mass of claims that have paid instalment k, by how they paid the first
        for k in range(min(n, most_seen), 0, -1):
            later, at_once = later + mass[0, k, n], at_once + mass[1, k, n]
            root = a + b * k + c * n
            whole = 2 * root / np.expm1(root * root)
            pull = later * whole + at_once * (root / np.expm1(root * root / 2) if k == 1 else whole)
            gradient[A] += pull
            gradient[B] += pull * k
            gradient[C] += pull * n
        weight = later + at_once + mass[0, 0, n]
        gradient[Q] += weight * ((n - 1) / q - 1 / (1 - q) + most * q ** (most - 1.0) / (1 - q ** float(most)))
        gradient[NIL] -= weight / (1 - nil)
    return np.full(1, total), gradient
