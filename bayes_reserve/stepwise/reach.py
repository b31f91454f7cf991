"""How far the data reach, and how a claim's development fades beyond that.

On a young book the oldest claims are still being revised upwards. Carried on for ever, that makes a perpetuity. So
beyond the data a claim keeps only a share of its expected revision, and its estimate is in the end what it costs.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import inline
from bayes_reserve.records import Record
from bayes_reserve.stepwise.moves import Moves
from bayes_reserve.stepwise.states import AGE

USUAL_FADE, FADE_SD = 2.0, 0.3  # the median of the power, and the sd of its log
OLDEST_CLAIMS = 3  # so that one or two stale claims cannot stand for an age


@dataclass(frozen=True, kw_only=True, eq=False)
class Reach(Record):
    age: float  # at the start of a step, as in `MEASURES`
    incurred: float

    @classmethod
    def find(cls, moves: Moves) -> "Reach":
        states = moves.states[~moves.states["closed"]]
        ages = pd.Series(moves.measures[~moves.states["closed"], AGE]).groupby(states["claim"]).max()
        incurred = moves.states["real_sum"] + moves.total.clip(moves.states["estimate"])
        return cls(age=float(ages.nlargest(OLDEST_CLAIMS).min()), incurred=float(max(incurred.max(), 1e-9)))


class Fading(NamedTuple):
    age: float
    incurred: float
    power: Array  # by draw


@inline
def kept_development(path: Any, age: float, fading: Fading) -> float:
    """An inverse power, as Sherman (1984) found for the tails of development factors."""
    beyond = max(age / fading.age, 1.0) * max((path.estimate + path.real_sum) / fading.incurred, 1.0)
    return beyond ** -fading.power[path.draw] if beyond > 1 else 1.0
