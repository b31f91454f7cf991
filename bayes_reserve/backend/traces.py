"""Turning a sampler's draws into ArviZ groups, and joining those of independent parts."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from bayes_reserve.arrays import Array
from bayes_reserve.backend.compiled import BUILD_LOCK, UNCOMPILED
from bayes_reserve.backend.nuts import STATS

type Trace = dict[str, xr.Dataset]


def trace_of(model: pm.Model, values: list[Array], stats: xr.Dataset) -> Trace:
    with BUILD_LOCK:
        posterior = _dataset(model, _named_draws(model, values), ("chain", "draw"))
    return {"posterior": posterior, "sample_stats": stats} | data_groups(model)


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


def _named_draws(model: pm.Model, values: list[Array]) -> dict[str, Array]:
    """Turn unconstrained draws into the named parameters, all at once and with no compiling."""
    named = [*model.free_RVs, *model.deterministics]
    stacked = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in model.value_vars}
    # A deterministic is a view of its value, and PyTensor would take that view one draw at a time.
    bare = [v.owner.inputs[0] if isinstance(v.owner.op, ViewOp) else v for v in named]
    outputs = vectorize_graph(model.replace_rvs_by_values(bare), stacked)
    function = pytensor.function(list(stacked.values()), outputs, mode=UNCOMPILED, on_unused_input="ignore")
    draws = function(*(value.reshape(-1, *value.shape[2:]) for value in values))
    return {v.name: d.reshape(values[0].shape[:2] + d.shape[1:]) for v, d in zip(named, draws, strict=True)}


def _dataset(model: pm.Model, arrays: dict[str, Array], leading: tuple[str, ...] = ()) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(array.ndim - len(leading))]
        variables[name] = ((*leading, *(model.named_vars_to_dims.get(name) or unnamed)), array)
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: np.array(model.coords.get(dim) or range(size)) for dim, size in dataset.sizes.items()}
    )


def join(parts: dict[str, Trace]) -> xr.DataTree:
    """One trace from the traces of independent parts. A draw diverges if any part's does."""
    groups = {
        group: xr.merge([part[group] for part in parts.values()], join="exact", compat="equals")
        for group in ("posterior", "observed_data", "constant_data")
    }
    stats = xr.concat([part["sample_stats"][STATS] for part in parts.values()], "part").drop_attrs()
    stats = stats.assign_coords(part=np.array(list(parts))).transpose("chain", "draw", "part")
    groups["sample_stats"] = (
        stats[["energy", "lp", "n_steps"]]
        .sum("part")
        .assign(
            diverging=stats["diverging"].any("part"),
            tree_depth=stats["tree_depth"].max("part"),
            step_size=stats["step_size"].min("part"),
            diverging_by_part=stats["diverging"],
        )
        .assign_coords(groups["posterior"][["chain", "draw"]].coords)
    )
    return xr.DataTree.from_dict(groups)
