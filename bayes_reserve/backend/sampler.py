"""Sampling a model's independent parts in turn, and again with more care where that is needed."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pymc as pm
import xarray as xr

from bayes_reserve.arrays import seed_for
from bayes_reserve.backend.attempts import AttemptRecord, first_attempt, next_attempt
from bayes_reserve.backend.diagnostics import Convergence, records_divergences
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import SAMPLERS, Attempt, Draws, Run, Sampling
from bayes_reserve.backend.traces import data_groups, join, trace_of

NO_DIVERGENCES_RECORDED = "The sampler recorded no statistics of divergences, so they could not be checked."


@dataclass(frozen=True)
class Sampled:
    """A posterior, and how it was drawn. One that was drawn outside the package has no attempts."""

    idata: xr.DataTree
    convergence: Convergence
    attempts: tuple[AttemptRecord, ...] = ()
    notes: tuple[str, ...] = ()


def sample(graphs: Mapping[str, Graph], settings: Sampling, seed: int) -> Sampled:
    traces, convergence = {}, {}
    records: dict[str, list[AttemptRecord]] = {name: [] for name in graphs}
    notes: list[str] = []
    waiting = {name: first_attempt(settings, sum(graph.origin_starts.values())) for name, graph in graphs.items()}

    def review(name: str, run: Run, draws: Draws) -> None:
        attempt, (values, stats) = waiting.pop(name), draws
        traces[name] = trace_of(graphs[name].model, *thinned(draws, settings.draws))
        found = convergence[name] = Convergence.of(traces[name])
        steps = float(stats["n_steps"].mean())
        again = next_attempt(settings, attempt, found, cost=steps * sum(value[0, 0].size for value in values))
        if again:
            waiting[name] = again
        notes.extend(f"The part {name!r} {note}" for note in run.notes)
        records[name].append(
            AttemptRecord(
                part=name,
                attempt=len(records[name]) + 1,
                kept=again is None,
                reason=attempt.reason,
                sampler=run.name,
                chains=attempt.settings.chains,
                tune=attempt.settings.tune,
                draws=attempt.settings.draws,
                thin=attempt.settings.draws // settings.draws,
                target_accept=attempt.settings.target_accept,
                max_tree_depth=attempt.max_tree_depth,
                steps_per_draw=steps,
                step_size=float(stats["step_size"].mean()),
                divergences=found.divergences,
                max_r_hat=found.max_r_hat,
                min_ess=found.min_ess,
                min_tail_ess=found.min_tail_ess,
            )
        )

    while waiting:
        _in_turn(graphs, dict(waiting), seed, review)
    idata = join(traces)
    overall = Convergence.worst_of(list(convergence.values()), int(idata["sample_stats"]["diverging"].sum()))
    attempts = tuple(record for part in records.values() for record in part)
    return Sampled(idata, overall, attempts, tuple(dict.fromkeys(notes)))


def adopt(model: pm.Model, idata: xr.DataTree) -> Sampled:
    """The result of ``pm.sample`` on ``model``, with the data groups and the diagnostics that `sample` gives.

    ``idata`` is left as it is. The caller checks that its posterior is one of this model.
    """
    idata = idata.copy()
    for group, dataset in data_groups(model).items():
        idata[group] = dataset
    notes = () if records_divergences(idata) else (NO_DIVERGENCES_RECORDED,)
    return Sampled(idata, Convergence.of(idata), notes=notes)


def thinned(draws: Draws, kept: int) -> Draws:
    """Evenly spaced draws of a longer run. A divergence in one that is left out still counts."""
    values, stats = draws
    step = stats.sizes["draw"] // kept
    diverging = stats["diverging"].to_numpy().reshape(-1, kept, step).any(-1)
    stats = stats.isel(draw=slice(None, None, step)).drop_vars("draw", errors="ignore")
    return [value[:, ::step] for value in values], stats.assign(diverging=(("chain", "draw"), diverging))


def _in_turn(
    graphs: Mapping[str, Graph], attempts: Mapping[str, Attempt], seed: int, review: Callable[[str, Run, Draws], None]
) -> None:
    """While the chains run on one part, this thread reviews the part before and compiles the next."""
    running: dict[str, Run] = {}
    try:
        for name, attempt in attempts.items():
            run = SAMPLERS[attempt.settings.nuts_sampler](graphs[name], attempt, seed_for(seed, name))
            finished = [(earlier, going, going.wait()) for earlier, going in running.items()]
            if attempt.settings.progressbar:
                print(f"Sampling {name}", file=sys.stdout if "ipykernel" in sys.modules else sys.stderr, flush=True)
            running = {name: run}
            run.start()
            for earlier, done, draws in finished:
                review(earlier, done, draws)
        for name, run in running.items():
            review(name, run, run.wait())
    finally:
        for run in running.values():
            run.cancel()
