"""Each claim's payments as a Hawkes process of their own (Maciak, Okhrin and Pešta 2021).

A tick that is not the closing one pays with probability 1 − exp(−λ), where λ is a baseline that decays with
age plus the excitation left by payments in earlier ticks. The same model in plain PyMC is
``models/maciak_okhrin_pesta_2021.py``.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import TINY, Graph
from bayes_reserve.backend.ops import Tensor, scalar_function, vectorised
from bayes_reserve.blocks.layout import DevelopmentLayout
from bayes_reserve.blocks.paths import exponential, happen, inline, kernel, uniform
from bayes_reserve.blocks.protocol import Development, Part, Projection, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, EVENT_TYPES, PAYMENT, History
from bayes_reserve.development.ages import (
    NO_INTERIM_PAYMENTS,
    BandedHazard,
    banded_hazard,
    counts_by_claim,
    cut_short,
    next_age,
    outcome_counts,
)
from bayes_reserve.development.piecewise import data_intervals
from bayes_reserve.development.replay import replay

NAMES = ("payment_rate", "payment_decay", "payment_branching", "payment_half_life")
NO_CLOSINGS = "No claim is known to be closed, so only the baseline's decay ends a claim's payments."


@dataclass(frozen=True, kw_only=True, eq=False)
class HawkesLayout(DevelopmentLayout):
    pays: bool  # whether any claim has paid before closing
    intervals: Array  # the lower edges, in ticks, of the closing hazard's age intervals
    payment_rate: float  # crude, a year
    closing_rate: float


class InterimPayments(NamedTuple):
    """The payments before closing."""

    starts: Array  # where each claim's begin in ``ages``, and last where they all end
    ages: Array  # in ticks since the report
    at_risk: Array  # each claim's ticks in which it might have made one


@lru_cache(maxsize=2)
def _interim(history: History) -> InterimPayments:
    pay = history.payments.take(~history.is_closing_payment)
    return InterimPayments(
        starts=np.searchsorted(pay.claim, np.arange(history.n_claims + 1)),
        ages=pay.tick - history.report[pay.claim],
        at_risk=history.last_age + 1.0 - history.is_closed - history.unseen_share * cut_short(history),
    )


def _reaching(lengths: Array, size: int) -> Array:
    """How much of tick 0, 1, … the spans of these lengths cover in all."""
    whole = np.floor(lengths).astype(np.int64)
    return (
        np.bincount(whole, minlength=size + 1)[::-1].cumsum()[::-1][1:]
        + np.bincount(whole, lengths - whole, size + 1)[:-1]
    )


def _theta(values: Any, tick_days: Any, xp: Any) -> Any:
    """The baseline at age zero, its decay, the branching ratio, and the excitation's decay; all per tick."""
    rate, decay, branching, half_life = (values[name] for name in NAMES)
    years = tick_days / DAYS_PER_YEAR
    return xp.stack([rate * years, decay * years, branching, np.log(2) * tick_days / half_life], axis=-1)


def _closing_table(hazard: Any, pays: Any, tick_years: Any, xp: Any) -> Any:
    """By age interval: P(stays open), P(closes with payment), P(closes without)."""
    closes = -xp.expm1(-hazard * tick_years)
    return xp.stack([1 - closes, closes * pays[..., None], closes * (1 - pays[..., None])], axis=-1)


def _closing_counts(counts: Array) -> Array:
    return np.concatenate([counts[..., :2].sum(-1, keepdims=True), counts[..., 2:]], axis=-1)


@dataclass(frozen=True, kw_only=True)
class Hawkes(Development):
    """Self-exciting payments with an exponential kernel. Where claims close, a piecewise hazard ends them."""

    kind: ClassVar[str] = "hawkes"
    layout_type: ClassVar[type[HawkesLayout]] = HawkesLayout

    def _layout(self, history: History) -> HawkesLayout:
        interim = _interim(history)
        years = (interim.at_risk.sum() + 1) / history.clock.per_year
        closes = bool(history.is_closed.any()) or not history.n_claims
        pays = len(interim.ages) > 0 or not history.n_claims
        return HawkesLayout(
            closes=closes,
            pays=pays,
            intervals=data_intervals(history) if closes else np.array([0]),
            payment_rate=(len(interim.ages) + 1) / years,
            closing_rate=(history.is_closed.sum() + 1) / years,
            notes=[NO_CLOSINGS] * (not closes) + [NO_INTERIM_PAYMENTS] * (not pays),
        )

    def _parts(self, history: History, layout: HawkesLayout) -> dict[str, Part]:
        parts: dict[str, Part] = {}
        if layout.pays:
            parts["payments"] = lambda graph: self._declare_payments(graph, history, layout)
        if layout.closes:
            parts["closing"] = lambda graph: self._declare_closing(graph, history, layout)
        return parts

    def _declare_payments(self, graph: Graph, history: History, layout: HawkesLayout) -> None:
        rate = layout.payment_rate
        values = {
            "payment_rate": graph.prior("payment_rate", pm.LogNormal, start=rate, mu=np.log(rate), sigma=2),
            "payment_decay": graph.prior("payment_decay", pm.LogNormal, start=0.5, mu=0, sigma=1.5),
            "payment_branching": graph.prior("payment_branching", pm.Beta, start=0.2, alpha=1.5, beta=3),
            "payment_half_life": graph.prior("payment_half_life", pm.LogNormal, start=30, mu=np.log(30), sigma=1),
        }
        starts, ages, at_risk = _interim(history)
        counts, size = np.diff(starts).astype(float), int(history.last_age.max()) + 2
        after = np.maximum(np.repeat(at_risk, np.diff(starts)) - ages - 1, 0)
        by_age, by_lag = (graph.fixed(_reaching(lengths, size)) for lengths in (at_risk, after))
        data = [graph.data("payment_ages", ages), by_age, by_lag]
        theta = _theta(values, graph.fixed(history.clock.days), pt)

        def logp(counts: Tensor, theta: Tensor, *others: Tensor) -> Tensor:
            return scalar_function(_log_likelihood, [theta], [counts, *others[: len(data)]])

        def draw(rng: np.random.Generator, *drawn: Array) -> Array:
            # Given the closings seen, as the likelihood is.
            parameters = dict(zip(NAMES, drawn[-4:], strict=True))
            again = replay(self, history, replace(layout, closes=False), parameters, rng).payments
            return np.bincount(again.claim, again.tick < history.close[again.claim], history.n_claims)

        dims = [graph.dim("reported_claim", range(history.n_claims))]
        graph.observe(
            "payment_counts", counts, dims, [theta, *data, *values.values()], logp=logp, draw=draw, family="Hawkes"
        )

    def _declare_closing(self, graph: Graph, history: History, layout: HawkesLayout) -> None:
        counts, years, rate = (
            _closing_counts(outcome_counts(history, layout.intervals)),
            1 / history.clock.per_year,
            layout.closing_rate,
        )
        dims = [graph.dim("age_interval", history.clock.band_labels(layout.intervals))]
        start = (counts[:, 1:].sum(1) + 1) / (counts.sum(1) * years + 1 / rate)
        hazard = graph.prior("closing_hazard", pm.LogNormal, start=start, dims=dims, mu=np.log(rate), sigma=2.5)
        pays = graph.prior("closing_pays", pm.Beta, start=0.5, alpha=1, beta=1)
        dims.append(graph.dim("closing_outcome", ["stays open", *EVENT_TYPES[1:]]))
        graph.observe_table("closing_outcomes", counts, dims, _closing_table(hazard, pays, graph.fixed(years), pt))

    def _from_stated(self, history: History, layout: HawkesLayout, given: StatedValues) -> dict[str, Array]:
        return {name: given.positive(name) for name in NAMES if name != "payment_branching"} | {
            "payment_branching": given.take("payment_branching", low=0, high=1 - 1e-9),
            "closing_hazard": given.take("closing_hazard", len(layout.intervals), default=0, low=0),
            "closing_pays": given.take("closing_pays", default=0, low=0, high=1),
        }

    def _thetas(self, projection: Projection) -> Array:
        if not projection.layout.pays:
            return np.tile([TINY, 1, 0, 1], (len(projection.keys), 1))
        return _theta(projection.values, projection.history.clock.days, np)

    def _log_probability(self, projection: Projection, claims: Array) -> Array:
        history = projection.history.subset(claims)
        logs = _by_claim(self._thetas(projection), _interim(history))
        if projection.layout.closes:
            table = _closing_table(
                projection.values["closing_hazard"], projection.values["closing_pays"], 1 / history.clock.per_year, np
            )
            counts = _closing_counts(counts_by_claim(history, projection.layout.intervals))
            logs += np.tensordot(np.log(np.maximum(table, TINY)), counts, ((1, 2), (1, 2)))
        return logs

    def _stepper(self, projection: Projection) -> Step:
        history, intervals = projection.history, projection.layout.intervals
        if projection.layout.closes:
            yearly, pays = projection.values["closing_hazard"], np.array(projection.values["closing_pays"], float)
        else:
            yearly, pays = np.zeros((len(projection.keys), 1)), np.zeros(len(projection.keys))
        rate = np.maximum(yearly * np.ones(len(intervals)) / history.clock.per_year, 1e-30)
        thetas, interim, closing = self._thetas(projection), _interim(history), banded_hazard(intervals, rate)
        return lambda paths: _next_event(paths, thetas, interim, closing, pays)


@inline
def _powers(decay: float, size: int) -> Array:
    powers, factor = np.zeros(size), np.exp(-decay)
    value = 1.0
    for i in range(size):
        powers[i] = value
        value *= factor
        if value < 1e-150:  # smaller numbers are slow, and make no difference
            break
    return powers


@vectorised
def _log_likelihood(theta: Array, counts: Array, ages: Array, by_age: Array, by_lag: Array) -> tuple[Array, Array]:
    """Σ log(exp(λ) − 1) over payments, less Σ λ over all ticks at risk; and its gradient."""
    rate, decay, branching, fade = theta[0], theta[1], theta[2], theta[3]
    base, left, kept = _powers(decay, len(by_age)), _powers(fade, len(by_age)), np.exp(-fade)
    base[0] = 0.5
    # Sums of the baseline's shape, the same times age, the kernel's shape, and the same times lag.
    shape, aged, excited, lagged = 0.0, 0.0, 0.0, 0.0
    for i in range(len(by_age)):
        shape, aged = shape - by_age[i] * base[i], aged - by_age[i] * base[i] * i
        excited, lagged = excited - by_lag[i] * left[i], lagged - by_lag[i] * left[i] * i
    jump = branching * (1 - kept)
    total, product, at = rate * shape + jump * excited, 1.0, 0
    for count in counts:
        level, moment = 0.0, 0.0
        for i in range(at, at + int(count)):
            if i > at:
                lag = ages[i] - ages[i - 1] - 1
                level, moment = level * kept + 1, (moment + level) * kept
                level, moment = level * left[lag], (moment + level * lag) * left[lag]
            x = rate * base[ages[i]] + jump * level + 1e-100
            grown = (
                x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
                if x < 0.05
                else np.expm1(x)
            )
            product *= grown
            if not 1e-150 < product < 1e150:  # one logarithm serves many payments
                total, product = total + np.log(product), 1.0
            pull = 1 + 1 / grown
            shape, aged = shape + pull * base[ages[i]], aged + pull * base[ages[i]] * ages[i]
            excited, lagged = excited + pull * level, lagged + pull * moment
        at += int(count)
    gradient = np.array([shape, -rate * aged, (1 - kept) * excited, branching * kept * excited - jump * lagged])
    return np.full(1, total + np.log(product)), gradient


@kernel
def _by_claim(thetas: Array, interim: InterimPayments) -> Array:
    starts, ages, at_risk = interim
    logs = np.zeros((len(thetas), len(at_risk)))
    for draw in range(len(thetas)):
        rate, decay, branching, fade = thetas[draw]
        for claim, span in enumerate(at_risk):
            total, level = -rate * (min(span, 1) / 2 + np.exp(-decay) * _geometric_sum(decay, span - 1)), 0.0
            for i in range(starts[claim], starts[claim + 1]):
                if i > starts[claim]:
                    level = (level * np.exp(-fade) + 1) * np.exp(-fade * (ages[i] - ages[i - 1] - 1))
                x = rate * (np.exp(-decay * ages[i]) if ages[i] else 0.5) - branching * np.expm1(-fade) * level
                total += np.log(np.expm1(x + 1e-100)) + branching * np.expm1(-fade) * _geometric_sum(
                    fade, span - ages[i] - 1
                )
            logs[draw, claim] = total
    return logs


@inline
def _geometric_sum(decay: float, length: float) -> float:
    whole = np.floor(max(length, 0))
    return np.expm1(-decay * whole) / np.expm1(-decay) + max(length - whole, 0) * np.exp(-decay * whole)


@inline
def _wait(mass: float, decay: float, spent: float) -> float:
    """When an intensity that decays at this rate, with ``mass`` to come, has spent so much."""
    return -np.log1p(-spent / mass) / decay if spent < mass else np.inf


@kernel
def _next_event(paths: Array, thetas: Array, interim: InterimPayments, closing: BandedHazard, pays: Array) -> None:
    """The first of a baseline payment, an excited payment and the closing, which pays with probability ``pays``."""
    starts, ages = interim.starts, interim.ages
    for path in paths:
        rate, decay, branching, fade = thetas[path.draw]
        if np.isnan(path.memory):  # the excitation in the tick after the latest payment
            path.memory = 0.0
            if path.claim < len(starts) - 1:
                for i in range(starts[path.claim], starts[path.claim + 1]):
                    path.memory += np.exp(-fade * (path.last_event - path.report - ages[i]))
        age, spent = path.time - path.report, exponential(path)
        first_tick = rate / 2 * max(1 - age, 0)
        if spent < first_tick:
            due = age + 2 * spent / rate
        else:
            due = max(age, 1) + _wait(
                -rate * np.exp(-decay * max(age, 1)) / np.expm1(-decay), decay, spent - first_tick
            )
        if path.memory > 0:
            echo = branching * path.memory * np.exp(-fade * (path.time - path.last_event - 1))
            due = min(due, age + _wait(echo, fade, exponential(path)))
        end = next_age(path, closing)[0]
        if np.floor(due) < np.floor(end):
            path.memory = path.memory * np.exp(-fade * (path.report + np.floor(due) - path.last_event)) + 1
            happen(path, path.report + due, PAYMENT)
        else:
            paid = uniform(path) < pays[path.draw]
            happen(path, path.report + end, CLOSING_WITH_PAYMENT if paid else CLOSING_WITHOUT_PAYMENT)
