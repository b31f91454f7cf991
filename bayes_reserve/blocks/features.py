"""The banded features of a claim's own history, which the dynamic blocks share.

Sizes are in the money of the valuation date, so that inflation does not pass for a run of large claims.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, band_of, damped, geometric_edges
from bayes_reserve.blocks.paths import LEAP as LEAP
from bayes_reserve.blocks.paths import inline
from bayes_reserve.blocks.payments import typical_amount
from bayes_reserve.blocks.timing import periods_back, years_from_valuation
from bayes_reserve.claims.history import History
from bayes_reserve.records import Record
from bayes_reserve.regression.design import distinct

COUNT_EDGES = np.array([0, 1, 2, 3, 4, 5, 7, 10, 15, 23, 35, 55, 90])
ERA_EDGES = np.array([-200, -12, -7, -4, -2, -1])  # in years; an effect that changes with the era holds its last value
OLDEST_YEARS = 150
TREND_YEARS = 15.0  # past the data, inflation adds at most this many years of growth
UNUSUAL_TREND_YEARS = 3.0  # and that outside the usual range, this many
USUAL_INFLATION = (0.0, 0.04)
EARLIER_LEAP = 1e300  # the edge of a last band of jumps, for a claim that has leapt, but not with its last payment
LEAST_LEAPS = 30
AGE_BANDS_A_DOUBLING = 4  # among the payments that `price_trend` compares
KINDS = ["interim", "closing", "after closing"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Bands(Record):
    """The lower edges of each feature's bands. Times are in ticks."""

    age: Array  # since the report
    gap: Array  # since the last payment
    payments: Array  # so far
    size: Array  # their mean, in units
    jump: Array  # the last one over the mean of those before it
    delay: Array
    calendar: Array  # with the end of the last period too
    era: Array  # of each calendar period
    x: dict[str, Array]  # by feature, where each band lies on the scale of its slopes and curves
    labels: dict[str, list[str]]
    oldest: int  # the first age past the data
    price_trend: float
    unit: float  # a typical amount

    @property
    def after_leap(self) -> dict[str, Array]:
        """Selects the claims that have had a leap, and none on a book without leaps."""
        return {"jump": ((self.jump >= LEAP) & (LEAP in self.jump)).astype(float)}

    @property
    def earlier_leap(self) -> dict[str, Array]:
        """Selects those of them that have made an ordinary payment since."""
        return {"jump": (self.jump == EARLIER_LEAP).astype(float)}


class HistoryLookups(NamedTuple):
    """The arguments of `history_bands`, after the path."""

    count_at: Array  # a `band_table`
    sizes: Array
    jumps: Array
    unit: float

    @classmethod
    def of(cls, bands: Bands) -> "HistoryLookups":
        return cls(band_table(bands.payments), bands.size.astype(float), bands.jump.astype(float), bands.unit)


class TimeLookups(NamedTuple):
    """A `band_table` for each feature that is a time."""

    age_at: Array
    gap_at: Array
    delay_at: Array
    period_at: Array  # counted from `start`
    start: int

    @classmethod
    def of(cls, bands: Bands, periods: Array, start: int) -> "TimeLookups":
        age, gap, delay, period = map(band_table, (bands.age, bands.gap, bands.delay, periods - start))
        return cls(age, gap, delay, period, start)


@dataclass(frozen=True)
class Steps:
    """Where a claim stood: a row before each payment, and then one for each claim as it stands."""

    claim: Array
    count: Array
    last_event: Array


@dataclass(frozen=True)
class Past(Steps):
    """What was known of its payments' sizes there."""

    known: Array
    real_sum: Array
    real_last: Array
    has_leapt: Array


def price_trend(history: History) -> float:
    """A rough yearly growth of log amounts, comparing payments of like age and number."""
    pay = history.payments
    sized = np.flatnonzero(pay.amount > 0)[:: max(1, len(pay.amount) // 200_000)]
    if len(sized) < 30:
        return 0.0
    age = pay.tick[sized] - history.report[pay.claim[sized]]
    like = {
        # A book's early years hold only the young end of a wide band, so growth with age would pass for a trend.
        "age": (AGE_BANDS_A_DOUBLING * np.log2(age + 1.0)).astype(np.int64),
        "delay": np.log2(history.delay[pay.claim[sized]] + 1.0).astype(np.int64) // 2,
        "count": np.minimum(history.payments_before[sized], 4),
        "closing": history.is_closing_payment[sized].astype(np.int64),
    }
    group = distinct(like, list(like))[0]
    years, logs = (
        v - (np.bincount(group, v) / np.bincount(group))[group]
        for v in (pay.tick[sized] / history.clock.per_year, np.log(pay.amount[sized]))
    )
    return round(float(np.clip(years @ logs / (years @ years + logs.var() / 0.05**2 + 1e-9), -0.3, 0.5)), 6)


def price_level(history: History, trend: Any, times: Array) -> Array:
    """Prices at these times relative to the valuation date. In the future, an unusual trend soon fades."""
    years, usual = (times - history.now) / history.clock.per_year, np.clip(trend, *USUAL_INFLATION)
    return np.exp(usual * damped(years, TREND_YEARS) + (trend - usual) * damped(years, UNUSUAL_TREND_YEARS))


@lru_cache(maxsize=2)
def steps_of(history: History) -> Steps:
    claim = np.append(history.payments.claim, np.arange(history.n_claims))
    last_event = np.append(history.previous_tick, history.last_payment)
    closed = np.append(history.is_reopening, history.is_closed)
    return Steps(
        claim,
        np.append(history.payments_before, history.n_payments),
        np.where(closed, np.maximum(last_event, history.close[claim]), last_event),
    )


@lru_cache(maxsize=2)
def past_of(history: History, trend: float) -> Past:
    pay, steps = history.payments, steps_of(history)
    sized = pay.amount > 0
    real = np.where(sized, pay.amount / price_level(history, trend, pay.tick + 0.5), 0)
    first = np.cumsum(history.n_payments) - history.n_payments
    latest = first[steps.claim] + steps.count - 1  # the position of the latest payment, if there is one

    def so_far(values: Array) -> Array:
        return np.where(steps.count > 0, np.append(values, 0)[latest], 0)

    by_claim = pd.DataFrame(
        {"real": real, "known": sized.astype(np.int64), "last": np.where(sized, real, np.nan)}
    ).groupby(pay.claim)
    totals = by_claim[["real", "known"]].cumsum()
    known, real_sum = totals["known"].to_numpy(), totals["real"].to_numpy()
    is_leap = sized & (known > 1) & (real * (known - 1) > LEAP * (real_sum - real))
    return Past(
        steps.claim,
        steps.count,
        steps.last_event,
        so_far(known),
        so_far(real_sum),
        so_far(by_claim["last"].ffill().fillna(0).to_numpy()),
        so_far(pd.Series(is_leap).groupby(pay.claim).cumsum().to_numpy()) > 0,
    )


def resume(history: History, bands: Bands, paths: Array) -> None:
    past = past_of(history, bands.price_trend)
    for name in ("known", "real_sum", "real_last", "has_leapt"):
        paths[name] = getattr(past, name)[len(history.payments.claim) :]


@lru_cache(maxsize=2)
def _size_and_jump(history: History, trend: float, unit: float) -> tuple[Array, Array]:
    """The mean payment so far, and the latest over the mean of those before it; both one where unknown."""
    past = past_of(history, trend)
    size = np.where(past.known > 0, past.real_sum / np.maximum(past.known, 1) / unit, 1.0)
    earlier = np.maximum(past.real_sum - past.real_last, 1e-12 * unit) / np.maximum(past.known - 1, 1)
    return size, np.where(past.known > 1, past.real_last / earlier, 1.0)


@inline
def history_bands(path: Any, counts: Array, sizes: Array, jumps: Array, unit: float) -> tuple[int, int, int]:
    """The simulator's twin of `past_features`."""
    size = path.real_sum / (path.known * unit) if path.known > 0 else 1.0
    jump = (
        path.real_last * (path.known - 1) / max(path.real_sum - path.real_last, 1e-12 * unit) if path.known > 1 else 1.0
    )
    if path.has_leapt and jump < LEAP and jumps[-1] == EARLIER_LEAP:
        jump = EARLIER_LEAP
    return band_at(counts, path.count), _find(sizes, size), _find(jumps, jump)


@inline
def _find(lower_edges: Array, value: float) -> Any:
    band = 0
    for i in range(1, len(lower_edges)):  # for a few edges, counting beats a search
        band += value >= lower_edges[i]
    return np.uint32(band)


def band_table(lower_edges: Array) -> Array:
    """The band of each whole number up to the last edge. Unsigned, so that indexing with it tests no sign."""
    widths = np.diff([0, *lower_edges[1:], lower_edges[-1] + 1]).astype(np.int64)
    return np.repeat(np.arange(len(lower_edges), dtype=np.uint16), widths)


@inline
def band_at(table: Array, value: int) -> Any:
    return table[min(np.uint64(value), np.uint64(len(table) - 1))]


def past_features(history: History, bands: Bands, rows: Array) -> dict[str, Array]:
    """The features that stay fixed between events, for these rows of `past_of`."""
    past = past_of(history, bands.price_trend)
    size, jump = _size_and_jump(history, bands.price_trend, bands.unit)
    claim, jump = past.claim[rows], jump[rows]
    if EARLIER_LEAP in bands.jump:
        jump = np.where(past.has_leapt[rows] & (jump < LEAP), EARLIER_LEAP, jump)
    return {
        "payments": band_of(past.count[rows], bands.payments),
        "size": band_of(size[rows], bands.size),
        "jump": band_of(jump, bands.jump),
        "delay": band_of(history.delay, bands.delay)[claim],
        "profile": history.profiles.of_claim[claim],
    }


def completed(history: History, features: dict[str, Array]) -> dict[str, Array]:
    """Add the features that follow from the others."""
    by_profile = {name: levels[features["profile"]] for name, levels in history.profiles.levels.items()}
    return features | by_profile | {"paid": np.minimum(features["payments"], 1)}


def clock_edges(values: Array, stop: int, share: float, growth: float) -> Array:
    """Bands up to ``stop`` that hold no more than about ``share`` of the values, nor widen past ``growth``."""
    values, edges = np.sort(values), [0, 1]
    for edge in geometric_edges(stop, 1.06)[2:-1]:
        before, at = np.searchsorted(values, [edges[-1], edge]) / max(len(values), 1)
        if at - before >= share or edge >= edges[-1] * (growth if at >= 0.4 else 4):
            edges.append(edge)
    return np.array(edges)


def _quantile_edges(values: Array, levels: list[float], least: int = 15) -> Array:
    """Lower edges, from zero, of bands that each hold at least ``least`` of the values, which are sorted."""
    edges = [0.0]
    for edge in values[((len(values) - 1) * np.array(levels)).astype(int)] if len(values) else []:
        before, at = np.searchsorted(values, [edges[-1], edge])
        if at - before >= least and len(values) - at >= least:
            edges.append(edge)
    return np.array(edges)


def _jump_edges(jumps: Array, levels: list[float], least: int = 15) -> Array:
    """`LEAP` is among them only if a valley divides the payments far above a claim's earlier ones from the rest."""
    jumps = np.sort(jumps)
    edges = _quantile_edges(jumps, levels).astype(np.float32).astype(float) * (1 - 1e-5)
    valley, _, peak = np.diff([*jumps.searchsorted([2, 4, 8]), jumps.searchsorted(16, "right")])
    if peak < LEAST_LEAPS or valley >= 0.7 * peak:
        return edges
    # In a band with ordinary payments, a claim that has had its settlement would go on paying, and leap again.
    between = np.abs(jumps.searchsorted(edges) - jumps.searchsorted(LEAP))
    return np.union1d(edges[between >= least], [0.0, LEAP])


def find_bands(history: History, ages: Array, gaps: Array, *, fine: bool) -> Bands:
    """Lower edges, labels and a scale for each feature. ``ages`` and ``gaps`` are those of the events."""
    clock, trend, unit = history.clock, price_trend(history), typical_amount(history)
    past = past_of(history, trend)
    size, jump = _size_and_jump(history, trend, unit)
    size, jump = size[past.known > 0], jump[past.known > 1]
    oldest = int(history.last_age.max(initial=0) if not fine else ages.max(initial=0)) + 1
    age = clock_edges(ages, oldest, 0.08, 1.4)
    further = np.round(max(oldest, 2) * 1.4 ** np.arange(32)).astype(np.int64)
    sizes = (
        [0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.9, 0.94, 0.97, 0.985, 0.995]
        if fine
        else [0.15, 0.4, 0.7, 0.9]
    )
    jumps = [0.03, 0.1, 0.25, 0.45, 0.65, 0.8, 0.87, 0.92, 0.96, 0.985] if fine else [0.75, 0.9]
    edges = {
        "age": np.union1d(age, further[further < OLDEST_YEARS * clock.per_year]),
        "gap": clock_edges(gaps, int(gaps.max(initial=0)) + 1, 0.2, 2.2)[1:],
        "payments": COUNT_EDGES[: max(2, sum((past.count >= edge).sum() >= 10 for edge in COUNT_EDGES))],
        # Rounded off the values, so that a change of currency cannot move one across an edge.
        "size": _quantile_edges(np.sort(size), sizes).astype(np.float32).astype(float) * (1 - 1e-5),
        "jump": _jump_edges(jump, jumps),
        "delay": _quantile_edges(np.sort(history.delay), [0.2, 0.5, 0.8, 0.95] if fine else [0.5, 0.88]),
        "calendar": periods_back(
            history,
            int(history.report.min(initial=history.last if history.n_claims else history.start)),
            [(3, 16), (12, 0)],
        ),
    }
    middle = np.log((edges["age"] + np.append(edges["age"][1:], edges["age"][-1])) / 2)
    x = {
        # Past the data, a slope in log age goes on for at most one more e-fold.
        "age": np.log(oldest) + damped(middle - np.log(oldest), 1.0),
        "gap": np.log(edges["gap"] + 0.0),
        "payments": np.log(np.maximum(edges["payments"], 1)),
        "size": _band_means(size, edges["size"]),
        "jump": _band_means(jump, edges["jump"]),
        "delay": _band_means(history.delay + 0.5, edges["delay"]),
    }
    labels = {
        name: [f"from {edge:.6g}" for edge in edges[name] * (unit if name == "size" else 1)]
        for name in ("payments", "size", "jump")
    }
    if LEAP in edges["jump"]:
        # A payment or two on, a settled claim would look like a large one with its settlement still to come.
        edges["jump"], x["jump"] = np.append(edges["jump"], EARLIER_LEAP), np.append(x["jump"], x["jump"][-1])
        labels["jump"].append("an earlier leap")
    labels |= {name: clock.band_labels(edges[name].astype(np.int64)) for name in ("age", "gap", "delay")}
    labels |= {
        "calendar": clock.labels(edges["calendar"][:-1]),
        "paid": ["no", "yes"],
        "kind": KINDS,
    } | history.profiles.labels
    years = years_from_valuation(history, (edges["calendar"][1:] + edges["calendar"][:-1]) / 2)
    eras, era_of = np.unique(band_of(years, ERA_EDGES), return_inverse=True)
    x["era"], labels["era"] = (
        np.bincount(era_of, years) / np.bincount(era_of),
        [f"era {era}" for era in eras],
    )
    return Bands(**edges, era=era_of, x=x, labels=labels, oldest=oldest, price_trend=trend, unit=unit)


def _band_means(values: Array, lower_edges: Array) -> Array:
    """The log of the mean in each band, which one giant value cannot move far."""
    if not len(values):
        return np.zeros(len(lower_edges))
    band, capped = (
        band_of(values, lower_edges),
        np.minimum(values, 4 * lower_edges[-1] if len(lower_edges) > 1 else np.inf),
    )
    return np.log(np.bincount(band, capped, len(lower_edges)) / np.bincount(band, minlength=len(lower_edges))).round(6)
