"""Stock PyMC on a built model, and the way back to a fit."""

from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc_extras.prior import Prior

import bayes_reserve as br
from bayes_reserve.provenance import checked_draws
from tests.helpers import book

MODEL = br.Model.load("marked-poisson")


@pytest.fixture(scope="module")
def idata(fit):
    """Draws that cost no compiling. The validation tests run stock nutpie on every model."""
    return xr.DataTree.from_dict(
        {name: fit.idata[name].to_dataset() for name in ("posterior", "sample_stats", "observed_data")}
    )


def changed(idata, group, change):
    copy = idata.copy()
    copy[group] = change(idata[group].to_dataset())
    return copy


def without(idata, group):
    return idata.copy().drop_nodes(group)


def test_the_result_of_pm_sample_becomes_a_whole_fit(claims, fit, tmp_path):
    with MODEL.build(claims):
        idata = pm.sample(
            10, tune=5, chains=2, cores=1, nuts_sampler="pymc", nuts={"max_treedepth": 2, "early_max_treedepth": 2},
            init="adapt_diag", compile_kwargs={"mode": "FAST_COMPILE"}, compute_convergence_checks=False,
            random_seed=1, progressbar=False,
        )  # fmt: skip
    before = idata.copy(deep=True)
    with pytest.warns(br.ReserveWarning, match="Refit"):
        adopted = br.Fit.from_idata(MODEL, claims, idata)
    assert set(adopted.idata["posterior"].data_vars) == set(fit.idata["posterior"].data_vars)
    drawn = adopted.predict(horizon_months=12, random_seed=1)
    adopted.save(tmp_path / "fit.nc")
    loaded = br.load_fit(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.predict(horizon_months=12, random_seed=1).draws, drawn.draws)
    assert all(text in repr(loaded) for text in ("2 chains of 10 draws", "sampled outside", "ESS"))
    drawn.export(tmp_path / "tables.xlsx")
    assert "posterior_predictive" in adopted.sample_posterior_predictive(random_seed=1)
    xr.testing.assert_identical(idata, before)


def test_the_same_draws_give_the_same_reserve_and_ranking(claims, idata, fit, reserve):
    adopted = br.Fit.from_idata(MODEL, claims, idata)
    xr.testing.assert_equal(adopted.predict(random_seed=1).draws, reserve.draws)
    # PyMC's own terms are not the comparable ones.
    adopted.idata["log_likelihood"] = xr.Dataset({"amounts": adopted.idata["posterior"]["amount_mu"]})
    loo = br.compare({"adopted": adopted, "ours": fit}, draws=50, random_seed=1).loo["elpd"].unstack()
    assert len(loo) == 3 and loo["adopted"].to_numpy() == pytest.approx(loo["ours"].to_numpy())


def test_a_short_or_diverging_run_warns(claims, idata):
    short = changed(
        idata.isel(draw=slice(30), missing_dims="ignore"),
        "sample_stats",
        lambda stats: stats.assign(diverging=stats["diverging"] | (stats["draw"] == 3)),
    )
    with pytest.warns(br.ReserveWarning) as caught:
        fit = br.Fit.from_idata(MODEL, claims, short)
    said = " ".join(str(warning.message) for warning in caught)
    assert "ESS" in said and "diverged" in said and fit.diagnostics["divergences"] >= 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda idata: idata["posterior"].to_dataset(), "all that pm.sample returned"),
        (lambda idata: xr.DataTree.from_dict({"prior": idata["posterior"].to_dataset()}), "no posterior"),
        (lambda idata: changed(idata, "posterior", lambda p: p.drop_vars("amount_mu")), "amount_mu.*var_names"),
        (lambda idata: changed(idata, "posterior", lambda p: p.assign(mine=p["amount_mu"])), "mine.*drop them"),
        (lambda idata: changed(idata, "posterior", lambda p: p.where(p["draw"] != 5)), "not finite"),
        (lambda idata: changed(idata, "posterior", lambda p: p.mean("chain")), "by chain and draw"),
        (lambda idata: changed(idata, "posterior", lambda p: p.isel(draw=slice(9))), "different draws"),
        (lambda idata: changed(idata, "posterior", lambda p: p.isel(accident_period=slice(1, None))), "along"),
        (lambda idata: changed(idata, "posterior", lambda p: p.assign(amount_mu=p["amount_mu"] + 0.1)), "changed"),
        (lambda idata: without(idata, "sample_stats"), "no log density"),
    ],
)
def test_spoilt_draws_are_refused(claims, idata, spoil, message):
    with pytest.raises(br.InputError, match=message):
        br.Fit.from_idata(MODEL, claims, spoil(idata))


def test_draws_of_another_model_are_refused(claims, idata):
    gamma = replace(MODEL, severity=br.severity.Gamma())
    with pytest.raises(br.InputError, match="this model of these claims lacks"):
        br.Fit.from_idata(gamma, claims, idata)
    informed = replace(MODEL, priors={"amount_mu": Prior("Normal", mu=5, sigma=1)})
    with pytest.raises(br.InputError, match="other priors"):
        br.Fit.from_idata(informed, claims, idata)
    with pytest.raises(br.InputError, match="Expected a Model"):
        br.Fit.from_idata(MODEL.build(claims), claims, idata)


def test_draws_of_other_claims_are_refused(claims, idata):
    dearer = br.read_claims(book().assign(amount=lambda rows: rows.amount * 1.01), valuation_date="2022-12-31")
    for other in (dearer, claims.as_of("2022-12-30")):
        with pytest.raises(br.InputError, match="other data"):
            br.Fit.from_idata(MODEL, other, idata)
    with pytest.raises(br.InputError, match="log density.*other claims"):
        br.Fit.from_idata(MODEL, dearer, without(idata, "observed_data"))


def test_prior_sensitivity_finds_a_prior_that_fights_the_data(claims, fit):
    data = fit.sensitivity_data()
    assert "log_prior" not in fit.idata
    assert set(data["log_likelihood"].data_vars) == set(fit.idata["observed_data"].data_vars)
    chosen = {"var_names": ["amount_mu"], "prior_var_names": ["amount_mu"]}
    assert az.psense_summary(data, **chosen).loc["amount_mu", "prior"] < 0.05
    wrong = replace(MODEL, arrivals=None, priors={"amount_mu": Prior("Normal", mu=5.5, sigma=0.05)})
    fought = wrong.fit(claims, draws=200, chains=2, random_seed=1, progressbar=False).sensitivity_data()
    assert "conflict" in az.psense_summary(fought, **chosen).loc["amount_mu", "diagnosis"]
    mu = fought["posterior"]["amount_mu"]
    assert np.ptp((fought["log_prior"]["amount_mu"] + ((mu - 5.5) / 0.05) ** 2 / 2).to_numpy()) < 1e-6


def test_a_model_of_as_many_variables_as_the_default_in_steps_can_be_checked():
    with pm.Model() as model:
        names = [pm.Normal(f"x{i}").name for i in range(40)]
    one_draw = (("chain", "draw"), np.zeros((1, 1)))
    density = xr.Dataset({"lp": one_draw}) - 20 * np.log(2 * np.pi)
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset(dict.fromkeys(names, one_draw)), "sample_stats": density})
    assert list(checked_draws(model, idata, "")["posterior"].data_vars) == names
