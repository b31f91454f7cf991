"""Generating a whole ledger from parameter values."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array, seed_for
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.catalogue import read_parameters
from bayes_reserve.claims.clock import Clock, DateLike, day_number, to_date, to_dates
from bayes_reserve.claims.history import CLOSING_WITHOUT_PAYMENT, NOTHING, PAYMENT, History
from bayes_reserve.errors import InputError
from bayes_reserve.plan import Plan
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.handlers import NAMES, Handlers, with_estimates
from bayes_reserve.reserve.options import Options

SIZE_SPREAD = "claim_size_spread"  # the log sd of a factor, with a mean of 1, that all of a claim's payments share


def simulated_ledger(
    make_plan: Callable[[History], Plan],
    parameters: str | Mapping[str, Any],
    start: DateLike | None,
    end: DateLike | None,
    seed: int,
) -> pd.DataFrame:
    """The model's ledger, with any claim sizes and estimates. Each has random numbers of its own."""
    values = _stated(parameters)["values"]
    handlers, spread = Handlers.stated(values), StatedValues(values).take(SIZE_SPREAD, default=0, low=0, high=5)
    ledger = ledger_of(stated_simulation(make_plan, parameters, start, end, seed), 0)
    if spread:
        claim, ids = pd.factorize(ledger["claim_id"])
        sizes = np.random.default_rng(seed_for(seed, "sizes")).lognormal(-(spread**2) / 2, spread, len(ids))
        ledger["amount"] *= sizes[claim]
    if "close_date" in ledger and len(ledger) and ledger["close_date"].isna().all():
        ledger["status"] = "open"  # an empty column alone reads as one that the extract failed to fill
    if handlers is None:
        return ledger
    return with_estimates(ledger, handlers, np.random.default_rng(seed_for(seed, "estimates")))


def _stated(parameters: str | Mapping[str, Any]) -> dict[str, Any]:
    return {"values": parameters} if isinstance(parameters, Mapping) else read_parameters(str(parameters))


def stated_simulation(
    make_plan: Callable[[History], Plan],
    parameters: str | Mapping[str, Any],
    start: DateLike | None,
    end: DateLike | None,
    seed: int,
) -> Simulation:
    """A simulation of an empty book from ``start`` on, with the stated values as its one draw."""
    stated = _stated(parameters)
    first, last = to_date(start or stated.get("start"), "start"), to_date(end or stated.get("end"), "end")  # type: ignore[arg-type]
    if not 0 <= (last - first).days < 36525:
        raise InputError(f"end is {last:%Y-%m-%d}; give a date from start ({first:%Y-%m-%d}) to 100 years later.")
    frame = History(Clock(), day_number(first), day_number(first), day_number(last) + 1.0)
    plan = make_plan(frame).lay_out()
    given = StatedValues(stated["values"])
    values: dict[str, Array] = {}
    # Blocks in plain PyMC come last, and take what the others leave.
    for role, block in sorted(plan.blocks.items(), key=lambda item: item[1]._is_plain()):
        values |= block._from_stated(frame, plan.layouts[role], given)
    given.asked |= dict.fromkeys([SIZE_SPREAD, *NAMES])
    simulation = from_the_start(plan, as_posterior(values), last, Options(seed=seed))
    if plan.has_plain_blocks and given.unused():
        # Only running a `draw` shows which names it reads. With no payments, some `draw` may not have run.
        if ledger_of(simulation, 0)["amount"].isna().all():
            return simulation
        given.asked |= dict.fromkeys(sorted(simulation.names_read))
    given.refuse_unused()
    return simulation


def as_posterior(values: Mapping[str, Array]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_{i}" for i in range(v.ndim))), np.asarray(v)[None, None])
            for name, v in values.items()
        }
    )


def from_the_start(plan: Plan, posterior: xr.Dataset, valuation_date: pd.Timestamp, options: Options) -> Simulation:
    simulation = Simulation(plan, posterior, valuation_date, options)
    simulation.since = plan.history.records_start
    return simulation


def ledger_of(simulation: Simulation, draw: int) -> pd.DataFrame:
    """The full history of one draw's new claims."""
    clock, draws = simulation.history.clock, range(draw, draw + 1)
    new = simulation.unreported(draws)
    new = new[new["time"] < new["limit"]]
    new = new[np.lexsort((new["accident"], new["report"]))]
    fields = ["claim", "tick", "event", "amount"]
    rounds = [
        pd.DataFrame({name: paths[name].copy() for name in fields}) for paths in simulation.events(draws, new.copy())
    ]
    events = pd.concat(rounds or [pd.DataFrame({name: new[name] for name in fields})])
    events = events[events["event"] != NOTHING].assign(date=lambda rows: to_dates(clock.first_day(rows["tick"])))
    claims = pd.DataFrame(
        {
            "claim_id": np.arange(1, len(new) + 1),
            "accident_date": to_dates(clock.first_day(new["accident"])),
            "report_date": to_dates(clock.first_day(new["report"])),
        },
        index=new["claim"],
    )
    if simulation.plan.layouts["development"].closes:
        claims["close_date"] = events[events["event"] != PAYMENT].set_index("claim")["date"]
    payments = events[events["event"] != CLOSING_WITHOUT_PAYMENT].set_index("claim")
    ledger = claims.join(payments[["date", "amount"]].rename(columns={"date": "payment_date"}))
    if simulation.history.profiles.has_segments:
        ledger["segment"] = pd.Series(np.array(simulation.history.profiles.segments)[new["segment"]], new["claim"])
    return ledger.sort_values(["claim_id", "payment_date"], ignore_index=True)
