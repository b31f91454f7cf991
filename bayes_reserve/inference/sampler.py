"""Sampling a model's independent parts in turn, and again with more care where that is needed."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace

import xarray as xr

from bayes_reserve.arrays import seed_for
from bayes_reserve.inference.diagnostics import HIGHEST_R_HAT, Convergence
from bayes_reserve.inference.graph import Graph
from bayes_reserve.inference.nuts import SAMPLERS, Draws, Run, Sampling
from bayes_reserve.inference.traces import join, trace_of

CAREFUL_TARGETS = (0.95, 0.99)
CHEAP_EFFORT = 1000  # steps a draw × parameters
STRAY_DIVERGENCES = 0.001
ENOUGH_FOR_R_HAT = 4000  # with fewer draws, chance alone can put the worst R-hat over its limit


def sample(graphs: Mapping[str, Graph], settings: Sampling, seed: int) -> tuple[xr.DataTree, Convergence]:
    traces, convergence, troubled = {}, {}, dict(graphs)

    def digest(name: str, draws: Draws) -> None:
        traces[name] = trace_of(graphs[name].model, *draws)
        convergence[name] = Convergence.of(traces[name])
        if not _needs_care(draws, convergence[name], attempt is settings):
            del troubled[name]

    careful = [
        replace(settings, target_accept=target, tune=2 * settings.tune)
        for target in CAREFUL_TARGETS
        if target > settings.target_accept
    ]
    for attempt in (settings, *careful):
        _in_turn(dict(troubled), attempt, seed, digest)
    idata = join(traces)
    return idata, Convergence.worst_of(list(convergence.values()), int(idata["sample_stats"]["diverging"].sum()))


def _in_turn(graphs: Mapping[str, Graph], settings: Sampling, seed: int, digest: Callable[[str, Draws], None]) -> None:
    """While the chains run on one part, this thread digests the part before and compiles the next."""
    running: dict[str, Run] = {}
    try:
        for name, graph in graphs.items():
            run = SAMPLERS[settings.nuts_sampler](graph, settings, seed_for(seed, name))
            finished = {earlier: going.wait() for earlier, going in running.items()}
            if settings.progressbar:
                print(f"Sampling {name}", file=sys.stdout if "ipykernel" in sys.modules else sys.stderr, flush=True)
            running = {name: run}
            run.start()
            for earlier, draws in finished.items():
                digest(earlier, draws)
        for name, run in running.items():
            digest(name, run.wait())
    finally:
        for run in running.values():
            run.cancel()


def _needs_care(draws: Draws, convergence: Convergence, is_first: bool) -> bool:
    """Whether to sample again: a cheap part for any divergence, a costly one for more, and any once for R-hat."""
    values, stats = draws
    is_cheap = float(stats["n_steps"].mean()) * sum(value[0, 0].size for value in values) < CHEAP_EFFORT
    if stats["diverging"].mean() > (0 if is_cheap else STRAY_DIVERGENCES):
        return True
    can_tell = stats.sizes["chain"] > 1 and convergence.draws >= ENOUGH_FOR_R_HAT
    return is_first and can_tell and convergence.max_r_hat > HIGHEST_R_HAT
