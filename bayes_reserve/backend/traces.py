"""Turning a sampler's draws into ArviZ groups, and joining those of independent parts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.scalar.math import Softplus
from pytensor.tensor.elemwise import Elemwise

from bayes_reserve.arrays import Array
from bayes_reserve.backend.compiled import BUILD_LOCK, UNCOMPILED
from bayes_reserve.backend.linear import all_rows_at_once
from bayes_reserve.backend.rounding import Rounding
from bayes_reserve.errors import InputError

STATS = ["diverging", "energy", "lp", "n_steps", "tree_depth", "step_size"]

type Trace = dict[str, xr.Dataset]


def trace_of(
    model: pm.Model, values: list[Array], shape: tuple[int, int], roundings: Mapping[str, Rounding] | None = None
) -> Trace:
    """The groups of one part but ``sample_stats``. ``shape`` is the number of chains and of draws."""
    with BUILD_LOCK:
        draws = named_draws(model, [*model.free_RVs, *model.deterministics], values, shape)
    for name, rounding in (roundings or {}).items():
        draws[name] = rounding(draws[name])
    return {"posterior": _dataset(model, draws, ("chain", "draw"))} | data_groups(model)


def data_groups(model: pm.Model) -> Trace:
    """``observed_data``, and of ``constant_data`` only what the priors read: the rest can be large."""
    with BUILD_LOCK:
        in_priors = set(ancestors(model.free_RVs))
        return {
            "observed_data": _dataset(model, {v.name: _observed(model, v) for v in model.observed_RVs}),
            # PyMC warns that a parameter's draws are stale unless the trace holds the data that its prior used.
            "constant_data": _dataset(model, {v.name: v.get_value() for v in model.data_vars if v in in_priors}),
        }


def _observed(model: pm.Model, variable: Any) -> Array:
    """An array, ``pm.Data`` or an expression of either, which PyMC may wrap in a cast or a check of its shape."""
    value = model.rvs_to_values[variable]
    if isinstance(value, SharedVariable):
        return value.get_value()
    return np.asarray(pytensor.function([], value, mode=UNCOMPILED)())


def named_draws(model: pm.Model, named: list[Any], values: list[Array], shape: tuple[int, int]) -> dict[str, Array]:
    """Turn draws on the sampler's scale into those of the ``named`` variables, with no compiling."""
    if not named:
        return {}
    # A deterministic is a view of its value, and PyTensor would take that view one draw at a time.
    outputs = model.replace_rvs_by_values([v.owner.inputs[0] if isinstance(v.owner.op, ViewOp) else v for v in named])
    count = shape[0] * shape[1]
    rows = [value.reshape(count, *value.shape[2:]) for value in values]
    try:
        draws = _all_at_once(model.value_vars, outputs, rows, count)
    except Exception:  # not every operation can be vectorised, and a true fault will show again here
        function = pytensor.function(model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
        each = [function(*(value[i] for value in rows)) for i in range(count)]
        draws = [np.stack(column) for column in zip(*each, strict=True)]
    return {v.name: d.reshape(shape + d.shape[1:]) for v, d in zip(named, draws, strict=True)}


@node_rewriter([Elemwise])
def _softplus_at_once(graph: Any, node: Any) -> list[Any] | None:
    """Uncompiled, PyTensor's own takes one number at a time."""
    if not isinstance(node.op.scalar_op, Softplus):
        return None
    [x] = node.inputs
    return [pt.maximum(x, 0) + pt.log1p(pt.exp(-abs(x)))]


def _all_at_once(inputs: list[Any], outputs: list[Any], rows: list[Array], count: int) -> list[Array]:
    stacked = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in inputs}
    mode = Mode("py", in2out(all_rows_at_once, _softplus_at_once))
    function = pytensor.function(
        list(stacked.values()), vectorize_graph(outputs, stacked), mode=mode, on_unused_input="ignore"
    )
    # What depends on no parameter comes back once, not once a draw.
    return [
        np.broadcast_to(draws, (count, *draws.shape[draws.ndim - output.ndim :])).copy()
        if draws.ndim == output.ndim or len(draws) != count
        else draws
        for output, draws in zip(outputs, function(*rows), strict=True)
    ]


def _dataset(model: pm.Model, arrays: dict[str, Array], leading: tuple[str, ...] = ()) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        given = [*(model.named_vars_to_dims.get(name) or ())]
        given += [None] * (array.ndim - len(leading) - len(given))
        variables[name] = ((*leading, *(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given))), array)
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({dim: _labels(model.coords.get(dim), size) for dim, size in dataset.sizes.items()})


def _labels(given: tuple[Any, ...] | None, size: int) -> Array:
    """Numbers, dates or text, which a NetCDF file can hold."""
    if not given:
        return np.arange(size)
    if all(isinstance(label, pd.Timestamp) for label in given):
        return np.array(given, "datetime64[ns]")
    if all(np.isscalar(label) for label in given):
        return np.array(given)
    return np.array([str(label) for label in given])


def join(parts: dict[str, Trace]) -> xr.DataTree:
    """One trace from the traces of independent parts."""
    try:
        groups = {
            group: xr.merge([part[group] for part in parts.values()], join="exact", compat="equals")
            for group in ("posterior", "observed_data", "constant_data")
        }
    except ValueError as error:
        raise InputError(
            f"Two blocks give one name to different variables or dimensions; rename one of them. ({error})"
        ) from error
    stats = {name: part["sample_stats"] for name, part in parts.items() if "sample_stats" in part}
    groups["sample_stats"] = _joint_stats(stats).assign_coords(groups["posterior"][["chain", "draw"]].coords)
    return xr.DataTree.from_dict(groups)


def _joint_stats(parts: dict[str, xr.Dataset]) -> xr.Dataset:
    """Each part's statistics, and over the parts those that still mean something.

    ``energy`` is that of the part with the lowest BFMI, which the other parts would hide in a sum.
    """
    stats = xr.concat(list(parts.values()), "part").assign_coords(part=np.array(list(parts)))
    stats = stats.transpose("chain", "draw", "part")
    energy = stats["energy"].to_numpy()
    with np.errstate(all="ignore"):
        bfmi = (np.diff(energy, axis=1) ** 2).sum(1) / ((energy - energy.mean(1, keepdims=True)) ** 2).sum(1)
    worst = int(bfmi.min(0).argmin())
    return stats.rename({name: f"{name}_by_part" for name in STATS}).assign(
        energy=stats["energy"].isel(part=worst, drop=True).assign_attrs(part=list(parts)[worst]),
        diverging=stats["diverging"].any("part"),
        lp=stats["lp"].sum("part"),
        n_steps=stats["n_steps"].sum("part"),
        tree_depth=stats["tree_depth"].max("part"),
        step_size=stats["step_size"].min("part"),
    )
