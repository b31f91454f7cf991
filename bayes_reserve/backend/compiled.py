"""A PyMC model's log density as one compiled function, shared by every model of the same form."""

import hashlib
import io
import pickle
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor
from numba.extending import is_jitted
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors, toposort

from bayes_reserve.arrays import Array
from bayes_reserve.backend.ops import Stored, Tensor, kernel_key
from bayes_reserve.garbage import rare_collections

if TYPE_CHECKING:
    from bayes_reserve.backend.internals.native import Density

# PyTensor's graph building is not thread-safe, and fits may run in threads.
BUILD_LOCK = threading.RLock()
UNCOMPILED = Mode("py", None)  # for a graph that is run once
LARGEST_CONSTANT = 10**6  # bytes; Numba refers to a larger one by its address, and does not copy it
# Code from anywhere else may change while its name stays, so it cannot be part of a cache's key.
VERSIONED_PACKAGES = {"bayes_reserve", "pymc", "pytensor"}
COMPILER_FILES = ("compiled.py", "kernels.py", "ops.py", "internals/native.py")
_COMPILED: dict[Any, Any] = {}


def log_density(model: pm.Model, point: list[Array]) -> "Density":
    """The log density and its gradient, at the model's value variables laid end to end.

    ``point`` gives their shapes, and code that is new to this process is checked there.
    """
    from bayes_reserve.backend.internals import native  # here, so that the caller can fall back if it fails

    logp, shapes = model.logp(), [value.shape for value in point]
    form, sources = _form(logp, model.value_vars)
    bounds = np.cumsum([0, *(value.size for value in point)])
    sizes = np.array([*bounds, *(length for shape in shapes for length in shape)], np.int64)
    data = [sizes, *(np.array(source.get_value(), order="C") for source in sources)]
    if form in _COMPILED:
        return native.Density(_COMPILED[form], int(bounds[-1]), data)
    with rare_collections():
        function = native.compile_density(logp, model.value_vars, sources, fingerprint(form))
    density = native.Density(function, int(bounds[-1]), data)
    _check(density, logp, model.value_vars, point)
    if form is not None:
        _COMPILED[form] = function
    return density


def _check(density: "Density", logp: Tensor, values: list[Tensor], point: list[Array]) -> None:
    """On an untried platform, a fault in the compiled code could give a wrong posterior and no error."""
    with np.errstate(all="ignore"):
        expected = pytensor.function(values, logp, mode=UNCOMPILED, on_unused_input="ignore")(*point)
    found = density.at(np.concatenate(point, axis=None))
    if np.isfinite(expected) and not np.isclose(found, expected, rtol=1e-6, atol=1e-4):
        raise ArithmeticError(f"the compiled log density is {found}, and should be {expected}")


def _form(output: Tensor, values: list[Tensor]) -> tuple[Any, dict[Any, list[Tensor]]]:
    """Describe a graph by everything but its names and its data; and list the variables of each datum.

    The description holds the graph's constants. It is None if it could not tell this graph from another.
    """
    is_complete = True
    number = {variable: i for i, variable in enumerate(values)}
    form: list[Any] = [variable.type for variable in values]
    data: dict[Any, list[Tensor]] = {}
    for node in toposort([output]):
        if isinstance(node.op, Stored):
            continue
        is_complete = is_complete and _is_versioned(node.op)
        for variable in node.inputs:
            if variable in number:
                continue
            number[variable] = len(number)
            if isinstance(variable, Constant):
                content = _content(variable.data)
                is_complete = is_complete and content is not None
            else:
                source = variable if isinstance(variable, SharedVariable) else variable.owner.op
                data.setdefault(source, []).append(variable)
                content = list(data).index(source)
            form.append((variable.type, content))
        form.append((node.op, *(number[variable] for variable in node.inputs)))
        number.update({variable: len(number) + i for i, variable in enumerate(node.outputs)})
    return tuple(form) if is_complete else None, data


def _content(constant: Any) -> Any:
    if isinstance(constant, np.ndarray | np.generic):
        if constant.dtype.hasobject or constant.nbytes > LARGEST_CONSTANT:
            return None
        return constant.shape, constant.dtype.str, hashlib.sha256(constant.tobytes()).digest()
    return repr(constant) if constant is None or isinstance(constant, int | float | slice | str) else None


def _is_versioned(op: Any) -> bool:
    """Whether the operation, and any that it wraps, is defined by a package whose version or source is in the key."""
    inner = [getattr(op, name) for name in ("core_op", "scalar_op") if hasattr(op, name)]
    if isinstance(op, HasInnerGraph):
        inner += [variable.owner.op for variable in ancestors(op.inner_outputs) if variable.owner]
    is_own = type(op).__module__.partition(".")[0] in VERSIONED_PACKAGES and not isinstance(op, FromFunctionOp)
    return is_own and all(map(_is_versioned, inner))


def fingerprint(form: Any) -> str | None:
    """A name for the form's compiled code that holds from one process to the next, if the form allows one."""
    if form is None:
        return None
    content = io.BytesIO()
    pickler = _FormPickler(content)
    pickler.fast = True  # so that equal objects give equal bytes, whether or not they are one object
    try:
        pickler.dump((form, pm.__version__, pytensor.__version__, pytensor.config.numba__fastmath))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    own_source = b"".join((Path(__file__).parent / file).read_bytes() for file in COMPILER_FILES)
    return f"bayes_reserve_{hashlib.sha256(content.getvalue() + own_source).hexdigest()}"


class _FormPickler(pickle.Pickler):
    def persistent_id(self, item: Any) -> str | None:
        return kernel_key(item) if is_jitted(item) else None
