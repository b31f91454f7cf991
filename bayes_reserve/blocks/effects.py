"""The effects of a claim's history in the dynamic blocks, and their tables for the simulator."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.features import Bands, completed
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.blocks.timing import carried_on, periods_ahead, years_from_valuation
from bayes_reserve.claims.history import History
from bayes_reserve.claims.profiles import MISSING_LABEL
from bayes_reserve.regression import terms as basic
from bayes_reserve.regression.design import Design
from bayes_reserve.regression.laplace import Pilot, evidence_for
from bayes_reserve.regression.terms import Features, Regression, Term, predictor

FEW_EVENTS = 25  # with fewer, a part gets a level and little else
MANY_CELLS = 5000  # with more, features that show no effect are left out
OPTIONAL = {
    "gap": "the time since the last payment",
    "payments": "the number of payments",
    "size": "their mean size",
    "jump": "the last one's size",
    "delay": "the reporting delay",
}
PAID, UNPAID = {"paid": np.array([0.0, 1.0])}, {"paid": np.array([1.0, 0.0])}

# The simulator's tables. Each term goes to the first that holds all its features.
TABLES = {
    "age": ["segment", "kind", "paid", "age"],
    "gap": ["kind", "paid", "gap"],
    "delay": ["segment", "kind", "paid", "delay"],
    "history": ["kind", "payments", "size", "jump"],
    "profile": ["profile"],
    "calendar": ["paid", "size", "calendar"],
}


class Rates(NamedTuple):
    """`TABLES` for a kernel, with several parts side by side on the last axis."""

    age: Array
    gap: Array
    delay: Array
    history: Array
    profile: Array
    calendar: Array


@dataclass
class Effects:
    """Collects one part's terms, leaving out each that the data have no contrast for.

    ``cells`` are the features of what is at risk, and ``weights`` the events in each cell.
    """

    name: str
    history: History
    bands: Bands
    cells: Features
    weights: Array
    terms: list[Term] = field(default_factory=list)

    @property
    def is_rich(self) -> bool:
        return self.weights.sum() >= FEW_EVENTS or not self.history.n_claims

    def _spread(self, key: str, only: dict[str, Array] | None) -> tuple[Array, Array]:
        """Events by level of ``key`` among the cells that ``only`` selects, and which levels occur."""
        chosen = np.ones(len(self.weights))
        for feature, mask in (only or {}).items():
            chosen = chosen * mask[self.cells[feature]]
        size = len(self.bands.labels[key])
        return np.bincount(self.cells[key], self.weights * chosen, size), np.bincount(self.cells[key], chosen, size) > 0

    def _within_data(self, key: str, seen: Array) -> Array:
        """The scale of ``key``, level past the ``seen`` bands. Only age goes on, since claims must outgrow the data.

        Where a class of payment never occurs, a slope would pair its small chance with a size beyond any seen.
        """
        x = self.bands.x[key]
        return x if key == "age" else np.clip(x, x[seen].min(), x[seen].max())

    def has_events(self, only: dict[str, Array]) -> bool:
        return self._spread("age", only)[0].sum() >= FEW_EVENTS

    def _add(self, term: Term, only: dict[str, Array] | None = None) -> None:
        self.terms.append(replace(term.multiplied(only or {}), name=f"{self.name}_{term.name}"))

    def level(self, mean: float, sd: float = 2.0) -> None:
        self._add(basic.level("level", mean, sd))

    def contrast(self, name: str, only: dict[str, Array], sd: float) -> bool:
        """An effect for the selected cells, if the data hold both them and others."""
        selected = np.prod([mask[self.cells[key]] for key, mask in only.items()], axis=0) > 0
        if selected.all() or not selected.any():
            return False
        self._add(basic.level(name, 0.0, sd), only)
        return True

    def curve(
        self, name: str, key: str, scale: float, slope: float = 0, only: dict[str, Array] | None = None, size: int = 8
    ) -> None:
        """A smooth effect of ``key`` with the prior mean ``scale``, and a slope with the prior sd ``slope``."""
        weights, seen = self._spread(key, only)
        if seen.sum() < 2 or weights.sum() < FEW_EVENTS:
            return
        x = self._within_data(key, seen)
        if slope:
            self._add(basic.slope(f"{name}_slope", key, basic.centred(x, weights), slope), only)
        self._add(basic.pooled(name, [key], basic.smooth_basis(x, weights, seen, size), scale), only)
        if key == "jump":  # whose last band is no point on the curve
            self.contrast(f"{name}_earlier_leap", self.bands.earlier_leap | (only or {}), 1.0)

    def slope(self, name: str, key: str, sd: float, only: dict[str, Array]) -> None:
        """A further slope among the selected cells. It needs no events there, since their absence tells too."""
        weights, seen = self._spread(key, only)
        if seen.sum() > 1:
            self._add(basic.slope(name, key, basic.centred(self._within_data(key, seen), weights + seen), sd), only)

    def late_slope(self, name: str, key: str, share: float, sd: float) -> None:
        """A further slope in ``key`` past this share of the events, where a smooth curve has too few to bend."""
        weights, x = self._spread(key, None)[0], self.bands.x[key]
        if self.history.n_claims and weights.sum() * (1 - share) >= FEW_EVENTS:
            knee = x[np.searchsorted(weights.cumsum(), share * weights.sum())]
            self._add(basic.slope(name, key, basic.centred(np.maximum(x - knee, 0), weights), sd))

    def slope_past_events(self, name: str, key: str, share: float, sd: float, only: dict[str, Array]) -> None:
        """A further slope past this share of the events. It needs few there, since their absence tells too."""
        weights, seen = self._spread(key, only)
        if self.history.n_claims and weights.sum() >= FEW_EVENTS:
            x = self._within_data(key, seen)
            knee = x[np.searchsorted(weights.cumsum(), share * weights.sum())]
            self._add(basic.slope(name, key, basic.centred(np.maximum(x - knee, 0), weights), sd), only)

    def decay(self, name: str, key: str, scale: float) -> None:
        """A curve that, until the data say otherwise, falls as 1 / ``key``."""
        (weights, seen), x = self._spread(key, None), self.bands.x[key]
        self._add(basic.slope(f"{name}_slope", key, basic.centred(x, weights), 0.5, mean=-1.0))
        self._add(basic.pooled(name, [key], basic.smooth_basis(x, weights, seen, 6), scale))

    def trend(self, name: str, years: Array, mean: float, sd: float) -> None:
        self._add(basic.slope(name, "calendar", years, sd, mean))

    def varying_slope(self, name: str, key: str, by: str, scale: float, only: dict[str, Array]) -> None:
        """A slope in ``key`` that changes smoothly with ``by``."""
        (along, some), (weights, seen) = self._spread(key, only), self._spread(by, only)
        if min(some.sum(), seen.sum()) >= 2 and weights.sum() >= FEW_EVENTS:
            basis = basic.smooth_basis(self.bands.x[by], weights, seen, 6)
            x = basic.centred(self._within_data(key, some), along)
            self._add(basic.pooled(name, [by], basis, scale), {key: x} | only)

    def slope_over_time(self, name: str, key: str, sd: float, only: dict[str, Array]) -> None:
        """A slope in ``key`` that changes steadily from era to era."""
        (weights, seen), (by_era, eras) = self._spread(key, only), self._spread("era", only)
        if seen.sum() > 1 and eras.sum() > 2 and weights.sum() >= 10 * FEW_EVENTS:
            x = {
                key: basic.centred(self._within_data(key, seen), weights),
                "era": basic.centred(self.bands.x["era"], by_era),
            }
            self._add(basic.level(name, 0.0, sd), only | x)

    def profiles(self, by_age: bool = True) -> None:
        """Partial pooling over segments and covariates."""
        for key, labels in self.history.profiles.labels.items():
            if len(labels) < 2:
                continue
            basis, weights = np.eye(len(labels)), self._spread(key, None)[0]
            if key in self.history.profiles.ordered:
                numeric = np.array(labels) != MISSING_LABEL
                smooth = basic.smooth_basis(np.arange(len(labels)) + 0.0, weights * numeric, numeric, 8)
                basis = np.column_stack([smooth * numeric[:, None], basis[:, ~numeric]])
            self._add(basic.pooled(f"by_{key}", [key], basis, 0.5))
            if key == "segment" and by_age and self.is_rich:
                weights, seen = self._spread("age", None)
                if seen.sum() > 1:
                    curve = basic.smooth_basis(self.bands.x["age"], weights, seen, 7 if len(labels) <= 12 else 3)
                    self._add(basic.pooled("age_by_segment", [key, "age"], np.kron(basis, curve), 0.4))

    def by_segment(self, name: str, scale: float, only: dict[str, Array]) -> None:
        """A further pooled effect of the segment, among the selected cells."""
        if (count := len(self.history.profiles.labels["segment"])) > 1:
            self._add(basic.pooled(name, ["segment"], np.eye(count), scale), only)

    def calendar(self, drift: float, shock: float) -> None:
        """A random walk and a shock, shared by all segments."""
        years = years_from_valuation(self.history, self.bands.calendar)
        if len(years) > 2 and self.is_rich:
            self._add(basic.walk("drift", "calendar", years, self._spread("calendar", None)[0], drift))
        self._add(basic.shock("shock", "calendar", years, shock))

    def drop_idle(self, design: Design, pilot: Pilot) -> list[str]:
        """Leave out the features that the data speak against, weakest first, and name them.

        Every feature multiplies the cells, and so the time to fit. ``design`` is that of all the terms.
        """
        self.terms = list(design.regression.terms)  # in the order of the pilot's coefficients
        kept, dropped = np.ones(len(self.terms), bool), []
        while True:
            uses = {key: kept & [key in term.features for term in self.terms] for key in OPTIONAL}
            evidence = {key: evidence_for(design, pilot, kept, mask) for key, mask in uses.items() if mask.any()}
            if not evidence or min(evidence.values()) > 0:
                break
            dropped.append(min(evidence, key=evidence.__getitem__))
            kept &= ~uses[dropped[-1]]
        self.terms = [term for term, keep in zip(self.terms, kept, strict=True) if keep]
        names = ", ".join(OPTIONAL[key] for key in OPTIONAL if key in dropped)
        return (
            [f"In the {self.name} part, the data show no effect of: {names}. It leaves those out."] if dropped else []
        )

    def regression(self, offset: float, prefix: str) -> Regression:
        """``prefix`` names the posterior's dimensions, because each block has bands of its own."""
        used = set().union(*(term.features for term in self.terms))
        groups = [
            ["segment", "kind", "paid", "age", "gap"],
            ["segment", "kind", "paid", "delay", "payments", "size", "jump", "era"],
            ["calendar"],
        ]
        groups[1] += list(self.history.profiles.labels)[1:]
        labels = {key: labels for key, labels in self.bands.labels.items() if key in used | {"calendar"}}
        dims = {key: key if key in self.history.profiles.labels else f"{prefix}_{key}_band" for key in labels}
        groups = [[key for key in group if key in used] for group in groups]
        # The whitening averages over later terms at their pilot scales, which is exact where those are fixed.
        terms = [self.terms[0], *sorted(self.terms[1:], key=lambda term: not term.learnt)]
        return Regression(name=self.name, terms=terms, offset=offset, labels=labels, groups=groups, dims=dims)


def empty_cells(bands: Bands, history: History) -> dict[str, Array]:
    """For a frame with no claims: cells that show every level, so that the main effects can be stated."""
    sizes = {key: len(labels) for key, labels in bands.labels.items()} | {"profile": 1}
    count = max(sizes.values())
    return completed(history, {key: np.arange(count) % size for key, size in sizes.items()})


def calendar_edges(projection: Projection, bands: Bands) -> tuple[Array, Array]:
    """The quarters ahead, and all periods from the first."""
    ahead = periods_ahead(projection.history, projection.until, 3)
    return ahead, np.append(bands.calendar, ahead[1:])


def rate_tables(
    projection: Projection, bands: Bands, regression: Regression | float, kinds: int = 1
) -> dict[str, Array]:
    """Factors by draw and the axes of each of `TABLES`, whose product is the part's rate or mean.

    A number in place of a regression is a constant rate.
    """
    history = projection.history
    ahead, edges = calendar_edges(projection, bands)
    sizes = {key: len(labels) for key, labels in bands.labels.items()}
    sizes |= {"kind": kinds, "profile": history.profiles.count, "calendar": len(edges) - 1}
    tables = {
        name: np.ones((len(projection.keys), *(sizes[key] for key in keys)))
        for name, keys in TABLES.items()
        if name != "calendar"
    }
    tables["calendar"] = np.ones((len(projection.keys), 1, 1, sizes["calendar"]))
    if not isinstance(regression, Regression):
        tables["profile"] *= regression
        return tables
    regression, values = carried_on(projection, regression, "calendar", bands.calendar, ahead)
    # A trend is left to the block, which damps it.
    waiting = [term for term in regression.terms if "calendar" not in term.times]
    for name, keys in TABLES.items():
        if name == "calendar" and "era" not in regression.labels:
            sizes |= {"paid": 1, "size": 1}  # this last table is large, so its idle axes are cut
        features: dict[str, Any] = dict(zip(keys, np.ix_(*(np.arange(sizes[key]) for key in keys)), strict=True))
        if name == "history":
            features["paid"] = np.minimum(features["payments"], 1)
        if name == "calendar":
            features["era"] = bands.era[np.minimum(features["calendar"], len(bands.era) - 1)]
        if name == "profile":
            features |= history.profiles.levels
        own = [term for term in waiting if term.features <= set(features)]
        waiting = [term for term in waiting if not term.features <= set(features)]
        if own:
            tables[name] = np.exp(predictor(regression, values, features, own) + regression.offset * (name == "age"))
    assert not waiting, "every term fits a table"
    return tables
