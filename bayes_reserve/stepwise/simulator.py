"""Moving claims on, step by step, until each pays or closes."""

from typing import Any, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import exponential, happen, inline, last_reached, tight_kernel, uniform
from bayes_reserve.blocks.projection import Projection, Step
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, NOTHING, PAYMENT
from bayes_reserve.errors import InputError
from bayes_reserve.regression.choices import HIGHEST, Choice
from bayes_reserve.stepwise.layout import Stage, StepLayout
from bayes_reserve.stepwise.outcomes import CLOSES, FIRST_RATIO, NIL, RECOVERY
from bayes_reserve.stepwise.reach import Fading, kept_development
from bayes_reserve.stepwise.states import (
    AGE,
    CHANGE,
    KEYS,
    MEASURES,
    PAID,
    PERIOD,
    SIZE,
    TOTAL,
    Scales,
    band,
    measure,
    profile_levels,
)

LEAST_TOTAL = 0.01  # of the floor
LANES = 16


class Odds(NamedTuple):
    """A cell's odds are the product of one row from each table."""

    factors: Array  # draw × row × outcome
    tables: Array  # for each: its first row, a feature, that feature's stride, and another feature


class StageTables(NamedTuple):
    edges: Array
    revision: Odds
    settlement: Odds
    centres: Array
    widths: Array
    ratios: Array  # each class's mean
    recoveries: Array
    shares: Array


class Calendar(NamedTuple):
    scales: Scales
    now: float
    n_periods: int


class Scratch(NamedTuple):
    values: Array
    features: Array
    odds: Array


def stepper(projection: Projection) -> Step:
    layout: StepLayout = projection.layout
    history, scales = projection.history, layout.basis.scales(projection.history)
    calendar = Calendar(scales, float(history.now), int((projection.until - history.now) / scales.length) + 2)
    first, later = (_stage_tables(projection, stage, calendar.n_periods) for stage in (layout.first, layout.later))
    levels, revival = profile_levels(history), _revival_hazards(projection)
    widest = max(odds.factors.shape[2] for stage in (first, later) for odds in (stage.revision, stage.settlement))
    scratch = Scratch(np.zeros(len(MEASURES)), np.zeros(len(KEYS) + levels.shape[1], np.int64), np.zeros(widest, "f4"))
    fading = _fading(projection)
    return lambda paths: _advance(paths, first, later, revival, levels, calendar, fading, scratch)


def _fading(projection: Projection) -> Fading:
    reach = projection.layout.reach
    if reach is None:
        return Fading(np.inf, np.inf, np.zeros(len(projection.keys)))
    power = projection.get("tail_fade")
    if (power < 0).any():
        raise InputError("Some draws of 'tail_fade' are negative, so development would grow; give it a positive prior.")
    return Fading(reach.age, reach.incurred, power)


def _stage_tables(projection: Projection, stage: Stage, n_periods: int) -> StageTables:
    revision, settlement = (_odds(projection, choice, n_periods) for choice in (stage.revision, stage.settlement))
    revisions = stage.revisions
    return StageTables(
        stage.bands.table,
        revision,
        settlement,
        revisions.centres,
        revisions.widths,
        revisions.mean_ratios,
        revisions.recoveries,
        stage.settlements.shares,
    )


def _odds(projection: Projection, choice: Choice, n_periods: int) -> Odds:
    """The past periods' shocks give way to fresh ones, which go at the end."""
    regression, logs = choice.regression, choice.log_factors(projection.values)
    at = [term.name for term in regression.terms].index(f"{choice.name}_shock")
    scale = projection.get(f"{choice.name}_shock_scale")[:, None]
    shocks = (scale * projection.normals(f"{choice.name}_shock", n_periods))[:, :, None] * choice.loadings[at][:, 0]
    keys, tables = [*KEYS, *projection.history.profiles.levels], []
    for first, group in zip(choice.table_bounds, regression.groups, strict=False):
        stride = choice.size(group[1]) if len(group) > 1 else 0
        start = logs.shape[1] if group == ["period"] else first
        tables.append((start, keys.index(group[0]), stride, keys.index(group[-1])))
    count = logs.shape[2]
    # Filled out to a multiple of the processor's width, which makes the loops over outcomes twice as fast.
    width = count + (-count % LANES if count > LANES / 4 else 0)
    factors = np.empty((len(logs), logs.shape[1] + n_periods, width), np.float32)
    _below_highest(logs, factors, 0)
    _below_highest(shocks.astype(np.float32), factors, logs.shape[1])
    return Odds(np.exp(factors, out=factors), np.array(tables, np.int64))


@tight_kernel
def _below_highest(logs: Array, into: Array, first_row: int) -> None:
    for draw in range(logs.shape[0]):
        for row in range(logs.shape[1]):
            highest = logs[draw, row, 0]
            for k in range(logs.shape[2]):
                highest = max(highest, logs[draw, row, k])
            for k in range(logs.shape[2]):
                into[draw, first_row + row, k] = max(logs[draw, row, k] - highest, np.float32(-HIGHEST))
            for k in range(logs.shape[2], into.shape[2]):
                into[draw, first_row + row, k] = -np.inf


def _revival_hazards(projection: Projection) -> Array:
    """Cumulative, by draw, band of paid, and the steps for which a closed claim has been quiet."""
    choice = projection.layout.revival
    if choice is None:
        return np.zeros((len(projection.keys), 1, 1))
    paid, quiet = np.indices((choice.size("paid"), choice.size("quiet")))
    odds = choice.log_factors(projection.values)[:, choice.rows({"paid": paid.ravel(), "quiet": quiet.ravel()})].sum(2)
    hazards = np.logaddexp(0, (odds[..., 1] - odds[..., 0]).astype(float)).reshape(-1, *paid.shape)
    return np.concatenate([np.zeros((*hazards.shape[:2], 1)), hazards.cumsum(2)], axis=2)


@inline
def _choose(path: Any, choice: Odds, scratch: Scratch) -> int:
    odds, features, factors, tables = scratch.odds, scratch.features, choice.factors, choice.tables
    draw, n = np.uint64(path.draw), factors.shape[2]
    for k in range(n):
        odds[k] = 1
    for table in range(len(tables)):
        row = np.uint64(tables[table, 0] + features[tables[table, 1]] * tables[table, 2] + features[tables[table, 3]])
        for k in range(n):
            odds[k] *= factors[draw, row, k]
    whole = 0.0
    for k in range(n):
        whole += odds[k]
    left = uniform(path) * whole
    chosen = 0
    for k in range(n):
        if odds[k] > 0:
            chosen, left = k, left - odds[k]
            if left < 0:
                break
    return chosen


@inline
def _quiet_steps(path: Any, hazards: Array, edges: Array, floor: float) -> float:
    """How many more steps a closed claim stays quiet."""
    if path.quiet >= hazards.shape[2] - 1:
        return np.inf
    own = hazards[path.draw, last_reached(edges, 1 + max(path.real_sum, 0.0) / floor)]
    reached = own[path.quiet] + exponential(path)
    return np.inf if reached >= own[-1] else last_reached(own, reached) - path.quiet


@inline
def _expected_total(path: Any, stage: StageTables, odds: Array, floor: float) -> float:
    whole, expected = odds[RECOVERY] + odds[NIL] + 0.0, 0.0
    for k in range(FIRST_RATIO, len(stage.ratios)):
        whole += odds[k]
        expected += odds[k] * max((path.estimate + floor) * stage.ratios[k] - floor, LEAST_TOTAL * floor)
    return expected / whole


@inline
def _take_step(path: Any, stage: StageTables, levels: Array, floor: float, kept: float, scratch: Scratch) -> float:
    """Revise the claim's total and settle it. Returns the payment."""
    band(path, scratch.values, stage.edges, levels, scratch.features)
    change = scratch.features[CHANGE] = _choose(path, stage.revision, scratch)
    if change == RECOVERY:
        total = -stage.recoveries[int(uniform(path) * len(stage.recoveries))] * max(path.real_sum, 0.0)
    elif change == NIL:
        total = 0.0
    else:
        ratio = np.exp(stage.centres[change] + (uniform(path) - 0.5) * stage.widths[change])
        total = max((path.estimate + floor) * ratio - floor, LEAST_TOTAL * floor)
        if kept < 1:
            total *= kept + (1 - kept) * path.estimate / _expected_total(path, stage, scratch.odds, floor)
    scratch.features[TOTAL] = last_reached(stage.edges[SIZE], 1 + max(total, 0.0) / floor)
    settled = _choose(path, stage.settlement, scratch)
    payment = total * stage.shares[settled]
    path.estimate, path.closed, path.quiet = total - payment, settled == CLOSES, 0
    path.real_sum += payment
    path.real_last = payment
    path.known += payment > 0
    return payment


@tight_kernel
def _advance(
    paths: Array, first: StageTables, later: StageTables, revival: Array, levels: Array, calendar: Calendar,
    fading: Fading, scratch: Scratch,
) -> None:  # fmt: skip
    """A path's memory is the time at which its next step begins. Its amounts are in the valuation date's money."""
    scales, now = calendar.scales, calendar.now
    for path in paths:
        path.event = NOTHING
        while path.event == NOTHING:
            is_new, was_closed = np.isnan(path.memory), path.closed
            begin = max(path.time, now) if is_new else path.memory
            if was_closed:
                begin += scales.length * _quiet_steps(path, revival, later.edges[PAID], scales.floor)
            period = np.floor((begin - now) / scales.length + 1e-9)
            end = now + (period + 1) * scales.length
            time = begin + uniform(path) * (end - begin)
            if not time < path.limit:
                break
            measure(path, begin, end, scales, scratch.values)
            scratch.features[PERIOD] = min(period, calendar.n_periods - 1)
            if is_new:
                path.amount = _take_step(path, first, levels, scales.floor, 1.0, scratch)
                path.first_incurred = path.estimate + path.amount
            else:
                kept = kept_development(path, scratch.values[AGE], fading)
                path.amount = _take_step(path, later, levels, scales.floor, kept, scratch)
            path.memory = end
            if path.closed and not was_closed:
                happen(path, time, CLOSING_WITH_PAYMENT if path.amount else CLOSING_WITHOUT_PAYMENT)
            elif path.amount:
                happen(path, time, PAYMENT)
