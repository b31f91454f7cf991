"""The bands of a claim's state, and the terms and priors of the choices that a step makes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.records import Record
from bayes_reserve.regression import terms as basic
from bayes_reserve.regression.choices import IMPOSSIBLE, Choice
from bayes_reserve.regression.terms import Features, Regression, Term
from bayes_reserve.stepwise.outcomes import (
    CLOSES,
    FIRST_RATIO,
    FIRST_SHARE,
    NIL,
    PAYS_ALL,
    RISES,
    Revisions,
    Settlements,
)
from bayes_reserve.stepwise.states import MEASURES

QUANTILES = [0.03, 0.1, 0.22, 0.38, 0.55, 0.7, 0.82, 0.91, 0.96, 0.985, 0.995]
LEAST_IN_BAND = 10
SIZE_RATIO, SIZE_ROOM = 1.7, 30  # between one band of estimates and the next; and how far they reach past the largest
SPAN_EDGES = np.array([0, 0.2, 0.4, 0.65, 0.85, 1.25, 1.7])
# The prior means of the terms' scales. Those of curves and products share a learnt factor, so a thin book stays simple.
CURVE, CROSSING, CONTRAST, SHOCK, DRIFT, PROFILE = 0.06, 0.02, 1.0, 0.1, 0.05, 0.3
MONEY = 2.0  # and of the log odds that the largest total adds
MONEY_GROUPS = 6
CEILING = 8  # times the largest total seen
RATIO_KNOTS = np.array([-2.5, -0.7, -0.15, 0.15, 0.7, 1.6, 3, 6])
SHARE_KNOTS = np.array([-4, -1.5, 0.5, 3.5])  # on the logit


@dataclass(frozen=True, kw_only=True, eq=False)
class Bands(Record):
    edges: dict[str, Array]  # the lower edges of each of MEASURES

    @classmethod
    def find(cls, values: Array) -> "Bands":
        edges = {}
        for name, column in zip(MEASURES, np.sort(values, axis=0).T, strict=True):
            found = [0.0]
            for edge in np.quantile(column, QUANTILES, method="lower") * (1 + 1e-6):
                before, at = np.searchsorted(column, [found[-1], edge])
                found += [edge] * int(min(at - before, len(column) - at) >= LEAST_IN_BAND)
            edges[name] = np.array(found, np.float32).astype(float)
        largest = values[:, MEASURES.index("size")].max()
        count = int(np.log(largest * SIZE_ROOM) / np.log(SIZE_RATIO)) + 1 if largest > 1 else 0
        return cls(edges=edges | {"size": np.append(0, SIZE_RATIO ** np.arange(count) + 1e-9), "span": SPAN_EDGES})

    @property
    def table(self) -> Array:
        """A row for each measure, filled out with infinities."""
        width = max(map(len, self.edges.values()))
        return np.array([np.append(self.edges[key], [np.inf] * (width - len(self.edges[key]))) for key in MEASURES])


@dataclass
class Terms:
    """Collects one choice's terms, leaving out each that the data have no contrast for."""

    name: str
    features: Features
    weights: Array
    labels: dict[str, list[str]]
    x: dict[str, Array]  # by feature: its scale at each level, such as the mean log
    shapes: Array  # outcomes × the ways in which a feature may change their odds
    shifts: Array  # the one or two that matter most, for the terms with many levels
    terms: list[Term] = field(default_factory=list)
    loadings: list[Array] = field(default_factory=list)
    related: list[str] = field(default_factory=list)

    def _counts(self, key: str) -> Array:
        return np.bincount(self.features[key], self.weights, len(self.labels[key]))

    def _varies(self, key: str) -> bool:
        return bool(np.sort(self._counts(key))[:-1].sum() >= LEAST_IN_BAND)

    def _add(self, name: str, keys: list[str], basis: Array, scale: float, loadings: Array) -> None:
        self.terms.append(basic.pooled(f"{self.name}_{name}", keys, basis.round(8), scale))
        self.loadings.append(loadings)

    def _standard(self, key: str) -> Array:
        """In standard deviations, and level beyond the data, so that no slope is extrapolated."""
        counts, x = self._counts(key), self.x[key]
        x = basic.centred(np.clip(x, x[counts > 0].min(), x[counts > 0].max()), counts)
        return np.clip(x / np.sqrt(np.average(x**2, weights=counts) + 1e-12), -4, 4)

    def curve(self, key: str, size: int = 5) -> None:
        if self._varies(key):
            counts = self._counts(key)
            curve = basic.smooth_basis(self.x[key], counts, counts > 0, size)
            self._add(key, [key], np.column_stack([0.7 * self._standard(key), curve]), CURVE, self.shapes)
            self.related.append(self.terms[-1].name)

    def state(self, keys: Sequence[str]) -> None:
        """A curve in each, and a product of each pair: the nearer to free, the less a wrong form can compound."""
        for key in keys:
            self.curve(key)
        for pair in combinations(keys, 2):
            self.product(pair)

    def product(self, pair: Sequence[str]) -> None:
        if all(map(self._varies, pair)):
            product = np.outer(*map(self._standard, pair)).reshape(-1, 1)
            self._add("_by_".join(pair), list(pair), product, CROSSING, self.shapes)
            self.related.append(self.terms[-1].name)

    def contrast(self, name: str, key: str, levels: Sequence[int] | Array) -> None:
        counts, chosen = self._counts(key), np.isin(np.arange(len(self.labels[key])), levels)
        if 0 < counts[chosen].sum() < counts.sum():
            self._add(name, [key], basic.centred(chosen[:, None] + 0.0, counts), CONTRAST, self.shapes)

    def profiles(self, keys: Sequence[str]) -> None:
        for key in keys:
            if (size := len(self.labels[key])) > 1:
                self._add(f"by_{key}", [key], np.eye(size), PROFILE, self.shapes if size <= 6 else self.shifts)

    def money(self, key: str, added: Array) -> None:
        """Odds that rise or fall with what a revision adds, for claims that ``key`` puts in groups by size.

        The totals are then among the sufficient statistics, so the fit expects as much money as there was. Counts
        alone would let a rare leap that is learnt on small claims fall on large ones.
        """
        level, counts = self.features[key], self._counts(key)
        added = np.broadcast_to(added, (len(counts), added.shape[1]))
        seen = np.abs(added[level, self.features["change"]])
        # Without estimates, a claim's money is what it goes on to pay.
        held = counts * np.exp(self.x[key]) if key == "size" else np.bincount(level, seen + 1e-9, len(counts))
        groups = _money_groups(held)
        largest = np.maximum((seen[:, None] * groups[level]).max(0), 1)
        loadings = np.clip(added[:, :, None] / largest, -1, 1) * groups[:, None]
        self._add("money", [key], np.eye(len(groups)), MONEY, loadings.round(8))

    def payments(self, shares: Array) -> None:
        """Likewise for what a settlement pays, so that large claims keep their own pace."""
        counts, size = self._counts("total"), np.exp(self.x["total"])
        size = np.minimum(size / size[counts > 0].max(), 1)
        self._add("money", ["total"], size[:, None] * _money_groups(counts * size), MONEY, shares[:, None])

    def drift(self, years: float) -> None:
        """A random walk over steps of so many years. It ends at zero, so the future goes on as the last step did."""
        seen = self._counts("period") > 0
        basis = -np.triu(np.ones((len(seen), len(seen) - 1)))[:, np.argmax(seen) :] * np.sqrt(years)
        if basis.size:
            self._add("drift", ["period"], basis, DRIFT, self.shifts[:, :1])

    def shocks(self) -> None:
        """Common to all claims in a step. Future steps get fresh ones."""
        self._add("shock", ["period"], np.eye(len(self.labels["period"])), SHOCK, self.shifts[:, :1])
        self.terms[-1] = replace(self.terms[-1], future="shock")

    def choice(self, chosen: Array, outcomes: list[str], key: str, fixed: Array) -> Choice:
        """``fixed`` holds log odds by the level of ``key``, to which the outcomes' frequencies are added."""
        level = basic.pooled(f"{self.name}_level", [], np.ones((1, 1)), CONTRAST)
        pairs = [term.keys for term in self.terms if len(term.keys) == 2]
        # Each table costs a pass over the cells, so the first doubles as a pair's where it can.
        groups = [next((pair for pair in pairs if pair[0] == key), [key]), *pairs]
        groups += [[each] for term in self.terms for each in term.keys if not any(each in keys for keys in groups)]
        groups = [list(keys) for keys in dict.fromkeys(map(tuple, groups))]
        labels = {each: self.labels[each] for keys in groups for each in keys}
        frequencies = np.log(np.bincount(chosen, self.weights, len(outcomes)) + 0.3)
        return Choice(
            regression=Regression(name=self.name, terms=[level, *self.terms], offset=0.0, labels=labels, groups=groups),
            loadings=[np.eye(len(outcomes)), *self.loadings],
            baseline=(fixed + frequencies - frequencies.max()).round(6),
            outcomes=outcomes,
            related=self.related,
        )


def _money_groups(held: Array) -> Array:
    """Levels × groups of neighbouring levels, each with a like share of the money."""
    group = np.minimum(MONEY_GROUPS * (np.cumsum(held) - held / 2) / held.sum(), MONEY_GROUPS - 1).astype(int)
    return group[:, None] == np.unique(group)


def _ramps(x: Array, knots: Array) -> Array:
    """A random walk in ``x`` of unit variance a unit, straight between the knots."""
    return np.clip((x[:, None] - knots[:-1]) / np.diff(knots), 0, 1) * np.sqrt(np.diff(knots))


def _useful(shapes: Array) -> Array:
    return shapes[:, np.ptp(shapes, axis=0) > 1e-9].round(8)


def revision_shapes(revisions: Revisions) -> tuple[Array, Array]:
    """All shapes, and the main ones: a shift, a widening, and the odds of a nil."""
    x, own = revisions.centres, np.eye(len(revisions.centres))[:, :FIRST_RATIO]
    unchanged = (np.abs(x) < 0.05) & ~own.any(1)
    main = np.column_stack([np.clip(x, -1, 3) - own.any(1), np.minimum(np.abs(x), 1), own[:, NIL]])
    return _useful(np.column_stack([_ramps(x, RATIO_KNOTS), own, 0.7 * unchanged])), _useful(main)


def settlement_shapes(settlements: Settlements) -> tuple[Array, Array]:
    own = np.eye(len(settlements.shares))
    if len(own) == 2:
        return own[:, :1], own[:, :1]
    shares = np.where(np.arange(len(own)) < FIRST_SHARE, 0.14, settlements.shares)
    ramps = _ramps(np.log(shares / (1 - shares)), SHARE_KNOTS) * np.sqrt(4 / np.ptp(SHARE_KNOTS))
    return _useful(np.column_stack([own[:, :FIRST_SHARE], ramps])), np.column_stack(
        [own[:, CLOSES], settlements.shares]
    )


def _band_sizes(sizes: Array) -> tuple[Array, Array]:
    """The log of each band's middle, as a column, and of its upper edge."""
    upper = np.log(np.append(sizes[1:], sizes[-1] * SIZE_RATIO) if len(sizes) > 1 else np.ones(1))
    return np.maximum(upper - np.log(SIZE_RATIO) / 2, 0)[:, None], upper


def revision_money(revisions: Revisions, sizes: Array) -> Array:
    """What a revision adds, in floors, by band of the estimate and class."""
    start = np.exp(_band_sizes(sizes)[0])
    total = np.maximum(start * np.exp(revisions.centres), 1)
    total[:, :FIRST_RATIO] = 1
    return total - start


def revision_limits(revisions: Revisions, sizes: Array, totals: Array, has_recoveries: bool) -> Array:
    """Fixed log odds by band of the estimate. ``sizes`` and ``totals`` are one plus amounts over the floor.

    Ratios that are learnt on small claims must not multiply large ones without bound. So odds fall in proportion
    to a total that passes nearly all those seen, and with its fourth power once it is twice the largest.
    Far beyond that nothing is known, and a total may not rise at all, or slight growth would compound for decades.
    """
    start, upper = _band_sizes(sizes)
    reached, usual, largest = start + revisions.centres, np.log(np.quantile(totals, 0.999)), np.log(2 * totals.max())
    odds = -np.maximum(reached - np.maximum(start, usual), 0) - 3 * np.maximum(reached - np.maximum(start, largest), 0)
    odds[(reached > np.log(CEILING * totals.max())) & (revisions.centres > RISES[0])] = IMPOSSIBLE
    is_negative = upper[:, None] + np.append(revisions.edges, np.inf) <= 0
    odds[:, FIRST_RATIO:][is_negative] = IMPOSSIBLE
    odds[:, 0] = 0 if has_recoveries else IMPOSSIBLE
    return odds


def settlement_limits(revisions: Revisions, settlements: Settlements, ever_closes: bool) -> Array:
    """Fixed log odds by class of revision. A total of zero or less leaves no share to pay."""
    odds = np.zeros((len(revisions.centres), len(settlements.shares)))
    odds[:FIRST_RATIO, PAYS_ALL + 1 :] = IMPOSSIBLE
    odds[:, CLOSES] = 0 if ever_closes else IMPOSSIBLE
    return odds
