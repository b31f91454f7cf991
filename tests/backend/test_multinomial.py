"""The multinomial kernel against the formula, cell by cell."""

import numpy as np
import pytest
from scipy import special

from bayes_reserve.backend import lanes, ops
from bayes_reserve.backend.multinomial import log_normalisers, normaliser_data


@pytest.mark.parametrize(
    ("sizes", "n_outcomes", "spread"),
    [([5], 2, 1), ([1, 7], 8, 1), ([4, 9, 2], 15, 1), ([6, 6, 3, 12, 2, 1, 5], 30, 1), ([3, 4, 5, 6], 17, 5)],
)
def test_the_normalisers_and_their_gradient_are_those_of_the_formula(sizes, n_outcomes, spread):
    rng, n_cells, n_columns = np.random.default_rng(0), 900, 6
    levels = rng.integers(0, sizes, (n_cells, len(sizes)))
    levels[:, -1] = levels[:, 0] % sizes[-1]  # a table that adds no combination to the first
    rows = levels + np.cumsum([0, *sizes[:-1]])
    bases = rng.normal(size=(sum(sizes), n_columns)) * (rng.random((sum(sizes), n_columns)) < 0.5)
    fixed = np.where(rng.random((sum(sizes), n_outcomes)) < 0.1, -30.0, 0)
    totals, effects = rng.choice([1, 1, 1, 2, 0.5, 4000], n_cells), rng.normal(0, spread, (n_columns, n_outcomes))

    value, gradient = 0.0, np.zeros(effects.shape)
    for own, total in zip(rows, totals, strict=True):
        logs = (fixed[own] + bases[own] @ effects).sum(0)
        value += total * special.logsumexp(logs)
        gradient += total * np.outer(bases[own].sum(0), special.softmax(logs))

    found = log_normalisers(effects.ravel(), *normaliser_data(fixed, bases, rows, totals))
    assert found[0][0] == pytest.approx(value, rel=1e-11)
    assert found[1] == pytest.approx(gradient.ravel(), rel=1e-9, abs=1e-6)


def test_a_kernels_cache_key_changes_with_the_source_of_the_lanes(monkeypatch):
    before, read = ops.kernel_key(log_normalisers), ops.Path.read_bytes
    monkeypatch.setattr(ops.Path, "read_bytes", lambda path: read(path) + b"#" * (str(path) == lanes.__file__))
    assert ops.kernel_key(log_normalisers) != before
