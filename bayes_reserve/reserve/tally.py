"""Summing simulated events into the draws of a reserve, so that no draws × claims array ever exists."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import IBNR, PARTS, UPR, ceded_part, inline, kernel, pays, tight_kernel
from bayes_reserve.claims.clock import DAYS_PER_YEAR, day_number, to_dates
from bayes_reserve.claims.history import EVENT_TYPES, NOTHING
from bayes_reserve.cores import on_all_cores
from bayes_reserve.errors import InputError
from bayes_reserve.progress import showing
from bayes_reserve.reserve.engine import Simulation

MOST_BYTES = 8e9
QUIET_SECONDS = 5.0  # a quick run-off shows no progress


class Axes:
    """The accident and payment period of every tick from the first accident on."""

    def __init__(self, simulation: Simulation) -> None:
        history, options = simulation.history, simulation.options
        self.periods = options.periods
        today = day_number(simulation.valuation_date)
        ticks = np.arange(history.start, int(np.ceil(simulation.until)))
        first_days, next_days = history.clock.first_day(ticks), history.clock.first_day(ticks + 1)
        accident, payment = self.periods.of(first_days), self.periods.of(np.maximum(first_days, today + 1))
        self.accident_periods = np.arange(
            accident[0], accident[int(np.ceil(simulation.accidents_until)) - 1 - history.start] + 1
        )
        self.payment_periods = np.arange(payment[0], payment[-1] + 1)
        self.accident, self.payment = accident - accident[0], payment - payment[0]
        self.years = ((np.maximum(first_days, today + 1) + next_days) / 2 - today - 1) / DAYS_PER_YEAR


class Sums(NamedTuple):
    """A cell is a segment, an accident period and a payment period."""

    paid: Array  # gross and any ceded × part × draw × cell
    late: Array  # draw × cell
    events: Array  # draw × type × payment period
    estimates: Array  # draw × segment × accident period, at a horizon; otherwise of no draws
    extrapolated: Array  # by draw
    timing: Array  # by payment period: the amounts, and their products with the years until they are paid


def tally(simulation: Simulation) -> xr.Dataset:
    """Of a simulation with no rota."""
    axes = Axes(simulation)
    [sums] = add_up(simulation, axes)
    return as_draws(simulation, axes, sums)


def _cell(simulation: Simulation, axes: Axes) -> tuple[int, int, int]:
    return len(simulation.history.profiles.segments), len(axes.accident_periods), len(axes.payment_periods)


def bytes_of_a_part(simulation: Simulation, axes: Axes) -> float:
    return 8 * len(simulation.keys) * float(np.prod(_cell(simulation, axes), dtype=float))


def add_up(simulation: Simulation, axes: Axes) -> list[Sums]:
    """The sums of the claims that are in every draw; and under a rota, those of each half of the draws' groups."""
    history, plan, options = simulation.history, simulation.plan, simulation.options
    n_draws, cell = len(simulation.keys), _cell(simulation, axes)
    n_parts, n_shares = 2 + options.upr, 1 + (options.layer is not None)
    if n_shares * n_parts * bytes_of_a_part(simulation, axes) > MOST_BYTES:
        raise InputError(
            f"{n_draws:,} draws of {cell[1]} accident by {cell[2]} payment periods in {cell[0]} segments need over "
            f"{MOST_BYTES / 1e9:g} GB; ask for longer periods, fewer draws, a horizon or a lower max_age_years."
        )
    half, n_lots = (np.zeros(0, np.int8), 1) if simulation.rota is None else (simulation.rota.half, 3)
    n_rows = n_lots * n_draws  # a lot is one of those sums, and its draws follow the last lot's
    paid, late = np.zeros((n_shares, n_parts, n_rows, *cell)), np.zeros((n_rows, *cell), np.int32)
    events, extrapolated = np.zeros((n_rows, len(EVENT_TYPES), cell[2]), np.int32), np.zeros(n_rows)
    has_estimates = plan.draws_estimates and options.has_horizon
    estimates = np.zeros((n_rows * has_estimates, *cell[:2]))
    # A payment beyond the longest reporting delay or age in the data is extrapolated.
    longest_seen = np.array([history.delay.max(initial=0), plan.histories["development"].last_age.max(initial=0)])
    places = (history.start, axes.accident, axes.payment, axes.years)

    def run(draws: range) -> Array:
        new, rows = simulation.unreported(draws), Rows(draws.start, n_draws, half)
        _count(new, draws.start, *places[:3], late)
        timing = np.zeros((n_lots, 2, cell[2]))
        for paths in simulation.events(draws, simulation.starting(draws, new)):
            _add(paths, rows, *places, longest_seen, simulation.layer, paid, events, extrapolated, timing)
            if has_estimates:
                _add_estimates(paths, rows, history.start, axes.accident, estimates)
        progress.advance(len(draws))
        return timing

    with showing("Drawing the reserve", n_draws, wanted=options.progressbar, after=QUIET_SECONDS) as progress:
        timing = np.sum(on_all_cores(run, simulation.chunks()), axis=0)
    lots = [slice(first, first + n_draws) for first in range(0, n_rows, n_draws)]
    return [
        Sums(paid[:, :, lot], late[lot], events[lot], estimates[lot], extrapolated[lot], timing[i])
        for i, lot in enumerate(lots)
    ]


def as_draws(simulation: Simulation, axes: Axes, sums: Sums) -> xr.Dataset:
    history, plan = simulation.history, simulation.plan
    paid, late, events, estimates, extrapolated, timing = sums
    dims = ("segment", "accident_period", "payment_period")
    modelled = (plan.has_rbns, plan.arrivals is not None, simulation.options.upr)
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {
        part + suffix: (dims, paid[share, i])
        for share, suffix in enumerate(["", "_ceded"][: len(paid)])
        for i, part in enumerate(PARTS)
        if modelled[i]
    }
    if plan.arrivals is not None:
        arrays["late_count"] = (dims, late)
    if plan.has_rbns:
        arrays["event_count"] = (("event_type", "payment_period"), events)
    if len(estimates):
        arrays["case_reserve"] = (dims[:2], estimates)
    arrays["extrapolated"] = ((), extrapolated)
    draws = xr.Dataset(
        {name: (("chain", "draw", *on), a.reshape(simulation.shape + a.shape[1:])) for name, (on, a) in arrays.items()}
    )
    draws = draws.assign_coords(_coords(simulation, axes, timing, draws))
    if simulation.options.horizon_months is None:
        used = np.flatnonzero(events.any((0, 1)) | late.any((0, 1, 2)) | (timing[0] > 0))
        draws = draws.isel(payment_period=slice(used.max(initial=0) + 1))
    return draws if history.profiles.has_segments else draws.isel(segment=0, drop=True)


def _coords(simulation: Simulation, axes: Axes, timing: Array, draws: xr.Dataset) -> dict[str, object]:
    middle = np.bincount(axes.payment, axes.years * (axes.years > 0)) / np.maximum(
        np.bincount(axes.payment, axes.years > 0), 1
    )
    coords = {
        "chain": np.arange(simulation.shape[0]),
        "draw": np.arange(simulation.shape[1]),
        "segment": np.array(simulation.history.profiles.segments),
        "accident_period": np.array(axes.periods.labels(axes.accident_periods)),
        "payment_period": np.array(axes.periods.labels(axes.payment_periods)),
        "accident_start": ("accident_period", to_dates(axes.periods.first_day(axes.accident_periods))),
        "payment_start": ("payment_period", to_dates(axes.periods.first_day(axes.payment_periods))),
        "years_to_payment": (
            "payment_period",
            np.divide(timing[1], timing[0], out=middle, where=timing[0] > 0),
        ),
    }
    return coords | ({"event_type": np.array(EVENT_TYPES)} if "event_type" in draws.dims else {})


class Rows(NamedTuple):
    first_draw: int  # of the chunk
    n_draws: int
    half: Array  # as in `Rota`, or empty


@inline
def _lot(path: Any, rows: Rows) -> int:
    return rows.half[np.uint64(path.claim)] if path.claim < len(rows.half) else 0


@kernel
def _count(new: Array, first_draw: int, start: int, accident_period: Array, report_period: Array, late: Array) -> None:
    for path in new:
        if path.part == IBNR and path.time < path.limit:
            accident = accident_period[max(path.accident - start, 0)]
            late[first_draw + path.draw, path.segment, accident, report_period[path.report - start]] += 1


@tight_kernel
def _add_estimates(paths: Array, rows: Rows, start: int, accident_period: Array, estimates: Array) -> None:
    """Those that stand on the claims that reach the horizon."""
    for path in paths:
        if path.event == NOTHING and path.part != UPR:
            accident = accident_period[max(path.accident - start, 0)]
            row = _lot(path, rows) * rows.n_draws + rows.first_draw + path.draw
            estimates[row, path.segment, accident] += path.estimate


@tight_kernel
def _add(
    paths: Array, rows: Rows, start: int, accident_period: Array, payment_period: Array, years: Array,
    longest_seen: Array, layer: tuple[float, float], paid: Array, events: Array, extrapolated: Array, timing: Array,
) -> None:  # fmt: skip
    for path in paths:
        if path.event == NOTHING:
            continue
        # Unsigned indices spare a test of each one's sign.
        lot = np.uint8(_lot(path, rows))
        draw, tick = np.uint64(lot * rows.n_draws + rows.first_draw + path.draw), np.uint64(path.tick - start)
        period, amount = np.uint64(payment_period[tick]), path.amount
        if pays(path):
            # A model that starts from the reports can put an accident before the first one seen.
            accident = np.uint64(accident_period[max(path.accident - start, 0)])
            cell = (np.uint8(path.part), draw, np.uint16(path.segment), accident, period)
            paid[0][cell] += amount
            if len(paid) > 1:
                paid[1][cell] += ceded_part(path, layer[0], layer[1])
        if path.part == UPR:
            continue
        events[draw, np.uint8(path.event - 1), period] += 1
        timing[lot, 0, period] += abs(amount)
        timing[lot, 1, period] += abs(amount) * years[tick]
        delay, age = path.report - path.accident, path.tick - path.report
        if delay > longest_seen[0] or (age > longest_seen[1] and not path.closed):
            extrapolated[draw] += amount
