"""What a judgement does to single claims as they are simulated.

The model runs on as if there were no judgement, and each round is restated. So the same seed gives the same futures
with and without it, and a limit cannot lead a claim into a state that the model has not seen.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import pays, seeds_for, tight_kernel
from bayes_reserve.claims.clock import day_number, to_date
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, NOTHING, PAYMENT, History
from bayes_reserve.errors import InputError
from bayes_reserve.plan import Plan
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.reserve.judgement_items import LargeClaim

NO_ITEM = -1


class Scales(NamedTuple):
    """How priors on the ultimate scale the future payments."""

    column: Array  # of the factors, by segment and tick of the accident; the first is all ones
    factors: Array  # by draw and column


class Pattern(NamedTuple):
    """When the model would pay a claim."""

    ticks: Array  # sorted
    paid: Array  # cumulative


@dataclass(frozen=True, eq=False)
class ClaimRules:
    """A judgement's limits and large claims, matched to one book. Items are numbered as in `Judgement.items`."""

    history: History
    large: dict[int, LargeClaim]  # by the claim's position
    limit_of_claim: Array
    limit_of_segment: Array  # for claims not yet reported
    item_of_claim: Array  # the one that governs it
    item_of_segment: Array

    @classmethod
    def of(cls, judgement: Judgement, plan: Plan) -> "ClaimRules":
        _require_a_fitting_model(judgement, plan)
        history, first = plan.history, len(judgement.large_claims)
        limits = dict(enumerate(judgement.limits, first))
        of_segment = np.full(len(history.profiles.segments), np.inf)
        item_of_segment = np.full(len(of_segment), NO_ITEM)
        for number, limit in sorted(limits.items(), key=lambda pair: pair[1].segment is not None):
            if limit.amount is not None:
                segments = segments_named(history, limit.segment)
                of_segment[segments], item_of_segment[segments] = limit.amount, number
        segment = history.profiles.segment_of_claim
        of_claim, item_of_claim = of_segment[segment], item_of_segment[segment]
        for number, limit in limits.items():
            if limit.claims is not None:
                claims = plan.positions([claim for claim, _ in limit.claims])
                of_claim[claims], item_of_claim[claims] = [amount for _, amount in limit.claims], number
        positions = plan.positions([item.claim for item in judgement.large_claims])
        large = dict(zip(positions.tolist(), judgement.large_claims, strict=True))
        for number, (claim, item) in enumerate(large.items()):
            if item.ultimate is not None:
                _check_hand_set(item, history, claim, of_claim[claim])
                item_of_claim[claim] = number
        return cls(history, large, of_claim, of_segment, item_of_claim, item_of_segment)

    @property
    def hand_set(self) -> list[int]:
        return [claim for claim, item in self.large.items() if item.ultimate is not None]

    def items_of(self, paths: Array) -> Array:
        """The item that governs each path."""
        known = np.append(self.item_of_claim, NO_ITEM)[np.minimum(paths["claim"], self.history.n_claims)]
        return np.where(paths["claim"] < self.history.n_claims, known, self.item_of_segment[paths["segment"]])

    def restated(self, paths: Array, scales: Scales, first_draw: int) -> Array:
        """A copy of one round, scaled and within the limits, and without the claims that are set by hand."""
        by_hand = np.zeros(self.history.n_claims, bool)
        by_hand[self.hand_set] = True
        restated, limits = np.empty_like(paths), (self.limit_of_claim, self.limit_of_segment)
        history, factors = self.history, scales.factors[first_draw:]
        return restated[
            : _restate(paths, restated, by_hand, history.paid, *limits, history.start, scales.column, factors)
        ]

    def outstanding(self, claim: int, keys: Array) -> Array:
        """What a claim that is set by hand still owes in each draw. A range is uniform."""
        item = self.large[claim]
        assert item.ultimate is not None
        low, high = item.ultimate
        return np.maximum(low + (high - low) * _uniforms(keys, f"amount {item.claim}") - self.history.paid[claim], 0)

    def settled(self, paths: Array, keys: Array, patterns: Mapping[int, Pattern]) -> Array:
        """The only round of the claims that are set by hand, in which each is paid in one sum or keeps its estimate."""
        settled = paths[np.isin(paths["claim"], self.hand_set)]
        owed, tick = np.zeros(len(settled)), np.zeros(len(settled), np.int64)
        for claim in self.hand_set:
            own = settled["claim"] == claim
            draw = settled["draw"][own]
            owed[own], tick[own] = self.outstanding(claim, keys)[draw], self._ticks(claim, keys, patterns)[draw]
        tick = np.maximum(tick, settled["time"].astype(np.int64))  # a path may start after the valuation date
        happens = (np.maximum(tick, settled["time"]) < settled["limit"]) & ((owed > 0) | ~settled["closed"])
        closing = np.where(owed > 0, CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT)
        settled["event"] = np.where(happens, np.where(settled["closed"], PAYMENT, closing), NOTHING)
        settled["tick"] = np.where(happens, tick, int(self.history.now))
        settled["amount"], settled["estimate"] = owed * happens, owed * ~happens
        return settled

    def _ticks(self, claim: int, keys: Array, patterns: Mapping[int, Pattern]) -> Array:
        item = self.large[claim]
        if item.settles is not None:
            return np.full(len(keys), settling_tick(item, self.history))
        ticks, paid = patterns[claim]
        if not len(ticks):  # the model expects nothing more of it
            return np.full(len(keys), int(self.history.now))
        return ticks[np.searchsorted(paid, paid[-1] * _uniforms(keys, f"time {item.claim}"))]


def settling_tick(item: LargeClaim, history: History) -> int:
    assert item.settles is not None
    return int(history.clock.tick(day_number(to_date(item.settles, "settles"))))


def segments_named(history: History, segment: str | None) -> list[int]:
    """The position of this segment, or of every one."""
    names = list(map(str, history.profiles.segments))
    if segment is None:
        return list(range(len(names)))
    if not history.profiles.has_segments:
        raise InputError(f"The judgement names segment {segment!r}, and these claims have none; leave it out.")
    if segment not in names:
        raise InputError(f"The judgement names an unknown segment {segment!r}; use one of {', '.join(names)}.")
    return [names.index(segment)]


def _require_a_fitting_model(judgement: Judgement, plan: Plan) -> None:
    by_hand = [item for item in judgement.large_claims if item.ultimate is not None]
    if plan.severity.counts_payments and (money := [*by_hand, *judgement.limits, *judgement.priors]):
        raise InputError(f"{money[0].name} is in money, and this model counts payments; use a model of amounts.")
    if not plan.has_rbns and (named := [*by_hand, *(limit for limit in judgement.limits if limit.claims)]):
        raise InputError(
            f"{named[0].name} cannot act, as this reserve is IBNR alone and holds no reported claim; use a model with "
            "a development block, or take the item out."
        )
    if judgement.priors and not (plan.has_rbns and plan.arrivals is not None):
        raise InputError(
            f"{judgement.priors[0].name} is of the whole ultimate, and this reserve is "
            f"{'RBNS' if plan.has_rbns else 'IBNR'} alone; use a model with both, such as dynamic."
        )


def _check_hand_set(item: LargeClaim, history: History, claim: int, limit: float) -> None:
    assert item.ultimate is not None
    paid, (low, high) = history.paid[claim], item.ultimate
    if low < paid - 0.005:
        raise InputError(
            f"{item.name} is set to {low:,.2f}, and has paid {paid:,.2f} already; give its ultimate, which includes "
            "what it has paid."
        )
    if high > max(limit, paid + 0.005):
        raise InputError(
            f"{item.name} is set to {high:,.2f}, above its limit of {limit:,.2f}; lower it, or give the claim a limit "
            "of its own."
        )
    if item.settles is not None and history.clock.end_of(to_date(item.settles, "settles")) <= history.now:
        raise InputError(f"{item.name} settles on {item.settles}; give a date after the valuation date.")


def _uniforms(keys: Array, purpose: str) -> Array:
    return (seeds_for(keys, zlib.crc32(purpose.encode())) + 0.5) / 2.0**32


@tight_kernel
def _restate(
    paths: Array, restated: Array, by_hand: Array, paid: Array, limit_of_claim: Array, limit_of_segment: Array,
    start: int, column: Array, factors: Array,
) -> int:  # fmt: skip
    """The limit acts on the running total, so a recovery first comes off whatever lay above it."""
    count = 0
    for i in range(len(paths)):
        is_reported = paths[i].claim < len(paid)
        if is_reported and by_hand[paths[i].claim]:
            continue
        restated[count] = paths[i]
        path = restated[count]
        count += 1
        so_far = paid[path.claim] if is_reported else 0.0
        room = max((limit_of_claim[path.claim] if is_reported else limit_of_segment[path.segment]) - so_far, 0.0)
        factor = factors[path.draw, column[path.segment, min(max(path.accident - start, 0), column.shape[1] - 1)]]
        before = path.paid - so_far
        after = before + (path.amount if pays(path) else 0.0)
        if factor != 1 or max(before, after) > room:
            before, after = min(factor * min(before, room), room), min(factor * min(after, room), room)
            path.paid, path.amount = so_far + before, after - before
        path.estimate = min(factor * path.estimate, room - after)
    return count
