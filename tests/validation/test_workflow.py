"""The ordinary PyMC workflow, with no tuning of ours, on a small book simulated from each shipped model."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_reserve as br
from bayes_reserve.catalogue import model_names

MOST_CLAIMS = 1500
MOST_DATA_NODES = 30


@pytest.fixture(scope="module", params=model_names())
def case(request):
    model = br.Model.load(request.param)
    ledger = model.simulate(random_seed=1)
    if ledger["amount"].round(6).nunique() == 1:  # Zhang's example pays in units, and real amounts vary
        ledger["amount"] *= np.random.default_rng(0).lognormal(0, 0.5, len(ledger))
    ids = ledger["claim_id"].unique()
    kept = np.random.default_rng(0).permutation(ids)[:MOST_CLAIMS]
    end = ledger["accident_date"].max() + pd.offsets.MonthEnd(0)
    return model, br.read_claims(ledger[ledger["claim_id"].isin(kept)], valuation_date=end)


def test_stock_sampling_converges_and_gives_the_same_reserve(case, tmp_path):
    model, claims = case
    with model.build(claims):
        idata = pm.sample(random_seed=1, progressbar=False)
    br.Fit.from_idata(model, claims, idata).save(tmp_path / "fit.nc")
    fit = br.load_fit(tmp_path / "fit.nc")
    print(model.name, fit.diagnostics)
    # On two cores PyMC runs two chains, and the worst of hundreds of R-hats then passes 1.01 by chance.
    assert fit.diagnostics["max_r_hat"] < (1.01 if idata["posterior"].sizes["chain"] >= 4 else 1.02)
    assert fit.diagnostics["min_ess"] > 100 * idata["posterior"].sizes["chain"]
    assert fit.diagnostics["divergences"] <= 0.005 * idata["sample_stats"]["diverging"].size

    stock, ours = (
        each.predict(horizon_months=12, random_seed=seed).summary(quantiles=[0.5]).loc["total"]
        for seed, each in enumerate([fit, model.fit(claims, random_seed=2, progressbar=False)])
    )
    assert abs(stock["q50"] - ours["q50"]) <= 4 * np.hypot(stock["mcse_q50"], ours["mcse_q50"])

    data = fit.sensitivity_data()
    for group in ("log_prior", "log_likelihood"):
        assert all(np.isfinite(values).all() for values in data[group].data_vars.values())
    scalars = [name for name, draws in data["posterior"].data_vars.items() if draws.ndim == 2 and draws.std() > 0]
    assert np.isfinite(az.psense_summary(data, var_names=scalars)[["prior", "likelihood"]].to_numpy(float)).all()


def test_pymcs_own_nuts_gives_a_fit(case):
    model, claims = case
    with model.build(claims):
        idata = pm.sample(50, tune=100, chains=2, cores=1, nuts_sampler="pymc", random_seed=1, progressbar=False)
    assert np.isfinite(br.Fit.from_idata(model, claims, idata).predict(horizon_months=12, random_seed=1).total()).all()


def test_the_prior_predictive_gives_plausible_books(case):
    """Of each observed variable's total size, nine draws in ten are within a thousand times the book's."""
    model, claims = case
    with model.build(claims):
        prior = pm.sample_prior_predictive(200, random_seed=1)
    for name, seen in prior["observed_data"].data_vars.items():
        drawn = prior["prior_predictive"][name].to_numpy().reshape(200, -1)
        assert np.isfinite(drawn).all(), name
        # A book may have none of something, such as nil claims, and then only its own size gives a scale.
        size = np.abs(seen.to_numpy()).sum() or claims.n_claims
        ratio = (1 + np.abs(drawn).sum(1)) / (1 + size)
        low, high = np.quantile(ratio, [0.05, 0.95])
        print(model.name, name, f"{low:.3g} to {high:.3g} times the book's")
        assert low > 1e-3 and high < 1e3, name


def test_the_graph_is_legible(case, request):
    model, claims = case
    if model.name == "hawkes":
        request.applymarker(pytest.mark.xfail(strict=True, reason="40 data nodes, of which 33 are priors' parameters"))
    pymc = model.build(claims)
    assert len(pymc.data_vars) <= MOST_DATA_NODES
    assert all(variable.name in pm.model_to_graphviz(pymc).source for variable in pymc.observed_RVs)
