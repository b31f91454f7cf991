import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc_extras.prior import Prior

import bayes_reserve as br
from bayes_reserve.catalogue import model_names
from tests.helpers import QUICK, book


def test_a_fit_cannot_see_past_its_valuation_date(fit):
    changed = book()
    changed.loc[changed.payment_date > "2022-12-31", "amount"] *= 100
    changed.loc[changed.close_date > "2022-12-31", "close_date"] += pd.Timedelta(days=500)
    changed = changed[changed.report_date <= "2023-01-20"]
    other = fit.model.fit(br.read_claims(changed, valuation_date="2022-12-31"), **QUICK)
    xr.testing.assert_equal(other.predict(random_seed=2).draws, fit.predict(random_seed=2).draws)


def test_the_currency_unit_changes_only_the_scale(fit, reserve):
    cents = br.read_claims(book().assign(amount=lambda rows: rows.amount * 1e6), valuation_date="2022-12-31")
    scaled = fit.model.fit(cents, **QUICK).predict(random_seed=1)
    assert float(scaled.total().mean() / reserve.total().mean()) == pytest.approx(1e6, rel=0.01)
    xr.testing.assert_equal(scaled.late_count(), reserve.late_count())


def test_the_parameters_are_recovered(fit):
    summary = az.summary(fit.idata, var_names=["amount_mu", "amount_sigma"], round_to="none")
    assert summary["mean"].to_numpy() == pytest.approx([6.0, 0.8], abs=0.08)


def test_prior_and_posterior_predictive_sampling(fit, claims):
    model = fit.model.build(claims)
    prior = pm.sample_prior_predictive(20, model=model, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"})
    assert set(prior["prior_predictive"].data_vars) == set(fit.idata["observed_data"].data_vars)
    assert "development_outcomes" in pm.model_to_graphviz(model).source
    drawn = pm.sample_posterior_predictive(fit.idata, model=model, random_seed=1, progressbar=False)
    reports = drawn["posterior_predictive"]["arrivals_counts"].isel(arrivals_margin=0)
    assert float(reports.mean()) == pytest.approx(claims.n_claims, rel=0.02)
    assert float(reports.std()) == pytest.approx(np.sqrt(2 * claims.n_claims), rel=0.2)


def test_priors_are_replaced_by_name(claims):
    priors = {
        "amount_mu": Prior("Normal", mu=3, sigma=0.001),
        "arrivals_delay_slope": Prior("Normal", mu=2, sigma=0.001),
    }
    posterior = br.Model.load("marked-poisson", priors=priors).fit(claims, **QUICK).idata["posterior"]
    assert float(posterior["amount_mu"].mean()) == pytest.approx(3, abs=0.01)
    assert float(posterior["arrivals_delay_slope"].mean()) == pytest.approx(2, abs=0.01)
    with pytest.raises(br.InputError, match="'amount_mu'"):
        br.Model.load("marked-poisson", priors={"amount_mean": priors["amount_mu"]}).build(claims)


def test_pymcs_own_sampler_agrees(claims, fit):
    model = br.Model(development=fit.model.development, severity=fit.model.severity)
    other = model.fit(claims, **QUICK, nuts_sampler="pymc").predict(random_seed=1)
    assert float(other.total().mean()) == pytest.approx(
        float(fit.predict(random_seed=1).total("rbns").mean()), rel=0.05
    )


def test_a_poor_run_warns_and_the_warning_stays(claims, fit, tmp_path):
    with pytest.warns(br.ReserveWarning) as caught:
        fit.model.fit(claims, **QUICK | {"draws": 30}).save(tmp_path / "fit.nc")
    assert any("ESS" in str(warning.message) for warning in caught)
    loaded = br.load_fit(tmp_path / "fit.nc")
    summary = loaded.predict(random_seed=1).summary()
    assert all("ESS" in shown for shown in (repr(loaded), loaded._repr_html_(), repr(summary), summary._repr_html_()))


@pytest.mark.parametrize("name", model_names())
def test_a_model_survives_its_own_file(name, tmp_path):
    model = br.Model.load(name, priors={"some": Prior("Normal", mu=[1, 2], sigma=1)})
    (tmp_path / "copy.toml").write_text(model.to_toml(), encoding="utf-8")
    assert br.Model.load(tmp_path / "copy.toml") == model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[severity]\nblock = 'lognormal'", "format_version"),
        ("format_version = 2", "upgrade"),
        ("format_version = 1\n[severity]\nblock = 'normal'", "'lognormal'"),
        ("format_version = 1\n[severity]\nblock = 'lognormal'\ncolour = 1", "'by_delay'"),
        ("format_version = 1\n[severity]\nblock = 'lognormal'", "arrivals or a development"),
        ("format_version = = 1", "not a TOML file"),
    ],
)
def test_a_bad_model_file_is_explained(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(br.InputError, match=message):
        br.Model.load(tmp_path / "bad.toml")
