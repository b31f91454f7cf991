"""The chain of valuations from one reserve to the next. Each link changes one thing, and each step is a difference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DAYS_PER_YEAR, to_days
from bayes_reserve.errors import InputError
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.finance import inflation_rates, price_index
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.movement_books import Restatement, claim_ids
from bayes_reserve.yearend.movement_carry import carried
from bayes_reserve.yearend.movement_judgement import acting, still_standing
from bayes_reserve.yearend.movement_values import (
    CLOSING,
    KNOWN,
    LATE,
    NEW_REPORTED,
    NEW_UNREPORTED,
    OPENING,
    PAID,
    UNREPORTED,
    Amount,
    Valuer,
    Values,
)
from bayes_reserve.yearend.ultimates_known import last_accident

OLD, NEW = (KNOWN, LATE, UNREPORTED), (NEW_REPORTED, NEW_UNREPORTED)
PARTS = {"rbns": (KNOWN, LATE), "ibnr": (UNREPORTED,)}  # the groups that each part holds on the later date


@dataclass(frozen=True)
class Chain:
    steps: dict[str, Amount]  # from the opening reserve to the closing one
    assumptions: dict[str, Amount]  # the step of changed assumptions, item by item
    first: Values  # the earlier reserve's own draws
    last: Values  # and the later's
    group: Array  # of each of the later claims
    warnings: list[str]


def measure(earlier: Prediction, later: Prediction, restated: Restatement) -> Chain:
    valuer, claims = Valuer(earlier, later, last_accident(earlier)), later.fit.claims
    known = np.full(earlier.fit.claims.n_claims, KNOWN)
    first = unloaded = _own_values(valuer, "earlier", earlier, known)
    if earlier.prior_effects:
        # A prior scales each draw by its own outcome, so its loading cannot follow a claim. It waits for the refit.
        unloaded = valuer.value("earlier", earlier.simulation.but(scales=None), earlier.basis, known)
    group = _groups(earlier, restated.claims, claims)
    warnings: list[str] = []

    def earlier_fit_on(data: Claims) -> Values:
        simulation, doubts = carried(earlier, data)
        warnings[:] = doubts
        position = claim_ids(earlier.fit.claims).get_indexer(claim_ids(data))
        seeds = np.where(position >= 0, position, -2 - np.arange(len(position)))
        return valuer.value("earlier", simulation, earlier.basis, _groups(earlier, restated.claims, data), seeds)

    corrected = aged = unloaded
    if earlier.fit.plan.has_rbns:
        corrected = aged = earlier_fit_on(restated.claims) if len(restated.changed) else unloaded
        if claims.valuation_date > earlier.fit.claims.valuation_date:
            aged = earlier_fit_on(claims)

    links = [
        (name, _own_values(valuer, "later", _predicted(later, options, basis), group))
        for name, options, basis in _assumptions(earlier, later)
    ]
    refitted, last = links[0][1], links[-1][1]
    assumptions = {
        name: after.of(CLOSING, *OLD, *NEW) - before.of(CLOSING, *OLD, *NEW)
        for (_, before), (name, after) in zip(links, links[1:], strict=False)
    }
    # No claim is seen while it is unreported, so the earlier view of those stands until the refit.
    loading = first.of(CLOSING, KNOWN, LATE) - unloaded.of(CLOSING, KNOWN, LATE)
    before_refit = {"rbns": aged.of(CLOSING, KNOWN, LATE) + loading, "ibnr": first.of(CLOSING, UNREPORTED)}
    refit = first.of(CLOSING)
    for part, groups in PARTS.items():
        change = refitted.of(CLOSING, *groups) - before_refit[part]
        if (part in earlier.simulated) == (part in later.simulated):
            refit += change
        else:
            assumptions[f"{part.upper()} {'added' if part in later.simulated else 'left out'}"] = change

    opening, expected = first.of(OPENING, *OLD), first.of(PAID, *OLD)
    unwinding = first.of(CLOSING, *OLD) + expected - opening if earlier.basis.curve else first.of(CLOSING)
    steps = {
        "opening reserve": opening,
        "expected payments": -expected,
        "unwinding of the discount": unwinding,
        "restated history": corrected.of(CLOSING, KNOWN) - unloaded.of(CLOSING, KNOWN),
        "experience on known claims": aged.of(CLOSING, KNOWN) - corrected.of(CLOSING, KNOWN),
        "late reports": aged.of(CLOSING, LATE) - unloaded.of(CLOSING, LATE),
        "refit": refit,
        "new accidents": refitted.of(CLOSING, *NEW),
        "changed assumptions": sum(assumptions.values(), first.of(CLOSING)),
        "closing reserve": last.of(CLOSING, *OLD, *NEW),
    }
    _require_own_draws("earlier", earlier, steps["opening reserve"])
    _require_own_draws("later", later, steps["closing reserve"])
    return Chain(steps, assumptions, first, last, group, warnings)


def _own_values(valuer: Valuer, name: str, reserve: Prediction, group: Array) -> Values:
    values = valuer.value(name, reserve.simulation, reserve.basis, group)
    if not any(effect.bulk for effect in reserve.prior_effects):
        return values
    return valuer.with_bulk(values, reserve.simulation, reserve.basis, reserve.simulated)


def _predicted(later: Prediction, options: Options, basis: Basis) -> Prediction:
    """Only priors need the draws tallied again; without them the simulation is all that is read."""
    if options is later.simulation.options:
        return replace(later, basis=basis)
    try:
        simulation = later.fit.simulation(options)
        if options.judgement is not None and options.judgement.priors:
            return replace(Prediction._of(later.fit, simulation), basis=basis)
    except InputError as error:
        raise InputError(
            "The later fit cannot be run under the earlier judgement; predict the earlier reserve without the item "
            f"that no longer applies. {error}"
        ) from None
    return replace(later, simulation=simulation, basis=basis, prior_effects=())


def _groups(earlier: Prediction, restated: Claims, claims: Claims) -> Array:
    simulation, accident = earlier.simulation, to_days(claims._claims["accident_date"])
    is_old = (claims._claims["accident_date"] <= earlier.fit.claims.valuation_date).to_numpy()
    is_old = is_old & (simulation.history.clock.tick(accident) < simulation.accidents_until)
    return np.where(is_old, np.where(claim_ids(claims).isin(claim_ids(restated)), KNOWN, LATE), NEW_REPORTED)


def _require_own_draws(name: str, reserve: Prediction, found: Amount) -> None:
    """Nothing is left to absorb a difference, so the chain's ends must be the reserves themselves."""
    total = reserve.total()
    if not np.isclose(found.mean, total.mean(), rtol=1e-9, atol=1e-9 * float(abs(total).max())):
        raise InputError(
            f"The {name} reserve has a mean of {float(total.mean()):,.2f}, but simulating it again gives "
            f"{found.mean:,.2f}. Leave its draws as predict made them, and let a block's draw use only its own rng."
        )


def _assumptions(earlier: Prediction, later: Prediction) -> Iterator[tuple[str, Options, Basis]]:
    """The later fit under the earlier assumptions, and then with each that has changed put right in turn."""
    before, after = earlier.simulation.options, later.simulation.options
    changes: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}  # the earlier options, and the earlier basis
    if before.max_age_years != after.max_age_years:
        changes["maximum age"] = {"max_age_years": before.max_age_years}, {}
    if not _is_same_inflation(rates := _inflation_still_to_come(earlier, later), after.inflation):
        changes["inflation"] = {"inflation": rates}, {}
    judgement = still_standing(earlier, later.fit.claims, with_priors=True)
    if acting(after.judgement) != acting(judgement):
        changes["judgement"] = {"judgement": judgement}, {}
    if _cover(earlier) != _cover(later):
        changes["layer"] = {"layer": before.layer}, {"share": earlier.basis.share}
    if earlier.basis.curve != later.basis.curve:
        changes["discount curve"] = {}, {"curve": earlier.basis.curve}
    for done, name in enumerate(["", *changes]):
        options, basis = after, later.basis
        for of_options, of_basis in list(changes.values())[done:]:
            options, basis = replace(options, **of_options) if of_options else options, replace(basis, **of_basis)
        yield name, options, basis


def _cover(reserve: Prediction) -> tuple[str, tuple[float, float] | None]:
    return reserve.basis.share, None if reserve.basis.share == "gross" else reserve.simulation.layer


def _inflation_still_to_come(earlier: Prediction, later: Prediction) -> list[float] | None:
    """The earlier rates belong to calendar years, so those that have passed drop off."""
    stated = earlier.simulation.options.inflation
    if stated is None:
        return None
    passed = (later.fit.claims.valuation_date - earlier.fit.claims.valuation_date).days / DAYS_PER_YEAR
    rates = inflation_rates(stated)
    index = price_index(rates, round(12 * passed) / 12 + np.arange(len(rates) + 1))
    return list(index[1:] / index[:-1] - 1)


def _is_same_inflation(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    years = np.arange(max(np.size(first), np.size(second)) + 1)
    before, after = (price_index(inflation_rates(rates), years) for rates in (first, second))
    return np.allclose(before, after, rtol=1e-12, atol=0)
