"""What a claim goes on to pay, given its state at the year's end: a product of factors, fitted by marginal totals.

Every claim in every draw is a row, so this follows a large claim far better than a regression on totals could.
"""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.history import History
from bayes_reserve.yearend.one_year_paths import BANDED, CLOSED

SWEEPS = 5
MOST_FITTED = 250_000  # rows; of more, the small claims are thinned
LEAST_IN_TOP_BAND = 100
# How many rows it takes for a cell to earn half its own factor.
MAIN, PAIR, OWN = 10, 200, 300
PAIRS = (
    ("estimate", "age"),
    ("estimate", "paid"),
    ("mean", "count"),
    *((room, size) for room in ("room", "cap") for size in ("estimate", "mean")),
)
RECOVERIES_MATTER = 0.01  # of the money


@dataclass(frozen=True)
class Cells:
    """Each row's place in each table of factors."""

    tops: dict[str, int]  # the highest band of each feature that varies
    levels: list[Array]  # of the segment and each covariate, by profile
    n_claims: int

    @classmethod
    def of(cls, states: Array, history: History) -> "Cells":
        tops = {}
        for name in BANDED:
            counts = np.bincount(states[name])
            if np.count_nonzero(counts) > 1:
                tops[name] = max(int((counts[::-1].cumsum() >= LEAST_IN_TOP_BAND).sum()) - 1, 0)
        levels = [level.astype(np.intp) for level in history.profiles.levels.values() if level.any()]
        return cls(tops, levels, history.n_claims)

    def tables(self, states: Array) -> list[tuple[Array, int, float]]:
        """For each: the rows' cells, the number of cells, and the weight of the prior factor of 1."""
        status, tops = states["status"].astype(np.intp), self.tops
        is_closed = status // CLOSED
        bands = {name: np.minimum(states[name], top).astype(np.intp) for name, top in tops.items()}
        tables: list[tuple[Array, int, float]] = [(status, CLOSED + 1, 1)]
        tables += [(2 * bands[name] + is_closed, 2 * tops[name] + 2, MAIN) for name in tops if name != "status"]
        tables += [(2 * level[states["profile"]] + is_closed, 2 * level.max() + 2, MAIN) for level in self.levels]
        for first, second in (pair for pair in PAIRS if set(pair) <= set(tops)):
            width = tops[second] // 2 + 1
            tables.append((bands[first] // 2 * width + bands[second] // 2, (tops[first] // 2 + 1) * width, PAIR))
        return [*tables, ((states["claim"] + 1) * (1 - is_closed), self.n_claims + 1, OWN)]


@dataclass(frozen=True)
class Factors:
    """Even draws are valued by factors fitted to the odd ones and the reverse, so no claim foresees its own future."""

    cells: Cells
    by_sign: dict[int, list[Array]]  # payments and any recoveries; each table is by cell, then by the draw's parity

    @classmethod
    def fitted(cls, chunks: list[Array], history: History) -> "Factors":
        share = MOST_FITTED / max(sum(map(len, chunks)), 1)
        states = np.concatenate([_thinned(chunk, share) for chunk in chunks])
        cells, after = Cells.of(states, history), states["after"].astype(float)
        half = states["draw"] & 1
        tables = [(2 * cell + half, 2 * size, weight) for cell, size, weight in cells.tables(states)]
        money = np.abs(after).sum()
        outcomes = {sign: np.maximum(sign * after, 0) for sign in (1, -1)}
        return cls(
            cells,
            {
                sign: _marginal_totals(outcome, states["size"].astype(float), half, tables)
                for sign, outcome in outcomes.items()
                if outcome.sum() > RECOVERIES_MATTER * money
            },
        )

    def value(self, states: Array) -> Array:
        other = 1 - (states["draw"] & 1)
        places = [other, *(2 * cell + other for cell, _, _ in self.cells.tables(states))]
        value = np.zeros(len(states))
        for sign, factors in self.by_sign.items():
            product = sign * states["size"].astype(float)
            for factor, place in zip(factors, places, strict=True):
                product *= factor[place]
            value += product
        return value


def _thinned(states: Array, share: float) -> Array:
    """Choosing by the state, and not by the outcome, leaves each state's mean as it is."""
    if share >= 1 or not len(states):
        return states
    weight = states["size"] / states["size"].mean() + (grown := np.exp2(states["paid"] / np.float32(2))) / grown.mean()
    weight = np.where(states["status"] == CLOSED, 0.25, 1) * (0.5 + weight)
    return states[np.random.default_rng(states["draw"][0]).random(len(states)) < weight * share / weight.mean()]


def _marginal_totals(outcome: Array, size: Array, half: Array, tables: list[tuple[Array, int, float]]) -> list[Array]:
    """Scale each table in turn until its cells' totals are the outcomes', as far as their rows are credible."""
    level = np.bincount(half, outcome, 2) / np.maximum(np.bincount(half, size, 2), 1e-300)
    fitted, factors = size * level[half], [np.ones(n) for _, n, _ in tables]
    seen = [(np.bincount(cell, outcome, n), np.bincount(cell, minlength=n)) for cell, n, _ in tables]
    for _ in range(SWEEPS):
        for (cell, n, prior), (total, rows), factor in zip(tables, seen, factors, strict=True):
            without = np.bincount(cell, fitted, n) / factor
            ratio = np.divide(total, without, out=np.ones(n), where=without > 0)
            credible = (rows * ratio + prior) / (rows + prior)
            fitted *= (credible / factor)[cell]
            factor[:] = credible
    return [level, *factors]
