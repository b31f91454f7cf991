"""Collapsing claims' time at risk, and their events, to cells of like features."""

from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.features import Bands, completed, past_features, steps_of
from bayes_reserve.blocks.paths import tight_kernel
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, NOTHING, PAYMENT, History
from bayes_reserve.regression.design import distinct

NO_EDGE = 2**40
FIRST_ROOM = 2**20  # cells


class ClockEdges(NamedTuple):
    """The lower edges of the bands of the three clocks that run between events, each ending with `NO_EDGE`."""

    ages: Array
    gaps: Array
    periods: Array


class Stretches(NamedTuple):
    """Of `spells`, in ticks."""

    group: Array  # of like fixed features
    report: Array
    since: Array  # when the gap's clock started
    first: Array
    last: Array
    outcome: Array
    unseen: float  # the share of the last tick that lies past the valuation date


class CellTable(NamedTuple):
    keys: Array
    counts: Array  # ticks, by cell and outcome
    place: Array  # the latest cell of each combination of the clocks' bands


def spells(history: History, *, closed: bool) -> tuple[Array, Array, Array, Array]:
    """The stretches between events, while open or after closing: row of `past_of`, first and last tick, outcome."""
    pay, past = history.payments, steps_of(history)
    after = np.append(history.is_reopening, history.is_closed)
    first = past.last_event + ((past.count > 0) | after)
    last = np.append(pay.tick, np.full(history.n_claims, history.last))
    outcome = np.append(
        np.where(history.is_closing_payment, CLOSING_WITH_PAYMENT, PAYMENT), np.full(history.n_claims, NOTHING)
    )
    if closed:
        rows = np.flatnonzero(after & (first <= last))
        return rows, first[rows], last[rows], outcome[rows]
    # A closing without payment ends the stretch that precedes the claim's next payment, or its present state.
    since = np.append(history.previous_tick, history.last_payment)
    unpaid = after & (since <= history.close[past.claim]) & (history.closing_event[past.claim] != CLOSING_WITH_PAYMENT)
    first = np.where(unpaid, since + (past.count > 0), first)
    last, outcome = (
        np.where(unpaid, history.close[past.claim], last),
        np.where(unpaid, history.closing_event[past.claim], outcome),
    )
    rows = np.flatnonzero((~after | unpaid) & (first <= last))
    return rows, first[rows], last[rows], outcome[rows]


def collapse(
    history: History, bands: Bands, *, closed: bool = False, by_claim: bool = False
) -> tuple[dict[str, Array], Array]:
    """The features of each cell, and its ticks by outcome. After closing, only the gap's clock runs."""
    rows, first, last, outcome = spells(history, closed=closed)
    past = steps_of(history)
    fixed = past_features(history, bands, rows)
    if by_claim:
        fixed["claim"] = past.claim[rows]
    if closed:
        # Here the kind tells whether the claim has been reopened before.
        fixed["kind"] = 2 * (past.last_event[rows] > history.close[past.claim[rows]])
    group, groups = distinct(fixed, list(fixed))
    whole = np.array([-NO_EDGE, NO_EDGE])
    ages, gaps, periods = (np.append(edges, NO_EDGE) for edges in (bands.age, bands.gap, bands.calendar[:-1]))
    clocks = ClockEdges(whole, gaps, whole) if closed else ClockEdges(ages, gaps, periods)
    since = first - 1 if closed else np.where(past.count[rows] > 0, first - 1, NO_EDGE)
    stretches = Stretches(group, history.report[past.claim[rows]], since, first, last, outcome, history.unseen_share)
    in_order, room, used = np.argsort(group, kind="stable"), FIRST_ROOM, -1
    while used < 0:
        keys, counts = np.full(room, -1), np.zeros((room, 4))
        place = np.zeros(np.prod([len(edges) for edges in clocks]), np.int64)
        used, room = _collapse(in_order, stretches, clocks, CellTable(keys, counts, place)), 4 * room
    order = np.argsort(keys[:used])
    group, age, gap, calendar = np.unravel_index(keys[order], (len(rows) + 1, *(len(edges) for edges in clocks)))
    features = {"kind": np.zeros_like(age)} | {key: levels[group] for key, levels in groups.items()}
    return completed(history, features | {"age": age, "gap": gap, "calendar": calendar}), counts[order]


@tight_kernel
def _collapse(by_group: Array, stretches: Stretches, clocks: ClockEdges, table: CellTable) -> int:
    """Fill the table, and return how many cells there are, or -1 if they do not fit."""
    group, report, since, first, last, outcome, unseen = stretches
    ages, gaps, periods = clocks
    keys, counts, place = table
    # The stretches come group by group, so one small table of the clocks' bands serves where a hash table would.
    used = 0
    for i in by_group:
        if used + len(ages) + len(gaps) + len(periods) > len(keys):
            return -1
        tick, age, gap, period = first[i], 0, 0, 0
        while tick <= last[i]:
            while report[i] + ages[age + 1] <= tick:
                age += 1
            while since[i] + gaps[gap + 1] <= tick:
                gap += 1
            while periods[period + 1] <= tick:
                period += 1
            stop = min(last[i] + 1, report[i] + ages[age + 1], since[i] + gaps[gap + 1], periods[period + 1])
            bands = (age * len(gaps) + gap) * len(periods) + period
            key = group[i] * len(place) + bands
            if keys[place[bands]] != key:
                place[bands], keys[used], used = used, key, used + 1
            at = place[bands]
            counts[at, NOTHING] += stop - tick
            if stop > last[i]:
                counts[at, NOTHING] -= unseen if outcome[i] == NOTHING else 1
                counts[at, outcome[i]] += outcome[i] != NOTHING
            tick = stop
    return used
