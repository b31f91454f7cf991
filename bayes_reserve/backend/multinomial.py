"""The normalisers of a multinomial logit whose log odds, in each cell, are a sum of one row from each of some tables.

Only the tables need exponentials. They are multiplied out into three larger ones, so a cell costs three rows however
many tables there are. The largest is never held whole: the cells come in runs that share a row of it.
"""

from collections.abc import Iterable
from functools import cache
from itertools import combinations
from math import factorial

import numpy as np
from scipy import sparse

from bayes_reserve.arrays import Array
from bayes_reserve.backend.kernels import vectorised
from bayes_reserve.backend.lanes import WIDTH, load, plus, repeated, store, summed, times

LOWEST, HIGHEST = -128.0, 60.0  # of one table's log odds, so that their product cannot overflow
# Between those limits, a series of the log odds over 2¹⁰, squared ten times, is their exponential to 12 digits.
HALVINGS, SERIES = 10, np.array([1 / factorial(power) for power in range(9, -1, -1)])
FAR_FROM_ONE = 1e50
BATCH = 8  # runs at a time, so that the processor has other work while it waits for a row or a quotient

type Group = tuple[int, ...]  # of tables


def normaliser_data(fixed: Array, bases: Array, rows: Array, totals: Array) -> list[Array]:
    """All but the first argument of `log_normalisers`.

    The tables lie end to end, and their log odds are ``fixed + bases @ effects``, by row and outcome. ``rows`` holds
    each cell's row in each table, and ``totals`` its count.
    """
    (second, in_second), (third, in_third), (first, in_first) = _merged(rows)
    lengths = np.bincount(in_first)
    # With runs of one length together, the processor can foresee where each ends.
    runs, order = np.argsort(lengths, kind="stable"), np.lexsort((totals, in_first, lengths[in_first]))
    products = [*second, *third, *first[runs]]
    in_batch = len(second) + len(third) + np.argsort(runs)[in_first] % BATCH
    compact = sparse.csr_array(bases)
    indices = [
        compact.indptr,
        compact.indices,
        np.cumsum([0, *map(len, products)]),
        np.concatenate(products),
        np.cumsum([0, *lengths[runs]]),
        len(fixed) + np.column_stack([in_second, len(second) + in_third, in_batch])[order],
    ]
    n_outcomes = fixed.shape[1]
    distinct, kinds = np.unique(fixed, axis=0, return_inverse=True)  # there are few, so they stay in the cache
    padded = np.pad(distinct, [(0, 0), (0, -n_outcomes % WIDTH)], constant_values=-np.inf)
    numbers = [np.ascontiguousarray(padded), np.array([n_outcomes]), compact.data, totals[order]]
    return numbers + [each.astype(np.uint32) for each in (kinds, *indices)]


def _merged(rows: Array) -> list[tuple[Array, Array]]:
    """Three groups of tables, the largest last: the combinations of their rows that occur, and each cell's."""

    @cache
    def numbered(tables: Group) -> Array:
        if not tables:
            return np.zeros(len(rows), np.int64)  # one row, which is the empty product
        return np.unique(numbered(tables[:-1]) * (rows.max() + 1) + rows[:, tables[-1]], return_inverse=True)[1]

    def size(tables: Group) -> int:
        return int(numbered(tables).max())

    def gathered(tables: Iterable[int], count: int) -> list[Group]:
        groups: list[Group] = [(table,) for table in tables]
        while len(groups) > count:
            first, second = min(combinations(groups, 2), key=lambda pair: size(pair[0] + pair[1]))
            groups = [group for group in groups if group not in (first, second)] + [first + second]
        return groups + [()] * (count - len(groups))

    every = range(rows.shape[1])
    largest = max(gathered(every, 3), key=size)
    # It takes any table that adds no row to it, since the others are then smaller and stay in the cache.
    largest += tuple(table for table in every if table not in largest and size((*largest, table)) == size(largest))
    groups = [*gathered((table for table in every if table not in largest), 2), largest]
    return [(rows[np.unique(numbered(g), return_index=True)[1]][:, list(g)], numbered(g)) for g in groups]


@vectorised
def log_normalisers(
    effects: Array,
    fixed: Array,
    n_outcomes: Array,
    weights: Array,
    totals: Array,
    kinds: Array,
    starts: Array,
    columns: Array,
    product_starts: Array,
    product_rows: Array,
    run_starts: Array,
    cell_rows: Array,
) -> tuple[Array, Array]:
    """Σ count × log Σ odds over the cells, and its gradient in the effects, which are by basis column and outcome.

    The rows of ``odds`` are the tables', then the stored products', and last those of the batch of runs. Those of
    ``pull`` are the counts that they expect.
    """
    n_rows, n, real = len(kinds), fixed.shape[1], n_outcomes[0]
    n_runs, n_columns = len(run_starts) - 1, len(effects) // real
    n_stored = len(product_starts) - 1 - n_runs
    size = (n_rows + n_stored + BATCH) * n
    room = np.empty(2 * size + 2 * n_columns * n + len(totals) + WIDTH)
    room = room[-np.int64(room.ctypes.data // 8) % WIDTH :]  # so that no load straddles two cache lines
    odds, pull, room = room[:size], room[size : 2 * size], room[2 * size :]
    wide, slopes, shares = room[: n_columns * n], room[n_columns * n : 2 * n_columns * n], room[2 * n_columns * n :]
    for at in range(size):
        pull[at] = 0
    for at in range(len(wide)):
        wide[at] = slopes[at] = 0

    for column in range(n_columns):
        for k in range(real):
            wide[np.uint64(column * n + k)] = effects[np.uint64(column * real + k)]
    for row in range(n_rows):
        for k in range(0, n, WIDTH):
            logs = load(fixed, kinds[row] * n + k)
            for at in range(starts[row], starts[row + 1]):
                logs = plus(logs, times(repeated(weights[at]), load(wide, columns[at] * n + k)))
            store(odds, row * n + k, logs)
    for at in range(n_rows * n):
        # The library's exponential takes one number at a time.
        small, value = min(max(odds[at], LOWEST), HIGHEST) / 2**HALVINGS, SERIES[0]
        for term in range(1, len(SERIES)):
            value = value * small + SERIES[term]
        for _ in range(HALVINGS):
            value *= value
        odds[at] = value if odds[at] != -np.inf else 0.0

    total, unlogged = 0.0, 1.0
    for top in range(0, n_runs, BATCH):
        bottom = min(top + BATCH, n_runs)
        # The stored products come with the first batch.
        for product in range(n_stored + top if top else 0, n_stored + bottom):
            begin, end = product_starts[product], product_starts[product + 1]
            for k in range(0, n, WIDTH):
                lanes = repeated(1.0)
                for at in range(begin, end):
                    lanes = times(lanes, load(odds, product_rows[at] * n + k))
                store(odds, (n_rows + product - top) * n + k, lanes)
        for cell in range(run_starts[top], run_starts[bottom]):
            second, third, own = cell_rows[cell, 0] * n, cell_rows[cell, 1] * n, cell_rows[cell, 2] * n
            lanes = repeated(0.0)
            for k in range(0, n, WIDTH):
                lanes = plus(lanes, times(times(load(odds, second + k), load(odds, third + k)), load(odds, own + k)))
            shares[cell] = summed(lanes)
        for cell in range(run_starts[top], run_starts[bottom]):
            whole = shares[cell]
            shares[cell] = totals[cell] / whole
            if totals[cell] != 1:
                total += totals[cell] * np.log(whole)
                continue
            unlogged *= whole  # most cells have a count of one, and many of those can share a logarithm
            if not 1 / FAR_FROM_ONE < unlogged < FAR_FROM_ONE:
                total, unlogged = total + np.log(unlogged), 1.0
        for run in range(top, bottom):
            first, last = run_starts[run], run_starts[run + 1]
            begin, end = product_starts[n_stored + run], product_starts[n_stored + run + 1]
            for k in range(0, n, WIDTH):
                shared, lanes = load(odds, (n_rows + n_stored + run - top) * n + k), repeated(0.0)
                for cell in range(first, last):
                    second, third = cell_rows[cell, 0] * n + k, cell_rows[cell, 1] * n + k
                    expected = times(times(load(odds, second), load(odds, third)), shared)
                    expected = times(expected, repeated(shares[cell]))
                    store(pull, second, plus(load(pull, second), expected))
                    store(pull, third, plus(load(pull, third), expected))
                    lanes = plus(lanes, expected)
                for at in range(begin, end):
                    place = product_rows[at] * n + k
                    store(pull, place, plus(load(pull, place), lanes))

    for product in range(n_stored):
        for k in range(0, n, WIDTH):
            lanes = load(pull, (n_rows + product) * n + k)
            for at in range(product_starts[product], product_starts[product + 1]):
                store(pull, product_rows[at] * n + k, plus(load(pull, product_rows[at] * n + k), lanes))
    for row in range(n_rows):
        for k in range(0, n, WIDTH):
            lanes = load(pull, row * n + k)
            for at in range(starts[row], starts[row + 1]):
                place = columns[at] * n + k
                store(slopes, place, plus(load(slopes, place), times(repeated(weights[at]), lanes)))
    gradient = np.zeros(len(effects))
    for column in range(n_columns):
        for k in range(real):
            gradient[np.uint64(column * real + k)] = slopes[np.uint64(column * n + k)]
    return np.full(1, total + np.log(unlogged)), gradient
