"""Sampling a model's independent parts in turn, and again with more care where that is needed."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace

import xarray as xr

from bayes_reserve.arrays import seed_for
from bayes_reserve.backend.diagnostics import HIGHEST_R_HAT, LOWEST_ESS, Convergence
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import SAMPLERS, Attempt, Draws, Run, Sampling
from bayes_reserve.backend.traces import join, trace_of

CAREFUL_TARGETS = (0.95, 0.99)
LONGER = 3  # times the draws asked for, in the last attempt
CHEAP_EFFORT = 1000  # steps a draw × parameters
STRAY_DIVERGENCES, MANY_DIVERGENCES = 0.001, 0.005
ENOUGH_FOR_R_HAT = 4000  # with fewer draws, chance alone can put the worst R-hat over its limit
# A large whitened part is nearly a standard normal, which seven long steps cross at half the cost of NUTS's fifteen.
SHORT_DOUBLINGS, USUAL_TARGET = 3, 0.8
SHORT_TARGETS = {200: 0.72, 100: USUAL_TARGET}  # by the least size; steps shrink as a part grows


def sample(graphs: Mapping[str, Graph], settings: Sampling, seed: int) -> tuple[xr.DataTree, Convergence]:
    traces, convergence = {}, {}
    waiting = {name: first_attempt(graph, settings) for name, graph in graphs.items()}

    def digest(name: str, draws: Draws) -> None:
        traces[name] = trace_of(graphs[name].model, *thinned(draws, settings.draws))
        convergence[name] = Convergence.of(traces[name])
        effort = float(draws[1]["n_steps"].mean()) * sum(value[0, 0].size for value in draws[0])
        if again := next_attempt(settings, waiting.pop(name), convergence[name], effort):
            waiting[name] = again

    while waiting:
        _in_turn(graphs, dict(waiting), seed, digest)
    idata = join(traces)
    return idata, Convergence.worst_of(list(convergence.values()), int(idata["sample_stats"]["diverging"].sum()))


def first_attempt(graph: Graph, settings: Sampling) -> Attempt:
    """Short trajectories are tried only where R-hat can tell whether they were enough."""
    targets = [target for size, target in SHORT_TARGETS.items() if sum(graph.origin_starts.values()) >= size]
    if targets and _can_tell(settings) and settings.target_accept == USUAL_TARGET:
        return Attempt(replace(settings, target_accept=targets[0]), SHORT_DOUBLINGS)
    return Attempt(settings)


def next_attempt(asked: Sampling, last: Attempt, found: Convergence, effort: float) -> Attempt | None:
    """A cheap part is sampled again for any divergence, a costly one for more, and any twice for R-hat."""
    if last.settings.draws > asked.draws:
        return None
    diverges = found.divergences > (0 if effort < CHEAP_EFFORT else STRAY_DIVERGENCES * found.draws)
    disagrees = _can_tell(asked) and found.max_r_hat > HIGHEST_R_HAT
    if last.most_doublings == SHORT_DOUBLINGS:
        diverged_at_low_target = last.settings != asked and 0 < found.divergences < MANY_DIVERGENCES * found.draws
        if diverged_at_low_target or (not diverges and (disagrees or found.min_ess < LOWEST_ESS)):
            return Attempt(asked)
    higher = [target for target in CAREFUL_TARGETS if target > last.settings.target_accept]
    if higher and (diverges or (disagrees and last.settings == asked)):
        return Attempt(replace(asked, target_accept=higher[0], tune=2 * asked.tune))
    return Attempt(replace(last.settings, draws=LONGER * asked.draws)) if disagrees else None


def thinned(draws: Draws, kept: int) -> Draws:
    """Evenly spaced draws of a longer run. A divergence in one that is left out still counts."""
    values, stats = draws
    step = stats.sizes["draw"] // kept
    diverging = stats["diverging"].to_numpy().reshape(-1, kept, step).any(-1)
    stats = stats.isel(draw=slice(None, None, step)).drop_vars("draw", errors="ignore")
    return [value[:, ::step] for value in values], stats.assign(diverging=(("chain", "draw"), diverging))


def _can_tell(settings: Sampling) -> bool:
    return settings.chains > 1 and settings.chains * settings.draws >= ENOUGH_FOR_R_HAT


def _in_turn(
    graphs: Mapping[str, Graph], attempts: Mapping[str, Attempt], seed: int, digest: Callable[[str, Draws], None]
) -> None:
    """While the chains run on one part, this thread digests the part before and compiles the next."""
    running: dict[str, Run] = {}
    try:
        for name, attempt in attempts.items():
            run = SAMPLERS[attempt.settings.nuts_sampler](graphs[name], attempt, seed_for(seed, name))
            finished = {earlier: going.wait() for earlier, going in running.items()}
            if attempt.settings.progressbar:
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
