"""The sum over a claim's hidden number of instalments.

``theta`` holds the parameters, with rates per tick, and a ``row`` holds one claim's statistics.
"""

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import inline, kernel

# A claim's row. Waits count the ticks without a payment, weighted by 1, j and j² for instalment j.
STATISTICS = ["payments", "paid at report", "waits", "waits by j", "waits by j squared", "idle ticks", "closed"]
COUNT, AT_REPORT, WAITS, WAITS_J, WAITS_JJ, IDLE, CLOSED = range(7)
# Places in theta: the paper's q, a, b and c; P(nil); then the chance of closing at once and the closing rate,
# first for a nil claim and then after the last instalment.
Q, A, B, C, NIL, NIL_AT_ONCE, NIL_RATE, LAST_AT_ONCE, LAST_RATE = range(9)
NEGLIGIBLE = -30.0


@kernel
def tables(theta: Array, most: int, most_seen: int) -> Array:
    """log P(n) + Σ over j ≤ k of log P(instalment j falls in a given tick), by (paid at report, k, n)."""
    q, a, b, c, nil = theta[Q], theta[A], theta[B], theta[C], theta[NIL]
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


@inline
def closing(theta: Array, row: Array, closes: bool) -> tuple[float, float, float]:
    """log P(what followed the latest payment, if it was the last), and its slopes in the chance and the rate."""
    if not closes:
        return 0.0, 0.0, 0.0
    at = LAST_AT_ONCE if row[COUNT] else NIL_AT_ONCE
    at_once, rate = theta[at], theta[at + 1]
    idle = row[IDLE] if row[COUNT] else max(row[IDLE] - 0.5, 0.0)
    if row[CLOSED] and idle == 0:
        return np.log(at_once), 1 / at_once, 0.0
    if row[CLOSED]:
        chance = -np.expm1(-rate)
        return np.log((1 - at_once) * chance) - rate * (idle - 1), -1 / (1 - at_once), 1 / chance - idle
    return np.log1p(-at_once) - rate * idle, -1 / (1 - at_once), -idle


@inline
def waiting(theta: Array, row: Array, n: int) -> float:
    """−log P(no payment in the ticks that had none), for a claim of ``n`` instalments."""
    base, b = theta[A] + theta[C] * n, theta[B]
    idle = (base + b * (row[COUNT] + 1)) ** 2 * row[IDLE] if n > row[COUNT] else 0.0
    return base * (base * row[WAITS] + 2 * b * row[WAITS_J]) + b * b * row[WAITS_JJ] + idle


@inline
def weigh(theta: Array, table: Array, row: Array, closes: bool, chances: Array) -> tuple[float, int]:
    """Theorem 3.2: fill ``chances[k:stop]`` with P(n | history); return log P(history) and ``stop``."""
    k = int(row[COUNT])
    logs, stop = table[int(row[AT_REPORT]), k], k + 1 if row[CLOSED] else table.shape[2]
    highest = -np.inf
    for n in range(k, stop):
        chances[n] = logs[n] - waiting(theta, row, n) + (closing(theta, row, closes)[0] if n == k else 0.0)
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


@kernel
def filtered(theta: Array, rows: Array, most: int, closes: bool) -> tuple[Array, Array]:
    """Each claim's log probability, and the distribution of its number of instalments."""
    table = tables(theta, most, int(rows[:, COUNT].max()))
    logs, chances = np.empty(len(rows)), np.zeros((len(rows), most + 1))
    for i in range(len(rows)):
        logs[i], stop = weigh(theta, table, rows[i], closes, chances[i])
        chances[i, stop:] = 0
    return logs, chances
