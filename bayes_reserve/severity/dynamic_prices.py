"""The simulator of the default's amounts."""

from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.effects import TABLES, Rates, calendar_edges, rate_tables
from bayes_reserve.blocks.features import HistoryLookups, TimeLookups, band_at, history_bands, price_level
from bayes_reserve.blocks.paths import exponential, inline, pays, tight_kernel, uniform
from bayes_reserve.blocks.protocol import Projection, Step
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT
from bayes_reserve.regression.ratios import body_of, ramp_share, tail_of
from bayes_reserve.severity.dynamic_layout import REOPENED, Size, group_table
from bayes_reserve.severity.gamma_queue import ABOVE, BELOW, EITHER, LENGTH, Queue, scale_by_ratios
from bayes_reserve.severity.pareto import pareto


class Scatter(NamedTuple):
    """How amounts vary about their mean. The groups of all sizes are numbered end to end."""

    # By draw and group: the fields of `Body`, and then the tail's.
    lower: Array
    upper: Array
    below: Array
    peak: Array
    chance: Array
    ramp_chance: Array  # which is part of that chance
    scale: Array
    tail_index: Array
    thresholds: Array  # by group
    group_of: Array  # by row of `GROUPS`, age band and size
    ramps: Array  # by size


class Money(NamedTuple):
    is_recovery: Array  # by size
    prices: Array  # by tick, relative to the valuation date
    cash: Array  # by draw, period and size: what takes the fitted inflation out again, if it is not wanted


def pricer(projection: Projection) -> Step:
    history, layout, bands = projection.history, projection.layout, projection.layout.bands
    periods, sizes = calendar_edges(projection, bands)[1], layout.sizes
    middles, ticks = (periods[1:] + periods[:-1]) / 2, np.arange(history.start, periods[-1])
    by_part = [
        rate_tables(projection, bands, part, 3)
        for part in (*(size.mean for size in sizes.values()), *layout.chances.values())
    ]
    fitted = np.stack(
        [price_level(history, projection.get_or_zero(f"{name}_inflation")[:, None], middles) for name in sizes],
        axis=-1,
    )
    for i, size in enumerate(sizes.values()):
        by_part[i]["profile"] /= np.exp(size.mean.offset)
        by_part[i]["calendar"] *= fitted[:, None, None, :, i]
    if "leaping" in layout.chances and not bands.leaps_again:
        may_leap = (1 - REOPENED["kind"])[:, None, None, None] * (1 - bands.after_leap["jump"])
        by_part[len(sizes)]["history"] *= may_leap
    rates = Rates(*(np.stack(np.broadcast_arrays(*(part[name] for part in by_part)), axis=-1) for name in TABLES))
    times, past = TimeLookups.of(bands, periods[:-1], history.start), HistoryLookups.of(bands)
    scatter = _scatter(sizes, projection)
    money = Money(
        is_recovery=np.array([name == "recovered" for name in sizes]),
        prices=price_level(history, bands.price_trend, ticks + 0.5),
        cash=np.where(projection.own_inflation | (middles < history.now)[:, None], 1, 1 / fitted),
    )
    queue = Queue.empty()
    return lambda paths: _price(paths, rates, times, past, scatter, money, queue)


def _scatter(sizes: dict[str, Size], projection: Projection) -> Scatter:
    by_size = []
    for name, size in sizes.items():
        body, (chance, scale, index) = body_of(name, size, projection.values), tail_of(name, size, projection.values)
        ramp_chance = chance * ramp_share(size.ramp, scale)
        by_size.append([body.lower, body.upper, body.below, body.peak, chance, ramp_chance, scale, index])
    lower, upper, below, peak, chance, ramp_chance, scale, index = np.ascontiguousarray(
        np.concatenate(by_size, -1), float
    )
    firsts = np.cumsum([0, *(len(size.thresholds) for size in sizes.values())])
    return Scatter(
        lower=lower,
        upper=upper,
        below=below,
        peak=peak,
        chance=chance,
        ramp_chance=ramp_chance,
        scale=scale,
        tail_index=index,
        thresholds=np.concatenate([size.thresholds for size in sizes.values()]),
        group_of=np.stack([group_table(size) + firsts[i] for i, size in enumerate(sizes.values())], axis=-1),
        ramps=np.array([size.ramp for size in sizes.values()], float),
    )


@tight_kernel
def _price(
    paths: Array, rates: Rates, times: TimeLookups, past: HistoryLookups, scatter: Scatter, money: Money, queue: Queue
) -> None:
    for first in range(0, len(paths), LENGTH):
        some = paths[first : first + LENGTH]
        scale_by_ratios(some, queue, _price_or_queue(some, rates, times, past, scatter, money, queue))


@inline
def _price_or_queue(
    paths: Array, rates: Rates, times: TimeLookups, past: HistoryLookups, scatter: Scatter, money: Money, queue: Queue
) -> int:
    """Price the payments in the tail. Those in the body get its mean or peak, and an entry for their ratio to it.

    The rates' last axis runs over the sizes, the ordinary one first, and then the chances of the others.
    """
    by_age, by_gap, by_delay, by_history, by_profile, by_period = rates
    age_at, gap_at, delay_at, period_at, start = times
    counts, sizes, jumps, unit = past
    lower, upper, below, peak, chance, ramp_chance, scale, index, thresholds, group_of, ramps = scatter
    is_recovery, prices, cash = money
    n_sizes, varies = len(is_recovery), by_period.shape[1] > 1
    queued = 0
    for i, path in enumerate(paths):
        if not pays(path):
            continue
        draw, segment, paid = np.uint32(path.draw), np.uint16(path.segment), int(path.count > 0)
        tick, profile = np.uint64(path.tick - start), np.uint32(path.profile)
        period = band_at(period_at, tick)
        kind = 2 if path.closed else int(path.event == CLOSING_WITH_PAYMENT)
        count, size, jump = history_bands(path, counts, sizes, jumps, unit)
        age, gap = band_at(age_at, path.tick - path.report), band_at(gap_at, path.tick - path.last_event)
        delay, part = band_at(delay_at, path.report - path.accident), np.uint16(2 * n_sizes - 2)
        while True:  # try each chance, the last first, and then look up the size that was picked
            value = by_age[draw, segment, kind, paid, age, part] * by_gap[draw, kind, paid, gap, part]
            value *= by_delay[draw, segment, kind, paid, delay, part] * by_history[draw, kind, count, size, jump, part]
            value *= by_profile[draw, profile, part] * by_period[draw, paid * varies, size * varies, period, part]
            if part < n_sizes:
                break
            picked = np.uint16(part - n_sizes + 1)
            if (path.known > 0 or is_recovery[picked]) and exponential(path) < value:
                part = picked
            else:
                part = np.uint16(part - 1 if picked > 1 else 0)
        group, which = group_of[kind * 2 + paid, age, part], uniform(path)
        if which < ramp_chance[draw, group]:
            value *= thresholds[group] * (1 + ramps[part] * (uniform(path) ** (1 / 3) - 1))
        elif which < chance[draw, group]:
            value *= thresholds[group] * (1 + pareto(path, scale[draw, group], index[draw, group]))
        else:
            is_skewed, stream = lower[draw, group] != upper[draw, group], path.stream
            is_below = uniform(path) < below[draw, group]
            queue.path[queued], queue.stream[queued] = i, path.stream if is_skewed else stream
            queue.shape[queued] = lower[draw, group] if is_below else upper[draw, group]
            queue.side[queued] = (BELOW if is_below else ABOVE) if is_skewed else EITHER
            value *= peak[draw, group] if is_skewed else 1.0
            queued += 1
        path.amount = (-value if is_recovery[part] else value) * cash[draw, period, part]
        path.real = 0.0 if is_recovery[part] else value / prices[tick]
    return queued
