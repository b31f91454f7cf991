"""A fit's simulator, started from the claims as they stood on an earlier date, beside what those claims then did."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, subsample
from bayes_reserve.blocks.paths import pays, tight_kernel
from bayes_reserve.claims.clock import day_number
from bayes_reserve.claims.history import NEVER, NOTHING, History
from bayes_reserve.cores import on_all_cores
from bayes_reserve.development.dynamic import Dynamic
from bayes_reserve.plan import Plan
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options
from bayes_reserve.stepwise.panel import Panel, step_ends
from bayes_reserve.stepwise.states import states_after

MOST_OPEN, MOST_CLOSED = 2_000, 4_000  # claims to simulate from one start
MOST_IN_PANEL = 30_000
ESTIMATES = "case reserve"
UNKNOWN_AMOUNTS = "Some payments are of unknown size, so the model's totals are scaled to the share that are known."


@dataclass(frozen=True, eq=False)
class Series:
    actual: Array  # by period
    drawn: Array  # by draw and period


@dataclass(frozen=True, eq=False)
class Restart:
    measure: str
    flow: Series  # of that measure, within each period
    estimates: Series | None = None  # at each period's end
    notes: list[str] = field(default_factory=list)


def restart(fit: FittedModel, start: pd.Timestamp, ends: list[pd.Timestamp], options: Options) -> Restart:
    plan = fit.plan.forecasting
    if plan.is_stepwise:
        return _in_steps(fit, start, ends, options)
    # A tick belongs to the period in which it ends, and the last period ends with the data.
    edges = np.floor([plan.history.clock.end_of(date) for date in (start, *ends)])
    edges[-1] = plan.history.now
    return _by_payment(fit, start, edges, options) if plan.has_rbns else _late_reports(fit, edges, options)


def has_calendar_effects(plan: Plan) -> bool:
    """Whether the development block may have them, so that on any date its history keeps the fit's own `now`.

    Calendar effects, trends and prices are measured from the valuation date. The papers' development blocks have none,
    and read from `now` how long each claim has been quiet.
    """
    return isinstance(plan.development, Dynamic) or plan.development._is_plain()


def _by_payment(fit: FittedModel, start: pd.Timestamp, edges: Array, options: Options) -> Restart:
    plan, since = fit.plan, int(edges[0])
    whole, seen = plan.history, plan.histories["development"]
    known = np.flatnonzero(seen.report < since)
    rows, notes = _sample(seen.close[known] < since, start, is_whole=True)
    chosen = np.zeros(whole.n_claims, bool)
    chosen[known[rows]] = True

    then = _before(seen, whole, chosen, since)
    histories = {
        "development": then if has_calendar_effects(plan) else replace(then, now=float(since)),
        "severity": then,
    }
    simulation = _simulation(fit, replace(plan, history=then, histories=histories), options, since, edges[-1])
    paths = simulation.reported[chosen[simulation.reported["claim"]]]
    paths["time"] = since

    later = whole.payments.take(chosen[whole.payments.claim] & (whole.payments.tick >= since))
    is_count = plan.severity.counts_payments
    amounts = np.ones(len(later.tick)) if is_count else later.amount
    drawn = _run(simulation, paths, edges[1:-1])[0][:, 0]
    flow = _paid(np.searchsorted(edges[1:-1], later.tick, "right"), amounts, drawn, notes)
    return Restart("payments" if is_count else "paid", flow, notes=notes)


def _before(seen: History, whole: History, chosen: Array, since: int) -> History:
    """The chosen claims' events before this tick. Every claim keeps its position, by which a block may know it."""
    paid = whole.payments.take(whole.payments.tick < since)
    return replace(
        seen.with_payments(chosen[seen.payments.claim] & (seen.payments.tick < since)),
        close=np.where(seen.close < since, seen.close, NEVER),
        paid=np.bincount(paid.claim, np.nan_to_num(paid.amount), whole.n_claims).astype(float),
        prepaid=np.zeros(whole.n_claims),
        movements=None,
    )


def _in_steps(fit: FittedModel, start: pd.Timestamp, ends: list[pd.Timestamp], options: Options) -> Restart:
    plan = fit.plan.forecasting
    history, basis, first = plan.history, plan.layouts["development"].basis, day_number(start)
    assert history.movements is not None
    movements, stride = history.movements.thinned(MOST_IN_PANEL)
    days, runs = np.array([day_number(end) for end in ends]), movements.runs

    # The steps before the start are counted back from it, as a fit on that date would count them.
    earlier = step_ends(replace(movements, valuation_date=start, runs=runs[runs <= first]), basis.months)
    usual = step_ends(movements, basis.months)
    used = movements if basis.has_estimates else replace(movements, estimates=None)
    steps = np.unique([*earlier, *usual[usual > first], *days])
    panel = Panel.of(used, steps, basis.prices.at, basis.prices.restatement)
    step = int(np.searchsorted(panel.ends, first))
    known = np.flatnonzero(movements.report <= first)
    latest = np.minimum(panel.first_row + step - panel.step[panel.first_row], panel.last_row)[known]
    rows, notes = _sample(~panel.is_open[latest], start, is_whole=stride == 1)
    claims, latest = known[rows], latest[rows]

    since = history.clock.end_of(start)
    paths = states_after(step, panel, latest, history, stride)
    paths["claim"], paths["time"], paths["memory"] = claims * stride, since, since
    paths = paths[plan.layouts["development"].reopens | ~paths["closed"]]

    then, limits = replace(history, now=since), history.clock.ends_of(days)
    plan = replace(plan, history=then, histories=dict.fromkeys(plan.histories, then))
    simulation = _simulation(fit, plan, options, since, limits[-1])
    # A path shows its estimate only where it stops, so each end has a copy. A claim's copies share its seed.
    paths = np.repeat(paths, len(ends))
    paths["part"] = np.arange(len(paths)) % len(ends)
    paths["limit"] = np.minimum(paths["accident"] + simulation.max_age, limits[paths["part"]])
    paid, left = _run(simulation, paths, np.empty(0), len(ends))

    payments = movements.payments
    later = np.isin(payments.claim, claims) & (payments.day > first)
    drawn = np.diff(paid[:, :, 0], prepend=0)
    flow = _paid(np.searchsorted(days, payments.day[later]), payments.value[later], drawn, notes)
    if not basis.has_estimates:
        return Restart("paid", flow, notes=notes)
    # Both sides go back to the money and the reserving practice of their own date.
    held = np.bincount(panel.step, panel.estimate * np.isin(panel.claim, claims), len(panel.ends))
    restated = basis.prices.restatement(days + 0.0)
    actual = held[np.searchsorted(panel.ends, days)] * basis.prices.at(days + 0.0) / restated
    return Restart("paid", flow, Series(actual, left / restated), notes)


def _late_reports(fit: FittedModel, edges: Array, options: Options) -> Restart:
    """The claims that had happened by the start, and were reported after it."""
    plan, history, since, cuts = fit.plan, fit.plan.history, int(edges[0]), edges[1:-1]
    late = history.report[(history.accident < since) & (history.report >= since)]
    simulation = _simulation(fit, plan, options, since, edges[-1])

    def count(draws: range) -> Array:
        assert plan.arrivals is not None
        new = plan.arrivals._new_claims(simulation.projection("arrivals", draws))
        counts = np.zeros((len(draws), len(cuts) + 1))
        np.add.at(counts, (new.draw, np.searchsorted(cuts, new.report, "right")), 1)
        return counts

    actual = np.bincount(np.searchsorted(cuts, late, "right"), minlength=len(cuts) + 1).astype(float)
    return Restart("late reports", Series(actual, np.concatenate(on_all_cores(count, simulation.chunks(len(late))))))


def _simulation(fit: FittedModel, plan: Plan, options: Options, since: float, until: float) -> Simulation:
    simulation = fit.simulation(options, plan)
    simulation.since = simulation.accidents_until = since
    simulation.until = until
    return simulation


def _sample(is_closed: Array, start: pd.Timestamp, *, is_whole: bool) -> tuple[Array, list[str]]:
    """Rows that are chosen on their status at the start alone, and a note if they are not all the book's claims."""
    still_open, closed = np.flatnonzero(~is_closed), np.flatnonzero(is_closed)
    most_closed = min(MOST_CLOSED, len(closed) * MOST_OPEN // max(len(still_open), MOST_OPEN))
    still_open, closed = subsample(still_open, MOST_OPEN), subsample(closed, most_closed)
    note = (
        f"From {start:%Y-%m-%d}, both actual and expected are for a sample of {len(still_open):,} open and "
        f"{len(closed):,} closed claims."
    )
    rows = np.union1d(still_open, closed)
    return rows, [] if is_whole and len(rows) == len(is_closed) else [note]


def _paid(period: Array, amounts: Array, drawn: Array, notes: list[str]) -> Series:
    count, is_unknown = drawn.shape[1], np.isnan(amounts)
    if is_unknown.any():
        unknown = np.bincount(period, is_unknown, count) / np.maximum(np.bincount(period, minlength=count), 1)
        drawn = drawn * (1 - unknown)
        notes.append(UNKNOWN_AMOUNTS)
    return Series(np.bincount(period, np.nan_to_num(amounts), count).astype(float), drawn)


def _run(simulation: Simulation, paths: Array, cuts: Array, copies: int = 1) -> tuple[Array, Array]:
    """What these paths pay in the periods that the ticks ``cuts`` divide, and the estimates that are left.

    Both are by draw and copy. A path's ``part`` says which copy of its claim it is.
    """
    left = np.zeros((len(simulation.keys), copies))
    paid = np.zeros((*left.shape, len(cuts) + 1))

    def run(draws: range) -> None:
        for moved in simulation.events(draws, simulation.with_reported(draws, paths[:0], paths)):
            _add(moved, cuts, paid[draws.start :], left[draws.start :])

    on_all_cores(run, simulation.chunks(len(paths)))
    return paid, left


@tight_kernel
def _add(paths: Array, cuts: Array, paid: Array, left: Array) -> None:
    for path in paths:
        if path.event == NOTHING:
            left[path.draw, path.part] += path.estimate
        elif pays(path):
            period = 0
            for cut in cuts:
                period += path.tick >= cut
            paid[path.draw, path.part, period] += path.amount
