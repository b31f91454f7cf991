"""The default model, fitted to books that each lack or add something. make validate has more."""

from dataclasses import replace

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pymc_extras.prior import Prior

import bayes_reserve as br
from tests.books import make_book, outstanding, two_segments, with_recoveries_and_reopenings
from tests.helpers import QUICK


def test_a_book_with_recoveries_and_reopenings_and_one_with_no_closing_dates():
    for frame, note in [
        (with_recoveries_and_reopenings(make_book()), "may pay again"),
        (make_book().drop(columns="close_date"), "No claim is known"),
    ]:
        fit = br.Model.load().fit(br.read_claims(frame, valuation_date="2022-12-31"), **QUICK)
        assert 0.7 < fit.predict(random_seed=1).total().mean() / outstanding(frame) < 1.4
        assert note in " ".join(fit.notes)


@pytest.fixture(scope="module")
def fit():
    claims = br.read_claims(two_segments(), valuation_date="2022-12-31", covariates=["lawyer", "driver_age"])
    return br.Model.load().fit(claims, **QUICK)


def test_segments_and_covariates(fit):
    frame = two_segments()
    lawyer = fit.idata["posterior"]["amount_by_covariate_lawyer"].mean(("chain", "draw"))
    assert lawyer.sel(covariate_lawyer="yes") > lawyer.sel(covariate_lawyer="no") + 0.3
    reserve = fit.predict(draws=2000, random_seed=1)
    for part, rows in {"total": frame, "ibnr": frame[frame.report_date > "2022-12-31"]}.items():
        outcome = pd.Series({name: outstanding(own) for name, own in rows.groupby("segment")})
        table = reserve.summary("segment", part=part, quantiles=[0.05, 0.95])
        # One giant draw can move a skewed total's sd by a tenth, so its width is read from the 90% interval.
        spread = (table["q95"] - table["q5"]) / 3.29
        assert ((table["mean"] - outcome).abs() < 3 * table["sd"]).all() and (spread < 0.6 * outcome).all()


def test_a_saved_default_is_small_loses_nothing_and_opens_in_arviz(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        stored = sum(file["posterior"][name].id.get_storage_size() for name in fit.idata["posterior"].data_vars)
    assert stored < fit.idata["posterior"].nbytes / 4
    opened = az.from_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(opened["posterior"].to_dataset(), fit.idata["posterior"].to_dataset())
    assert np.isfinite(az.summary(opened, var_names=["amount_inflation"], round_to="none")["r_hat"]).all()
    loaded = br.load_fit(tmp_path / "fit.nc")
    assert loaded.model._origin(loaded.claims) == fit.model._origin(fit.claims)
    xr.testing.assert_equal(loaded.idata, fit.idata)
    before, after = (each.predict(draws=20, random_seed=1).draws for each in (fit, loaded))
    xr.testing.assert_identical(before, after)


def test_rounded_draws_make_a_fit_again_but_not_of_other_priors_or_claims_or_once_edited(fit):
    thinned = fit.idata.isel(draw=slice(None, None, 10), missing_dims="ignore")
    assert br.Fit.from_idata(fit.model, fit.claims, thinned).idata["posterior"].sizes["draw"] == 20
    other = replace(fit.model, priors={"amount_inflation": Prior("Normal", mu=0.03, sigma=0.1)})
    with pytest.raises(br.InputError, match="checksums.*other priors"):
        br.Fit.from_idata(other, fit.claims, thinned)
    payments = fit.claims._payments
    dearer = replace(fit.claims, _payments=payments.assign(amount=payments["amount"] + 0.01 * (payments.index == 0)))
    with pytest.raises(br.InputError, match="checksums.*other claims"):
        br.Fit.from_idata(fit.model, dearer, thinned.copy().drop_nodes("observed_data"))
    edited = thinned.copy(deep=True)
    edited["posterior"]["amount_inflation"] += 1e-4
    with pytest.raises(br.InputError, match="changed after sampling"):
        br.Fit.from_idata(fit.model, fit.claims, edited)
