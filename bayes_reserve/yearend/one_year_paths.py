"""Cutting each simulated run-off at the end of its first year: what was paid, what was seen, and what followed."""

from typing import Any, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import UPR, ceded_part, inline, pays, tight_kernel
from bayes_reserve.claims.clock import add_months
from bayes_reserve.claims.history import CLOSING_WITHOUT_PAYMENT, NOTHING, PAYMENT
from bayes_reserve.reserve.basis import SHARES, Basis
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.finance import Curve
from bayes_reserve.reserve.tally import Axes

TWIN = UPR + 1  # the part of a path's copy that stops at the year's end
# The features of a claim at the year's end. `room` is how far its paid is from the layer, and `cap` from its limit.
BANDED = ("status", "estimate", "paid", "mean", "last", "count", "age", "quiet", "delay", "growth", "room", "cap")
TOP_BAND = 47
HAS_LEAPT, CLOSED = 2, 3  # the last two statuses; 0 is unpaid and 1 has paid
MOST_NEW = 0.6  # new accidents for each claim in the run-off, or on a short-tailed book they would take all the time
STATE = np.dtype(
    [
        ("after", "f4"),  # what the claim went on to pay
        ("size", "f4"),  # to which that is roughly proportional
        ("draw", "i4"),
        ("claim", "i4"),  # -1 if it is reported during the year
        ("profile", "i4"),
        ("period", "i2"),
        ("group", "u1"),
        *((name, "u1") for name in BANDED),
        ("is_seen", "?"),
        ("is_kept", "?"),
    ],
    align=True,
)
# Claims reported under one, under three and over three years ago; late reports of the last quarter's accidents, and of
# older ones; and the coming year's accidents. Each tells of other parameters.
N_GROUPS, NEW_ACCIDENTS = 6, 5
# The signals: sums of the year's experience, on which next year's reserve is regressed.
# Amounts enter as roots, so that one giant payment does not drown what the others say.
REPORTS, PAYMENTS, CLOSINGS, NIL_CLOSINGS, ROOTS, FOURTH_ROOTS, ESTIMATE_ROOTS, N_SIGNALS = range(8)


class Frame(NamedTuple):
    """What the kernels need to know. Times are in ticks, and the tables run from the tick ``start``."""

    start: int
    now: float
    end: int  # the first tick after the year
    per_year: float
    unit: float  # a small amount of money for this book
    of_gross: float
    of_ceded: float
    retention: float
    limit: float
    has_twins: bool
    accident_period: Array
    payment_year: Array
    discount: Array
    position: Array  # of each reported claim, among those that may still pay
    n_reported: int
    policy_limits: Array  # by reported claim, and then by segment; empty without a judgement
    is_hand_set: Array  # by reported claim


class Sums(NamedTuple):
    """All by draw, but for the flows."""

    paid: Array  # in the year, by accident period
    after: Array  # later, by accident period
    hand_set: Array  # later, on the claims whose amount is set by hand, which `after` leaves out
    by_group: Array  # the signals of the year's experience
    by_period: Array
    by_segment: Array
    late_in_year: Array  # the same in its second half, which says most of where a drift has got to
    flows: Array  # by year of payment, over all draws


class NextYear:
    """A run-off, with the coming year's accidents beside it: they are not reserved, but a refit learns from them."""

    def __init__(self, simulation: Simulation, basis: Basis) -> None:
        """It takes ``simulation`` over."""
        history, axes = simulation.history, Axes(simulation)
        self.simulation, self.labels = simulation, axes.periods.labels(axes.accident_periods)
        self.date = add_months(simulation.valuation_date, 12)
        end = int(np.ceil(history.clock.end_of(self.date)))
        position = np.zeros(history.n_claims, np.int64)
        position[simulation.reported["claim"]] = np.arange(len(simulation.reported))
        paid = np.abs(history.paid[history.paid != 0])
        unit = 1.0 if simulation.plan.severity.counts_payments or not len(paid) else float(np.median(paid)) / 8
        is_later = np.arange(len(axes.years)) + history.start >= end
        rules, limits, is_hand_set = simulation.rules, np.empty(0), np.zeros(history.n_claims, bool)
        if rules is not None:
            limits, is_hand_set[rules.hand_set] = np.append(rules.limit_of_claim, rules.limit_of_segment), True
        self.frame = Frame(
            history.start, float(history.now), end, history.clock.per_year, unit,
            *SHARES[basis.share], *simulation.layer,
            simulation.plan.is_stepwise, axes.accident, np.maximum(axes.years, 1).astype(np.int64) * is_later,
            (basis.curve or Curve()).factor(np.maximum(axes.years, 0)), position, len(simulation.reported),
            limits, is_hand_set,
        )  # fmt: skip
        self.new_share = _share_of_new_accidents(simulation)
        if self.new_share:
            last = end if self.new_share == 1 else np.ceil(history.now + self.new_share * (end - history.now))
            simulation.accidents_until = min(last, simulation.until)

    def paths(self, draws: range) -> Array:
        new = self.simulation.unreported(draws)
        new["limit"] = np.where(new["part"] == UPR, np.minimum(new["limit"], self.frame.end), new["limit"])
        return self.simulation.with_reported(draws, new)

    def run(self, draws: range) -> tuple[Sums, Array]:
        """These draws' sums, and the state at the year's end of each claim that is open then or moved in the year."""
        frame, paths, n, n_periods = self.frame, self.paths(draws), len(draws), len(self.labels)
        n_segments = len(self.simulation.history.profiles.segments)
        sums = Sums(
            paid=np.zeros((n, n_periods)),
            after=np.zeros((n, n_periods)),
            hand_set=np.zeros((n, n_periods)),
            by_group=np.zeros((n, N_GROUPS, N_SIGNALS)),
            by_period=np.zeros((n, n_periods, N_SIGNALS)),
            by_segment=np.zeros((n, n_segments, N_SIGNALS)),
            late_in_year=np.zeros((n, 1, N_SIGNALS)),
            flows=np.zeros((1, frame.payment_year.max() + 1)),
        )
        most_new = max(paths["claim"][n * frame.n_reported :].max(initial=0) + 1 - len(frame.position), 0)
        states = np.zeros((n, frame.n_reported + most_new), STATE)
        _count_reports(paths[n * frame.n_reported :], frame, sums)
        if frame.has_twins:
            # Steps revise an estimate unseen between events. A copy with the same random numbers stops to show it.
            both = np.empty(2 * len(paths), paths.dtype)
            paths = both[: _with_twins(paths, frame.end, both)]
        for moved in self.simulation.events(draws, paths):
            _watch(moved, frame, sums, states)
        kept = np.compress(states["is_kept"].ravel(), states.ravel().view(f"V{STATE.itemsize}")).view(STATE)
        kept["draw"] += draws.start
        return sums, kept


def _share_of_new_accidents(simulation: Simulation) -> float:
    """For how much of the coming year they are simulated."""
    history = simulation.history
    if simulation.plan.arrivals is None or simulation.accidents_until < history.now:
        return 0.0
    a_year = np.count_nonzero(history.report >= history.now - history.clock.per_year)
    in_run_off = len(simulation.reported) + len(simulation.unreported(range(1)))
    return min(MOST_NEW * max(in_run_off, 1) / max(int(a_year), 1), 1.0)


@tight_kernel
def _with_twins(paths: Array, end: int, both: Array) -> int:
    at = 0
    for path in paths:
        both[at] = path
        at += 1
        if path.part != UPR and path.report < end:
            both[at] = path
            both[at].part, both[at].limit = TWIN, min(path.limit, end)
            at += 1
    return at


@inline
def _group(path: Any, frame: Frame) -> int:
    if path.part == UPR:
        return NEW_ACCIDENTS
    if path.claim >= len(frame.position):
        return 3 if frame.now - path.accident < frame.per_year / 4 else 4
    years = (frame.now - path.report) / frame.per_year
    return 0 if years < 1 else 1 if years < 3 else 2


@inline
def _period(path: Any, frame: Frame) -> int:
    return frame.accident_period[max(path.accident - frame.start, 0)]


@inline
def _add_signal(path: Any, tick: int, signal: int, value: float, frame: Frame, sums: Sums) -> None:
    sums.by_group[path.draw, _group(path, frame), signal] += value
    sums.by_segment[path.draw, path.segment, signal] += value
    if path.part != UPR:
        sums.by_period[path.draw, _period(path, frame), signal] += value
    if frame.end - tick < frame.per_year / 2:
        sums.late_in_year[path.draw, 0, signal] += value


@tight_kernel
def _count_reports(new: Array, frame: Frame, sums: Sums) -> None:
    for path in new:
        if path.report < frame.end and path.time < path.limit:
            _add_signal(path, path.report, REPORTS, 1.0, frame, sums)


@inline
def _band(ratio: float) -> int:
    """Two bands to each doubling."""
    return min(int(2 * np.log2(np.float32(1 + max(ratio, 0.0)))), TOP_BAND)


@inline
def _describe(path: Any, frame: Frame, state: Any) -> None:
    """Only what the insurer could see. A block's memory may hold a claim's hidden future."""
    unit, month, is_new = frame.unit, frame.per_year / 12, path.claim >= len(frame.position)
    estimate, mean = max(path.estimate, 0.0), max(path.real_sum, 0.0) / max(path.known, 1)
    below = frame.retention - path.paid
    ceded = min(max(estimate - below, 0.0), frame.limit) - min(max(-below, 0.0), frame.limit)
    state.size = unit + estimate - (ceded if frame.of_ceded < 0 else 0.0)
    state.draw, state.claim, state.profile = path.draw, -1 if is_new else path.claim, path.profile
    state.period, state.group = _period(path, frame), _group(path, frame)
    state.status = CLOSED if path.closed else HAS_LEAPT if path.has_leapt else min(path.count, 1)
    state.estimate, state.paid, state.mean = _band(estimate / unit), _band(path.paid / unit), _band(mean / unit)
    state.last, state.count = _band(4 * path.real_last / (mean + unit)), _band(1.5 * path.count)
    state.age, state.quiet = _band((frame.end - path.report) / month), _band((frame.end - path.last_event) / month)
    state.delay = _band((path.report - path.accident) / month)
    if frame.has_twins:
        state.growth = _band(4 * (estimate + path.real_sum + unit) / (max(path.first_incurred, 0.0) + unit))
    if frame.of_ceded:
        state.room = 0 if -below >= frame.limit else 1 if below <= 0 else 2 + int(12 * min(below / frame.retention, 1))
    if len(frame.policy_limits):
        left = frame.policy_limits[len(frame.position) + path.segment if is_new else path.claim] - path.paid
        state.cap = 0 if left < 1e-6 * unit else 1 + _band(min(left / unit, 1e9))


@inline
def _on_basis(path: Any, frame: Frame, sums: Sums) -> float:
    """The present value of the payment's gross, net or ceded part, which is also added to the flows."""
    amount = frame.of_gross * path.amount
    if frame.of_ceded:
        amount += frame.of_ceded * ceded_part(path, frame.retention, frame.limit)
    amount *= frame.discount[path.tick - frame.start]
    sums.flows[0, frame.payment_year[path.tick - frame.start]] += amount
    return amount


@tight_kernel
def _watch(paths: Array, frame: Frame, sums: Sums, states: Array) -> None:
    n_claims = len(frame.position)
    for path in paths:
        is_past = path.event == NOTHING or path.tick >= frame.end
        slot = frame.position[path.claim] if path.claim < n_claims else frame.n_reported + path.claim - n_claims
        state = states[path.draw, slot]
        if path.claim < n_claims and frame.is_hand_set[path.claim]:
            if pays(path) and path.part != TWIN:
                total = sums.hand_set if is_past else sums.paid
                total[path.draw, _period(path, frame)] += _on_basis(path, frame, sums)
            continue
        if is_past and (path.part >= UPR or not frame.has_twins) and not state.is_seen and path.report < frame.end:
            state.is_seen = True
            if path.estimate > 0:
                _add_signal(path, frame.start, ESTIMATE_ROOTS, np.sqrt(path.estimate / frame.unit), frame, sums)
            # What a claim that stayed closed all year may yet pay is much the same in every draw.
            if path.part != UPR and (not path.closed or path.last_event >= frame.now - 1):
                state.is_kept = True
                _describe(path, frame, state)
        if path.event == NOTHING or path.part == TWIN:
            continue
        if not is_past and path.event != PAYMENT:
            _add_signal(
                path, path.tick, NIL_CLOSINGS if path.event == CLOSING_WITHOUT_PAYMENT else CLOSINGS, 1.0, frame, sums
            )
        if not pays(path):
            continue
        if not is_past and path.amount > 0:
            root = np.sqrt(path.amount / frame.unit)
            _add_signal(path, path.tick, PAYMENTS, 1.0, frame, sums)
            _add_signal(path, path.tick, ROOTS, root, frame, sums)
            _add_signal(path, path.tick, FOURTH_ROOTS, np.sqrt(root), frame, sums)
        if path.part == UPR:
            continue
        amount = _on_basis(path, frame, sums)
        if is_past:
            sums.after[path.draw, _period(path, frame)] += amount
            state.after += amount
        else:
            sums.paid[path.draw, _period(path, frame)] += amount
