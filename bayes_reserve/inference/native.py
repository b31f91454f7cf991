"""Handing a compiled log density to nutpie as a C function, so that chains never wait for the interpreter.

nutpie's own compiler fixes the sizes of the parameters and caches nothing on disk. This does the same job
for any sizes, from PyTensor's disk cache.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel, address_as_void_pointer
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_FunctionGraph
from pytensor.link.numba.linker import NumbaLinker

from bayes_reserve.arrays import Array

DOUBLES = types.CPointer(types.double)
MOST_AXES = 3
# nutpie treats a positive return code as a point to reject.
SOURCE = """
def density(size, position, gradient, value, table):
    at = carray(table, ({n_data}, {width}), np.int64)
    x = carray(position, (size,))
    {arrays}
    value[0] = np.nan  # which stands if the graph raises
    found, slope = graph(x, {names})
    value[0] = found.item()
    finite = np.isfinite(value[0])
    for i in range(size):
        gradient[i] = slope[i]
        finite = finite and np.isfinite(slope[i])
    return 0 if finite else 3
"""


class CapturingLinker(NumbaLinker):
    """Leaves the graph's Numba function uncompiled, with the key under which it can be cached."""

    def fgraph_convert(self, fgraph: Any, **options: Any) -> Any:
        # PyTensor would add a caching wrapper, and LLVM optimises the whole graph again for each one.
        return numba_funcify_FunctionGraph(fgraph, **options)

    def jit_compile(self, fn_and_cache: Any) -> Any:
        function, key = fn_and_cache
        function.cache_key = key
        return function


def as_c_function(graph: Any, data: list[Any]) -> Any:
    """Wrap a function of a position and ``data``, which it finds through a table of addresses and shapes."""
    shapes = ["".join(f"at[{i}, {axis + 1}], " for axis in range(v.ndim)) for i, v in enumerate(data)]
    arrays = [f"d{i} = carray(pointer(at[{i}, 0]), ({shapes[i]}), np.{v.dtype})" for i, v in enumerate(data)]
    listed = ", ".join(f"d{i}" for i in range(len(data)))
    source = SOURCE.format(n_data=len(data), width=MOST_AXES + 1, arrays="; ".join(arrays), names=listed)
    names = {
        "carray": numba.carray,
        "np": np,
        "pointer": address_as_void_pointer,
        "graph": graph,
        "__name__": __name__,
    }
    key = graph.cache_key and f"bayes_reserve_{graph.cache_key}"
    function = compile_numba_function_src(source, "density", names, cache_key=key)
    return numba.cfunc(types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, types.voidptr), cache=bool(key))(function)


@numba.cfunc(types.int64(types.int64, types.int64, DOUBLES, DOUBLES, types.voidptr), cache=True)
def _copy_position(size: int, _: int, position: Any, out: Any, __: Any) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0


@dataclass
class Density:
    function: Any
    size: int
    data: list[Array]

    def __post_init__(self) -> None:
        self.table = np.array([[a.ctypes.data, *a.shape, *[0] * (MOST_AXES - a.ndim)] for a in self.data], np.int64)

    def for_nutpie(self, start: Callable[[int], Array]) -> CompiledPyMCModel:
        return CompiledPyMCModel(
            compiled_logp_func=self.function,
            compiled_expand_func=_copy_position,
            initial_point_func=start,
            user_data=self.table,
            shared_data=dict(enumerate(self.data)),  # keeps the arrays alive
            shared_var_keys={},
            logp_func=None,
            expand_func=None,
            n_expanded=self.size,
            shape_info=(["position"], None, [(self.size,)]),
            dims={},
            _n_dim=self.size,
            _shapes={"position": (self.size,)},
            _coords={},
        )
