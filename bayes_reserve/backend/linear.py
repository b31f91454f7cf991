"""Vector operations that are quick to compile and to run: block products, triangular solves and joins."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.blockwise import Blockwise

from bayes_reserve.arrays import Array
from bayes_reserve.backend.kernels import vectorised
from bayes_reserve.backend.ops import KernelOp, Tensor


def pack(blocks: list[Array]) -> dict[str, Array]:
    """A diagonal block is stored as blocks of one entry."""
    blocks = [
        piece for block in blocks for piece in (np.diag(block)[:, None, None] if _is_diagonal(block) else [block])
    ]
    return {"blocks": np.concatenate(blocks, axis=None), "block_shapes": np.array([block.shape for block in blocks])}


def _is_diagonal(block: Array) -> bool:
    return np.array_equal(block, np.diag(np.diag(block)))


def block_product(vector: Tensor, blocks: Tensor, shapes: Tensor, *, transposed: bool = False) -> Tensor:
    return _Product(_times_transposed if transposed else _times, 1)(vector, blocks, shapes)


def matrix_product(matrix: Tensor, vector: Tensor) -> Tensor:
    """For a matrix of data. PyTensor's own product takes many seconds to compile."""
    return _Product(_dense_times, 1)(vector, matrix)


def joined(first: Tensor, second: Tensor) -> Tensor:
    """Two vectors end to end. The gradient of PyTensor's own join takes seconds to compile."""
    return _Join(_join, 2)(first, second)


def solve_lower(diagonal: Tensor, right: Tensor, lower: Tensor) -> Tensor:
    """Solve (diag(diagonal) + lower) x = right, for a strictly lower triangular ``lower``."""
    return _Solve(_solve_lower, 2)(diagonal, right, lower)


class _VectorOp(KernelOp):
    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector()])


class _Product(_VectorOp):
    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return self._with_data([_Product(_TRANSPOSES[self.kernel], 1)(cotangents[0], *inputs[1:])], inputs)


class _Solve(_VectorOp):
    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        pulled = _Solve(_TRANSPOSES[self.kernel], 2)(inputs[0], cotangents[0], inputs[2])
        return self._with_data([-pulled * outputs[0], pulled], inputs)


class _Join(_VectorOp):
    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [cotangents[0][: inputs[0].shape[0]], cotangents[0][inputs[0].shape[0] :]]


class _EachRow(Op):
    """A vector operation on each row of its varying inputs, which are matrices. Its data have a leading axis of one."""

    def __init__(self, vector_op: _VectorOp) -> None:
        self.vector_op = vector_op

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, list(inputs), [pt.dmatrix()])

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        kernel, n_varying = self.vector_op.kernel, self.vector_op.n_varying
        data = [value[0] for value in inputs[n_varying:]]
        if isinstance(self.vector_op, _Product):
            # A product is linear, so its values at the unit vectors make a matrix that serves every row.
            outputs[0][0] = inputs[0] @ np.array([kernel(unit, *data) for unit in np.eye(inputs[0].shape[1])])
        else:
            varying = [np.array(rows, order="C") for rows in np.broadcast_arrays(*inputs[:n_varying])]
            outputs[0][0] = np.array([kernel(*row, *data) for row in zip(*varying, strict=True)])


@node_rewriter([Blockwise])
def all_rows_at_once(graph: Any, node: Any) -> list[Tensor] | None:
    """For an uncompiled graph that is vectorised over draws: a fraction of the cost of PyTensor's general loop."""
    op = node.op.core_op
    if not isinstance(op, _VectorOp) or node.outputs[0].ndim != 2:
        return None
    if any(value.type.shape[0] != 1 for value in node.inputs[op.n_varying :]):
        return None
    return [node.outputs[0].type.filter_variable(_EachRow(op)(*node.inputs))]


@vectorised
def _extent(shapes: Array, axis: int) -> int:
    total = 0
    for block in range(len(shapes)):
        total += shapes[block, axis]
    return total


@vectorised
def _join(first: Array, second: Array) -> Array:
    result = np.zeros(len(first) + len(second))
    for i in range(len(result)):
        result[i] = first[i] if i < len(first) else second[i - len(first)]
    return result


@vectorised
def _dense_times(vector: Array, matrix: Array) -> Array:
    result = np.zeros(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] = total
    return result


@vectorised
def _dense_times_transposed(vector: Array, matrix: Array) -> Array:
    result = np.zeros(matrix.shape[1])
    for i in range(len(matrix)):
        value = vector[i]
        for j in range(len(result)):
            result[j] += matrix[i, j] * value
    return result


@vectorised
def _times(vector: Array, blocks: Array, shapes: Array) -> Array:
    result, at, row, column = np.zeros(_extent(shapes, 0)), 0, 0, 0
    for block in range(len(shapes)):
        width = shapes[block, 1]
        for _ in range(shapes[block, 0]):
            total = 0.0
            for j in range(width):
                total += blocks[np.uint64(at + j)] * vector[np.uint64(column + j)]
            result[row], at, row = total, at + width, row + 1
        column += width
    return result


@vectorised
def _times_transposed(vector: Array, blocks: Array, shapes: Array) -> Array:
    result, at, row, column = np.zeros(_extent(shapes, 1)), 0, 0, 0
    for block in range(len(shapes)):
        width = shapes[block, 1]
        for _ in range(shapes[block, 0]):
            value = vector[row]
            for j in range(width):
                result[np.uint64(column + j)] += blocks[np.uint64(at + j)] * value
            at, row = at + width, row + 1
        column += width
    return result


@vectorised
def _solve_lower(diagonal: Array, right: Array, lower: Array) -> Array:
    """Four rows at a time, which share their pass over the solution."""
    solution, whole = right.copy(), len(right) // 4 * 4
    for top in range(0, len(right), 4):
        if top < whole:
            a = b = c = d = 0.0
            for j in range(top):
                known = solution[j]
                a, b = a + lower[top, j] * known, b + lower[top + 1, j] * known
                c, d = c + lower[top + 2, j] * known, d + lower[top + 3, j] * known
            for row, total in enumerate((a, b, c, d)):
                solution[top + row] -= total
        for i in range(top, min(top + 4, len(right))):
            rest = solution[i]
            for j in range(top if top < whole else 0, i):
                rest -= lower[i, j] * solution[j]
            solution[i] = rest / diagonal[i]
    return solution


@vectorised
def _solve_upper(diagonal: Array, right: Array, lower: Array) -> Array:
    solution, whole = right.copy(), len(right) // 4 * 4
    for top in range(whole, -1, -4):
        for i in range(min(top + 4, len(right)) - 1, top - 1, -1):
            found = solution[i] = solution[i] / diagonal[i]
            for j in range(top if top < whole else 0, i):
                solution[j] -= lower[i, j] * found
        if top < whole:
            a, b, c, d = solution[top], solution[top + 1], solution[top + 2], solution[top + 3]
            for j in range(top):
                solution[j] -= lower[top, j] * a + lower[top + 1, j] * b + lower[top + 2, j] * c + lower[top + 3, j] * d
    return solution


_PAIRS = [(_times, _times_transposed), (_dense_times, _dense_times_transposed), (_solve_lower, _solve_upper)]
_TRANSPOSES = dict(_PAIRS) | {second: first for first, second in _PAIRS}
