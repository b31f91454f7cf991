"""A PyMC model's log density as one compiled function, shared by every model of the same form."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.compile.compilelock import lock_ctx
from pytensor.compile.mode import NUMBA, Mode
from pytensor.graph import Constant, graph_replace
from pytensor.graph.traversal import toposort

from bayes_reserve.inference.native import CapturingLinker, Density, as_c_function
from bayes_reserve.inference.ops import Stored, Tensor

# PyTensor's graph building is not thread-safe, and fits may run in threads.
BUILD_LOCK = threading.RLock()
_COMPILED: dict[Any, Any] = {}


def log_density(model: pm.Model, shapes: list[tuple[int, ...]]) -> Density:
    """The log density and its gradient, at the model's value variables laid end to end."""
    logp = model.logp()
    form, sources = _form(logp, model.value_vars)
    if form not in _COMPILED:
        # Numba's disk cache is not safe for two writers, and the second gains by waiting for the first.
        with lock_ctx(timeout=3600):
            _COMPILED[form] = _compile(logp, model.value_vars, sources)
    bounds = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])
    sizes = np.array([*bounds, *(length for shape in shapes for length in shape)], np.int64)
    data = [np.array(source.get_value(), order="C") for source in sources]
    return Density(_COMPILED[form], int(bounds[-1]), [sizes, *data])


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


def _compile(logp: Tensor, values: list[Tensor], sources: dict[Any, list[Tensor]]) -> Any:
    position, sizes = pt.dvector("position"), pt.lvector("sizes")
    data = [variables[0].type() for variables in sources.values()]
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
    function = pytensor.function([position, sizes, *data], outputs, mode=mode, on_unused_input="ignore")
    return as_c_function(function.vm.jit_fn, [sizes, *data])
