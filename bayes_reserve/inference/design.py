"""A regression laid over cells of data, in the factored form that makes its likelihood cheap.

The features fall into three groups, so a cell's rate is the product of three table entries. The sum of
weight × rate over all cells then needs an exponential for each table row, and none for each cell.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from numba import njit
from scipy import sparse
from scipy.linalg import block_diag

from bayes_reserve.arrays import Array
from bayes_reserve.inference.terms import Features, Regression, features_of, locate

ROW_BLOCK = 512  # rows of weights that stay in the cache between the two passes over them


def distinct(features: Features, keys: list[str]) -> tuple[Array, dict[str, Array]]:
    """Number the distinct combinations of ``keys``, and return each one's features."""
    code = np.zeros(len(next(iter(features.values()))), np.int64)
    for key in keys:
        if code.max(initial=0) > 2**40:
            code = pd.factorize(code, sort=True)[0]
        code = code * (int(features[key].max(initial=0)) + 1) + features[key]
    index, found = pd.factorize(code, sort=True)
    example = np.empty(len(found), np.int64)
    example[index] = np.arange(len(index))
    return index, {key: features[key][example] for key in keys}


class Design:
    def __init__(self, regression: Regression, cells: Features) -> None:
        terms = regression["terms"]
        self.regression = regression
        self.level_bounds = np.cumsum([0, *(term["basis"].shape[0] for term in terms)])
        self.coefficient_bounds = np.cumsum([0, *(term["basis"].shape[1] for term in terms)])
        self.basis = block_diag(*(term["basis"] for term in terms))
        self.mean = np.repeat([term.get("mean", 0.0) for term in terms], np.diff(self.level_bounds))
        # Rounding makes the sampler's inputs the same, bit for bit, in any currency unit.
        self.mean[0] = round(self.mean[0] + regression["offset"], 8)

        tables, rows, waiting = [], [], list(enumerate(terms))
        self.table_bounds = [0]
        for keys in regression["groups"]:
            index, features = distinct(cells, keys)
            size = int(index.max()) + 1
            table = sparse.csr_array((size, self.level_bounds[-1]))
            for i, term in [(i, term) for i, term in waiting if features_of(term) <= set(keys)]:
                column, weight = (np.broadcast_to(a, size) for a in locate(term, regression["labels"], features))
                table += sparse.csr_array((weight, (np.arange(size), column + self.level_bounds[i])), table.shape)
            waiting = [(i, term) for i, term in waiting if not features_of(term) <= set(keys)]
            tables.append(table)
            rows.append(index + self.table_bounds[-1])
            self.table_bounds.append(self.table_bounds[-1] + size)
        assert not waiting, f"terms that span groups: {[term['name'] for _, term in waiting]}"
        self.tables = sparse.vstack(tables, format="csr")  # table rows × levels
        self.rows = np.array(rows)  # 3 × cells

    def predictor(self, levels: Array) -> Array:
        return (self.tables @ levels)[self.rows].sum(0)

    def margins(self, by_cell: Array) -> Array:
        """Sum a quantity over the cells that each level applies to."""
        return sum(np.bincount(row, by_cell, self.table_bounds[-1]) for row in self.rows) @ self.tables

    def information(self, weights: Array) -> Array:
        """X'WX, for the design matrix X of cells × coefficients."""
        size = self.table_bounds[-1]
        pairs, pair_rows = self._pairs
        between = sparse.csr_array((np.bincount(pairs, weights), tuple(pair_rows)), (size, size))
        first, n_last = self.table_bounds[2], size - self.table_bounds[2]
        with_last = sum(
            np.bincount(row * n_last + self.rows[2] - first, weights, size * n_last) for row in self.rows[:2]
        )
        cross = (self.tables.T @ between @ self.tables).toarray()
        cross += (self.tables.T @ np.reshape(with_last, (size, n_last))) @ self.tables[first:]
        own = sparse.diags_array(sum(np.bincount(row, weights, size) for row in self.rows))
        by_level = cross + cross.T + (self.tables.T @ own @ self.tables).toarray()
        return self.basis.T @ by_level @ self.basis

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        index, found = distinct({"a": self.rows[0], "b": self.rows[1]}, ["a", "b"])
        return index, np.array([found["a"], found["b"]], np.int32)

    def grid(self, by_cell: Array) -> Array:
        """Arrange a quantity as `weighted_rates` wants it: last group × pairs of the first two."""
        pairs, pair_rows = self._pairs
        shape = (self.table_bounds[3] - self.table_bounds[2], pair_rows.shape[1])
        flat = np.bincount((self.rows[2] - self.table_bounds[2]) * shape[1] + pairs, by_cell, shape[0] * shape[1])
        return flat.reshape(shape).astype(np.float32)

    def kernel_inputs(self, exact: Array | None = None, events: Array | None = None) -> dict[str, Array]:
        none = exact is None or events is None
        return {
            "row_starts": self.tables.indptr.astype(np.int32),
            "row_levels": self.tables.indices.astype(np.int32),
            "row_weights": self.tables.data,
            "pairs": self._pairs[1],
            "exact_cells": self.rows[:, [] if none else exact].astype(np.int32),
            "exact_events": np.empty(0) if events is None else events[exact].astype(float),
        }


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def weighted_rates(
    levels: Array,
    grid: Array,
    starts: Array,
    columns: Array,
    weights: Array,
    pairs: Array,
    exact: Array,
    events: Array,
) -> tuple[Array, Array]:
    """Σ grid × rate, less Σ events × log((1 − exp(−rate)) / rate) over the exact cells; and its gradient."""
    n_rows, (n_last, n_pairs) = len(starts) - 1, grid.shape
    factor, pull = np.empty(n_rows), np.zeros(n_rows)
    for row in range(n_rows):
        eta = 0.0
        for k in range(starts[row], starts[row + 1]):
            eta += weights[k] * levels[np.uint32(columns[np.uint32(k)])]
        factor[row] = np.exp(eta)

    total, first_last = 0.0, n_rows - n_last
    rate, summed = np.empty(ROW_BLOCK), np.empty(ROW_BLOCK)
    for begin in range(0, n_pairs, ROW_BLOCK):
        size = min(ROW_BLOCK, n_pairs - begin)
        left, right = pairs[0, begin : begin + size], pairs[1, begin : begin + size]
        for i in range(size):
            rate[i] = factor[np.uint32(left[i])] * factor[np.uint32(right[i])]
            summed[i] = 0.0
        for t in range(n_last):
            line, last, along = grid[t, begin : begin + size], factor[first_last + t], 0.0
            for i in range(size):
                summed[i] += line[i] * last
                along += line[i] * rate[i]
            pull[first_last + t] += along * last
            total += along * last
        for i in range(size):
            share = rate[i] * summed[i]
            pull[np.uint32(left[i])] += share
            pull[np.uint32(right[i])] += share

    for cell in range(len(events)):
        a, b, c = np.uint32(exact[0, cell]), np.uint32(exact[1, cell]), np.uint32(exact[2, cell])
        x = factor[a] * factor[b] * factor[c]
        if x < 0.5:  # the series is good to 1e-11 here, and far cheaper
            q = x * x
            value = -x / 2 + q * (1 / 24 - q * (1 / 2880 - q * (1 / 181440 - q / 9676800)))
            change = -x / 2 + q * (1 / 12 - q * (1 / 720 - q * (1 / 30240 - q / 1209600)))
        else:
            miss = np.exp(-x)
            value, change = np.log((1 - miss) / x), x * miss / (1 - miss) - 1
        total -= events[cell] * value
        pull[a] -= events[cell] * change
        pull[b] -= events[cell] * change
        pull[c] -= events[cell] * change

    gradient = np.zeros(len(levels))
    for row in range(n_rows):
        for k in range(starts[row], starts[row + 1]):
            gradient[np.uint32(columns[np.uint32(k)])] += weights[k] * pull[row]
    return np.full(1, total), gradient
