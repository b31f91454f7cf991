"""A PyMC model's log density as one compiled function, shared by every model of the same form."""

import hashlib
import io
import pickle
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.extending import is_jitted
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.compile.compilelock import lock_ctx
from pytensor.compile.mode import NUMBA, Mode
from pytensor.graph import Constant, graph_replace
from pytensor.graph.traversal import toposort

from bayes_reserve.backend import native, ops
from bayes_reserve.backend.native import CapturingLinker, Density, as_c_function
from bayes_reserve.backend.ops import Stored, Tensor, kernel_key
from bayes_reserve.garbage import rare_collections

# PyTensor's graph building is not thread-safe, and fits may run in threads.
BUILD_LOCK = threading.RLock()
UNCOMPILED = Mode("py", None)  # for a graph that is run once
_COMPILED: dict[Any, Any] = {}


def log_density(model: pm.Model, shapes: list[tuple[int, ...]]) -> Density:
    """The log density and its gradient, at the model's value variables laid end to end."""
    logp = model.logp()
    form, sources = _form(logp, model.value_vars)
    if (function := _COMPILED.get(form)) is None:
        # Numba's disk cache is not safe for two writers, and the second gains by waiting for the first.
        with lock_ctx(timeout=3600), rare_collections():
            function = _COMPILED[form] = _compile(logp, model.value_vars, sources, fingerprint(form))
    bounds = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])
    sizes = np.array([*bounds, *(length for shape in shapes for length in shape)], np.int64)
    data = [np.array(source.get_value(), order="C") for source in sources]
    return Density(function, int(bounds[-1]), [sizes, *data])


def _form(output: Tensor, values: list[Tensor]) -> tuple[Any, dict[Any, list[Tensor]]]:
    """Describe a graph by everything but its names and its data; and list the variables of each datum."""
    number = {variable: i for i, variable in enumerate(values)}
    form: list[Any] = [variable.type for variable in values]
    data: dict[Any, list[Tensor]] = {}
    for node in toposort([output]):
        if isinstance(node.op, Stored):
            continue
        for variable in node.inputs:
            if variable in number:
                continue
            number[variable] = len(number)
            if isinstance(variable, Constant):
                content = variable.data.tobytes() if hasattr(variable.data, "tobytes") else repr(variable.data)
            else:
                source = variable if isinstance(variable, SharedVariable) else variable.owner.op
                data.setdefault(source, []).append(variable)
                content = list(data).index(source)
            form.append((variable.type, content))
        form.append((node.op, *(number[variable] for variable in node.inputs)))
        number.update({variable: len(number) + i for i, variable in enumerate(node.outputs)})
    return tuple(form), data


def fingerprint(form: Any) -> str | None:
    """A name for the form's compiled code that holds from one process to the next, if the form allows one."""
    content = io.BytesIO()
    pickler = _FormPickler(content)
    pickler.fast = True  # so that equal objects give equal bytes, whether or not they are one object
    try:
        pickler.dump((form, pm.__version__, pytensor.__version__, pytensor.config.numba__fastmath))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    own_source = b"".join(Path(file).read_bytes() for file in (__file__, native.__file__, ops.__file__))
    return f"bayes_reserve_{hashlib.sha256(content.getvalue() + own_source).hexdigest()}"


class _FormPickler(pickle.Pickler):
    def persistent_id(self, item: Any) -> str | None:
        return kernel_key(item) if is_jitted(item) else None


def _compile(logp: Tensor, values: list[Tensor], sources: dict[Any, list[Tensor]], key: str | None) -> Any:
    inputs = [pt.lvector("sizes"), *(variables[0].type() for variables in sources.values())]
    return as_c_function(lambda: _numba_function(logp, values, sources, *inputs), inputs, key)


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
