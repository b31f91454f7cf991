"""A block's share of a history, simulated again under one draw of its parameters.

Arrivals and development stop and resume several times on the way, because a reserve is always resumed: from the
valuation date, given what has happened.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.frames import at_their_payments, at_their_reports, priced, with_events
from bayes_reserve.blocks.paths import PATH, carry_on
from bayes_reserve.blocks.projection import Projection
from bayes_reserve.claims.history import NEVER, NOTHING, History, Payments

STAGES = 8


def _stages(first: int, now: float) -> list[tuple[float, float]]:
    return list(pairwise([*np.unique(np.floor(np.linspace(first, now, STAGES, endpoint=False))), now]))


def _reseeded(projection: Projection, rng: np.random.Generator) -> Projection:
    return replace(projection, keys=rng.integers(2**63, size=1, dtype=np.uint64))


def arrivals_again(block: Any, projection: Projection, rng: np.random.Generator) -> History:
    real = projection.history
    segments = real.profiles.segment_of_claim

    def history_of(accident: Array, report: Array, profile: Array) -> History:
        none = np.zeros(len(report))
        return replace(
            real, accident=accident, report=report, close=np.full(len(report), NEVER), payments=Payments(),
            paid=none, prepaid=none, profiles=replace(real.profiles, of_claim=profile),
        )  # fmt: skip

    found = np.empty((3, 0), np.int64)
    for since, until in _stages(real.records_start, real.now):
        stage = replace(projection, history=history_of(*found), since=since, until=until, accidents_until=until)
        new = block._new_claims(_reseeded(stage, rng))
        profile = rng.choice(real.profiles.of_claim, len(new.draw))
        for segment in np.unique(new.segment[new.segment >= 0]):
            own = new.segment == segment
            profile[own] = rng.choice(real.profiles.of_claim[segments == segment], own.sum())
        found = np.hstack([found, np.array([np.floor(new.accident), new.report, profile], np.int64)])
    return history_of(*found[:, np.argsort(found[1], kind="stable")])


def development_again(block: Any, projection: Projection, rng: np.random.Generator) -> History:
    real, step, rounds = projection.history, block._stepper(_reseeded(projection, rng)), []
    amounts = real.payments.amount[priced(real)]  # for a block that reads what has been paid
    waiting = at_their_reports(real)
    waiting["claim"] += real.n_claims  # so that none is taken for a real claim, with a past
    for _, until in _stages(real.report.min(), real.now):
        paths, later = waiting[waiting["time"] < until], [waiting[waiting["time"] >= until]]
        paths["limit"], paths["memory"] = until, np.nan
        while len(paths):
            step(paths)
            paths["amount"] = rng.choice(amounts, len(paths)) if len(amounts) else 0
            rounds.append(paths.copy())
            later.append(paths[paths["event"] == NOTHING])
            later[-1]["time"] = until
            paths = paths[: carry_on(paths, False)]
        waiting = np.concatenate(later, dtype=PATH)
    return with_events(real, np.concatenate(rounds), real.n_claims)


def amounts_again(block: Any, projection: Projection, rng: np.random.Generator) -> History:
    real = projection.history
    rows, amount, paid = priced(real), real.payments.amount.copy(), np.zeros(real.n_claims)
    paths = at_their_payments(real)[rows]
    for count in np.unique(paths["count"]):  # in turn, since an amount may depend on those before it
        now = paths["count"] == count
        own = paths[now]
        own["paid"] = paid[own["claim"]]
        block._pricer(_reseeded(projection, rng))(own)
        amount[rows[now]] = own["amount"]
        paid[own["claim"]] += own["amount"]
    return replace(real, payments=replace(real.payments, amount=amount))


REPLICAS = {"arrivals": arrivals_again, "development": development_again, "severity": amounts_again}
