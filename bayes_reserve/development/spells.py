"""Collapsing claims' time at risk, and their events, to cells of like features."""

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.features import completed, past_features, steps_of
from bayes_reserve.blocks.paths import tight_kernel
from bayes_reserve.blocks.protocol import Layout
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, NOTHING, PAYMENT, History
from bayes_reserve.regression.design import distinct

NO_EDGE = 2**40
FIRST_ROOM = 2**20  # cells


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
    history: History, bands: Layout, *, closed: bool = False, by_claim: bool = False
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
    clocks = [
        whole if closed and key != "gap" else np.append(bands[key][: len(bands["labels"][key])], NO_EDGE)
        for key in ("age", "gap", "calendar")
    ]
    since = first - 1 if closed else np.where(past.count[rows] > 0, first - 1, NO_EDGE)
    stretches = (history.report[past.claim[rows]], since, first, last, outcome, history.unseen_share)
    in_order, room, used = np.argsort(group, kind="stable"), FIRST_ROOM, -1
    while used < 0:
        keys, counts = np.full(room, -1), np.zeros((room, 4))
        place = np.zeros(np.prod([len(edges) for edges in clocks]), np.int64)
        used, room = _collapse(in_order, group, *stretches, *clocks, place, keys, counts), 4 * room
    order = np.argsort(keys[:used])
    group, age, gap, calendar = np.unravel_index(keys[order], (len(rows) + 1, *(len(edges) for edges in clocks)))
    features = {"kind": np.zeros_like(age)} | {key: levels[group] for key, levels in groups.items()}
    return completed(history, features | {"age": age, "gap": gap, "calendar": calendar}), counts[order]


@tight_kernel
def _collapse(
    by_group: Array, group: Array, report: Array, since: Array, first: Array, last: Array, outcome: Array,
    unseen: float, ages: Array, gaps: Array, periods: Array, place: Array, keys: Array, counts: Array,
) -> int:  # fmt: skip
    """Fill ``keys`` and ``counts``, and return how many cells there are, or -1 if they do not fit."""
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
