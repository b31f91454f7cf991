"""Amounts fitted on their mean, with a heavy tail, inflation, and the effects of the claim's own history."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.blocks import features
from bayes_reserve.blocks.effects import (
    MANY_CELLS,
    PAID,
    TABLES,
    UNPAID,
    Effects,
    calendar_edges,
    empty_cells,
    rate_tables,
)
from bayes_reserve.blocks.features import KINDS, completed, find, find_bands, history_bands, past_features, price_level
from bayes_reserve.blocks.paths import exponential, gamma, kernel, pays, uniform
from bayes_reserve.blocks.payments import sized_payments
from bayes_reserve.blocks.planting import Given
from bayes_reserve.blocks.protocol import Layout, Part, Scene, Severity, Step
from bayes_reserve.blocks.timing import years_from_valuation
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, History
from bayes_reserve.inference.amounts import GROUP, Split, declare_body, split
from bayes_reserve.inference.graph import Graph
from bayes_reserve.inference.regression import declare_counts
from bayes_reserve.inference.terms import Regression, predictor
from bayes_reserve.severity.pareto import pareto, pareto_survival, tail_index

CLOSING, REOPENED = ({"kind": np.eye(3)[kind]} for kind in (1, 2))
GROUPS = [f"{kind}, {order}" for kind in KINDS for order in ("first payment", "later payment")]
EXCESS_EDGES = np.geomspace(0.01, 1000, 48)  # in thresholds
LEAST_IN_GROUP = 30
MOST_FOR_PILOT = 50_000


def _clocks(history: History, rows: Array) -> tuple[Array, Array]:
    """The age at these payments, and the gap since the event before."""
    pay = history.payments.take(rows)
    return pay.tick - history.report[pay.claim], pay.tick - features.past_of(history, 0.0).last_event[rows]


def payment_features(history: History, bands: Layout, rows: Array) -> dict[str, Array]:
    age, gap = _clocks(history, rows)
    moving = {
        "age": band_of(age, bands["age"]),
        "gap": band_of(gap, bands["gap"]),
        "calendar": band_of(history.payments.tick[rows], bands["calendar"][:-1]),
        "kind": history.is_closing_payment[rows] + 2 * history.is_reopening[rows],
    }
    return completed(history, past_features(history, bands, rows) | moving)


def _rows(history: History, name: str) -> Array:
    amount = history.payments.amount
    return np.flatnonzero({"amount": amount > 0, "recovered": amount < 0, "recovery": ~np.isnan(amount)}[name])


def _grouped(cells: dict[str, Array], group_of: Array) -> dict[str, Array]:
    return cells | {GROUP: group_of[cells["kind"] * 2 + cells["paid"]]}


@dataclass(frozen=True, kw_only=True)
class Dynamic(Severity):
    """A gamma body with a generalised Pareto tail about a log-linear mean. Recoveries are a part of their own."""

    kind: ClassVar[str] = "dynamic"
    uses_profiles: ClassVar[bool] = True
    handles_recoveries: ClassVar[bool] = True

    def _layout(self, history: History) -> Layout:
        sized_payments(history)
        rows = _rows(history, "amount")
        ages, gaps = _clocks(history, rows)
        bands = find_bands(history, ages, gaps[history.payments_before[rows] > 0], fine=True)
        layout: Layout = {
            "bands": bands,
            "sizes": {"amount": _size_layout("amount", history, bands)},
            "recovery": 0.0,
            "notes": [],
        }
        if (recoveries := history.payments.amount < 0).any():
            rows = _rows(history, "recovery")
            effects = Effects(
                "recovery", history, bands, payment_features(history, bands, rows), recoveries[rows] + 0.0
            )
            layout["recovery"] = _recovery_chance(effects)
            layout["sizes"]["recovered"] = _size_layout("recovered", history, bands)
            layout["notes"].append(
                f"{recoveries.sum():,} payments are recoveries, which have a chance and a size of their own."
            )
        layout["notes"] += [note for size in layout["sizes"].values() for note in size["notes"]]
        if history.n_claims and not history.payments_before.any():
            layout["notes"].append("No claim has paid twice, so amounts have no effects of earlier payments.")
        return layout

    def _parts(self, history: History, layout: Layout) -> dict[str, Part]:
        parts: dict[str, Part] = {}
        for name, size in layout["sizes"].items():
            rows = _rows(history, name)
            cells = _grouped(payment_features(history, layout["bands"], rows), size["group_of"])
            found = split(
                size["mean"], cells, np.abs(history.payments.amount[rows]), len(size["groups"]), size["thresholds"]
            )
            parts[name] = lambda graph, found=found, size=size: declare_body(graph, found, size["groups"])  # type: ignore[misc]
            parts[f"{name}_tail"] = lambda graph, found=found, name=name: _declare_tail(graph, name, found)  # type: ignore[misc]
        if isinstance(chance := layout["recovery"], dict):
            rows = _rows(history, "recovery")
            seen = (
                payment_features(history, layout["bands"], rows),
                history.payments.amount[rows] < 0,
                np.ones(len(rows)),
            )
            parts["recovery"] = lambda graph: declare_counts(graph, chance, *seen, once_a_tick=True)
        return parts

    def _plant(self, history: History, layout: Layout, given: Given) -> dict[str, Array]:
        size = layout["sizes"]["amount"]
        return given.effects(size["mean"]) | {
            "amount_shape": given.positive("amount_shape", len(size["groups"])),
            "amount_tail_probability": given.take("amount_tail_probability", default=0, low=0, high=1),
            "amount_tail_scale": given.positive("amount_tail_scale", default=0.4),
            "amount_tail_index": given.positive("amount_tail_index", default=0.25),
        }

    def _resume(self, history: History, layout: Layout, paths: Array) -> None:
        features.resume(history, layout["bands"], paths)

    def _log_density(self, scene: Scene, payments: Array) -> Array:
        layout, amount = scene.layout, scene.history.payments.amount[payments]
        cells = payment_features(scene.history, layout["bands"], payments)
        logs = np.zeros((len(scene.keys), len(payments)))
        if isinstance(layout["recovery"], dict):
            rate = np.exp(predictor(layout["recovery"], scene.values, cells))
            logs += np.where(amount < 0, np.log(-np.expm1(-rate)), -rate)
        for name, size in layout["sizes"].items():
            own = (amount < 0) == (name == "recovered")
            group = _grouped(cells, size["group_of"])[GROUP][own]
            mean = np.exp(predictor(size["mean"], scene.values, cells)[:, own] - size["mean"]["offset"])
            shape, start = scene.values[f"{name}_shape"][:, group], mean * size["thresholds"][group]
            chance, scale, index = (
                scene.values[f"{name}_tail_{key}"][:, None] for key in ("probability", "scale", "index")
            )
            body = np.log1p(-chance) + stats.gamma.logpdf(np.abs(amount[own]), shape, scale=mean / shape)
            logs[:, own] += np.logaddexp(
                body, np.log(chance) + stats.genpareto.logpdf(np.abs(amount[own]), index, start, start * scale)
            )
        return logs

    def _pricer(self, scene: Scene) -> Step:
        history, layout, bands = scene.history, scene.layout, scene.layout["bands"]
        periods = calendar_edges(scene)[1]
        middles = (periods[1:] + periods[:-1]) / 2
        sizes = list(layout["sizes"].items())
        by_part = [rate_tables(scene, part, 3) for part in (*(size["mean"] for _, size in sizes), layout["recovery"])]
        fitted = price_level(history, scene.get("amount_inflation")[:, None], middles)
        for tables, (_, size) in zip(by_part, sizes, strict=False):
            tables["profile"] /= np.exp(size["mean"]["offset"])
        by_part[0]["calendar"] *= fitted
        cash = np.where(scene.own_inflation | (middles < history.now), 1, 1 / fitted)
        inputs = (
            *(np.stack([tables[name] for tables in by_part], axis=-1) for name in TABLES),
            *(bands[key].astype(float) for key in ("age", "gap", "delay", "payments", "size", "jump")),
            bands["unit"],
            np.stack([scene.values[f"{name}_shape"][:, size["group_of"]] for name, size in sizes], axis=-1),
            np.stack([size["thresholds"][size["group_of"]] for _, size in sizes], axis=-1),
            np.stack(
                [[scene.get(f"{name}_tail_{key}") for key in ("probability", "scale", "index")] for name, _ in sizes]
            ),
            history.start,
            band_of(ticks := np.arange(history.start, periods[-1]), periods[:-1]),
            price_level(history, bands["price_trend"], ticks + 0.5),
            cash,
        )
        return lambda paths: _price(paths, *inputs)


def _size_layout(name: str, history: History, bands: Layout) -> Layout:
    rows = _rows(history, name)
    cells = payment_features(history, bands, rows) if history.n_claims else empty_cells(bands, history)
    amounts = np.abs(history.payments.amount[rows])
    counts = np.bincount(cells["kind"] * 2 + cells["paid"], minlength=len(GROUPS))
    # A group too small for a shape of its own takes that of the largest.
    own = np.flatnonzero((counts >= LEAST_IN_GROUP) | (np.arange(len(counts)) == counts.argmax()))
    group_of = np.searchsorted(
        own, np.where(np.isin(np.arange(len(counts)), own), np.arange(len(counts)), counts.argmax())
    )

    effects = Effects(name, history, bands, cells, np.ones(len(cells["age"])))
    usual = np.minimum(amounts, np.quantile(amounts, 0.99, method="lower")).mean() if len(amounts) else 1.0
    mean = _size_mean(effects, np.log(usual))
    thresholds, notes = np.full(len(own), 10.0), []
    if len(amounts):
        some = slice(None, None, len(amounts) // MOST_FOR_PILOT + 1)
        found = split(
            mean, {key: levels[some] for key, levels in _grouped(cells, group_of).items()}, amounts[some], len(own)
        )
        thresholds = found.thresholds.round(6)
        if len(found.pilot.predictor) > MANY_CELLS:
            notes = effects.drop_idle(found.design, found.pilot)
            mean = effects.regression(mean["offset"], "amount")
    return {
        "mean": mean,
        "groups": [GROUPS[g] for g in own],
        "group_of": group_of,
        "thresholds": thresholds,
        "notes": notes,
    }


def _size_mean(effects: Effects, usual: float) -> Regression:
    rich = effects.is_rich
    effects.level(usual, 1.5 if rich else 0.5)
    several_kinds = rich and effects.contrast("closing", CLOSING, 1.0)
    effects.contrast("reopened", REOPENED, 0.7)
    effects.curve("age", "age", 0.3, slope=0.5)
    if rich and effects.contrast("once_paid", PAID, 1.0) and several_kinds:
        effects.contrast("closing_first", CLOSING | UNPAID, 0.7)
    effects.curve("payments", "payments", 0.3, slope=0.4, only=PAID)
    effects.curve("size", "size", 0.15, slope=0.5, only=PAID)
    effects.curve("jump", "jump", 0.2, only=PAID)
    effects.curve("gap", "gap", 0.15, only=PAID, size=5)
    effects.varying_slope("size_by_payments", "size", "payments", 0.1, PAID)
    effects.curve("delay", "delay", 0.1, slope=0.2, size=5)
    if several_kinds:
        effects.curve("age_closing", "age", 0.3, slope=0.3, only=CLOSING, size=6)
        effects.curve("payments_closing", "payments", 0.3, only=CLOSING | PAID, size=6)
        effects.curve("size_closing", "size", 0.1, slope=0.3, only=CLOSING | PAID, size=5)
        effects.curve("jump_closing", "jump", 0.2, only=CLOSING | PAID, size=6)
    effects.profiles()
    if effects.name == "amount":
        years = years_from_valuation(effects.history, effects.bands["calendar"])
        effects.trend("inflation", (years[1:] + years[:-1]) / 2, mean=0.02, sd=0.05)
    effects.calendar(drift=0.04, shock=0.04)
    return effects.regression(-float(np.log(effects.bands["unit"])), "amount")


def _recovery_chance(effects: Effects) -> Regression:
    effects.level(np.log(effects.weights.mean()))
    for name, only in {"closing": CLOSING, "reopened": REOPENED, "once_paid": PAID}.items():
        effects.contrast(name, only, 1.5)
    effects.curve("age", "age", 0.3, slope=0.5)
    effects.curve("payments", "payments", 0.3, only=PAID)
    effects.curve("size", "size", 0.2, only=PAID, size=5)
    effects.profiles(by_age=False)
    effects.calendar(drift=0.08, shock=0.05)
    return effects.regression(0.0, "amount")


def _declare_tail(graph: Graph, name: str, found: Split) -> None:
    excess = (found.ratio / found.thresholds[found.cells[GROUP][found.cell]] - 1)[~found.in_body]
    start = (len(excess) + 0.5) / (len(found.ratio) + 200)
    chance = graph.prior(f"{name}_tail_probability", pm.Beta, start=start, alpha=0.5, beta=200)
    scale = graph.prior(f"{name}_tail_scale", pm.LogNormal, start=0.4, mu=np.log(0.4), sigma=0.5)
    above = pareto_survival(
        graph.data(f"{name}_tail_edges", np.append(0, EXCESS_EDGES)), scale, tail_index(graph, f"{name}_tail_index")
    )
    above = pt.concatenate([[1.0], chance * above, [0.0]])
    counts = np.append(
        found.in_body.sum(), np.bincount(np.searchsorted(EXCESS_EDGES, excess), minlength=len(EXCESS_EDGES) + 1)
    )
    dims = [
        graph.dim(f"{name}_tail_bin", ["body", *(f"excess from {edge:.3g}" for edge in np.append(0, EXCESS_EDGES))])
    ]
    graph.observe_table(f"{name}_tail_counts", counts.astype(float), dims, above[:-1] - above[1:])


@kernel
def _price(
    paths: Array, by_age: Array, by_gap: Array, by_delay: Array, by_history: Array, by_profile: Array, by_period: Array,
    ages: Array, gaps: Array, delays: Array, counts: Array, sizes: Array, jumps: Array, unit: float,
    shapes: Array, thresholds: Array, tails: Array, start: int, period_of: Array, prices: Array, cash: Array,
) -> None:  # fmt: skip
    """The tables' last axis runs over the size of a payment, that of a recovery if any, and a recovery's rate."""
    n_parts = by_age.shape[-1]
    for path in paths:
        if not pays(path):
            continue
        draw, segment, paid, period = path.draw, path.segment, min(path.count, 1), period_of[path.tick - start]
        kind = 2 if path.closed else int(path.event == CLOSING_WITH_PAYMENT)
        count, size, jump = history_bands(path, counts, sizes, jumps, unit)
        age, gap = find(ages, path.tick - path.report), find(gaps, path.tick - path.last_event)
        delay, part = find(delays, path.report - path.accident), 2 if n_parts == 3 else 0
        while True:
            value = by_age[draw, segment, kind, paid, age, part] * by_gap[draw, kind, paid, gap, part]
            value *= by_delay[draw, segment, kind, paid, delay, part] * by_history[draw, kind, count, size, jump, part]
            value *= by_profile[draw, path.profile, part] * by_period[draw, period, part]
            if part < 2:
                break
            part = int(exponential(path) < value)
        if uniform(path) < tails[part, 0, draw]:
            value *= thresholds[kind * 2 + paid, part] * (1 + pareto(path, tails[part, 1, draw], tails[part, 2, draw]))
        else:
            shape = shapes[draw, kind * 2 + paid, part]
            value *= gamma(path, shape) / shape
        path.amount = -value if part else value * cash[draw, period]
        path.real = 0.0 if part else value / prices[path.tick - start]
