"""Running NUTS on one independent part of a model, and joining the parts' draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from bayes_reserve.arrays import Array
from bayes_reserve.cores import core_count
from bayes_reserve.inference.compiled import BUILD_LOCK, log_density
from bayes_reserve.inference.diagnostics import HIGHEST_R_HAT, Convergence
from bayes_reserve.inference.graph import Graph

SAMPLERS = ("nutpie", "pymc")
CAREFUL_TARGETS = (0.95, 0.99)
CHEAP_EFFORT = 1000  # steps a draw × parameters
STRAY_DIVERGENCES = 0.001
ENOUGH_FOR_R_HAT = 4000  # with fewer draws, chance alone can put the worst R-hat over its limit
STATS = ["diverging", "energy", "lp", "n_steps", "tree_depth", "step_size"]
NUTPIE_NAMES = {"lp": "logp", "tree_depth": "depth"}


@dataclass(frozen=True)
class Sampling:
    draws: int
    tune: int
    chains: int
    target_accept: float
    nuts_sampler: str
    progressbar: bool


def sample(graph: Graph, settings: Sampling, seed: int) -> dict[str, xr.Dataset]:
    """Return the part's posterior, sample_stats, observed_data and constant_data."""
    run = _with_nutpie if settings.nuts_sampler == "nutpie" else _with_pymc
    model = graph.model
    careful = [
        replace(settings, target_accept=t, tune=2 * settings.tune)
        for t in CAREFUL_TARGETS
        if t > settings.target_accept
    ]
    for attempt in (settings, *careful):
        values, stats = run(graph, attempt, seed)
        if stats.sizes["draw"] != settings.draws or stats.sizes["chain"] != settings.chains:
            raise KeyboardInterrupt  # PyMC's own sampler answers Ctrl-C with the draws so far
        with BUILD_LOCK:
            posterior = _dataset(model, _named_draws(model, values), ("chain", "draw"))
        if not _needs_care(posterior, stats, sum(value[0, 0].size for value in values), attempt is settings):
            break
    with BUILD_LOCK:
        in_priors = set(ancestors(model.free_RVs))
        return {
            "posterior": posterior,
            "sample_stats": stats,
            "observed_data": _dataset(model, {v.name: _observed(model, v) for v in model.observed_RVs}),
            # PyMC redraws a parameter from its prior unless the trace holds the data that prior used.
            "constant_data": _dataset(model, {v.name: v.get_value() for v in model.data_vars if v in in_priors}),
        }


def _needs_care(posterior: xr.Dataset, stats: xr.Dataset, size: int, is_first: bool) -> bool:
    """Whether to sample again: a cheap part for any divergence, a costly one for more, and any once for R-hat."""
    is_cheap = float(stats["n_steps"].mean()) * size < CHEAP_EFFORT
    if stats["diverging"].mean() > (0 if is_cheap else STRAY_DIVERGENCES):
        return True
    if not is_first or stats.sizes["chain"] < 2 or stats["diverging"].size < ENOUGH_FOR_R_HAT:
        return False
    return Convergence.of({"posterior": posterior, "sample_stats": stats}).max_r_hat > HIGHEST_R_HAT


def _observed(model: pm.Model, variable: Any) -> Array:
    """PyMC may wrap the data in a cast or a check of its shape."""
    return next(v for v in ancestors([model.rvs_to_values[variable]]) if v in model.data_vars).get_value()


def _start(graph: Graph) -> tuple[list[Array], list[float]]:
    """Each value variable's starting point, and how far chains scatter around it."""
    model = graph.model
    point = make_initial_point_fn(model=model, overrides=graph.starts, return_transformed=True)(0)
    starts, scatter = [], []
    for value in model.value_vars:
        centred = model.values_to_rvs[value].name in graph.origin_starts
        starts.append(np.zeros_like(point[value.name]) if centred else point[value.name])
        scatter.append(0.5 if centred else 0.1)
    return starts, scatter


def _with_nutpie(graph: Graph, settings: Sampling, seed: int) -> tuple[list[Array], xr.Dataset]:
    with BUILD_LOCK:
        starts, scatter = _start(graph)
        density = log_density(graph.model, [start.shape for start in starts])
    sizes = [start.size for start in starts]
    centre, reach = np.concatenate([start.ravel() for start in starts]), np.repeat(scatter, sizes)
    running = nutpie.sample(
        density.for_nutpie(lambda seed: centre + np.random.default_rng(seed).uniform(-reach, reach)),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, core_count()),
        seed=seed,
        target_accept=settings.target_accept,
        # Transformed parts are uncorrelated already; the others are small, and gain from a fuller metric.
        adaptation="diag" if graph.origin_starts else "low_rank",
        save_warmup=False,
        progress_bar=settings.progressbar,
        return_raw_trace=True,
        blocking=False,  # a blocking run answers Ctrl-C with the draws so far
    )
    try:
        trace = running.wait()
    except BaseException:
        running.cancel()
        raise
    draws, stats = trace.get_arrow_trace()

    def column(chain: Any, name: str) -> Array:
        return pa.array(chain[name]).to_numpy(zero_copy_only=False)

    warm_up = [column(chain, "tuning") for chain in stats]

    def kept(chains: list[Any], name: str) -> Array:
        return np.stack(
            [np.array(list(column(chain, name)[~tuning])) for chain, tuning in zip(chains, warm_up, strict=True)]
        )

    positions = np.split(kept(draws, "position"), np.cumsum(sizes)[:-1], axis=-1)
    values = [piece.reshape(piece.shape[:2] + start.shape) for piece, start in zip(positions, starts, strict=True)]
    return values, xr.Dataset({name: (("chain", "draw"), kept(stats, NUTPIE_NAMES.get(name, name))) for name in STATS})


def _with_pymc(graph: Graph, settings: Sampling, seed: int) -> tuple[list[Array], xr.Dataset]:
    model = graph.model
    with BUILD_LOCK:
        step = pm.NUTS(model=model, target_accept=settings.target_accept)
        starts = dict(zip((value.name for value in model.value_vars), _start(graph)[0], strict=True))
        trace = pm.sample(
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,
            random_seed=seed,
            progressbar=settings.progressbar,
            step=step,
            initvals=starts,
            model=model,
            compute_convergence_checks=False,
            idata_kwargs={"include_transformed": True},
        )

    return [trace["posterior"][name].to_numpy() for name in starts], trace["sample_stats"].to_dataset()


def _named_draws(model: pm.Model, values: list[Array]) -> dict[str, Array]:
    """Turn unconstrained draws into the named parameters, all at once and with no compiling."""
    named = [*model.free_RVs, *model.deterministics]
    stacked = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in model.value_vars}
    # A deterministic is a view of its value, and PyTensor would take that view one draw at a time.
    bare = [v.owner.inputs[0] if isinstance(v.owner.op, ViewOp) else v for v in named]
    outputs = vectorize_graph(model.replace_rvs_by_values(bare), stacked)
    function = pytensor.function(list(stacked.values()), outputs, mode="FAST_COMPILE", on_unused_input="ignore")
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


def join(parts: dict[str, dict[str, xr.Dataset]]) -> xr.DataTree:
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
