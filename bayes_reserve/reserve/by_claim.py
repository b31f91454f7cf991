"""Each reported claim's reserve, from the same random numbers as the total, a batch of claims at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import PATH, ceded_part, kernel, last_reached, pays
from bayes_reserve.cores import on_all_cores
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.summary import quantile_name

MOST_VALUES = 20_000_000  # of claims × draws, held at once


def claim_reserves(simulation: Simulation, weights: Array, share: str, quantiles: Sequence[float]) -> pd.DataFrame:
    """One row a claim. ``weights`` has the discount factor of each tick from the first accident on."""
    names, n_draws = ["mean", "sd", *map(quantile_name, quantiles)], len(simulation.keys)
    table, size = np.zeros((simulation.history.n_claims, len(names))), max(1, MOST_VALUES // n_draws)
    of_gross, of_ceded = {"gross": (1.0, 0.0), "ceded": (0.0, 1.0), "net": (1.0, -1.0)}[share]
    for begin in range(0, len(simulation.reported), size):
        batch = simulation.reported[begin : begin + size]
        claims, values = batch["claim"].copy(), np.zeros((len(batch), n_draws))

        def run(draws: range, batch: Array = batch, claims: Array = claims, values: Array = values) -> None:
            for paths in _events(simulation, draws, batch):
                _add(
                    paths,
                    claims,
                    draws.start,
                    simulation.history.start,
                    weights,
                    of_gross,
                    of_ceded,
                    *simulation.layer,
                    values,
                )

        on_all_cores(run, simulation.chunks(None if _share_a_generator(simulation) else len(batch) // 4))
        spread = values.std(1, ddof=min(1, n_draws - 1))
        table[claims] = np.column_stack(
            [values.mean(1), spread, *np.quantile(values, quantiles, axis=1, overwrite_input=True)]
        )
    return pd.DataFrame(table, columns=names)


def _share_a_generator(simulation: Simulation) -> bool:
    """A block's `draw` has one generator for all the claims of a draw, so none can be simulated alone."""
    return simulation.plan.development._is_plain() or simulation.plan.severity._is_plain()


def _events(simulation: Simulation, draws: range, batch: Array) -> Iterator[Array]:
    if not _share_a_generator(simulation):
        yield from simulation.events(draws, simulation.with_reported(draws, np.zeros(0, PATH), batch))
        return
    for paths in simulation.events(draws, simulation.with_reported(draws, simulation.unreported(draws))):
        yield paths[(batch["claim"][0] <= paths["claim"]) & (paths["claim"] <= batch["claim"][-1])]


@kernel
def _add(
    paths: Array, claims: Array, first_draw: int, start: int, weights: Array, of_gross: float, of_ceded: float,
    retention: float, limit: float, values: Array,
) -> None:  # fmt: skip
    for path in paths:
        if pays(path):
            amount = of_gross * path.amount + of_ceded * ceded_part(path, retention, limit)
            values[last_reached(claims, path.claim), first_draw + path.draw] += amount * weights[path.tick - start]
