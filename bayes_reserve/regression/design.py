"""A regression laid over cells of data, in the factored form that makes its likelihood cheap.

The features fall into three groups, so a cell's rate is the product of three table entries. The sum of
weight × rate over all cells then needs an exponential for each table row, and none for each cell.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from bayes_reserve.arrays import Array
from bayes_reserve.backend.elementary import exponentiate
from bayes_reserve.backend.kernels import inline, vectorised
from bayes_reserve.regression.terms import Features, Regression, locate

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


def pool(
    regression: Regression, cells: Features, events: Array, exposure: Array
) -> tuple[dict[str, Array], Array, Array]:
    """Merge the cells that the regression cannot tell apart."""
    index, merged = distinct(cells, sorted({key for keys in regression.groups for key in keys}))
    return merged, np.bincount(index, events), np.bincount(index, exposure)


class RateData(NamedTuple):
    """The data of `weighted_rates`, in the order of its arguments, since PyTensor passes arrays one by one."""

    # The table rows that each level applies to, and its weight in each.
    level_starts: Array
    level_rows: Array
    level_weights: Array
    table_bounds: Array
    # Pairs of rows of the first two tables that have many cells, and their weights by row of the third.
    grid: Array
    pairs: Array
    # The other cells, listed by row of the third table.
    cell_starts: Array
    cells: Array
    cell_weights: Array
    # The cells whose rate is too high to charge an event half a tick at risk.
    exact_cells: Array
    exact_events: Array


class Design:
    def __init__(self, regression: Regression, cells: Features) -> None:
        terms = regression.terms
        self.regression = regression
        self.level_bounds = np.cumsum([0, *(term.basis.shape[0] for term in terms)])
        self.coefficient_bounds = np.cumsum([0, *(term.basis.shape[1] for term in terms)])
        self.basis = block_diag(*(term.basis for term in terms))
        self.mean = np.repeat([term.mean for term in terms], np.diff(self.level_bounds))
        # Rounding makes the sampler's inputs the same, bit for bit, in any currency unit.
        self.mean[0] = round(self.mean[0] + regression.offset, 8)

        tables, rows, waiting = [], [], list(enumerate(terms))
        self.table_bounds = [0]
        for keys in regression.groups:
            index, features = distinct(cells, keys)
            size = int(index.max()) + 1
            table = sparse.csr_array((size, self.level_bounds[-1]))
            for i, term in [(i, term) for i, term in waiting if term.features <= set(keys)]:
                column, weight = (np.broadcast_to(a, size) for a in locate(term, regression.labels, features))
                table += sparse.csr_array((weight, (np.arange(size), column + self.level_bounds[i])), table.shape)
            waiting = [(i, term) for i, term in waiting if not term.features <= set(keys)]
            table.eliminate_zeros()
            tables.append(table)
            rows.append(index + self.table_bounds[-1])
            self.table_bounds.append(self.table_bounds[-1] + size)
        assert not waiting, f"terms that span groups: {[term.name for _, term in waiting]}"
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

    def kernel_inputs(self, weights: Array, exact: Array | None = None, events: Array | None = None) -> RateData:
        """Pairs with many cells go into a grid, and the other cells into a list."""
        pairs, pair_rows = self._pairs
        first, n_last = self.table_bounds[2], self.table_bounds[3] - self.table_bounds[2]
        is_full = np.bincount(pairs) > 1 + n_last / 6
        gridded, n_full = is_full[pairs], is_full.sum()
        place = (self.rows[2] - first) * n_full + np.cumsum(is_full)[pairs] - 1
        # Neighbours in the list should update different rows, or each waits for the one before.
        listed = np.random.default_rng(0).permutation(np.flatnonzero(~gridded))
        listed = listed[np.argsort(self.rows[2, listed], kind="stable")]
        exact = np.zeros(len(weights), bool) if exact is None else exact
        by_level = self.tables.tocsc().sorted_indices()
        # All in the sampler's order, since Numba compiles a kernel again for each order that it meets.
        return RateData(
            level_starts=by_level.indptr.astype(np.uint32),
            level_rows=by_level.indices.astype(np.uint32),
            level_weights=by_level.data,
            table_bounds=np.array(self.table_bounds),
            grid=np.bincount(place[gridded], weights[gridded], n_last * n_full).reshape(n_last, -1).astype(np.float32),
            pairs=pair_rows[:, is_full].astype(np.uint32, order="C"),
            cell_starts=np.searchsorted(self.rows[2, listed], first + np.arange(n_last + 1)).astype(np.uint32),
            cells=self.rows[:2, listed].astype(np.uint32, order="C"),
            cell_weights=weights[listed].astype(np.float32),
            exact_cells=self.rows[:, exact].T.astype(np.uint32, order="C"),
            exact_events=(weights if events is None else events)[exact].astype(float),
        )


@inline
def _are_consecutive(rows: Array, begin: np.uint64, end: np.uint64) -> Any:
    """Whether these sorted rows are consecutive, so that a loop over them can be vectorised."""
    return end > begin and rows[end - np.uint64(1)] - rows[begin] + np.uint64(1) == end - begin


@vectorised
def weighted_rates(
    levels: Array, starts: Array, rows: Array, weights: Array, bounds: Array, grid: Array, pairs: Array,
    cell_starts: Array, cells: Array, cell_weights: Array, exact: Array, events: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """Σ weight × rate, less Σ events × log((1 − exp(−rate)) / rate) over the exact cells; and its gradient."""
    factor, pull = np.zeros(bounds[3]), np.zeros(bounds[3])
    for level in range(len(levels)):
        value, begin, end = levels[level], np.uint64(starts[level]), np.uint64(starts[level + 1])
        if _are_consecutive(rows, begin, end):
            first = np.uint64(rows[begin])
            for k in range(end - begin):
                factor[first + k] += weights[begin + k] * value
        else:
            for k in range(begin, end):
                factor[rows[k]] += weights[k] * value
    exponentiate(factor)

    total, (n_last, n_pairs) = 0.0, grid.shape
    rate, summed = np.zeros(ROW_BLOCK), np.zeros(ROW_BLOCK)
    for at in range(0, n_pairs, ROW_BLOCK):
        size = min(ROW_BLOCK, n_pairs - at)
        left, right = pairs[0, at : at + size], pairs[1, at : at + size]
        for i in range(size):
            rate[i] = factor[left[i]] * factor[right[i]]
            summed[i] = 0.0
        for t in range(n_last):
            line, last, along = grid[t, at : at + size], factor[bounds[2] + t], 0.0
            for i in range(size):
                summed[i] += line[i] * last
                along += line[i] * rate[i]
            pull[bounds[2] + t] += along * last
            total += along * last
        for i in range(size):
            share = rate[i] * summed[i]
            pull[left[i]] += share
            pull[right[i]] += share

    for t in range(n_last):
        last, along = factor[bounds[2] + t], 0.0
        for listed in range(np.uint64(cell_starts[t]), np.uint64(cell_starts[t + 1])):
            a, b = cells[0, listed], cells[1, listed]
            share = cell_weights[listed] * last * factor[a] * factor[b]
            along += share
            pull[a] += share
            pull[b] += share
        pull[bounds[2] + t] += along
        total += along

    for cell in range(len(events)):
        a, b, c = exact[cell, 0], exact[cell, 1], exact[cell, 2]
        x = factor[a] * factor[b] * factor[c]
        if x < 0.5:  # the series is good to 1e-11 here, and far cheaper
            q = x * x
            value = -0.5 * x + q * (1 / 24 - q * (1 / 2880 - q * (1 / 181440 - q * (1 / 9676800))))
            change = -0.5 * x + q * (1 / 12 - q * (1 / 720 - q * (1 / 30240 - q * (1 / 1209600))))
        else:
            miss = np.exp(-x)
            value, change = np.log((1 - miss) / x), x * miss / (1 - miss) - 1
        total -= events[cell] * value
        pull[a] -= events[cell] * change
        pull[b] -= events[cell] * change
        pull[c] -= events[cell] * change

    gradient = np.zeros(len(levels))
    for level in range(len(levels)):
        along, begin, end = 0.0, np.uint64(starts[level]), np.uint64(starts[level + 1])
        if _are_consecutive(rows, begin, end):
            first = np.uint64(rows[begin])
            for k in range(end - begin):
                along += weights[begin + k] * pull[first + k]
        else:
            for k in range(begin, end):
                along += weights[k] * pull[rows[k]]
        gradient[level] = along
    return np.full(1, total), gradient
