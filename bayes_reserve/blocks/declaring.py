"""Running a block's `prepare` and `declare`: from plain PyMC to a layout and a part of the model."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm

from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.frames import frame_of
from bayes_reserve.blocks.layout import ArrivalsLayout, DevelopmentLayout, Layout
from bayes_reserve.blocks.parameters import Parameters
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainLayout(Layout):
    constants: dict[str, Any] = field(default_factory=dict)  # what `prepare` returned


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainArrivalsLayout(PlainLayout, ArrivalsLayout):
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainDevelopmentLayout(PlainLayout, DevelopmentLayout):
    pass


def bound(block: Any, window: Window, constants: Mapping[str, Any]) -> Any:
    """A copy of the block that knows one book, so that the block itself can serve several at once."""
    twin, named = copy.copy(block), Parameters(constants)
    named._what = "constant"
    vars(twin).update(_window=window, _constants=named)
    return twin


def layout_of(block: Any, history: History) -> Layout:
    for setting in fields(block):
        if not _is_plain(value := getattr(block, setting.name)):
            raise InputError(
                f"The setting {setting.name} of {type(block).__name__} is {value!r}, which cannot be saved with a "
                "fit; use numbers, text, True or False, None, or tuples of those."
            )
    window = Window._of(history)
    frame = frame_of(block.role, history, window)
    if history.n_claims and frame.empty:
        raise InputError(f"The claims hold nothing for {type(block).__name__} to learn from; check the ledger's audit.")
    prepared = bound(block, window, {}).prepare(frame)
    if not isinstance(prepared, Mapping):
        raise InputError(f"{type(block).__name__}.prepare returned {prepared!r}; return a dict of constants by name.")
    layout = {"constants": {str(name): _constant(name, value) for name, value in prepared.items()}}
    closes = {"closes": bool(history.is_closed.any()) or not history.n_claims} if block.role == "development" else {}
    return block.layout_type(**layout, **closes)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | np.integer | np.floating | np.bool_)


def _constant(name: str, value: Any) -> Any:
    """As it will be when the fit is loaded."""
    if value is None or isinstance(value, str):
        return value
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"The constant {name!r} cannot be saved with a fit; give a number, text or an array of numbers."
        )
    return array if array.ndim else array.item()


def declare(block: Any, graph: Graph, history: History, layout: PlainLayout, window: Window | None = None) -> None:
    """Add the block's variables to ``graph``, whose model must be the one in context."""
    model, name, window = graph.model, type(block).__name__, window or Window._of(history)
    before = set(model.named_vars)
    with _honouring_priors(graph):
        bound(block, window, layout.constants).declare(frame_of(block.role, history, window))
    free = [variable for variable in model.free_RVs if variable.name not in before]
    if discrete := [variable.name for variable in free if not variable.dtype.startswith("float")]:
        raise InputError(
            f"{name} declares the discrete parameter {discrete[0]!r}, which NUTS cannot sample. Sum it out of the "
            "likelihood, as pm.Mixture does, and draw it in `draw`."
        )
    if not free or all(variable.name in before for variable in model.observed_RVs + model.potentials):
        raise InputError(
            f"{name}.declare must declare at least one parameter, and a likelihood: a variable with observed=, or a "
            "pm.Potential. Do not open a pm.Model in it."
        )


@contextmanager
def _honouring_priors(graph: Graph) -> Iterator[None]:
    """While this lasts, a parameter that ``priors=`` names gets that prior in place of the one declared."""
    model = graph.model
    register, replacing = model.register_rv, False

    def register_rv(variable: Any, name: str, **options: Any) -> Any:
        nonlocal replacing
        if replacing or options.get("observed") is not None:
            return register(variable, name, **options)
        if graph.user_prior(name) is None:
            registered = register(variable, name, **options)
            if isinstance(start := options.get("initval"), int | float | list | tuple | np.ndarray):
                graph.starts[name] = np.broadcast_to(np.asarray(start, float), _shape(variable)).copy()
            return registered
        if any(isinstance(value, pm.distributions.transforms.Transform) for value in options.values()):
            raise InputError(f"{name!r} is declared with a transform, which priors= would lose; edit it in the block.")
        dims = options.get("dims") or [
            graph.dim(f"{name}_dim_{axis}", range(size)) for axis, size in enumerate(_shape(variable))
        ]
        replacing = True
        try:
            return graph.prior(name, None, start=0, dims=[dims] if isinstance(dims, str) else dims)
        finally:
            replacing = False

    vars(model)["register_rv"] = register_rv
    try:
        yield
    finally:
        del vars(model)["register_rv"]


def _shape(variable: Any) -> tuple[int, ...]:
    known = variable.type.shape
    return known if None not in known else tuple(variable.shape.eval(mode="FAST_COMPILE"))
