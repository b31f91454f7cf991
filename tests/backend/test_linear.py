import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from bayes_reserve.backend import linear


@given(size=st.integers(1, 23), seed=st.integers(0, 99))
def test_the_triangular_solves_match_numpy(size, seed):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.normal(size=(size, size)), -1).astype(np.float32)
    diagonal, right = rng.uniform(2, 3, size), rng.normal(size=size)
    matrix = lower + np.diag(diagonal)
    assert linear._solve_lower(diagonal, right, lower) == pytest.approx(np.linalg.solve(matrix, right))
    assert linear._solve_upper(diagonal, right, lower) == pytest.approx(np.linalg.solve(matrix.T, right))


@given(shapes=st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5)), min_size=1, max_size=4))
def test_block_products_match_numpy(shapes):
    rng = np.random.default_rng(0)
    blocks = [rng.normal(size=shape) for shape in shapes] + [np.diag([1.0, 2, 3]), np.eye(3)[:, :2]]
    matrix, packed = block_diag(*blocks), linear.pack(blocks).values()
    left, right = (rng.normal(size=size) for size in matrix.shape)
    assert linear._times(right, *packed) == pytest.approx(matrix @ right)
    assert linear._times_transposed(left, *packed) == pytest.approx(left @ matrix)


@given(rows=st.integers(1, 6), columns=st.integers(1, 6))
def test_dense_products_match_numpy(rows, columns):
    rng = np.random.default_rng(0)
    matrix, left, right = rng.normal(size=(rows, columns)), rng.normal(size=rows), rng.normal(size=columns)
    assert linear._dense_times(right, matrix) == pytest.approx(matrix @ right)
    assert linear._dense_times_transposed(left, matrix) == pytest.approx(left @ matrix)
