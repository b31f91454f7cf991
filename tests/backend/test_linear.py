import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph.replace import vectorize_graph
from scipy.linalg import block_diag

from bayes_reserve.backend import linear
from bayes_reserve.backend.ops import scalar_function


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


def squares(x):
    return np.array([x @ x]), 2 * x


def every_operation(x):
    """A vector, by our operations and by PyTensor's."""
    matrix = np.random.default_rng(0).normal(size=(3, 3))
    lower, packed = np.tril(matrix, -1), linear.pack([matrix]).values()
    solved = linear.solve_lower(2 + x**2, linear.block_product(x, *packed), lower)
    plainly = pt.linalg.solve(pt.diag(2 + x**2) + lower, matrix @ x)
    return linear.joined(solved, linear.matrix_product(matrix, x**2)), pt.concatenate([plainly, matrix @ x**2])


def test_vector_operations_have_second_derivatives():
    x = pt.dvector()
    slopes = [pt.grad((vector**2).sum(), x) for vector in every_operation(x)]
    curvatures = [pt.grad(slope @ np.array([1.0, -2, 3]), x) for slope in slopes]
    ours, plain = pytensor.function([x], curvatures, mode="FAST_COMPILE")([0.3, -1, 2])
    assert ours == pytest.approx(plain)


def test_a_compiled_likelihood_says_why_it_has_no_second_derivatives():
    x = pt.dvector()
    with pytest.raises(NotImplementedError, match="'squares' has no second derivatives.*finite differences"):
        pytensor.gradient.hessian(pt.exp(scalar_function(squares, [x], [])), x)


@pytest.mark.parametrize("shape", [(4, 3), (2, 2, 3)])
def test_operations_and_their_gradients_can_be_vectorised(shape):
    x, many = pt.dvector(), pt.tensor(shape=(None,) * len(shape))
    ours, plain = every_operation(x)
    values = vectorize_graph([scalar_function(squares, [ours], []), (plain**2).sum()], {x: many})
    outputs = [*values, *(pt.grad(value.sum(), many) for value in values)]
    found = pytensor.function([many], outputs, mode="FAST_COMPILE")(np.random.default_rng(1).normal(size=shape))
    assert found[0] == pytest.approx(found[1]) and found[2] == pytest.approx(found[3])
