"""Handing a compiled log density to nutpie as a C function, so that chains never wait for the interpreter.

nutpie's own compiler fixes the sizes of the parameters and caches nothing on disk. This does the same job
for any sizes, from PyTensor's disk cache. Import this module only where a failure leads to the public route.
"""

import ctypes
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow as pa
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from nutpie.compile_pymc import CompiledPyMCModel, address_as_void_pointer
from pymc.pytensorf import rewrite_pregrad
from pytensor import config
from pytensor.compile.compilelock import lock_ctx
from pytensor.compile.mode import NUMBA, Mode
from pytensor.graph import graph_replace
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_njit, numba_typify
from pytensor.link.numba.linker import NumbaLinker
from pytensor.link.utils import fgraph_to_python

from bayes_reserve.arrays import Array
from bayes_reserve.backend.ops import Tensor

DOUBLES = types.CPointer(types.double)
SIGNATURE = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
MOST_AXES = 3
# nutpie treats a positive return code as a point to reject.
SOURCE = """
def density(size, position, gradient, value, table):
    at = carray(table, ({n_data}, {width}), np.int64)
    x = carray(position, (size,))
    {arrays}
    value[0] = np.nan  # which stands if the graph raises
    found, slope = graph((x, {names}))
    value[0] = found.item()
    finite = np.isfinite(value[0])
    for i in range(size):
        gradient[i] = slope[i]
        finite = finite and np.isfinite(slope[i])
    return 0 if finite else 3
"""
_OPERATIONS: dict[Any, Any] = {}  # so that each is compiled once


class CapturingLinker(NumbaLinker):
    """Leaves the graph's Numba function uncompiled, to be inlined into the C function.

    PyTensor would wrap each operation, and the graph, for its own cache; and LLVM optimises each wrapper anew.
    """

    def fgraph_convert(self, fgraph: Any, **options: Any) -> Any:
        function = fgraph_to_python(fgraph, _operation, type_conversion_fn=numba_typify, ofg_memo={}, **options)
        # Numba cannot inline a call of over thirty arguments, so they come as one tuple.
        names, body = ", ".join(inspect.signature(function).parameters), function.__source__.split("):\n", 1)[1]
        source = f"def graph(inputs):\n    {names} = inputs\n{body}"
        return numba_njit(compile_numba_function_src(source, "graph", function.__globals__), inline="always")

    def jit_compile(self, function: Any) -> Any:
        return function


def _operation(op: Any, node: Any, **options: Any) -> Any:
    function, key = numba_funcify_and_cache_key(op, node=node, **options)
    if key is None:
        return function
    # PyTensor's key leaves the number and types of the inputs to Numba.
    return _OPERATIONS.setdefault((key, *(variable.type for variable in node.inputs)), function)


class _SelfContained(JITCodeLibrary):
    """Machine code that calls its own copies of the kernels, so that a seed's draws do not depend on the cache.

    Numba would use whichever copy the process met first. Each is optimised apart, and they round differently.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _SelfContained(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def compile_density(logp: Tensor, values: list[Tensor], sources: dict[Any, list[Tensor]], key: str | None) -> Any:
    """``sources`` lists the variables that stand for each datum, and ``key`` names the result in the disk cache."""
    inputs = [pt.lvector("sizes"), *(variables[0].type() for variables in sources.values())]
    if any(variable.ndim > MOST_AXES for variable in inputs):
        raise NotImplementedError(f"data of more than {MOST_AXES} axes")
    # Numba's disk cache is not safe for two writers, and the second gains by waiting for the first.
    with lock_ctx(timeout=3600):
        return _as_c_function(lambda: _numba_function(logp, values, sources, *inputs), inputs, key)


def _numba_function(
    logp: Tensor, values: list[Tensor], sources: dict[Any, list[Tensor]], sizes: Tensor, *data: Tensor
) -> Any:
    position = pt.dvector("position")
    replacements = {old: new for new, olds in zip(data, sources.values(), strict=True) for old in olds}
    cursor = len(values) + 1
    for i, value in enumerate(values):
        piece = position[sizes[i] : sizes[i + 1]] if value.ndim else position[sizes[i]]
        if value.ndim > 1:
            piece = piece.reshape([sizes[cursor + axis] for axis in range(value.ndim)])
        replacements[value] = value.type.filter_variable(piece)
        cursor += value.ndim
    # Outside its support a density is -inf, which the sampler rejects, not an error.
    logp = rewrite_pregrad(graph_replace(logp, replacements, strict=False))
    mode = Mode(CapturingLinker(), NUMBA.provided_optimizer).including("local_check_parameter_to_ninf_switch")
    outputs = [logp, pytensor.grad(logp, position)]
    return pytensor.function([position, sizes, *data], outputs, mode=mode, on_unused_input="ignore").vm.jit_fn


def _as_c_function(build: Callable[[], Any], data: list[Any], key: str | None) -> Any:
    """Wrap a function of a position and ``data``, which it finds through a table of addresses and shapes.

    ``build`` returns that function, and is not called if the disk cache holds ``key``.
    """
    shapes = ["".join(f"at[{i}, {axis + 1}], " for axis in range(v.ndim)) for i, v in enumerate(data)]
    arrays = [f"d{i} = carray(pointer(at[{i}, 0]), ({shapes[i]}), np.{v.dtype})" for i, v in enumerate(data)]
    listed = ", ".join(f"d{i}" for i in range(len(data)))
    source = SOURCE.format(n_data=len(data), width=MOST_AXES + 1, arrays="; ".join(arrays), names=listed)

    def wrap(**graph: Any) -> Any:
        names = {"carray": numba.carray, "np": np, "pointer": address_as_void_pointer, "__name__": __name__} | graph
        function = compile_numba_function_src(source, "density", names, cache_key=key)
        return numba.cfunc(SIGNATURE, cache=bool(key) and config.numba__cache, pipeline_class=_Compiler)(function)

    # With no graph to call, Numba can only load the function, not compile it.
    with suppress(numba.TypingError):
        return wrap()
    return wrap(graph=build())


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

    def at(self, position: Array) -> float:
        """The log density, called as nutpie calls it."""
        position, gradient, value = np.array(position, float), np.empty(self.size), np.empty(1)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (position, gradient, value)]
        self.function.ctypes(self.size, *pointers, self.table.ctypes.data)
        return float(value[0])

    def start_sampling(self, start: Callable[[int], Array], **options: Any) -> Any:
        """Return nutpie's background sampler, whose result is for `read_trace`. ``start`` maps a seed to a position."""
        return nutpie.sample(self._for_nutpie(start), return_raw_trace=True, blocking=False, **options)

    def _for_nutpie(self, start: Callable[[int], Array]) -> CompiledPyMCModel:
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


def read_trace(trace: Any, statistics: list[str]) -> tuple[Array, list[Array]]:
    """The positions and the named statistics after tuning, each by chain and draw."""
    draws, stats = trace.get_arrow_trace()

    def column(chain: Any, name: str) -> Array:
        return pa.array(chain[name]).to_numpy(zero_copy_only=False)

    warm_up = [column(chain, "tuning") for chain in stats]

    def kept(chains: list[Any], name: str) -> Array:
        return np.stack(
            [np.array(list(column(chain, name)[~tuning])) for chain, tuning in zip(chains, warm_up, strict=True)]
        )

    return kept(draws, "position"), [kept(stats, name) for name in statistics]
