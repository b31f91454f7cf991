"""Small uses of the libraries' private parts. Each falls back by itself, and leaves a note."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_reserve.arrays import Array

NOTES: dict[str, str] = {}  # by the private part that failed; every fit of this process reports them


def briefly(error: BaseException) -> str:
    first_line = next(iter(str(error).strip().splitlines()), "")
    return f"{type(error).__name__}: {first_line[:160]}"


@contextmanager
def _optional(part: str, consequence: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        NOTES[part] = f"{part} could not be used ({briefly(error)}), so {consequence}."


def without_reference_counts() -> dict[str, bool]:
    """The option that stops Numba counting references to arrays, if it has one."""
    with _optional("Numba's switch for reference counting", "predictions take longer"):
        from numba.core.cpu import CPUTargetOptions

        if not hasattr(CPUTargetOptions, "_nrt"):  # Numba itself would object only at the kernel's first call
            raise AttributeError("there is no option _nrt")
        return {"_nrt": False}
    return {}


def evict_damaged_cache_entries() -> None:
    """Make Numba compile again where it cannot read a cache file, and carry on where it cannot write one.

    PyTensor's compiled graphs go through the same class, so this covers its folder too.
    """
    with _optional("Numba's cache class", "a damaged file in the compile cache must be deleted by hand"):
        from numba.core.caching import Cache

        load, save = Cache.load_overload, Cache.save_overload

        @wraps(load)
        def load_or_evict(cache: Any, *arguments: Any, **options: Any) -> Any:
            try:
                return load(cache, *arguments, **options)
            except Exception:  # a damaged pickle can raise almost anything
                try:
                    cache.flush()
                except OSError:
                    cache.disable()
                return None

        @wraps(save)
        def save_if_possible(cache: Any, *arguments: Any, **options: Any) -> None:
            with suppress(OSError):
                save(cache, *arguments, **options)

        Cache.load_overload, Cache.save_overload = load_or_evict, save_if_possible


def report_compiling(start: Callable[[], None], end: Callable[[], None]) -> None:
    """Call these around each pass of Numba's compiler, through its documented events. Cached code needs no pass."""
    with _optional("Numba's compiler events", "the progress line does not say when it is compiling"):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, _: Any) -> None:
                start()

            def on_end(self, _: Any) -> None:
                end()

        event.register("numba:run_pass", Listener())


def compile_as_its_kernel(op_type: type, key_of: Callable[[Any], str]) -> None:
    """Let compiled graphs call an operation's ``kernel`` directly, and be cached under ``key_of(kernel)``."""
    with _optional("PyTensor's cache key for an operation", "models take longer to compile or to sample"):
        from pytensor.link.numba.dispatch import numba_funcify

        numba_funcify.register(op_type)(lambda op, *_, **__: op.kernel)  # the documented way, which is never cached

        from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

        register_funcify_and_cache_key(op_type)(lambda op, *_, **__: (op.kernel, key_of(op.kernel)))


def initial_values(model: Any, variables: list[Any], chosen: Mapping[str, Array]) -> list[Array]:
    """Where some of a model's free variables start, on the sampler's scale. ``chosen`` is on their own, by name."""
    with _optional("PyMC's expression for a starting point", "sampling takes longer to start"):
        from pymc.initial_point import make_initial_point_expression
        from pymc.pytensorf import find_rng_nodes, reseed_rngs

        expressions = make_initial_point_expression(
            free_rvs=variables,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies={rv: chosen.get(rv.name, model.rvs_to_initial_values.get(rv)) for rv in variables},
            return_transformed=True,
        )
        reseed_rngs(find_rng_nodes(expressions), 0)  # a variable may start at a draw from its prior
        return pytensor.function([], expressions, mode=pytensor.compile.Mode("py", None))()
    for rv in variables:
        if rv.name in chosen:
            model.set_initval(rv, chosen[rv.name])
    point = model.initial_point(random_seed=0)
    return [point[model.rvs_to_values[rv].name] for rv in variables]


class Stored(Op):
    """Data for a transform, which PyMC does not allow to read ``pm.Data``. Its shape stays unknown.

    The fast path passes it in as data. Any other compiler folds it into a constant.
    """

    def __init__(self, value: Any) -> None:
        self.value = value

    def make_node(self) -> Any:
        return Apply(self, [], [pt.tensor(dtype=self.value.dtype, shape=(None,) * self.value.ndim)])

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.value.copy()

    def do_constant_folding(self, fgraph: Any, node: Any) -> bool:
        """Only in a function that is being compiled, which is when PyTensor attaches a supervisor to a graph.

        PyMC folds constants while it derives a density too, and that would tie the density to one set of data.
        """
        features = getattr(fgraph, "_features", None)
        return features is None or any(type(feature).__name__ == "Supervisor" for feature in features)

    def get_value(self) -> Any:
        return self.value
