"""Simulation-based calibration of the steps' regressions, fitted as a user's are, with scales held at their mode."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_reserve as br
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.sampler import sample
from bayes_reserve.cores import single_threaded_blas
from bayes_reserve.regression.choices import declare_choice
from bayes_reserve.regression.laplace import SCALE_SHAPE
from tests.stepwise.books import END, RBNS_ONLY, as_runs, book
from tests.validation.calibration import FALSE_ALARM, SAMPLING

REPLICATIONS = 60


@pytest.mark.parametrize("part", ["revision", "settlement"])
def test_a_choice_is_calibrated(part):
    plan = RBNS_ONLY._plan(br.read_claims(as_runs(book(n_claims=400), 12), valuation_date=END)).lay_out()
    choice, (features, _, weights) = plan.parts()[part].keywords.values()
    stage, rows, rng = plan.layouts["development"].later, choice.rows(features), np.random.default_rng(0)
    worth = stage.revisions.mean_ratios if part == "revision" else stage.settlements.shares
    groups = {
        "all": weights > 0,
        "largest": features["size"] >= np.quantile(features["size"], 0.9),
        "oldest": features["age"] >= np.quantile(features["age"], 0.9),
        "last step": features["period"] == features["period"].max(),
    }
    ranks = []

    def chances(coefficients):
        logs = choice.log_factors({f"{part}_coefficients": coefficients})
        return special.softmax(sum(logs[:, row] for row in rows.T).astype(float), axis=2)

    for seed in range(REPLICATIONS):
        scales = {term.name: rng.gamma(SCALE_SHAPE, term.scale / SCALE_SHAPE) for term in choice.regression.terms}
        true = chances(rng.normal(0, np.repeat([*scales.values()], np.diff(choice.coefficient_bounds)))[None])[0]
        observed = features, rng.multinomial(1, true).argmax(1), weights
        with single_threaded_blas():
            graph = Graph({}).add(lambda graph, observed=observed: declare_choice(graph, choice, observed))
            posterior = sample({part: graph}, SAMPLING, seed).idata["posterior"]
            drawn = chances(posterior[f"{part}_coefficients"].to_numpy()[0]) @ worth
        ranks.append(
            {name: (drawn[:, own].mean(1) < (true @ worth)[own].mean()).mean() for name, own in groups.items()}
            | {"shock": float((posterior[f"{part}_shock_scale"] < scales[f"{part}_shock"]).mean())}
        )
    ranks = pd.DataFrame(ranks)
    uniform = ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    covered = ranks.apply(lambda column: column.between(0.05, 0.95).sum())
    print(f"\n{part}: of {REPLICATIONS}, covered {covered.to_dict()}; uniformity p {uniform.round(3).to_dict()}")
    at_rate = covered.map(lambda count: stats.binomtest(count, REPLICATIONS, 0.9).pvalue)
    assert min(uniform.min(), at_rate.min()) > FALSE_ALARM / ranks.shape[1]
