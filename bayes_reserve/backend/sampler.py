"""Sampling a model's independent parts in turn, and again with more care where that is needed."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain

import pymc as pm
import xarray as xr

from bayes_reserve.arrays import seed_for
from bayes_reserve.backend import caches
from bayes_reserve.backend.attempts import AttemptRecord, first_attempt, next_attempt
from bayes_reserve.backend.diagnostics import Convergence, records_divergences
from bayes_reserve.backend.fallback import PartSampler
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.internals import hooks
from bayes_reserve.backend.nuts import Attempt, Draws, Sampling
from bayes_reserve.backend.rounding import LEAST_ROUNDED, Rounding
from bayes_reserve.backend.traces import Trace, data_groups, join, trace_of
from bayes_reserve.errors import InputError
from bayes_reserve.stages import Learning

NO_DIVERGENCES_RECORDED = "The sampler recorded no statistics of divergences, so they could not be checked."


@dataclass(frozen=True)
class Sampled:
    """A posterior, and how it was drawn. One that was drawn outside the package has no attempts."""

    idata: xr.DataTree
    convergence: Convergence
    attempts: tuple[AttemptRecord, ...] = ()
    notes: tuple[str, ...] = ()
    is_rounded: bool = False


def sample(
    graphs: Mapping[str, Graph],
    settings: Sampling,
    seed: int,
    later: Iterable[Mapping[str, Graph]] = (),
    learning: Learning | None = None,
) -> Sampled:
    """Sample each part until `next_attempt` is content with it, and join their last attempts.

    Each batch of ``later`` parts is asked for once the chains are at work on those before, so it may be built then.
    """
    shape, learning = (settings.chains, settings.draws), learning or Learning()
    parts: dict[str, PartSampler] = {}
    traces: dict[str, Trace] = {}
    convergence: dict[str, Convergence] = {}
    records: dict[str, list[AttemptRecord]] = {}
    waiting: dict[str, Attempt] = {}

    def enter(built: Mapping[str, Graph]) -> list[tuple[PartSampler, Attempt]]:
        for name, graph in built.items():
            if graph.model.free_RVs:
                parts[name], records[name] = PartSampler(name, graph, settings.nuts_sampler, seed_for(seed, name)), []
                waiting[name] = first_attempt(settings, graph.n_whitened, graph.is_skewed)
            else:
                traces[name] = trace_of(graph.model, [], shape)
        # The largest goes first: the other parts' work then fills its time, and the last review is a short one.
        by_size = sorted(built, key=lambda name: -built[name].n_whitened)
        return [(parts[name], waiting[name]) for name in by_size if name in parts]

    def first_attempts() -> Iterator[tuple[PartSampler, Attempt]]:
        for batch in chain([graphs], later):
            yield from enter(batch)

    def review(name: str, draws: Draws) -> None:
        attempt, (_, stats) = waiting.pop(name), draws
        kept_values, kept_stats = thinned(draws, settings.draws)
        graph = parts[name].graph
        traces[name] = trace_of(graph.model, kept_values, shape, _roundings(graph)) | {"sample_stats": kept_stats}
        found = convergence[name] = Convergence.of(traces[name])
        steps = float(stats["n_steps"].mean())
        again = next_attempt(settings, attempt, found)
        if again:
            waiting[name] = again
        records[name].append(
            AttemptRecord(
                part=name,
                attempt=len(records[name]) + 1,
                kept=again is None,
                reason=attempt.reason,
                sampler=parts[name].routes[0].name,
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

    _in_turn(first_attempts(), review, learning)
    if not parts:
        raise InputError("The model has no parameter to sample; give a prior to at least one.")
    while waiting:
        learning.again(waiting)
        _in_turn([(parts[name], attempt) for name, attempt in waiting.items()], review, learning)
    idata = join(
        {name: trace for name, trace in traces.items() if name not in parts} | {name: traces[name] for name in parts}
    )
    is_rounded = any(_roundings(part.graph) for part in parts.values())
    overall = Convergence.worst_of(list(convergence.values()), int(idata["sample_stats"]["diverging"].sum()))
    attempts = tuple(record for part in records.values() for record in part)
    return Sampled(
        idata, overall, attempts, (*_fallback_notes(parts), *hooks.NOTES.values(), *caches.NOTES), is_rounded
    )


def _roundings(graph: Graph) -> dict[str, Rounding]:
    """A small part would save little room."""
    return graph.roundings if graph.n_whitened >= LEAST_ROUNDED else {}


def _fallback_notes(parts: Mapping[str, PartSampler]) -> list[str]:
    """One note for all the parts that met the same failure."""
    names: dict[str, list[str]] = {}
    for name, part in parts.items():
        if part.first_failure:
            names.setdefault(f"{part.routes[0].description}, because {part.first_failure}", []).append(name)
    return [
        f"Sampling of {', '.join(affected)} fell back on {why}. The model is the same, and fitting takes longer."
        for why, affected in names.items()
    ]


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
    attempts: Iterable[tuple[PartSampler, Attempt]], review: Callable[[str, Draws], None], learning: Learning
) -> None:
    """While the chains run on one part, this thread reviews the part before and compiles the next."""
    running: list[PartSampler] = []
    try:
        for coming, attempt in attempts:
            coming.prepare(replace(attempt, watch=learning.watcher(coming.name)))
            finished = {part.name: part.wait() for part in running}
            running = [coming]
            coming.start()
            for earlier, draws in finished.items():
                review(earlier, draws)
        for part in running:
            review(part.name, part.wait())
    finally:
        for part in running:
            part.cancel()
