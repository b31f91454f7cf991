"""The ways to run NUTS once on one independent part of a model, from the fastest to the surest."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

from bayes_reserve.arrays import Array
from bayes_reserve.backend.compiled import BUILD_LOCK, log_density
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.internals import hooks
from bayes_reserve.backend.traces import STATS, named_draws
from bayes_reserve.cores import core_count

NUTPIE_STATS = [{"lp": "logp", "tree_depth": "depth"}.get(name, name) for name in STATS]

type Draws = tuple[list[Array], xr.Dataset]  # of each value variable, and the sampler's statistics


@dataclass(frozen=True)
class Sampling:
    draws: int
    tune: int
    chains: int
    target_accept: float
    nuts_sampler: str
    progressbar: bool

    @property
    def all_draws(self) -> int:
        return self.chains * (self.tune + self.draws)


@dataclass(frozen=True)
class Attempt:
    settings: Sampling
    max_tree_depth: int = 10
    reason: str = "as asked"
    watch: Callable[[float], None] | None = None  # is told the share of the draws that is done


def starting_point(graph: Graph) -> tuple[list[Array], list[float]]:
    """Each value variable's starting point, and how far chains scatter around it."""
    model = graph.model
    others = [rv for rv in model.free_RVs if rv.name not in graph.origin_starts]
    point = dict(zip(others, hooks.initial_values(model, others, graph.starts), strict=True))
    variables = [model.values_to_rvs[value] for value in model.value_vars]
    starts = [point[rv] if rv in point else np.zeros(graph.origin_starts[rv.name]) for rv in variables]
    return starts, [0.1 if rv in point else 0.5 for rv in variables]


class Route:
    """Compiled when it is made; then for each attempt `start` it, and `wait` for it or `cancel` it."""

    name: str  # in the table of attempts
    description: str  # in a note
    settings: Sampling
    max_tree_depth: int
    watch: Callable[[float], None] | None

    def __init__(self, graph: Graph, seed: int) -> None:
        self.graph, self.model, self.seed = graph, graph.model, seed
        self.running: Any = None
        with BUILD_LOCK:
            self.starts, self.scatter = starting_point(graph)
            self._compile()

    def _compile(self) -> None:
        """Nothing, for a sampler that compiles for itself."""

    def start(self, attempt: Attempt) -> None:
        self.settings, self.max_tree_depth, self.watch = attempt.settings, attempt.max_tree_depth, attempt.watch
        self._launch()

    def _launch(self) -> None:
        """Nothing, for a sampler that cannot work in the background."""

    def wait(self) -> Draws:
        raise NotImplementedError

    def cancel(self) -> None:
        if self.running is not None:
            self.running.cancel()

    def _by_name(self, points: list[Array]) -> list[dict[str, Array]]:
        """Points on the sampler's scale, stacked, as the starting values that PyMC takes."""
        number = len(points[0])
        values = named_draws(self.model, self.model.free_RVs, [value[None] for value in points], (1, number))
        return [{name: value[0, i] for name, value in values.items()} for i in range(number)]

    def _nutpie_options(self) -> dict[str, Any]:
        watch, total = self.watch, self.settings.all_draws

        def report(chains: list[Any]) -> None:
            if watch:
                watch(sum(chain.finished_draws for chain in chains) / total)

        return {
            "draws": self.settings.draws,
            "tune": self.settings.tune,
            "chains": self.settings.chains,
            "cores": min(self.settings.chains, core_count()),
            "seed": self.seed,
            "target_accept": self.settings.target_accept,
            # Transformed parts are uncorrelated already; the others are small, and gain from a fuller metric.
            "adaptation": "diag" if self.graph.origin_starts else "low_rank",
            "maxdepth": self.max_tree_depth,
            "save_warmup": False,
            "progress_bar": False,
            "progress_callback": report if watch else None,
        }

    def _result(self) -> Any:
        """nutpie runs in the background, because a blocking run answers Ctrl-C with the draws so far."""
        result = self.running.wait()
        self.running = None
        return result


class FastNutpie(Route):
    name, description = "nutpie", "the package's fast path to nutpie"

    def _compile(self) -> None:
        self.density = log_density(self.model, self.starts)

    def _launch(self) -> None:
        centre = np.concatenate(self.starts, axis=None)
        reach = np.repeat(self.scatter, [start.size for start in self.starts])
        self.running = self.density.start_sampling(
            lambda seed: centre + np.random.default_rng(seed).uniform(-reach, reach), **self._nutpie_options()
        )

    def wait(self) -> Draws:
        from bayes_reserve.backend.internals.native import read_trace

        positions, stats = read_trace(self._result(), NUTPIE_STATS)
        pieces = np.split(positions, np.cumsum([start.size for start in self.starts])[:-1], axis=-1)
        values = [
            piece.reshape(piece.shape[:2] + start.shape) for piece, start in zip(pieces, self.starts, strict=True)
        ]
        return values, _statistics(stats)


class StockNutpie(Route):
    name, description = "nutpie, stock compiler", "nutpie's own compiler"

    def _compile(self) -> None:
        import nutpie

        (centre,) = self._by_name([start[None] for start in self.starts])
        self.compiled = nutpie.compile_pymc_model(self.model, initial_points=centre, var_names=[])

    def _launch(self) -> None:
        import nutpie

        self.running = nutpie.sample(self.compiled, store_unconstrained=True, blocking=False, **self._nutpie_options())

    def wait(self) -> Draws:
        trace = self._result()
        found = {**trace["posterior"].data_vars, **trace.get("unconstrained_posterior", xr.Dataset()).data_vars}
        values = [found[value.name].to_numpy() for value in self.model.value_vars]
        return values, _statistics([trace["sample_stats"][name].to_numpy() for name in NUTPIE_STATS])


class Pymc(Route):
    name, description = "pymc", "PyMC's own sampler"
    mode: Any = None

    def wait(self) -> Draws:
        model, settings, rng = self.model, self.settings, np.random.default_rng(self.seed)
        watch, drawn = self.watch, count(1)
        # R-hat can show that chains have not met only if they start apart.
        scattered = [
            start + rng.uniform(-reach, reach, (settings.chains, *start.shape))
            for start, reach in zip(self.starts, self.scatter, strict=True)
        ]
        with BUILD_LOCK:
            starts = self._by_name(scattered)
            step = pm.NUTS(
                model=model,
                target_accept=settings.target_accept,
                max_treedepth=self.max_tree_depth,
                early_max_treedepth=min(self.max_tree_depth, 8),
                compile_kwargs={"mode": self.mode},
            )
            trace = pm.sample(
                draws=settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                random_seed=self.seed,
                quiet=True,
                callback=watch and (lambda **_: watch(next(drawn) / settings.all_draws)),
                step=step,
                initvals=starts,
                model=model,
                compute_convergence_checks=False,
                idata_kwargs={"include_transformed": True},
                compile_kwargs={"mode": self.mode},
            )
        stats = trace["sample_stats"]
        if stats.sizes["draw"] != settings.draws or stats.sizes["chain"] != settings.chains:
            raise KeyboardInterrupt  # it answers Ctrl-C with the draws so far
        values = [trace["posterior"][value.name].to_numpy() for value in model.value_vars]
        return values, _statistics([stats[name].to_numpy() for name in STATS])


class UncompiledPymc(Pymc):
    name, description = "pymc, uncompiled", "PyMC's own sampler without compiling"
    mode = Mode("py", "fast_run").excluding("fusion")  # a fused operation would loop in Python


def _statistics(columns: list[Array]) -> xr.Dataset:
    return xr.Dataset({name: (("chain", "draw"), column) for name, column in zip(STATS, columns, strict=True)})


# For each choice of ``nuts_sampler``, the routes in the order that they are tried.
SAMPLERS: dict[str, tuple[type[Route], ...]] = {
    "nutpie": (FastNutpie, StockNutpie, Pymc, UncompiledPymc),
    "pymc": (Pymc, UncompiledPymc),
}
