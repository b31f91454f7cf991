"""What each item of a judgement does to the reserve, and what a reader must know of it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import UPR, ceded_part, kernel, pays
from bayes_reserve.cores import on_all_cores
from bayes_reserve.reserve.basis import SHARES, Basis
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.period_priors import PriorEffect, in_scope
from bayes_reserve.reserve.tables import summed
from bayes_reserve.reserve.tally import Axes

TABLE_NOTE = (
    "Each row has the mean reserve of the claims that the item governs, before and after it, from the same random "
    "numbers. Large claims and limits act first, and then priors."
)
LEFT_OUT_NOTE = (
    "Leaving a claim out of the fitting also changes the reserve of every other claim, which is not in this table. To "
    "measure that, fit again with the claim in."
)
PRIORS_NOTE = (
    "A prior scales the future payments of its own period, RBNS and IBNR alike, within limits and before any layer. "
    "It moves no other period, no count and no claim that is set by hand."
)


def judgement_notes(simulation: Simulation, priors: Sequence[PriorEffect]) -> list[str]:
    judgement = simulation.options.judgement
    if judgement is None:
        return []
    notes = [f"Judgement. {item}." for item in judgement.items]
    return notes + [effect.note() for effect in priors] + [PRIORS_NOTE] * bool(priors)


def judgement_warnings(simulation: Simulation, priors: Sequence[PriorEffect]) -> list[str]:
    rules, history = simulation.rules, simulation.history
    if rules is None:
        return []
    messages = [message for effect in priors for message in effect.warnings()]
    over = np.flatnonzero(history.paid > rules.limit_of_claim + 0.005)
    if len(over):
        messages.append(
            f"Claim {simulation.plan.claim_ids[over[0]]}{f' and {len(over) - 1:,} more' * (len(over) > 1)} had paid "
            "more than the limit by the valuation date, and will pay no more. Check whether the amounts include costs "
            "that the limit does not cap."
        )
    for claim, item in rules.large.items():
        if item.ultimate is None and simulation.plan.has_rbns and not history.is_closed[claim]:
            messages.append(
                f"{item.name} is open and was left out of the fitting, so it is reserved by a model that has learnt "
                "only from other claims. If it is unlike them, set its ultimate by hand."
            )
    return messages


def judgement_table(
    simulation: Simulation, simulated: xr.Dataset, basis: Basis, priors: Sequence[PriorEffect]
) -> pd.DataFrame:
    judgement = simulation.options.judgement
    assert judgement is not None
    draws, first_prior = basis.view(simulated), len(judgement.items) - len(priors)
    before, after, by_cell = _simulated_again(simulation, simulated, basis, len(judgement.items))
    for number, effect in enumerate(priors, first_prior):
        before[number] = by_cell[effect.scope.cells].sum()
        after[number] = sum(in_scope(draws[part], effect.scope).sum((1, 2)).mean() for part in ("rbns", "ibnr"))
    change = after - before
    for number, item in enumerate(judgement.large_claims):
        if item.ultimate is None:  # what it would have been had the fit learnt from it is unknown
            before[number] = change[number] = np.nan
    table = pd.DataFrame(
        {
            "judgement": [item.statement for item in judgement.items],
            "reason": [item.reason for item in judgement.items],
            "before": before,
            "after": after,
            "change": change,
        },
        pd.Index([item.name for item in judgement.items], name="item"),
    )
    total, moved = float(summed(draws, "total").mean()), float(np.nansum(change))
    table.loc["Whole reserve"] = ["", "", total - moved, total, moved]
    return table


def _simulated_again(
    simulation: Simulation, simulated: xr.Dataset, basis: Basis, n_items: int
) -> tuple[Array, Array, Array]:
    """Mean reserves before any prior: by item before and after it, and by segment and accident period after all."""
    rules, history, axes = simulation.rules, simulation.history, Axes(simulation)
    assert rules is not None
    unscaled, discount = simulation.but(scales=None), basis.discount_by_tick(simulated, axes.payment)
    only_left_out = [(n, claim) for n, (claim, item) in enumerate(rules.large.items()) if item.ultimate is None]
    cells = (len(history.profiles.segments), len(axes.accident_periods))

    def by_item(paths: Array) -> tuple[Array, Array]:
        values = _values(paths, history.start, discount, *SHARES[basis.share], *simulation.layer)
        return np.bincount(rules.items_of(paths) + 1, values, n_items + 1)[1:], values

    def run(draws: range) -> tuple[Array, Array, Array]:
        before, after, by_cell = np.zeros(n_items), np.zeros(n_items), np.zeros(cells)
        start = simulation.with_reported(draws, simulation.unreported(draws))
        for modelled, judged in unscaled.judged_events(draws, start):
            before += by_item(modelled)[0]
            sums, values = by_item(judged)
            after += sums
            for number, claim in only_left_out:
                after[number] += values[judged["claim"] == claim].sum()
            accident = axes.accident[np.maximum(judged["accident"] - history.start, 0)]
            np.add.at(by_cell, (judged["segment"], np.minimum(accident, cells[1] - 1)), values)
        return before, after, by_cell

    found = on_all_cores(run, simulation.chunks())
    before, after, by_cell = (np.sum(each, axis=0) / len(simulation.keys) for each in zip(*found, strict=True))
    return before, after, by_cell


@kernel
def _values(
    paths: Array, start: int, discount: Array, of_gross: float, of_ceded: float, retention: float, limit: float
) -> Array:
    values = np.zeros(len(paths))
    for i, path in enumerate(paths):
        if pays(path) and path.part != UPR:
            amount = of_gross * path.amount + of_ceded * ceded_part(path, retention, limit)
            values[i] = amount * discount[path.tick - start]
    return values
