"""A claim's state at the start of a step, and its banded features. The fit and the simulator share this code."""

from typing import Any, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import PATH, inline, kernel, last_reached
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.claims.history import History
from bayes_reserve.stepwise.panel import Panel

MEASURES = ("age", "size", "share", "growth", "paid", "last", "count", "delay", "span")
KEYS = (*MEASURES, "status", "change", "period", "total")  # and then the segment and covariates
SIZE, PAID, STATUS, CHANGE, PERIOD, TOTAL = map(KEYS.index, ("size", "paid", "status", "change", "period", "total"))
AGE = MEASURES.index("age")
N_KEYS = len(KEYS)
STATUSES = ["open and unpaid", "open and paid", "closed"]


class Scales(NamedTuple):
    floor: float  # added to amounts, so that small ones move by sums and large ones by ratios
    per_year: float  # ticks
    length: float  # of the usual step, in ticks


def states_at(panel: Panel, rows: Array, history: History, stride: int = 1, start: int = 0) -> Array:
    """Paths at the end of these rows' steps. The panel holds every ``stride``-th claim from ``start``."""
    claim, first = panel.claim[rows], panel.first_row[panel.claim[rows]]
    paths = new_states(start + claim * stride, history)
    paths["memory"] = history.clock.ends_of(panel.ends)[panel.step[rows]]
    paths["estimate"], paths["real_sum"], paths["known"] = panel.estimate[rows], panel.paid[rows], panel.count[rows]
    paths["first_incurred"] = panel.estimate[first] + panel.paid[first]
    # Of a first run's lump, the share that one step would hold.
    steps = np.where(
        (rows == first) & panel.is_lump[claim], panel.age[rows] * DAYS_PER_YEAR / np.diff(panel.ends).mean(), 1
    )
    paths["real_last"] = np.nan_to_num(panel.payment[rows]) / np.maximum(steps, 1)
    paths["closed"], paths["quiet"] = ~panel.is_open[rows], panel.quiet[rows]
    return paths


def new_states(claims: Array, history: History) -> Array:
    paths = np.zeros(len(claims), PATH)
    paths["claim"] = claims
    paths["accident"], paths["report"] = history.accident[claims], history.report[claims]
    paths["profile"], paths["memory"] = history.profiles.of_claim[claims], history.report[claims]
    return paths


def states_after(step: int, panel: Panel, rows: Array, history: History, stride: int, start: int = 0) -> Array:
    """Paths at the end of ``step``, from each claim's last row up to it. A claim has been quiet since that row."""
    paths = states_at(panel, rows, history, stride, start)
    paths["quiet"] += step - panel.step[rows]
    return paths


@inline
def measure(path: Any, begin: float, end: float, scales: Scales, values: Array) -> None:
    """Fill in `MEASURES`, all of them positive, for the step between these times."""
    floor, paid = scales.floor, max(path.real_sum, 0.0)
    values[0] = (begin - path.report) / scales.per_year + 0.15
    values[1] = 1 + path.estimate / floor
    values[2] = (path.estimate + floor) / (paid + floor)
    values[3] = (path.estimate + paid + floor) / (max(path.first_incurred, 0.0) + floor)
    values[4] = 1 + paid / floor
    values[5] = 1 + max(path.real_last, 0.0) / floor
    values[6] = 1 + path.known
    values[7] = (path.report - path.accident) / scales.per_year + 0.03
    values[8] = (end - begin) / scales.length + 0.05


@inline
def band(path: Any, values: Array, edges: Array, levels: Array, features: Array) -> None:
    """``edges`` has a row for each measure, and ``levels`` one for each profile."""
    for i in range(len(values)):
        features[i] = last_reached(edges[i], values[i])
    features[STATUS] = 2 if path.closed else min(path.known, 1)
    for i in range(levels.shape[1]):
        features[N_KEYS + i] = levels[path.profile, i]


@kernel
def measures_of(paths: Array, ends: Array, scales: Scales) -> Array:
    values = np.zeros((len(paths), len(MEASURES)))
    for i in range(len(paths)):
        measure(paths[i], paths[i].memory, ends[i], scales, values[i])
    return values


@kernel
def bands_of(paths: Array, values: Array, edges: Array, levels: Array) -> Array:
    features = np.zeros((len(paths), N_KEYS + levels.shape[1]), np.int64)
    for i in range(len(paths)):
        band(paths[i], values[i], edges, levels, features[i])
    return features


def profile_levels(history: History) -> Array:
    return np.column_stack(list(history.profiles.levels.values())).astype(np.int64)
