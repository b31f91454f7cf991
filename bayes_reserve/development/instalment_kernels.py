"""The sum over a claim's hidden number of instalments.

``theta`` is (q, a, b, c, P(nil)), then the chance of closing at once and the closing rate, first for a nil
claim and then after the last instalment. Rates are per tick.
"""

from typing import Any

import numpy as np
from numba import njit

from bayes_reserve.arrays import Array

# A claim's row. Waits count the ticks without a payment, weighted by 1, j and j² for instalment j.
STATISTICS = ["payments", "paid at report", "waits", "waits by j", "waits by j squared", "idle ticks", "closed"]
COUNT, AT_REPORT, WAITS, WAITS_J, WAITS_JJ, IDLE, CLOSED = range(7)
NEGLIGIBLE = -30.0

# Unless told, a kernel inherits PyTensor's fast math, whose whole powers need a symbol that LLVM may not find.
compiled = njit(cache=True, nogil=True, fastmath=False, error_model="numpy")
inlined = njit(cache=True, nogil=True, error_model="numpy", inline="always")


@compiled
def tables(theta: Array, most: int, most_seen: int) -> Array:
    """log P(n) + Σ over j ≤ k of log P(instalment j falls in a given tick), by (paid at report, k, n)."""
    q, a, b, c, nil = theta[0], theta[1], theta[2], theta[3], theta[4]
    table = np.empty((2, most_seen + 1, most + 1))
    table[:, 0, 0] = np.log(nil)
    for n in range(1, most + 1):
        table[:, 0, n] = np.log((1 - nil) * (1 - q) / (1 - q ** float(most))) + (n - 1) * np.log(q)
        for k in range(1, min(n, most_seen) + 1):
            rate = (a + b * k + c * n) ** 2
            whole = np.log(-np.expm1(-rate))
            table[0, k, n] = table[0, k - 1, n] + whole
            table[1, k, n] = table[1, k - 1, n] + (np.log(-np.expm1(-rate / 2)) if k == 1 else whole)
    return table


@inlined
def _closing(theta: Array, row: Array, closes: bool) -> tuple[float, float, float]:
    """log P(what followed the latest payment, if it was the last), and its slopes in the chance and the rate."""
    if not closes:
        return 0.0, 0.0, 0.0
    at = 7 if row[COUNT] else 5
    at_once, rate = theta[at], theta[at + 1]
    idle = row[IDLE] if row[COUNT] else max(row[IDLE] - 0.5, 0.0)
    if row[CLOSED] and idle == 0:
        return np.log(at_once), 1 / at_once, 0.0
    if row[CLOSED]:
        chance = -np.expm1(-rate)
        return np.log((1 - at_once) * chance) - rate * (idle - 1), -1 / (1 - at_once), 1 / chance - idle
    return np.log1p(-at_once) - rate * idle, -1 / (1 - at_once), -idle


@inlined
def weigh(theta: Array, table: Array, row: Array, closes: bool, chances: Array) -> tuple[float, int]:
    """Theorem 3.2: fill ``chances[k:stop]`` with P(n | history); return log P(history) and ``stop``."""
    a, b, c, k = theta[1], theta[2], theta[3], int(row[COUNT])
    logs, stop = table[int(row[AT_REPORT]), k], k + 1 if row[CLOSED] else table.shape[2]
    highest = -np.inf
    for n in range(k, stop):
        base = a + c * n
        waited = base * (base * row[WAITS] + 2 * b * row[WAITS_J]) + b * b * row[WAITS_JJ]
        after = _closing(theta, row, closes)[0] if n == k else -((base + b * (k + 1)) ** 2) * row[IDLE]
        chances[n] = logs[n] - waited + after
        highest = max(highest, chances[n])
    while stop > k + 1 and chances[stop - 1] - highest < NEGLIGIBLE:
        stop -= 1
    if stop == k + 1:
        chances[k] = 1.0
        return highest, stop
    total = 0.0
    for n in range(k, stop):
        chances[n] = np.exp(chances[n] - highest)
        total += chances[n]
    for n in range(k, stop):
        chances[n] /= total
    return highest + np.log(total), stop


@compiled
def filtered(theta: Array, rows: Array, most: int, closes: bool) -> tuple[Array, Array]:
    """Each claim's log probability, and the distribution of its number of instalments."""
    table = tables(theta, most, int(rows[:, COUNT].max()))
    logs, chances = np.empty(len(rows)), np.zeros((len(rows), most + 1))
    for i in range(len(rows)):
        logs[i], stop = weigh(theta, table, rows[i], closes, chances[i])
        chances[i, stop:] = 0
    return logs, chances


@compiled
def _pool_closed(rows: Array, most_seen: int) -> tuple[Array, Array]:
    """Rows and their weights. A closed claim's term is linear in its row, so like ones share their mean row."""
    n_pools = 4 * (most_seen + 1)
    pooled, weights, used = np.empty((n_pools + len(rows), 7)), np.ones(n_pools + len(rows)), n_pools
    pooled[:n_pools], weights[:n_pools] = 0, 0
    for i in range(len(rows)):
        if rows[i, CLOSED]:
            at = 4 * int(rows[i, COUNT]) + 2 * int(rows[i, AT_REPORT]) + (rows[i, IDLE] < 1)
            weights[at] += 1
            for j in range(7):
                pooled[at, j] += rows[i, j]
        else:
            for j in range(7):
                pooled[used, j] = rows[i, j]
            used += 1
    for at in range(n_pools):
        for j in range(7):
            pooled[at, j] /= max(weights[at], 1)
    return pooled[:used], weights[:used]


@compiled
def log_likelihood(theta: Array, rows: Array, settings: Any) -> tuple[Array, Array]:
    """The value and gradient. The gradient is the expected score of the complete data."""
    q, a, b, c, nil = theta[0], theta[1], theta[2], theta[3], theta[4]
    most, closes, most_seen = settings[0], settings[1] > 0, int(rows[:, COUNT].max())
    table, chances = tables(theta, most, most_seen), np.empty(most + 1)
    mass, gradient, total = np.zeros(table.shape), np.zeros(9), 0.0
    pooled, weights = _pool_closed(rows, most_seen)
    for i, times in enumerate(weights):
        if not times:
            continue
        row = pooled[i]
        value, stop = weigh(theta, table, row, closes, chances)
        total += times * value
        k, at_report = int(row[COUNT]), int(row[AT_REPORT])
        more, mean, square = 0.0, 0.0, 0.0
        mass[at_report, k, k] += times * chances[k]
        for n in range(k + 1, stop):
            mass[at_report, k, n] += chances[n]
            more, mean, square = more + chances[n], mean + chances[n] * n, square + chances[n] * n * n
        following = a + b * (k + 1)
        idle, idle_n = row[IDLE] * (following * more + c * mean), row[IDLE] * (following * mean + c * square)
        mean, square = mean + chances[k] * k, square + chances[k] * k * k
        gradient[1] -= 2 * times * ((a + c * mean) * row[WAITS] + b * row[WAITS_J] + idle)
        gradient[2] -= 2 * times * ((a + c * mean) * row[WAITS_J] + b * row[WAITS_JJ] + idle * (k + 1))
        gradient[3] -= 2 * times * ((a * mean + c * square) * row[WAITS] + b * mean * row[WAITS_J] + idle_n)
        if chances[k] > 0:
            _, by_chance, by_rate = _closing(theta, row, closes)
            gradient[7 if k else 5] += times * chances[k] * by_chance
            gradient[8 if k else 6] += times * chances[k] * by_rate

    gradient[4] = mass[0, 0, 0] / nil
    for n in range(1, most + 1):
        later, at_once = 0.0, 0.0  # the mass of claims that have paid instalment k, by how they paid the first
        for k in range(min(n, most_seen), 0, -1):
            later, at_once = later + mass[0, k, n], at_once + mass[1, k, n]
            root = a + b * k + c * n
            whole = 2 * root / np.expm1(root * root)
            pull = later * whole + at_once * (root / np.expm1(root * root / 2) if k == 1 else whole)
            gradient[1] += pull
            gradient[2] += pull * k
            gradient[3] += pull * n
        weight = later + at_once + mass[0, 0, n]
        gradient[0] += weight * ((n - 1) / q - 1 / (1 - q) + most * q ** (most - 1.0) / (1 - q ** float(most)))
        gradient[4] -= weight / (1 - nil)
    return np.full(1, total), gradient
