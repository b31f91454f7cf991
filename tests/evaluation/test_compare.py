import arviz as az
import numpy as np
import pytest

import bayes_reserve as br
from bayes_reserve import pointwise
from bayes_reserve.reserve.options import Options
from tests.helpers import QUICK


@pytest.fixture(scope="module")
def fits(claims, fit):
    return {"marked-poisson": fit} | {
        name: br.Model.load(name).fit(claims, **QUICK) for name in ("dynamic", "nu-transform")
    }


def test_models_are_ranked_only_on_the_same_data(fits):
    result = br.compare(fits, random_seed=1)
    assert set(result.loo.loc["arrivals"].index) == set(fits)
    assert (
        set(result.loo.loc["development"].index)
        == set(result.loo.loc["amounts"].index)
        == {"marked-poisson", "dynamic"}
    )
    assert any("(nu-transform) explain different data" in note for note in result.notes)
    # The book's amounts are lognormal, and every model's terms are on one scale.
    assert result.loo.loc[("amounts", "marked-poisson"), "rank"] == 0
    assert (result.loo["elpd"].groupby("part").agg(lambda elpd: np.ptp(elpd) / abs(elpd.mean())) < 0.06).all()
    assert result.reserves.loc[("total", "dynamic"), "mean"] == pytest.approx(
        float(fits["dynamic"].predict(random_seed=1).total().mean())
    )
    assert set(result.parameters.loc["amount_mu"].index) == {"marked-poisson", "nu-transform"}
    assert "PSIS-LOO" in repr(result) and "PSIS-LOO" in result._repr_html_()


def test_fits_at_different_dates_are_not_ranked(fit, claims):
    result = br.compare({"now": fit, "then": fit.model.fit(claims.as_of("2022-06-30"), **QUICK)}, random_seed=1)
    assert result.loo.empty and "not all of the same claims" in result.notes[0]


def test_large_books_share_one_subsample(fits, monkeypatch):
    monkeypatch.setattr(pointwise, "MOST_POINTS", 50)
    first, second = (
        pointwise.log_likelihood(fits[name].simulation(Options(seed=0))) for name in ("marked-poisson", "dynamic")
    )
    assert first["amounts"].shape[-1] == 50 and all(
        (first[unit] == second[unit]).all() for unit in ("cell", "claim", "payment")
    )


def test_the_plain_arviz_calls_work(fits, tmp_path):
    fits["dynamic"].save(tmp_path / "fit.nc")
    fit = br.load_fit(tmp_path / "fit.nc")
    fit.compute_log_likelihood()
    assert all(np.isfinite(az.loo(fit.idata, var_name=part).elpd) for part in ("arrivals", "development", "amounts"))
    r_hat = az.rhat(fit.idata).to_dataset()
    assert max(float(r_hat[name].max()) for name in r_hat if not name.endswith("_coefficients")) == pytest.approx(
        fit.diagnostics["max_r_hat"], abs=0.002
    )
    both = {"dynamic": fit.idata, "marked-poisson": fits["marked-poisson"].idata}
    assert az.plot_forest(both, var_names=["arrivals_delay_slope"], combined=True).viz["figure"].item().axes
    counts = fit.sample_posterior_predictive(random_seed=1)["posterior_predictive"]["arrivals_counts"]
    assert float(counts.isel(arrivals_margin=0).mean()) == pytest.approx(fit.claims.n_claims, rel=0.02)
    assert az.plot_ppc_dist(fit.idata, var_names=["closing_counts"], kind="ecdf").viz["figure"].item().axes
