"""A multinomial logit: which of some ordered outcomes comes about, given banded features.

The log odds of outcome k are ``baseline[k] + Σ basis[level] @ coefficients @ loadings[k]``. The loadings are a few
smooth shapes over the outcomes, so a feature can shift the whole distribution, widen it, or fatten one end.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse, special

from bayes_reserve.arrays import Array
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.linear import block_product, pack
from bayes_reserve.backend.multinomial import HIGHEST as HIGHEST
from bayes_reserve.backend.multinomial import log_normalisers, normaliser_data
from bayes_reserve.backend.ops import Tensor, scalar_function
from bayes_reserve.records import Record
from bayes_reserve.regression.design import distinct
from bayes_reserve.regression.laplace import Pilot, find_pilot
from bayes_reserve.regression.priors import declare_normals, with_user_priors
from bayes_reserve.regression.terms import Features, Regression, Term

IMPOSSIBLE = -30.0  # as log odds
WIDEST_SCALE = 1.0

type Observed = tuple[Features, Array, Array]  # the features, the outcome and the weight of each row


@dataclass(frozen=True, kw_only=True, eq=False)
class Choice(Record):
    regression: Regression  # each of its groups is one or two features, and makes one table of factors
    # For each term: outcomes × shapes. With one such table for each of its basis columns, they share its coefficients.
    loadings: list[Array]
    baseline: Array  # the levels of the first group's first feature × outcomes
    outcomes: list[str]
    related: list[str] = field(default_factory=list)  # the terms whose scales are pooled

    @property
    def name(self) -> str:
        return self.regression.name

    def size(self, key: str) -> int:
        return len(self.regression.labels[key])

    @cached_property
    def table_bounds(self) -> Array:
        return np.cumsum(
            [0, *(np.prod([self.size(key) for key in keys], dtype=int) for keys in self.regression.groups)]
        )

    def rows(self, features: Features) -> Array:
        """Each cell's row in each table, the tables being laid end to end."""
        rows = [
            first + np.ravel_multi_index([features[key] for key in keys], [self.size(key) for key in keys])
            for first, keys in zip(self.table_bounds, self.regression.groups, strict=False)
        ]
        return np.column_stack(rows)

    @cached_property
    def bases(self) -> Array:
        """Table rows × all terms' basis columns. A term goes in the first table that has all its features."""
        return np.hstack([self._placed(term) for term in self.regression.terms])

    def _placed(self, term: Term) -> Array:
        at, keys = next((i, keys) for i, keys in enumerate(self.regression.groups) if set(term.keys) <= set(keys))
        levels = dict(zip(keys, np.indices([self.size(key) for key in keys]).reshape(len(keys), -1), strict=True))
        index = np.zeros(len(levels[keys[0]]), np.int64)
        for key in term.keys:
            index = index * self.size(key) + levels[key]
        placed = np.zeros((self.table_bounds[-1], term.basis.shape[1]))
        placed[self.table_bounds[at] : self.table_bounds[at + 1]] = term.basis[index]
        return placed

    @cached_property
    def fixed(self) -> Array:
        """The baseline, by table row and outcome."""
        fixed = np.zeros((self.table_bounds[-1], len(self.outcomes)))
        fixed[: self.table_bounds[1]] = np.repeat(self.baseline, self.table_bounds[1] // len(self.baseline), 0)
        return fixed

    @cached_property
    def blocks(self) -> list[Array]:
        """Those of `spread`, down its diagonal."""
        blocks: list[Array] = []
        for term, each in zip(self.regression.terms, self.loadings, strict=True):
            blocks += [each] * term.basis.shape[1] if each.ndim == 2 else [each.reshape(-1, each.shape[-1])]
        return blocks

    @cached_property
    def spread(self) -> sparse.csr_array:
        """From the coefficients to each basis column's effect on each outcome."""
        return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in self.blocks]))

    @property
    def coefficient_bounds(self) -> Array:
        pairs = zip(self.regression.terms, self.loadings, strict=True)
        return np.cumsum(
            [0, *(each.shape[-1] * (term.basis.shape[1] if each.ndim == 2 else 1) for term, each in pairs)]
        )

    def log_factors(self, values: Mapping[str, Array]) -> Array:
        """By draw, table row and outcome. A cell's log odds are the sum over its rows."""
        coefficients = values[f"{self.name}_coefficients"]
        effects = (coefficients @ self.spread.T).reshape(len(coefficients), -1, len(self.outcomes))
        logs = self.bases.astype(np.float32) @ effects.astype(np.float32)
        return np.add(logs, self.fixed.astype(np.float32), out=logs)


class ChoiceDesign:
    """A choice laid over the distinct cells of its data, in the form that `find_pilot` takes."""

    def __init__(
        self, choice: Choice, regression: Regression, features: Features, chosen: Array, weights: Array
    ) -> None:
        cell, cells = distinct(features, sorted({key for keys in regression.groups for key in keys}))
        self.regression, self.n_outcomes, self.related = regression, len(choice.outcomes), choice.related
        size = (cell.max() + 1) * self.n_outcomes
        self.counts = np.bincount(cell * self.n_outcomes + chosen, weights, size).reshape(-1, self.n_outcomes)
        self.totals = self.counts.sum(1)
        used, rows = np.unique(choice.rows(cells), return_inverse=True)
        self.rows, self.bases, self.fixed = rows.reshape(len(self.totals), -1), choice.bases[used], choice.fixed[used]
        self.columns: Array = np.sum([self.bases[row] for row in self.rows.T], axis=0)  # cells × basis columns
        self.baseline = self.fixed[self.rows[:, 0]]
        self.basis, self.mean = choice.spread, np.zeros(choice.spread.shape[0])
        self.coefficient_bounds, self.loadings = choice.coefficient_bounds, choice.loadings
        # Each coefficient's regressor is a sum of pieces, each a basis column times a loading on the outcomes.
        loadings = choice.spread.toarray().reshape(self.columns.shape[1], self.n_outcomes, -1)
        self._column, coefficient = np.nonzero(loadings.any(1) & self.columns.any(0)[:, None])
        self._loadings = loadings[self._column, :, coefficient].T
        pieces = np.arange(len(coefficient))
        self._sum = sparse.csr_array((np.ones(len(pieces)), (coefficient, pieces)), (loadings.shape[2], len(pieces)))

    def predictor(self, effects: Array) -> Array:
        return self.columns @ effects.reshape(-1, self.n_outcomes)

    def margins(self, by_cell: Array) -> Array:
        return (self.columns.T @ by_cell).ravel()

    def log_chances(self, predictor: Array) -> Array:
        return special.log_softmax(self.baseline + predictor, axis=1)

    def family(self, predictor: Array) -> tuple[float, Array, Array]:
        logs = self.log_chances(predictor)
        chances = np.exp(logs)
        return float((self.counts * logs).sum()), self.counts - self.totals[:, None] * chances, chances

    def information(self, chances: Array) -> Array:
        """The covariance of each cell's regressors over its outcomes, summed."""
        columns, weighted = np.ascontiguousarray(self.columns.T), np.empty(self.columns.T.shape)
        by_outcome = np.empty((self.n_outcomes, len(columns), len(columns)))
        for products, root in zip(by_outcome, np.sqrt(self.totals * chances.T, order="C"), strict=True):
            np.multiply(columns, root, out=weighted)
            np.matmul(weighted, weighted.T, out=products)
        squares, means = np.empty((len(self._column),) * 2), self._loadings.T @ (chances.T * np.sqrt(self.totals))
        for column, (begin, end) in enumerate(pairwise(np.searchsorted(self._column, np.arange(len(columns) + 1)))):
            squares[begin:end] = self._loadings[:, begin:end].T @ (by_outcome[:, column, self._column] * self._loadings)
            means[begin:end] *= columns[column]
        return self._sum @ (self._sum @ (squares - means @ means.T)).T


def settle_scales(design: ChoiceDesign, sampled: Collection[str] = ()) -> Pilot:
    """Fix the curves' scales at their marginal mode, and return the pilot under them.

    Where some outcomes never occur the likelihood is far from normal, so these scales would mix slowly, and a large one
    makes NUTS diverge. A shock's scale sets future variance, so it is still sampled.
    """
    terms = design.regression.terms
    related = [i for i, term in enumerate(terms) if term.name in design.related and term.name not in sampled]
    pilot = find_pilot(design, design.family, related=related)
    is_free = np.array([term.future is not None or term.name in sampled for term in terms])
    is_wide = np.array([term.scale > WIDEST_SCALE for term in terms])  # its regressor is all but zero on most cells
    scales = np.where(is_free | is_wide, pilot.scales, np.minimum(pilot.scales, WIDEST_SCALE)).round(4)
    fixed = [replace(term, learnt=False, scale=float(scale)) for term, scale in zip(terms, scales, strict=True)]
    design.regression = replace(
        design.regression, terms=[a if free else b for a, b, free in zip(terms, fixed, is_free, strict=True)]
    )
    return find_pilot(design, design.family, replace(pilot, scales=scales))


def declare_choice(graph: Graph, choice: Choice, observed: Observed) -> None:
    """The observed variable is each basis column's sum over the rows with each outcome, which is sufficient."""
    design = ChoiceDesign(choice, with_user_priors(graph, choice.regression), *observed)
    pilot = settle_scales(
        design, [name for name, scale in design.regression.scale_names.items() if graph.user_prior(scale)]
    )
    graph.is_skewed = True
    coefficients = declare_normals(graph, design, pilot, np.zeros(len(choice.loadings), bool), [])
    effects = block_product(coefficients, *map(graph.fixed, pack(choice.blocks).values()))
    data = list(map(graph.fixed, normaliser_data(design.fixed, design.bases, design.rows, design.totals)))

    def logp(margins: Tensor, effects: Tensor) -> Tensor:
        return (margins * effects).sum() - scalar_function(log_normalisers, [effects], data)

    def draw(rng: np.random.Generator, effects: Array) -> Array:
        chances = np.exp(design.log_chances(design.predictor(effects)))
        return design.margins(rng.multinomial(design.totals.round().astype(np.int64), chances))

    columns = [f"{term.name} {i}" for term in choice.regression.terms for i in range(term.basis.shape[1])]
    dims = [graph.dim(f"{choice.name}_margin", [f"{c}, {outcome}" for c in columns for outcome in choice.outcomes])]
    seen = design.margins(design.counts)
    graph.observe(f"{choice.name}_counts", seen, dims, [effects], logp=logp, draw=draw, family="MultinomialSums")
