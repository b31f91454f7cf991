"""PyTensor operations backed by Numba kernels, which keep graphs small and quick to compile."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_reserve.backend.internals import hooks
from bayes_reserve.backend.internals.hooks import Stored as Stored
from bayes_reserve.backend.kernels import vectorised as vectorised

type Tensor = Any


class KernelOp(Op):
    """Calls ``kernel``. Its first ``n_varying`` inputs are differentiable, and the rest are data."""

    __props__ = ("kernel", "n_varying")

    def __init__(self, kernel: Callable[..., Any], n_varying: int) -> None:
        self.kernel, self.n_varying = kernel, n_varying

    def __str__(self) -> str:
        return self.kernel.__name__

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i < self.n_varying] * len(node.outputs) for i in range(len(node.inputs))]

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        results = self.kernel(*inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result

    def _with_data(self, gradients: list[Tensor], inputs: list[Tensor]) -> list[Tensor]:
        return gradients + [disconnected_type() for _ in inputs[self.n_varying :]]


class _ValueAndGradient(KernelOp):
    def make_node(self, *inputs: Tensor) -> Any:
        tensors = [pt.as_tensor(value) for value in inputs]
        gradients = [pt.tensor(dtype="float64", shape=(None,) * x.ndim) for x in tensors[: self.n_varying]]
        return Apply(self, tensors, [pt.dvector(), *gradients])

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError(
                f"The likelihood {str(self).strip('_')!r} has no second derivatives, since it is compiled code with a "
                "hand-written gradient. Take finite differences of model.compile_dlogp(), or use a block that is "
                "written in plain PyMC."
            )
        return self._with_data([cotangents[0][0] * gradient for gradient in outputs[1:]], inputs)


def scalar_function(kernel: Callable[..., Any], varying: list[Tensor], data: list[Tensor]) -> Tensor:
    """Apply a kernel that returns its value, as an array of one, and then its gradient in each of ``varying``."""
    return _ValueAndGradient(kernel, len(varying))(*varying, *data)[0][0]


def kernel_key(kernel: Any) -> str:
    """Compiled graphs are cached on disk, so the key changes with the source of the kernel and of those it calls."""
    # Numba's kernels and its intrinsics both wrap a Python function.
    called = [value for value in kernel.py_func.__globals__.values() if type(value).__module__.startswith("numba.")]
    files = {inspect.getfile(value.__wrapped__) for value in called if hasattr(value, "__wrapped__")}
    source = b"".join(Path(file).read_bytes() for file in sorted(files))
    return hashlib.sha256(source + kernel.__name__.encode()).hexdigest()


hooks.compile_as_its_kernel(KernelOp, kernel_key)
