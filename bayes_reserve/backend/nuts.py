"""One run of NUTS on one independent part of a model, with nutpie or with PyMC's own sampler."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
import pymc as pm
import pytensor
import xarray as xr
from pymc.initial_point import make_initial_point_expression

from bayes_reserve.arrays import Array
from bayes_reserve.backend.compiled import BUILD_LOCK, UNCOMPILED, log_density
from bayes_reserve.backend.graph import Graph
from bayes_reserve.cores import core_count

STATS = ["diverging", "energy", "lp", "n_steps", "tree_depth", "step_size"]
NUTPIE_NAMES = {"lp": "logp", "tree_depth": "depth"}

type Draws = tuple[list[Array], xr.Dataset]  # of each value variable, and the sampler's statistics


@dataclass(frozen=True)
class Sampling:
    draws: int
    tune: int
    chains: int
    target_accept: float
    nuts_sampler: str
    progressbar: bool


@dataclass(frozen=True)
class Attempt:
    settings: Sampling
    max_tree_depth: int = 10
    reason: str = "as asked"


def starting_point(graph: Graph) -> tuple[list[Array], list[float]]:
    """Each value variable's starting point, and how far chains scatter around it."""
    model = graph.model
    others = [rv for rv in model.free_RVs if rv.name not in graph.origin_starts]
    expressions = make_initial_point_expression(
        free_rvs=others,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={rv: graph.starts.get(rv.name) for rv in others},
        return_transformed=True,
    )
    point = dict(zip(others, pytensor.function([], expressions, mode=UNCOMPILED)(), strict=True))
    variables = [model.values_to_rvs[value] for value in model.value_vars]
    starts = [point[rv] if rv in point else np.zeros(graph.origin_starts[rv.name]) for rv in variables]
    return starts, [0.1 if rv in point else 0.5 for rv in variables]


class Run:
    """Compiled when it is made; then `start` it, and `wait` for it or `cancel` it. This one uses PyMC's sampler."""

    name = "pymc"

    def __init__(self, graph: Graph, attempt: Attempt, seed: int) -> None:
        self.notes: list[str] = []
        self.graph, self.seed = graph, seed
        self.settings, self.max_tree_depth = attempt.settings, attempt.max_tree_depth
        with BUILD_LOCK:
            self.starts, self.scatter = starting_point(graph)

    def start(self) -> None:
        """PyMC's sampler cannot work in the background, so it does nothing until `wait`."""

    def cancel(self) -> None:
        pass

    def wait(self) -> Draws:
        model, settings = self.graph.model, self.settings
        starts = dict(zip((value.name for value in model.value_vars), self.starts, strict=True))
        with BUILD_LOCK:
            trace = pm.sample(
                draws=settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                random_seed=self.seed,
                progressbar=settings.progressbar,
                step=pm.NUTS(model=model, target_accept=settings.target_accept, max_treedepth=self.max_tree_depth),
                initvals=starts,
                model=model,
                compute_convergence_checks=False,
                idata_kwargs={"include_transformed": True},
            )
        stats = trace["sample_stats"].to_dataset()
        if stats.sizes["draw"] != settings.draws or stats.sizes["chain"] != settings.chains:
            raise KeyboardInterrupt  # it answers Ctrl-C with the draws so far
        return [trace["posterior"][name].to_numpy() for name in starts], stats


class NutpieRun(Run):
    name = "nutpie"

    def __init__(self, graph: Graph, attempt: Attempt, seed: int) -> None:
        super().__init__(graph, attempt, seed)
        self.running: Any = None
        with BUILD_LOCK:
            self.density = log_density(graph.model, [start.shape for start in self.starts])

    def start(self) -> None:
        centre = np.concatenate([start.ravel() for start in self.starts])
        reach = np.repeat(self.scatter, [start.size for start in self.starts])
        self.running = nutpie.sample(
            self.density.for_nutpie(lambda seed: centre + np.random.default_rng(seed).uniform(-reach, reach)),
            draws=self.settings.draws,
            tune=self.settings.tune,
            chains=self.settings.chains,
            cores=min(self.settings.chains, core_count()),
            seed=self.seed,
            target_accept=self.settings.target_accept,
            # Transformed parts are uncorrelated already; the others are small, and gain from a fuller metric.
            adaptation="diag" if self.graph.origin_starts else "low_rank",
            maxdepth=self.max_tree_depth,
            save_warmup=False,
            progress_bar=self.settings.progressbar,
            return_raw_trace=True,
            blocking=False,  # a blocking run answers Ctrl-C with the draws so far
        )

    def cancel(self) -> None:
        if self.running is not None:
            self.running.cancel()

    def wait(self) -> Draws:
        draws, stats = self.running.wait().get_arrow_trace()
        self.running = None

        def column(chain: Any, name: str) -> Array:
            return pa.array(chain[name]).to_numpy(zero_copy_only=False)

        warm_up = [column(chain, "tuning") for chain in stats]

        def kept(chains: list[Any], name: str) -> Array:
            return np.stack(
                [np.array(list(column(chain, name)[~tuning])) for chain, tuning in zip(chains, warm_up, strict=True)]
            )

        pieces = np.split(kept(draws, "position"), np.cumsum([start.size for start in self.starts])[:-1], axis=-1)
        values = [
            piece.reshape(piece.shape[:2] + start.shape) for piece, start in zip(pieces, self.starts, strict=True)
        ]
        return values, xr.Dataset(
            {name: (("chain", "draw"), kept(stats, NUTPIE_NAMES.get(name, name))) for name in STATS}
        )


SAMPLERS = {"nutpie": NutpieRun, "pymc": Run}
