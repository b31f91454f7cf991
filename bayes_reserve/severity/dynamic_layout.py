"""The classes of payment, their terms and the form of their scatter, as the default derives them from a book."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.blocks import features
from bayes_reserve.blocks.effects import (
    MANY_CELLS,
    PAID,
    UNPAID,
    Effects,
    empty_cells,
)
from bayes_reserve.blocks.features import (
    KINDS,
    LEAP,
    Bands,
    completed,
    find_bands,
    past_features,
    price_level,
)
from bayes_reserve.blocks.layout import Layout
from bayes_reserve.blocks.payments import sized_payments
from bayes_reserve.blocks.timing import years_from_valuation
from bayes_reserve.claims.history import History
from bayes_reserve.records import Record
from bayes_reserve.regression.amount_form import choose_form
from bayes_reserve.regression.ratios import GROUP, Form
from bayes_reserve.regression.terms import Regression

CLOSING, REOPENED = ({"kind": np.eye(3)[kind]} for kind in (1, 2))
GROUPS = [f"{kind}, {order}" for kind in KINDS for order in ("first payment", "later payment")]
CHANCES = {"leaping": "leap", "recovery": "recovered"}  # each chance, and the size of the payments that it picks
DESCRIPTIONS = {"leap": "leap to over three times their claim's earlier ones", "recovered": "are recoveries"}
NO_LEAPS = 1e300
LEAST_IN_GROUP = 30
STAGE_SHARES = (0.7, 0.9)  # of the payments that are made before each later stage
MOST_FOR_PILOT = 50_000
FIXED_SHARE = 0.2  # of payments at a few amounts, above which a note says so


@dataclass(frozen=True, kw_only=True, eq=False)
class AmountBands(Bands):
    leap_ratio: float  # to the mean of the claim's earlier payments, above which a payment is a leap
    leaps_again: bool = True  # whether a payment can be one in the bands of `after_leap`, or after closing


@dataclass(frozen=True, kw_only=True, eq=False)
class ShapeGroups(Record):
    """Which payments share a shape of the gamma."""

    groups: list[str]
    group_of: Array  # by the row of `GROUPS`
    stage_of: Array  # by age band


@dataclass(frozen=True, kw_only=True, eq=False)
class Size(ShapeGroups, Form):
    """The amounts of one class of payment."""

    mean: Regression


@dataclass(frozen=True, kw_only=True, eq=False)
class AmountLayout(Layout):
    bands: AmountBands
    sizes: dict[str, Size]
    chances: dict[str, Regression]


def _clocks(history: History, rows: Array) -> tuple[Array, Array]:
    """The age at these payments, and the gap since the event before."""
    pay = history.payments.take(rows)
    return pay.tick - history.report[pay.claim], pay.tick - features.steps_of(history).last_event[rows]


def payment_features(history: History, bands: Bands, rows: Array) -> dict[str, Array]:
    age, gap = _clocks(history, rows)
    moving = {
        "age": band_of(age, bands.age),
        "gap": band_of(gap, bands.gap),
        "calendar": band_of(history.payments.tick[rows], bands.calendar[:-1]),
        "kind": history.is_closing_payment[rows] + 2 * history.is_reopening[rows],
    }
    return completed(history, past_features(history, bands, rows) | moving | {"era": bands.era[moving["calendar"]]})


def payment_classes(history: History, bands: AmountBands) -> dict[str, Array]:
    """Which payments each size and each chance explains. A chance's events are the payments of its size."""
    amount = history.payments.amount
    could_leap, ratio = _ratio_to_earlier(history, bands)
    if not bands.leaps_again:
        # A leap on a leap would compound, in a state where there are too few to learn its size from.
        jump = past_features(history, bands, np.arange(len(amount)))["jump"]
        could_leap &= ~history.is_reopening & (bands.after_leap["jump"][jump] == 0)
    leap = could_leap & (ratio > bands.leap_ratio)
    sizes = {"amount": (amount > 0) & ~leap, "leap": leap, "recovered": amount < 0}
    return sizes | {"leaping": could_leap, "recovery": ~np.isnan(amount)}


def _ratio_to_earlier(history: History, bands: Bands) -> tuple[Array, Array]:
    """Which payments follow others of known size, and their ratio to the mean of those."""
    pay, past = history.payments, features.past_of(history, bands.price_trend)
    known, earlier = past.known[: len(pay.tick)], past.real_sum[: len(pay.tick)]
    follows = (known > 0) & (pay.amount > 0)
    real = pay.amount / price_level(history, bands.price_trend, pay.tick + 0.5)
    return follows, real * known / np.where(follows, earlier, 1)


def _fixed_amounts_note(amounts: Array) -> list[str]:
    counts = np.unique(amounts, return_counts=True)[1]
    fixed = counts[counts >= max(0.05 * len(amounts), 10)]
    if fixed.sum() <= FIXED_SHARE * len(amounts):
        return []
    which = "one amount" if len(fixed) == 1 else f"{len(fixed)} amounts"
    return [
        f"{fixed.sum() / len(amounts):.0%} of the payments are of just {which}, as with a fixed benefit or a policy "
        "limit. Their mean is fitted as usual. Single simulated payments scatter about it and are not capped, so "
        "rely on totals and not on a layer near such an amount."
    ]


def group_table(size: ShapeGroups) -> Array:
    """Which of the gamma's shapes applies, by the row of `GROUPS` and the age band."""
    return size.group_of[:, None] + len(size.groups) * size.stage_of


def grouped(cells: dict[str, Array], size: ShapeGroups) -> dict[str, Array]:
    return cells | {GROUP: group_table(size)[cells["kind"] * 2 + cells["paid"], cells["age"]]}


def _stages(bands: Bands, ages: Array) -> Array:
    """The stage of each age band. A reserve is paid at older ages than most past payments, and spreads as those do."""
    younger = np.searchsorted(np.sort(ages), np.arange(len(bands.age))) / max(len(ages), 1)
    starts = [np.abs(younger - share).argmin() for share in STAGE_SHARES] if len(ages) >= 4 * LEAST_IN_GROUP else []
    return np.searchsorted([start for start in starts if 0 < younger[start] < 1], np.arange(len(younger)), side="right")


def amount_layout(history: History) -> AmountLayout:
    sized_payments(history)
    rows = np.flatnonzero(history.payments.amount > 0)
    ages, gaps = _clocks(history, rows)
    common = find_bands(history, ages, gaps[history.payments_before[rows] > 0], fine=True)
    bands = AmountBands(**vars(common), leap_ratio=LEAP if LEAP in common.jump else NO_LEAPS, leaps_again=False)
    classes = payment_classes(history, bands)
    sizes, chances, notes = {}, {}, _fixed_amounts_note(history.payments.amount[rows])
    for name in ("amount", *(name for name in CHANCES.values() if classes[name].any())):
        sizes[name], left_out = _size_layout(name, history, bands, np.flatnonzero(classes[name]))
        notes += left_out
    for name, size in CHANCES.items():
        if size in sizes:
            rows = np.flatnonzero(classes[name])
            effects = Effects(name, history, bands, payment_features(history, bands, rows), classes[size][rows] + 0.0)
            chances[name] = _chance(effects)
            notes.append(
                f"{classes[size].sum():,} payments {DESCRIPTIONS[size]}, with a chance and a size of their own."
            )
    if history.n_claims and not history.payments_before.any():
        notes.append("No claim has paid twice, so amounts have no effects of earlier payments.")
    return AmountLayout(bands=bands, sizes=sizes, chances=chances, notes=notes)


def _size_layout(name: str, history: History, bands: Bands, rows: Array) -> tuple[Size, list[str]]:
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
    stage_of = _stages(bands, cells["age"][: len(amounts)])
    groups = ShapeGroups(groups=[GROUPS[g] for g in own], group_of=group_of, stage_of=stage_of)
    if not len(amounts):
        return Size(**vars(groups), mean=mean, thresholds=np.full(len(own), 10.0)), []
    some = slice(None, None, len(amounts) // MOST_FOR_PILOT + 1)
    sample = {key: levels[some] for key, levels in grouped(cells, groups).items()}
    # Interim payments feed back into later ones, so they keep the plain gamma, whose mean is right whatever the data.
    may_skew = [group for group in groups.groups if not group.startswith(KINDS[0])]
    found, notes = choose_form(mean, sample, amounts[some], groups.groups, may_skew), []
    if len(found.mode.predictor) > MANY_CELLS:
        notes = effects.drop_idle(found.design, found.mode)
        mean = effects.regression(mean.offset, "amount")
    return Size(**vars(groups) | vars(found.form), mean=mean), notes


def _size_mean(effects: Effects, usual: float) -> Regression:
    rich = effects.is_rich
    effects.level(usual, 1.5 if rich else 0.5)
    several_kinds = rich and effects.contrast("closing", CLOSING, 1.0)
    effects.contrast("reopened", REOPENED, 0.7)
    effects.curve("age", "age", 0.3, slope=0.5)
    effects.late_slope("age_late_slope", "age", 0.85, 0.6)
    if rich and effects.contrast("once_paid", PAID, 1.0):
        if several_kinds:
            effects.contrast("closing_first", CLOSING | UNPAID, 0.7)
        # These are the only signs of a claim's size until it has paid. Afterwards its payments say it better, and
        # scatter far less, so they would all but erase an effect that first and later payments shared.
        if effects.has_events(PAID):
            effects.curve("age_unpaid", "age", 0.2, slope=0.3, only=UNPAID, size=6)
            effects.curve("delay_unpaid", "delay", 0.1, slope=0.2, only=UNPAID, size=5)
            effects.by_segment("segment_unpaid", 0.5, UNPAID)
    effects.curve("payments", "payments", 0.3, slope=0.4, only=PAID)
    effects.curve("size", "size", 0.15, slope=0.5, only=PAID)
    effects.curve("jump", "jump", 0.2, only=PAID)
    effects.contrast("after_leap", effects.bands.after_leap, 1.0)
    effects.curve("gap", "gap", 0.15, only=PAID, size=5)
    effects.varying_slope("size_by_payments", "size", "payments", 0.1, PAID)
    effects.curve("delay", "delay", 0.1, slope=0.2, size=5)
    if several_kinds:
        effects.curve("age_closing", "age", 0.3, slope=0.3, only=CLOSING, size=6)
        effects.curve("payments_closing", "payments", 0.3, only=CLOSING | PAID, size=6)
        effects.curve("size_closing", "size", 0.1, slope=0.3, only=CLOSING | PAID, size=5)
        effects.curve("jump_closing", "jump", 0.2, only=CLOSING | PAID, size=6)
    effects.profiles()
    effects.slope_over_time("size_by_era", "size", 0.03, PAID)
    if rich:
        years = years_from_valuation(effects.history, effects.bands.calendar)
        effects.trend("inflation", (years[1:] + years[:-1]) / 2, mean=0.02, sd=0.05)
    effects.calendar(drift=0.06, shock=0.07)
    return effects.regression(-float(np.log(effects.bands.unit)), "amount")


def _chance(effects: Effects) -> Regression:
    effects.level(np.log(effects.weights.mean()))
    for name, only in {"closing": CLOSING, "reopened": REOPENED, "once_paid": PAID}.items():
        effects.contrast(name, only, 1.5)
    effects.curve("age", "age", 0.3, slope=0.5)
    effects.curve("payments", "payments", 0.7, only=PAID)
    effects.curve("size", "size", 0.4, only=PAID, size=6)
    # A smooth curve levels off, and leaves large claims a chance that is small in count but not in money.
    effects.slope_past_events("size_late_slope", "size", 0.85, 1.5, PAID)
    effects.curve("jump", "jump", 0.4, only=PAID, size=6)
    effects.contrast("after_leap", effects.bands.after_leap, 1.5)
    effects.varying_slope("size_by_payments", "size", "payments", 0.2, PAID)
    if effects.has_events({"kind": 1 - CLOSING["kind"]}) and (effects.cells["kind"] == 1).any():
        effects.slope("age_closing_slope", "age", 0.7, CLOSING)
        effects.slope("size_closing_slope", "size", 0.7, CLOSING | PAID)
    effects.profiles(by_age=False)
    effects.calendar(drift=0.08, shock=0.05)
    return effects.regression(0.0, "amount")
