"""Stock PyMC on a built model, and the way back to a fit."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc_extras.prior import Prior

import bayes_reserve as br
from tests.helpers import book

MODEL = br.Model.load("marked-poisson")


@pytest.fixture(scope="module")
def idata(claims):
    with MODEL.build(claims):
        return pm.sample(300, tune=300, chains=2, random_seed=1, progressbar=False)


def changed(idata, group, change):
    copy = idata.copy()
    copy[group] = change(idata[group].to_dataset())
    return copy


def without(idata, group):
    return idata.copy().drop_nodes(group)


def test_it_makes_a_whole_fit(claims, idata, fit, reserve, tmp_path):
    before = idata.copy(deep=True)
    adopted = br.Fit.from_idata(MODEL, claims, idata)
    assert set(adopted.idata["posterior"].data_vars) == set(fit.idata["posterior"].data_vars)
    drawn = adopted.predict(random_seed=1)
    assert float(drawn.total().mean()) == pytest.approx(float(reserve.total().mean()), rel=0.03)
    adopted.save(tmp_path / "fit.nc")
    loaded = br.load_fit(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.predict(random_seed=1).draws, drawn.draws)
    assert "2 chains of 300 draws" in repr(loaded) and "sampled outside" in repr(loaded)
    drawn.export(tmp_path / "tables.xlsx")
    assert "posterior_predictive" in loaded.sample_posterior_predictive(random_seed=1)

    # PyMC's own terms are not the comparable ones.
    adopted.idata["log_likelihood"] = xr.Dataset({"amounts": adopted.idata["posterior"]["amount_mu"]})
    loo = br.compare({"stock": adopted, "ours": fit}, draws=50, random_seed=1).loo["elpd"].unstack()
    assert len(loo) == 3 and loo["stock"].to_numpy() == pytest.approx(loo["ours"].to_numpy(), rel=0.01)
    xr.testing.assert_identical(idata, before)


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
    gamma = br.Model(arrivals=MODEL.arrivals, development=MODEL.development, severity=br.severity.Gamma())
    with pytest.raises(br.InputError, match="this model of these claims lacks"):
        br.Fit.from_idata(gamma, claims, idata)
    informed = br.Model.load("marked-poisson", priors={"amount_mu": Prior("Normal", mu=5, sigma=1)})
    with pytest.raises(br.InputError, match="other priors"):
        br.Fit.from_idata(informed, claims, idata)
    with pytest.raises(br.InputError, match="Expected a Model"):
        br.Fit.from_idata(MODEL.build(claims), claims, idata)


def test_draws_of_other_claims_are_refused(claims, idata):
    dearer = br.read_claims(book().assign(amount=lambda rows: rows.amount * 1.01), valuation_date="2022-12-31")
    for other in (dearer, claims.as_of("2022-12-30")):
        with pytest.raises(br.InputError, match="other data"):
            br.Fit.from_idata(MODEL, other, idata)
        with pytest.raises(br.InputError, match="other claims"):
            br.Fit.from_idata(MODEL, other, without(idata, "observed_data"))


def test_prior_sensitivity_finds_a_prior_that_fights_the_data(claims, fit):
    data = fit.sensitivity_data()
    assert "log_prior" not in fit.idata
    assert set(data["log_likelihood"].data_vars) == set(fit.idata["observed_data"].data_vars)
    assert az.psense_summary(data, var_names=["amount_mu"]).loc["amount_mu", "prior"] < 0.05
    wrong = br.Model.load("marked-poisson", priors={"amount_mu": Prior("Normal", mu=5.5, sigma=0.05)})
    fought = wrong.fit(claims, draws=200, chains=2, random_seed=1, progressbar=False).sensitivity_data()
    assert "conflict" in az.psense_summary(fought, var_names=["amount_mu"]).loc["amount_mu", "diagnosis"]
    mu = fought["posterior"]["amount_mu"]
    assert np.ptp((fought["log_prior"]["amount_mu"] + ((mu - 5.5) / 0.05) ** 2 / 2).to_numpy()) < 1e-6
