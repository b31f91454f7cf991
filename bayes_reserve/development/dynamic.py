"""Closing, payment and reopening hazards that depend on the claim's own history and drift in time.

In each tick an open claim may close, and its closing may pay; if it stays open, it may pay; and a closed
claim may pay again. Each of these four has probability 1 − exp(−rate), with a log-linear rate.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import TINY
from bayes_reserve.blocks import features
from bayes_reserve.blocks.effects import (
    MANY_CELLS,
    PAID,
    TABLES,
    UNPAID,
    Effects,
    Rates,
    calendar_edges,
    empty_cells,
    rate_tables,
)
from bayes_reserve.blocks.features import Bands, HistoryLookups, TimeLookups, band_at, find_bands, history_bands
from bayes_reserve.blocks.layout import DevelopmentLayout
from bayes_reserve.blocks.paths import exponential, happen, inline, kernel, tight_kernel, uniform
from bayes_reserve.blocks.protocol import Development, Part, Projection, Step
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, CLOSING_WITHOUT_PAYMENT, PAYMENT, History
from bayes_reserve.development.ages import NO_INTERIM_PAYMENTS, cumulative_hazard, hazard_reached
from bayes_reserve.development.spells import NO_EDGE, ClockEdges, collapse, spells
from bayes_reserve.errors import require_choice
from bayes_reserve.records import Record
from bayes_reserve.regression.counts import declare_counts, hazard_family
from bayes_reserve.regression.design import Design
from bayes_reserve.regression.laplace import find_pilot
from bayes_reserve.regression.terms import Features, Regression, predictor

OPEN_PARTS = ("closing", "outcome", "payment")
MOST_FOR_PILOT = 20_000  # claims
CERTAIN = 50.0  # a rate at which an event is sure
NEVER_SEEN = {
    "closing": "No claim is known to be closed, so any may pay again; payments fade out past the oldest age seen.",
    "payment": NO_INTERIM_PAYMENTS,
}
_CELLS: WeakKeyDictionary[History, tuple[Bands, tuple[dict[str, Array], Array]]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, eq=False)
class Reopening(Record):
    bands: Bands  # with gaps of its own
    part: Regression
    longest: int  # the first gap past the data


@dataclass(frozen=True, kw_only=True, eq=False)
class HazardLayout(DevelopmentLayout):
    bands: Bands
    parts: dict[str, Regression | float]  # a number is a constant rate
    rare_closing: int  # the kind of closing that the outcome part counts
    after_closing: Reopening | None = None

    @property
    def fitted(self) -> dict[str, Regression]:
        return {name: part for name, part in self.parts.items() if isinstance(part, Regression)}


class ReopeningRates(NamedTuple):
    by_segment: Array
    by_history: Array
    by_profile: Array
    gaps: Array  # lower edges
    by_gap: Array
    cumulative: Array  # of `by_gap`


def _collapsed(history: History, bands: Bands) -> tuple[dict[str, Array], Array]:
    """The layout and then the parts need these cells, which take seconds on a large book."""
    if history not in _CELLS or _CELLS[history][0] is not bands:
        _CELLS[history] = bands, collapse(history, bands)
    return _CELLS[history][1]


def trials(counts: Array, part: str, rare_closing: int) -> tuple[Array, Array]:
    """A part's events and ticks at risk. The closing's outcome is counted by its rarer side."""
    closings, others = counts[:, 2:].sum(1), counts[:, :2].sum(1)
    if part == "closing":
        return closings, closings + others
    return (counts[:, rare_closing], closings) if part == "outcome" else (counts[:, PAYMENT], others)


def _at_risk(cells: Features, events: Array, ticks: Array) -> tuple[Features, Array, Array]:
    keep = ticks > 0
    return {key: levels[keep] for key, levels in cells.items()}, events[keep], ticks[keep]


@dataclass(frozen=True, kw_only=True)
class Dynamic(Development):
    """Hazards with smooth effects of age, payments so far, their size, delay, segment and covariates.

    With `severity.Dynamic`, on loss runs or a history of case estimates, the reserve is drawn in steps from one
    evaluation to the next, and not payment by payment.

    Parameters
    ----------
    use_estimates : bool
        Whether to learn from the case estimates, where the data have their history.
    """

    kind: ClassVar[str] = "dynamic"
    layout_type: ClassVar[type[HazardLayout]] = HazardLayout
    uses_profiles: ClassVar[bool] = True
    handles_reopenings: ClassVar[bool] = True
    needs_exact_dates: ClassVar[bool] = False
    use_estimates: bool = True

    def __post_init__(self) -> None:
        require_choice("use_estimates", self.use_estimates, (True, False))

    def _layout(self, history: History) -> HazardLayout:
        rows, first, last, outcome = spells(history, closed=False)
        past = features.steps_of(history)
        ages = (last - history.report[past.claim[rows]])[outcome > 0]
        bands = find_bands(history, ages, (last - first + 1)[(outcome > 0) & (past.count[rows] > 0)], fine=False)
        cells, counts = _collapsed(history, bands) if history.n_claims else _frame(history, bands)
        closings = counts[:, CLOSING_WITH_PAYMENT].sum(), counts[:, CLOSING_WITHOUT_PAYMENT].sum()
        rare = CLOSING_WITH_PAYMENT if closings[0] < closings[1] else CLOSING_WITHOUT_PAYMENT
        parts: dict[str, Regression | float] = {}
        notes: list[str] = []
        stride = history.n_claims // MOST_FOR_PILOT + 1
        sample = (
            collapse(history.subset(np.arange(0, history.n_claims, stride)), bands) if stride > 1 else (cells, counts)
        )
        for part in OPEN_PARTS:
            own, events, ticks = _at_risk(cells, *trials(counts, part, rare))
            if not events.any():
                parts[part] = 0.0
                notes += [NEVER_SEEN[part]] if part in NEVER_SEEN else []
            elif events.sum() == ticks.sum():
                parts[part] = CERTAIN
                notes.append(f"Every open claim has a {part} in every {history.clock.resolution}, and is forecast to.")
            else:
                effects = Effects(part, history, bands, own, events)
                offset = _add_terms(effects, ticks.sum())
                if len(ticks) > MANY_CELLS:
                    notes += _drop_idle(effects, offset, *_at_risk(sample[0], *trials(sample[1], part, rare)))
                parts[part] = effects.regression(offset, "development")
        if sum(closings) and not min(closings):
            notes.append(f"{'Every' if closings[0] else 'No'} closing comes with a payment, and is forecast so.")
        reopens = bool(history.is_reopening.any())
        if reopens:
            notes.append(f"{history.is_reopening.sum():,} payments follow a closing, so closed claims may pay again.")
        return HazardLayout(
            bands=bands,
            parts=parts,
            rare_closing=rare,
            closes=bool(sum(closings)),
            reopens=reopens,
            after_closing=_reopening_layout(history, bands) if reopens else None,
            notes=notes,
        )

    def _parts(self, history: History, layout: HazardLayout) -> dict[str, Part]:
        def declare(regression: Regression, cells: Features, counts: Array) -> Part:
            own = _at_risk(cells, *trials(counts, regression.name, layout.rare_closing))
            return lambda graph: declare_counts(graph, regression, *own, once_a_tick=True)

        collapsed = _collapsed(history, layout.bands)
        del _CELLS[history]  # or they would live as long as the fit
        parts = {name: declare(part, *collapsed) for name, part in layout.fitted.items()}
        if after := layout.after_closing:
            parts["reopening"] = declare(after.part, *collapse(history, after.bands, closed=True))
        return parts

    def _from_stated(self, history: History, layout: HazardLayout, given: StatedValues) -> dict[str, Array]:
        return {name: value for part in layout.fitted.values() for name, value in given.effects(part).items()}

    def _resume(self, history: History, layout: HazardLayout, paths: Array) -> None:
        features.resume(history, layout.bands, paths)
        paths["memory"] = history.last_payment > history.close  # reopened before

    def _log_probability(self, projection: Projection, claims: Array) -> Array:
        layout = projection.layout
        cells, counts = collapse(projection.history.subset(claims), layout.bands, by_claim=True)
        total = np.zeros((len(projection.keys), len(claims)))
        for name, part in layout.fitted.items():
            own, events, ticks = _at_risk(cells, *trials(counts, name, layout.rare_closing))
            rate, happened = np.exp(predictor(part, projection.values, own)), np.flatnonzero(events)
            logs = -rate * (ticks - events)
            logs[:, happened] += events[happened] * np.log(-np.expm1(-rate[:, happened]) + TINY)
            total += logs @ sparse.csr_array(
                (np.ones(len(ticks)), (np.arange(len(ticks)), own["claim"])), (len(ticks), len(claims))
            )
        return total

    def _stepper(self, projection: Projection) -> Step:
        layout, bands = projection.layout, projection.layout.bands
        by_part = [rate_tables(projection, bands, layout.parts[part]) for part in OPEN_PARTS]
        if not layout.closes:
            by_part[2]["age"] *= _fading(projection.history, bands.age, bands.oldest)
        # The parts take the place of the kind, on the last axis, so that one look-up finds all three.
        rates = Rates(*(np.stack([_without_kind(name, part[name]) for part in by_part], axis=-1) for name in TABLES))
        periods, past = calendar_edges(projection, bands)[1][:-1], HistoryLookups.of(bands)
        clocks = ClockEdges(*(np.append(edges, NO_EDGE) for edges in (bands.age, bands.gap, periods)))
        times = TimeLookups.of(bands, periods, projection.history.start)
        again = layout.after_closing and _reopening_rates(projection, layout.after_closing)

        def step(paths: Array) -> None:
            _next_event(paths, rates, clocks, times, past, layout.rare_closing)
            if again:
                _next_reopening(paths, again, past)

        return step


def _reopening_rates(projection: Projection, after: Reopening) -> ReopeningRates:
    tables, gaps = rate_tables(projection, after.bands, after.part, kinds=3), after.bands.gap
    rate = tables["gap"][:, 0, 0] * _fading(projection.history, gaps, after.longest)
    return ReopeningRates(
        by_segment=tables["age"][..., 0].copy(),
        by_history=tables["history"],
        by_profile=tables["profile"],
        gaps=gaps.astype(float),
        by_gap=rate + TINY,
        cumulative=cumulative_hazard(gaps, rate),
    )


def _without_kind(name: str, table: Array) -> Array:
    if name == "calendar":
        return table[:, 0, 0]
    return table.take(0, 1 + TABLES[name].index("kind")) if "kind" in TABLES[name] else table


def _frame(history: History, bands: Bands) -> tuple[dict[str, Array], Array]:
    cells = empty_cells(bands, history)
    return cells, np.full((len(cells["age"]), 4), 25.0)


def _fading(history: History, lower_edges: Array, longest: int) -> Array:
    """With no closing to end them, payments past the longest time seen die away."""
    return np.exp(-np.maximum(lower_edges - longest, 0) / max(longest / 4, history.clock.per_year / 2))


def _drop_idle(effects: Effects, offset: float, cells: Features, events: Array, ticks: Array) -> list[str]:
    design = Design(effects.regression(offset, "development"), cells)
    return effects.drop_idle(design, find_pilot(design, hazard_family(events, ticks)))


def _add_terms(effects: Effects, ticks: float) -> float:
    """Return the offset that turns a rate a year into one a tick."""
    is_chance = effects.name == "outcome"
    offset = 0.0 if is_chance else -np.log(effects.history.clock.per_year)
    effects.level(np.log(effects.weights.sum() / ticks) - offset)
    effects.contrast("at_report", {"age": (effects.bands.age == 0).astype(float)}, 1.5)
    effects.curve("age", "age", 0.7, slope=0.7, size=12)
    # Unless both sides have events, the data cannot tell the two curves of age apart.
    if effects.contrast("once_paid", PAID, 1.5) and effects.has_events(PAID):
        effects.curve("age_unpaid", "age", 0.4, only=UNPAID)
    effects.curve("gap", "gap", 0.3, slope=0.5, only=PAID, size=6)
    effects.curve("payments", "payments", 0.4, slope=0.5, only=PAID)
    effects.curve("size", "size", 0.2, slope=0.3, only=PAID, size=5)
    effects.curve("jump", "jump", 0.3, only=PAID)
    effects.contrast("after_leap", effects.bands.after_leap, 1.5)
    effects.varying_slope("size_by_payments", "size", "payments", 0.15, PAID)
    effects.curve("delay", "delay", 0.15)
    effects.profiles()
    effects.calendar(drift=0.1, shock=0.06)
    return offset


def _reopening_layout(history: History, bands: Bands) -> Reopening:
    _, first, last, outcome = spells(history, closed=True)
    longest = int((last - first).max()) + 2
    seen = features.clock_edges((last - first + 1)[outcome > 0], longest, 0.15, 1.6)[1:]
    gaps = np.union1d(seen, np.round(longest * 1.3 ** np.arange(12)).astype(np.int64))
    x = np.log(np.minimum(gaps, seen[-1]))
    labels = bands.labels | {"gap": history.clock.band_labels(gaps)}
    bands = replace(bands, gap=gaps, x=bands.x | {"gap": x}, labels=labels)
    cells, counts = collapse(history, bands, closed=True)
    effects, offset = Effects("reopening", history, bands, cells, counts[:, PAYMENT]), -np.log(history.clock.per_year)
    effects.level(np.log(counts[:, PAYMENT].sum() / counts.sum()) - offset)
    effects.contrast("again", {"kind": np.array([0.0, 0.0, 1.0])}, 1.5)
    effects.contrast("once_paid", PAID, 1.0)
    effects.decay("gap", "gap", 0.4)
    effects.curve("size", "size", 0.2, slope=0.3, only=PAID, size=5)
    effects.profiles(by_age=False)
    return Reopening(bands=bands, part=effects.regression(offset, "reopening"), longest=longest)


@tight_kernel
def _next_event(
    paths: Array, rates: Rates, clocks: ClockEdges, times: TimeLookups, past: HistoryLookups, rare_closing: int
) -> None:
    by_age, by_gap, by_delay, by_history, by_profile, by_period = rates
    ages, gaps, periods = clocks
    age_at, gap_at, delay_at, period_at, start = times
    counts, sizes, jumps, unit = past
    for path in paths:
        if path.closed:
            continue
        if path.time >= path.limit:
            happen(path, path.time, PAYMENT)
            continue
        draw, segment, paid, time = np.uint32(path.draw), np.uint16(path.segment), int(path.count > 0), path.time
        count, size, jump = history_bands(path, counts, sizes, jumps, unit)
        delay, since = band_at(delay_at, path.report - path.accident), path.last_event if paid else NO_EDGE
        # Each of these rows holds the factors of closing, outcome and payment.
        of_delay, of_history = by_delay[draw, segment, paid, delay], by_history[draw, count, size, jump]
        of_profile = by_profile[draw, np.uint32(path.profile)]
        closing, payment = of_delay[0] * of_history[0] * of_profile[0], of_delay[2] * of_history[2] * of_profile[2]
        tick, left = int(np.floor(time)), exponential(path)
        age, period = band_at(age_at, tick - path.report), band_at(period_at, tick - start)
        gap = band_at(gap_at, tick - since) if paid else np.uint16(0)
        while True:
            of_age, of_gap, of_period = (
                by_age[draw, segment, paid, age],
                by_gap[draw, paid, gap],
                by_period[draw, period],
            )
            closes = closing * of_age[0] * of_gap[0] * of_period[0]
            total = closes + payment * of_age[2] * of_gap[2] * of_period[2]
            older, later, next_period = path.report + ages[age + 1], since + gaps[gap + 1], periods[period + 1]
            edge = min(older, later, next_period)  # whole numbers, which are quicker to compare
            stop = min(edge, path.limit)
            if left < total * (stop - time):
                time += left / total
                break
            left, time = left - total * (stop - time), stop
            if time >= path.limit:
                break
            age, gap = np.uint16(age + (edge == older)), np.uint16(gap + (edge == later))
            period = np.uint16(period + (edge == next_period))
        event = PAYMENT
        if time < path.limit and (closes == total or _is_closing(uniform(path), closes, total)):
            outcome = of_delay[1] * of_history[1] * of_profile[1] * (of_age[1] * of_gap[1] * of_period[1])
            is_rare = outcome > 0 and exponential(path) < outcome
            event = rare_closing if is_rare else CLOSING_WITH_PAYMENT + CLOSING_WITHOUT_PAYMENT - rare_closing
        happen(path, time, event)


@inline
def _is_closing(u: float, closes: float, total: float) -> bool:
    """Whether ``u`` is below P(closing | an event in the tick). Two bounds nearly always spare the exponentials."""
    if u * total < closes:
        return True
    return u * total * (1 - total / 2) <= closes and u * np.expm1(-total) > np.expm1(-closes)


@kernel
def _next_reopening(paths: Array, rates: ReopeningRates, past: HistoryLookups) -> None:
    by_segment, by_history, by_profile, gaps, rate, cumulative = rates
    counts, sizes, jumps, unit = past
    for path in paths:
        if path.closed:
            draw, kind = path.draw, 2 * (path.memory == 1)
            count, size, jump = history_bands(path, counts, sizes, jumps, unit)
            factor = (
                by_segment[draw, path.segment, kind, min(path.count, 1)] * by_history[draw, kind, count, size, jump]
            )
            spent = exponential(path) / (factor * by_profile[draw, path.profile])
            gap = hazard_reached(gaps, rate[draw], cumulative[draw], path.time - path.last_event, spent)[0]
            happen(path, path.last_event + gap, PAYMENT)
            path.memory = 1
