"""The decorators that compile the package's Numba kernels."""

from collections.abc import Callable
from typing import Any

from numba import njit

from bayes_reserve.backend.internals import hooks

hooks.evict_damaged_cache_entries()


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # Numba found no folder that it may write to
            return njit(nogil=True, error_model="numpy", **options)(function)

    return decorate


# Unless told, a kernel inherits the fast math of its first caller. PyTensor's rounds otherwise, and its whole
# powers need a symbol that LLVM may not find.
kernel = _compiler(fastmath=False)
# For the hottest loops, which allocate nothing: counting references would double their time.
tight_kernel = _compiler(**hooks.without_reference_counts())
inline = _compiler(forceinline=True)
# A kernel whose sums may be reordered, so that they run several at a time.
vectorised = _compiler(fastmath={"reassoc", "contract"})
