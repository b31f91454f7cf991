import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve.inference import compiled
from bayes_reserve.inference.diagnostics import Convergence
from tests.helpers import QUICK, assert_gradient


def test_the_kernels_gradients_match_finite_differences(claims):
    assert_gradient(br.Model.load("marked-poisson"), claims, "arrivals")


def test_a_refit_at_another_date_compiles_nothing(fit, claims):
    before = len(compiled._COMPILED)
    earlier = fit.model.fit(claims.as_of("2022-03-31"), **QUICK)
    assert len(compiled._COMPILED) == before
    assert earlier.idata["posterior"].sizes["accident_period"] < fit.idata["posterior"].sizes["accident_period"]


def test_the_diagnostics_are_those_that_arviz_finds_over_all_parameters(fit):
    posterior = fit.idata["posterior"].to_dataset()
    named = posterior[[name for name in posterior if not name.endswith("_coefficients")]]
    assert fit.diagnostics["max_r_hat"] == pytest.approx(float(az.rhat(named).max().to_array().max()), abs=0.002)
    assert fit.diagnostics["min_ess"] == pytest.approx(float(az.ess(named).min().to_array().min()), rel=0.05)


def test_graphs_that_differ_in_a_constant_are_not_confused():
    def form(mu):
        with pm.Model() as model:
            pm.Normal("x", mu)
        return compiled._form(model.logp(), model.value_vars)[0]

    assert form(1.5) == form(1.5) != form(2.5)


@pytest.mark.parametrize(
    ("trouble", "words"), [("none", []), ("apart", ["disagree", "ESS"]), ("diverged", ["diverged in 3"])]
)
def test_sampling_trouble_is_put_in_plain_words(trouble, words):
    draws = np.random.default_rng(0).normal(size=(4, 1000)) + (trouble == "apart") * np.arange(4)[:, None]
    diverging = np.arange(4000).reshape(4, 1000) < 3 * (trouble == "diverged")
    groups = {"posterior": {"x": draws}, "sample_stats": {"diverging": diverging}}
    tree = xr.DataTree.from_dict(
        {g: xr.Dataset({k: (("chain", "draw"), v) for k, v in d.items()}) for g, d in groups.items()}
    )
    messages = Convergence.of(tree).warnings()
    assert len(messages) == len(words)
    assert all(word in message for word, message in zip(words, messages, strict=True))
