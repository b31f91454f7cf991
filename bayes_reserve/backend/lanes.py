"""Sixteen numbers at a time, for kernels whose loops are too short for the compiler to vectorise well.

The arrays must be contiguous, of float64, and long enough: no bound is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LanesType(types.Type):
    pass


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, own_type: Any) -> None:
        super().__init__(manager, own_type, _VECTOR)


_LANES = LanesType("Lanes")


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any) -> Any:
    assert array_type.dtype == types.float64 and array_type.layout == "C"
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The numbers from this position in the flattened array."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=8)

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=8)

    return types.void(array, types.int64, lanes), emit


@intrinsic
def repeated(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lanes = _VECTOR(ir.Undefined)
        for i in range(WIDTH):
            lanes = builder.insert_element(lanes, given[0], ir.IntType(32)(i))
        return lanes

    return _LANES(types.float64), emit


@intrinsic
def times(_: Any, first: Any, second: Any) -> Any:
    return _LANES(first, second), lambda context, builder, signature, given: builder.fmul(*given)


@intrinsic
def plus(_: Any, first: Any, second: Any) -> Any:
    return _LANES(first, second), lambda context, builder, signature, given: builder.fadd(*given)


@intrinsic
def summed(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values, count = given[0], WIDTH
        while count > 1:
            count //= 2
            halves = [ir.VectorType(ir.IntType(32), count)(list(range(at, at + count))) for at in (0, count)]
            values = builder.fadd(*(builder.shuffle_vector(values, values, half) for half in halves))
        return builder.extract_element(values, ir.IntType(32)(0))

    return types.float64(lanes), emit
