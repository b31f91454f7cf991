"""What the stepwise model derives from the data: its step, its money, its classes and its regressions."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.blocks.layout import DevelopmentLayout
from bayes_reserve.claims.history import History
from bayes_reserve.claims.movements import Movements
from bayes_reserve.records import Record
from bayes_reserve.regression.choices import Choice, Observed
from bayes_reserve.stepwise import terms
from bayes_reserve.stepwise.moves import Moves, first_moves, later_moves, quiet_steps
from bayes_reserve.stepwise.outcomes import FIRST_RATIO, RECOVERY, Revisions, Settlements
from bayes_reserve.stepwise.panel import Panel, step_ends, step_months
from bayes_reserve.stepwise.prices import Prices, find_prices
from bayes_reserve.stepwise.reach import Reach
from bayes_reserve.stepwise.states import MEASURES, STATUSES, Scales
from bayes_reserve.stepwise.terms import Bands, Terms
from bayes_reserve.stepwise.trust import Trust, judge_estimates

MOST_CLAIMS = 100_000  # to learn from; every claim is simulated
LEAST_MOVES = 10
MANY_LUMPS = 0.25  # the share of steps, on claims whose early history is unknown, at which it cannot be a feature


@dataclass(frozen=True, kw_only=True, eq=False)
class Basis(Record):
    """How claims are cut into steps, and in what money."""

    months: float
    prices: Prices
    floor: float
    has_estimates: bool

    def scales(self, history: History) -> Scales:
        return Scales(self.floor, history.clock.per_year, self.months * history.clock.per_year / 12)

    def panel(self, movements: Movements, ends: Array | None = None) -> Panel:
        used = movements if self.has_estimates else replace(movements, estimates=None)
        ends = step_ends(movements, self.months) if ends is None else ends
        return Panel.of(used, ends, self.prices.at, self.prices.restatement)


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage(Record):
    """The two choices of a step: a claim's first, or any later one."""

    bands: Bands
    revisions: Revisions
    settlements: Settlements
    revision: Choice
    settlement: Choice

    def observed(self, moves: Moves, history: History, floor: float) -> dict[str, Observed]:
        features, chosen = _classified(moves, self.bands, self.revisions, self.settlements, history, floor)
        each = np.ones(len(moves.total))
        return {
            self.revision.name: (features, features["change"], each),
            self.settlement.name: (features, chosen, each),
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class StepLayout(DevelopmentLayout):
    basis: Basis
    first: Stage
    later: Stage
    revival: Choice | None = None  # whether a closed claim pays or reopens
    reach: Reach | None = None  # only with estimates

    @property
    def choices(self) -> list[Choice]:
        stages = [choice for stage in (self.later, self.first) for choice in (stage.revision, stage.settlement)]
        return stages + ([self.revival] if self.revival else [])


def find_basis(movements: Movements, may_use_estimates: bool) -> tuple[Basis | None, Trust | None]:
    """No basis where too few open claims have been followed from one step to the next."""
    sample = movements.thinned(MOST_CLAIMS)[0]
    months = step_months(sample)
    prices = find_prices(Panel.of(sample, step_ends(sample, min(months, 3))))
    basis = Basis(months=months, prices=prices, floor=1.0, has_estimates=may_use_estimates and bool(sample.estimates))
    panel = basis.panel(sample)
    sizes = panel.payment[(panel.payment > 0) & (panel.step > 0)]
    sizes = sizes if len(sizes) else np.append(panel.estimate[panel.estimate > 0], 1.0)
    basis = replace(basis, floor=float(np.median(sizes)) / 2)
    trust = judge_estimates(panel, basis.floor) if basis.has_estimates else None
    is_seen = ~np.isnan(panel.payment)
    if min((panel.has_next & panel.is_open & np.roll(is_seen, -1)).sum(), is_seen[panel.first_row].sum()) < LEAST_MOVES:
        return None, trust
    return replace(basis, has_estimates=trust is not None and trust.is_earned), trust


def observe(history: History, basis: Basis) -> tuple[Panel, Moves, Moves]:
    assert history.movements is not None
    sample, stride = history.movements.thinned(MOST_CLAIMS)
    panel, scales = basis.panel(sample), basis.scales(history)
    return panel, first_moves(panel, history, stride, scales), later_moves(panel, history, stride, scales)


def lay_out(history: History, basis: Basis) -> StepLayout:
    panel, first, later = observe(history, basis)
    followed = panel.has_next & panel.is_open
    knows_start = panel.is_lump[panel.claim[followed]].sum() <= MANY_LUMPS * followed.sum()
    if basis.has_estimates:
        state = ["size", "age", "share", *["growth"] * int(knows_start)]
    else:
        state = ["paid", "age", "last", *["count"] * int(knows_start)]
    builder = _Builder(
        history, basis, len(panel.ends), bool((~panel.is_open).any()), np.append(first.total, later.total)
    )
    stages = builder.stage("first_", first, ["delay", "span"]), builder.stage("", later, state)
    revival = _revival(*quiet_steps(panel, stages[1].bands.edges["paid"], basis.floor))
    return StepLayout(
        basis=basis,
        first=stages[0],
        later=stages[1],
        revival=revival,
        reach=Reach.find(later) if basis.has_estimates else None,
        closes=builder.ever_closes,
        reopens=revival is not None,
        notes=_notes(basis, history, later),
    )


def _classified(
    moves: Moves, bands: Bands, revisions: Revisions, settlements: Settlements, history: History, floor: float
) -> tuple[dict[str, Array], Array]:
    change = revisions.classify(moves.states["estimate"], moves.total, floor)
    chosen = np.minimum(settlements.classify(moves.payment, moves.total, moves.is_open), len(settlements.shares) - 1)
    chosen = np.where(change < FIRST_RATIO, np.minimum(chosen, 1), chosen)
    total = band_of(1 + np.maximum(moves.total, 0) / floor, bands.edges["size"])
    return moves.features(bands.table, history) | {"change": change, "total": total}, chosen


@dataclass
class _Builder:
    history: History
    basis: Basis
    n_periods: int
    ever_closes: bool
    totals: Array

    def stage(self, prefix: str, moves: Moves, state: list[str]) -> Stage:
        floor, states, profiles = self.basis.floor, moves.states, self.history.profiles.labels
        bands = Bands.find(moves.measures)
        revisions = Revisions.find(states["estimate"], states["real_sum"], moves.total, floor)
        settlements = Settlements.find(moves.payment, moves.total, moves.is_open, self.basis.has_estimates)
        features, chosen = _classified(moves, bands, revisions, settlements, self.history, floor)
        labels = {key: [f"from {edge:.4g}" for edge in edges] for key, edges in bands.edges.items()} | profiles
        labels |= {"status": STATUSES, "change": revisions.labels, "period": list(map(str, range(self.n_periods)))}
        x = {key: _mean_logs(moves.measures[:, i], features[key], bands.edges[key]) for i, key in enumerate(MEASURES)}
        labels["total"] = labels["size"]
        x["total"] = _mean_logs(1 + np.maximum(moves.total, 0) / floor, features["total"], bands.edges["size"])
        x["change"] = np.where(
            np.arange(len(revisions.centres)) < FIRST_RATIO, revisions.centres.min(), revisions.centres
        )

        def start(name: str, shapes: tuple[Array, Array]) -> Terms:
            found = Terms(prefix + name, features, np.ones(len(chosen)), labels, x, *shapes)
            found.state(state)
            if "span" not in state:
                found.curve("span", 3)
                found.curve("delay", 3)  # a late claim stays unlike a prompt one with the same estimate
            found.contrast("no_estimate", "size", [0])
            found.contrast("unpaid", "status", [0])
            found.contrast("closed", "status", [2])
            found.profiles(list(profiles))
            found.shocks()
            found.drift(self.basis.months / 12)
            return found

        revision = start("revision", terms.revision_shapes(revisions))
        sizes, has_recoveries = 1 + np.maximum(self.totals, 0) / floor, bool((features["change"] == RECOVERY).any())
        revision.money("paid" if "paid" in state else "size", terms.revision_money(revisions, bands.edges["size"]))
        limits = terms.revision_limits(revisions, bands.edges["size"], sizes, has_recoveries)
        settlement = start("settlement", terms.settlement_shapes(settlements))
        settlement.curve("change", 8)
        if self.basis.has_estimates:
            settlement.payments(settlements.shares)
        settlement.contrast("nil", "change", range(FIRST_RATIO))
        settlement.contrast(
            "unchanged", "change", FIRST_RATIO + np.flatnonzero(np.abs(x["change"][FIRST_RATIO:]) < 0.05)
        )
        return Stage(
            bands=bands,
            revisions=revisions,
            settlements=settlements,
            revision=revision.choice(features["change"], revisions.labels, "size", limits),
            settlement=settlement.choice(
                chosen, settlements.labels, "change", terms.settlement_limits(revisions, settlements, self.ever_closes)
            ),
        )


def _mean_logs(values: Array, band: Array, edges: Array) -> Array:
    """Of the values in each band. An empty band takes its edge."""
    counts = np.bincount(band, minlength=len(edges))
    means = np.bincount(band, np.log(values), len(edges)) / np.maximum(counts, 1)
    return np.where(counts > 0, means, np.log(np.maximum(edges, values.min()))).round(6)


def revival_rows(stayed: Array, moved: Array, longest: int) -> Observed:
    counts = np.stack([stayed, moved])[:, :, :longest]
    chosen, paid, quiet = np.nonzero(counts)
    return {"paid": paid, "quiet": quiet}, chosen, counts[chosen, paid, quiet]


def _revival(stayed: Array, moved: Array) -> Choice | None:
    """No claim is taken to move after a longer quiet than any has."""
    if not moved.any():
        return None
    longest = int(np.flatnonzero(moved.any(0)).max()) + 1
    features, chosen, weights = revival_rows(stayed, moved, longest)
    sizes = {"paid": len(moved), "quiet": longest}
    labels = {key: list(map(str, range(size))) for key, size in sizes.items()}
    x = {"paid": np.arange(len(moved)) + 0.0, "quiet": np.log1p(np.arange(longest))}
    odds = np.array([[0.0], [2.0]])
    found = Terms("revival", features, weights, labels, x, odds, odds)
    found.curve("quiet")
    found.curve("paid", 3)
    choice = found.choice(chosen, ["stays quiet", "pays or reopens"], "quiet", np.zeros((longest, 2)))
    return replace(choice, regression=replace(choice.regression, labels=labels))


def _notes(basis: Basis, history: History, later: Moves) -> list[str]:
    prices, trend = basis.prices, np.expm1(basis.prices.recent_trend)
    notes = [
        f"Claims move in steps of {basis.months:g} months. What one pays in a step is drawn as one sum, at a random "
        "time within it.",
        f"Claim costs have lately {'fallen' if trend < 0 else 'risen'} by {abs(trend):.1%} a year. Future inflation "
        "starts from that trend, unless you give a rate.",
    ]
    for day, shift in zip(prices.shift_days, prices.shifts, strict=True) if basis.has_estimates else []:
        notes.append(
            f"The case estimates moved together by {shift - 1:+.0%} in the period to {np.datetime64(int(day), 'D')}. "
            "That is taken as a lasting change of practice and not of cost, so earlier estimates are restated alike."
        )
    if later.left_out or history.n_claims > MOST_CLAIMS:
        notes.append(f"The steps are learnt from a sample of {len(later.total):,}, in which large claims are favoured.")
    return notes
