"""Each reported claim's reserve, from the same random numbers as the total, a batch of claims at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import PATH, ceded_part, kernel, last_reached, pays
from bayes_reserve.cores import on_all_cores
from bayes_reserve.reserve.basis import SHARES
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import quantile_name, sd_of
from bayes_reserve.reserve.tally import Axes

MOST_VALUES = 20_000_000  # of claims × draws, held at once


def claim_reserves(reserve: Prediction, quantiles: Sequence[float]) -> pd.DataFrame:
    """One row a claim, on the reserve's basis."""
    simulation, basis = reserve.simulation, reserve.basis
    discount = basis.discount_by_tick(reserve.simulated, Axes(simulation).payment)
    names = ["mean", "sd", *map(quantile_name, quantiles)]
    table = np.zeros((simulation.history.n_claims, len(names)))
    for batch, draws in _batches(simulation):
        values = _draws_of(simulation, batch, draws, discount, basis.share)
        table[batch["claim"]] = np.column_stack(
            [values.mean(1), sd_of(values), *np.quantile(values, quantiles, axis=1, overwrite_input=True)]
        )
    return pd.DataFrame(table, columns=names)


def _batches(simulation: Simulation) -> Iterator[tuple[Array, range]]:
    """Some reported claims, and the draws in which they were simulated."""
    rota, every = simulation.rota, range(len(simulation.keys))
    turns = [(simulation.reported if rota is None else rota.always, every)]
    turns += [] if rota is None else [(group, every[i :: len(rota.groups)]) for i, group in enumerate(rota.groups)]
    for claims, draws in turns:
        size = max(1, MOST_VALUES // len(draws))
        yield from ((claims[begin : begin + size], draws) for begin in range(0, len(claims), size))


def _draws_of(simulation: Simulation, batch: Array, draws: range, discount: Array, share: str) -> Array:
    """Claims × draws."""
    claims, values = batch["claim"].copy(), np.zeros((len(batch), len(draws)))
    start = simulation.history.start

    def run(chunk: range) -> None:
        for paths in _events(simulation, draws[chunk.start : chunk.stop], batch):
            _add(paths, claims, chunk.start, start, discount, *SHARES[share], *simulation.layer, values)

    chunks = simulation.chunks(None if simulation.shares_generators else len(batch) // 4)
    on_all_cores(run, [chunk for chunk in chunks if chunk.start < len(draws)])
    return values


def _events(simulation: Simulation, draws: range, batch: Array) -> Iterator[Array]:
    if not simulation.shares_generators:
        yield from simulation.events(draws, simulation.with_reported(draws, np.zeros(0, PATH), batch))
        return
    for paths in simulation.events(draws, simulation.with_reported(draws, simulation.unreported(draws))):
        yield paths[(batch["claim"][0] <= paths["claim"]) & (paths["claim"] <= batch["claim"][-1])]


@kernel
def _add(
    paths: Array, claims: Array, first_draw: int, start: int, discount: Array, of_gross: float, of_ceded: float,
    retention: float, limit: float, values: Array,
) -> None:  # fmt: skip
    for path in paths:
        if pays(path):
            amount = of_gross * path.amount + of_ceded * ceded_part(path, retention, limit)
            values[last_reached(claims, path.claim), first_draw + path.draw] += amount * discount[path.tick - start]
