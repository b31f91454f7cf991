"""Fits of every shipped model, with their draws, as a release wrote them. Never write them again."""

import lzma

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.catalogue import model_names
from tests.helpers import ROOT

STORED = ROOT / "tests" / "stored"


def opened(name, folder):
    (folder / "fit.nc").write_bytes(lzma.decompress((STORED / f"{name}.nc.xz").read_bytes()))
    return br.load_fit(folder / "fit.nc")


def assert_same_draws(fit, name, folder):
    fit.predict(random_seed=1).export(folder / "draws.csv")
    then = pd.read_csv(STORED / f"{name}.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "draws.csv")[then.columns], then, rtol=1e-9)


@pytest.mark.parametrize("name", model_names())
def test_a_stored_fit_of_each_model_opens_whole_and_predicts_as_it_did(name, tmp_path):
    fit = opened(f"models/{name}", tmp_path)
    claims, posterior = fit.claims, fit.idata["posterior"]
    assert (fit.model.name, posterior.sizes["chain"], posterior.sizes["draw"]) == (name, 2, 10)
    book = (293, 60, 1_084_412.88) if name == "dynamic" else (147, 26, 432_806.03)
    assert (claims.n_claims, claims.n_open, claims.total_paid) == pytest.approx(book)
    assert claims.audit.reconciliation["amount"].iloc[-1] == pytest.approx(claims.total_paid)
    assert claims.case_reserve is None and claims.evaluation_dates == () and fit.warnings
    assert all(np.isfinite(terms).all() for terms in fit.compute_log_likelihood()["log_likelihood"].values())
    assert_same_draws(fit, f"models/{name}", tmp_path)
    fit.save(tmp_path / "again.nc")
    assert_same_draws(br.load_fit(tmp_path / "again.nc"), f"models/{name}", tmp_path)


def test_the_stored_default_has_every_feature_of_a_ledger(tmp_path):
    fit = opened("models/dynamic", tmp_path)
    assert fit.claims.covariates == ("lawyer",) and list(fit.claims._exposure["exposure"]) == [90, 100, 115]
    assert list(fit.predict(random_seed=1).draws["segment"]) == ["glass", "injury"]
    assert "37 payments follow a closing" in fit.notes[0] and "55 payments are recoveries" in fit.notes[1]


def test_a_stored_fit_of_loss_runs_opens_whole_and_predicts_as_it_did(tmp_path):
    fit = opened("fit-format-3", tmp_path)
    claims, book = fit.claims, (172, 45, 496_278, 150_990)
    assert (claims.n_claims, claims.n_open, claims.total_paid, claims.case_reserve) == pytest.approx(book)
    assert tuple(claims.audit.runs.iloc[-1, :4]) == pytest.approx(book) and len(claims.evaluation_dates) == 9
    earlier = claims.as_of("2021-08-31")  # two claims are open again on this date
    assert (earlier.n_open, earlier.case_reserve) == (54, pytest.approx(213_460))
    assert_same_draws(fit, "fit-format-3", tmp_path)


def test_a_stored_fit_in_steps_opens_whole_and_predicts_as_it_did(tmp_path):
    fit = opened("steps-format-3", tmp_path)
    assert fit.plan.draws_estimates and {"revision_coefficients", "amount_level"} <= set(fit.idata["posterior"])
    assert_same_draws(fit, "steps-format-3", tmp_path)
