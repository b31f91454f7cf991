"""Klüppelberg and Severin's (2001) hidden number of instalments.

The same model in plain PyMC is ``models/klueppelberg_severin_2001.py``.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.blocks.layout import DevelopmentLayout
from bayes_reserve.blocks.paths import exponential, happen, kernel, uniform
from bayes_reserve.blocks.protocol import Development, Part, Projection, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, PAYMENT, History
from bayes_reserve.development import instalment_kernels as kernels
from bayes_reserve.development.instalment_kernels import (
    LAST_AT_ONCE,
    LAST_RATE,
    NIL,
    NIL_AT_ONCE,
    NIL_RATE,
    A,
    B,
    C,
    Q,
    tables,
    weigh,
)
from bayes_reserve.development.instalment_likelihood import log_likelihood
from bayes_reserve.development.replay import replay
from bayes_reserve.errors import InputError, require_count
from bayes_reserve.regression.laplace import RootHazard
from bayes_reserve.regression.terms import Values

PAPER_MOST = 48
SCALARS = ("instalment_q", "wait_a", "wait_b", "wait_c", "no_instalment_probability")


@dataclass(frozen=True, kw_only=True, eq=False)
class InstalmentLayout(DevelopmentLayout):
    most: int  # where the law of the number of instalments is cut off
    root_rate: float  # the square root of the crude rate of instalments a day


class _Reported(NamedTuple):
    """What the filter needs of the reported claims."""

    rows: Array  # from `statistics`
    most_seen: int  # payments on one claim


@lru_cache(maxsize=2)
def statistics(history: History) -> Array:
    """One row a claim, with the columns of ``kernels.STATISTICS``. A claim has half its first tick left."""
    pay, j = history.payments, history.payments_before + 1.0
    gap = pay.tick - history.previous_tick
    waited = np.where(j == 1, np.maximum(gap - 0.5, 0), gap - 1)
    end = np.where(history.is_closed, history.close, history.now - 1)
    idle = np.maximum(end - history.last_payment + 0.5 * (history.n_payments == 0), 0)
    sums = [
        np.bincount(pay.claim, by_payment, history.n_claims)
        for by_payment in (gap == 0, waited, waited * j, waited * j**2)
    ]
    return np.column_stack([history.n_payments, *sums, idle, history.is_closed]).astype(float)


def _share_closed_at_once(rows: Array) -> Array:
    """Among the closed claims without and with a payment, by the rule of succession."""
    closed = rows[rows[:, kernels.CLOSED] > 0]
    has_paid = closed[:, kernels.COUNT] > 0
    return (np.bincount(has_paid, closed[:, kernels.IDLE] < 1, 2) + 1) / (np.bincount(has_paid, minlength=2) + 2)


def theta_of(values: Any, tick_days: Any, xp: Any) -> Any:
    """The kernels' parameter vector, along the last axis."""
    q, a, b, c, nil = (values[name] for name in SCALARS)
    at_once, rate = values["closing_at_once"], values["closing_rate"] * tick_days / DAYS_PER_YEAR
    waits = [root * xp.sqrt(tick_days) for root in (a, b, c)]
    return xp.stack([q, *waits, nil, at_once[..., 0], rate[..., 0], at_once[..., 1], rate[..., 1]], axis=-1)


def thetas(history: History, values: Values) -> Array:
    unused = np.full((len(values["instalment_q"]), 2), 0.5)
    return theta_of({"closing_at_once": unused, "closing_rate": unused, **values}, history.clock.days, np)


@dataclass(frozen=True, kw_only=True)
class InstalmentHMM(Development):
    """Each claim has a hidden number ``n`` of instalments, and waits for the k-th at rate ``(a + bk + cn) ** 2``.

    Parameters
    ----------
    max_instalments : int, optional
        Where the geometric law of ``n`` is cut off. By default 48, or half as many again as the most seen.
    """

    kind: ClassVar[str] = "instalment-hmm"
    layout_type: ClassVar[type[InstalmentLayout]] = InstalmentLayout
    max_instalments: int | None = None

    def __post_init__(self) -> None:
        if self.max_instalments is not None:
            require_count("max_instalments", self.max_instalments, 2)

    def _layout(self, history: History) -> InstalmentLayout:
        seen = int(history.n_payments.max(initial=0))
        most = self.max_instalments or max(PAPER_MOST, seen + seen // 2)
        if seen > most:
            raise InputError(f"A claim has {seen} payments, and max_instalments is {most}; raise it, or leave it out.")
        closes = bool(history.is_closed.any()) or not history.n_claims
        notes = [] if closes else ["No claim is known to be closed, so any of them may pay again."]
        if most > PAPER_MOST and self.max_instalments is None:
            notes.append(f"A claim has {seen} payments, so claims may have up to {most} instalments.")
        days = (statistics(history)[:, kernels.WAITS].sum() + 1) * history.clock.days
        root_rate = np.sqrt((history.n_payments.sum() + 1) / days)
        return InstalmentLayout(most=int(most), closes=closes, root_rate=root_rate, notes=notes)

    def _parts(self, history: History, layout: InstalmentLayout) -> dict[str, Part]:
        return {"development": lambda graph: self._declare(graph, history, layout)}

    def _declare(self, graph: Graph, history: History, layout: InstalmentLayout) -> None:
        most, root = layout.most, layout.root_rate
        mean_count = history.n_payments[history.n_payments > 0].mean() + 0.1 if history.n_payments.any() else 2
        values = {
            "instalment_q": graph.prior("instalment_q", pm.Beta, start=1 - 1 / mean_count, alpha=1, beta=1),
            "no_instalment_probability": graph.prior("no_instalment_probability", pm.Beta, start=0.05, alpha=1, beta=1),
        }
        # A plane is positive on the triangle 1 ≤ k ≤ n ≤ most if it is positive at the corners.
        dims = [graph.dim("wait_corner", ["only instalment", "first of the most", "last of the most"])]
        corners = graph.prior("wait_root_rate", pm.LogNormal, start=root, dims=dims, mu=np.log(root), sigma=[1.5, 2, 2])
        plane = pt.dot(graph.fixed(np.linalg.inv([[1, 1, 1], [1, 1, most], [1, most, most]])), corners)
        values |= {name: pm.Deterministic(name, plane[i]) for i, name in enumerate(SCALARS[1:4])}
        values["closing_at_once"] = values["closing_rate"] = pt.full(2, 0.5)
        if layout.closes:
            dims, rate = [graph.dim("closing_after", ["no instalment", "the last instalment"])], root**2 * DAYS_PER_YEAR
            share = _share_closed_at_once(statistics(history))
            beta = partial(pm.Beta, default_transform=RootHazard(share))
            values["closing_at_once"] = graph.prior("closing_at_once", beta, start=share, dims=dims, alpha=1, beta=1)
            values["closing_rate"] = graph.prior(
                "closing_rate", pm.LogNormal, start=rate, dims=dims, mu=np.log(rate), sigma=1.5
            )
        settings = graph.fixed(np.array([most, layout.closes], np.int64))
        theta = theta_of(values, graph.fixed(history.clock.days), pt)

        def logp(rows: Tensor, theta: Tensor, settings: Tensor, *_: Tensor) -> Tensor:
            return scalar_function(log_likelihood, [theta], [rows, settings])

        def draw(rng: np.random.Generator, _: Array, __: Array, *drawn: Array) -> Array:
            return statistics(replay(self, history, layout, dict(zip(values, drawn, strict=True)), rng))

        dims = [
            graph.dim("reported_claim", range(history.n_claims)),
            graph.dim("instalment_statistic", kernels.STATISTICS),
        ]
        graph.observe(
            "instalments",
            statistics(history),
            dims,
            [theta, settings, *values.values()],
            logp=logp,
            draw=draw,
            family="HiddenInstalments",
        )

    def _from_stated(self, history: History, layout: InstalmentLayout, given: StatedValues) -> dict[str, Array]:
        values = {name: given.take(name) for name in SCALARS[1:4]}
        if (
            np.array([[1, 1, 1], [1, 1, layout.most], [1, layout.most, layout.most]]) @ list(values.values()) <= 0
        ).any():
            raise InputError("wait_a + wait_b·k + wait_c·n must be positive for all 1 ≤ k ≤ n; change them.")
        return values | {
            "instalment_q": given.take("instalment_q", low=1e-9, high=1 - 1e-9),
            "no_instalment_probability": given.take("no_instalment_probability", default=0, low=0, high=1),
            "closing_at_once": given.take("closing_at_once", 2, default=1, low=0, high=1),
            "closing_rate": given.positive("closing_rate", 2, default=1),
        }

    def _log_probability(self, projection: Projection, claims: Array) -> Array:
        rows, layout = statistics(projection.history)[claims], projection.layout
        return np.array(
            [
                kernels.filtered(t, rows, layout.most, layout.closes)[0]
                for t in thetas(projection.history, projection.values)
            ]
        )

    def _stepper(self, projection: Projection) -> Step:
        history, layout = projection.history, projection.layout
        theta = thetas(history, projection.values)
        reported = _Reported(statistics(history), int(history.n_payments.max(initial=0)))
        return lambda paths: _next_event(paths, theta, reported, layout.most, layout.closes)


@kernel
def _next_event(paths: Array, thetas: Array, reported: _Reported, most: int, closes: bool) -> None:
    rows, most_seen = reported
    chances, table, tabled = np.empty(most + 1), np.empty((0, 0, 0)), -1
    for path in paths:
        theta, is_new = thetas[path.draw], path.claim >= len(rows)
        if np.isnan(path.memory):  # draw the hidden number of instalments, given the history
            if is_new:
                q, nil = theta[Q], uniform(path) < theta[NIL]
                path.memory = 0 if nil else np.ceil(np.log1p(-uniform(path) * (1 - q ** float(most))) / np.log(q))
            else:
                if tabled != path.draw:
                    table, tabled = tables(theta, most, most_seen), path.draw
                stop, n, pick = weigh(theta, table, rows[path.claim], closes, chances)[1], path.count, uniform(path)
                while n < stop - 1 and pick > chances[n]:
                    pick, n = pick - chances[n], n + 1
                path.memory = n
        if path.count < path.memory:
            wait = exponential(path) / (theta[A] + theta[B] * (path.count + 1) + theta[C] * path.memory) ** 2
            first_tick_left = max(path.report + 1 - path.time, 0.0)
            time = path.time + wait + min(wait, first_tick_left / 2)
            is_last = closes and path.count + 1 == path.memory and uniform(path) < theta[LAST_AT_ONCE]
            happen(path, time, CLOSING_WITH_PAYMENT if is_last else PAYMENT)
        elif not closes:
            happen(path, np.inf, PAYMENT)
        elif is_new and path.count == 0 and uniform(path) < theta[NIL_AT_ONCE]:
            happen(path, path.time, CLOSING_WITHOUT_PAYMENT)
        else:
            time = max(path.time, path.report + 1) + exponential(path) / theta[LAST_RATE if path.count else NIL_RATE]
            happen(path, time, CLOSING_WITHOUT_PAYMENT)
