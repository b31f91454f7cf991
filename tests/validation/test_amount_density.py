"""The longer checks that the default's amounts have one density."""

import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc_extras.prior import Prior
from scipy import stats

import bayes_reserve as br
from bayes_reserve.evaluation.replicates import amounts_again
from bayes_reserve.regression import amount_watch
from tests.books import make_book
from tests.helpers import QUICK, assert_gradient, assert_same_likelihood, evaluate, plant, shared, stated
from tests.severity.test_one_density import (
    MODEL,
    SIMPLE,
    lognormal,
    mixed_book,
    one_payment_each,
    pilot_of,
    read,
    slow_log_densities,
    to_watch,
)


@pytest.fixture(scope="module")
def claims():
    return mixed_book()


def test_watched_payments_have_that_density_however_far_the_parameters_stray(claims, monkeypatch):
    monkeypatch.setattr(amount_watch, "FEW", np.inf)
    plan, found = evaluate(MODEL, claims, "amount", spread=10)
    slow = slow_log_densities(plan, "amount")
    assert_same_likelihood(found, lambda values: slow(values).sum(), 1e-3)


def test_the_likelihood_holds_under_priors_that_the_data_dispute():
    priors = {"amount_level": Prior("Normal", mu=6, sigma=0.001), "amount_skew": Prior("Beta", alpha=20, beta=180)}
    plan, found = evaluate(replace(MODEL, priors=priors), one_payment_each(lognormal, years=2, duration=30), "amount")
    slow = slow_log_densities(plan, "amount")
    assert_same_likelihood(found, lambda values: slow(values).sum(), 1e-3)


def test_loo_scores_that_density():
    claims = one_payment_each(lambda rng, n: lognormal(rng, n) * rng.choice([1, 20], n, p=[0.99, 0.01]), years=2)
    plan, [(values, _)] = evaluate(MODEL, claims, "amount", points=1)
    fit = plant(MODEL, claims, 2, **stated(MODEL, claims, {"amount_shape": 1}) | values)
    scored = fit.compute_log_likelihood()["log_likelihood"]["amounts"][0, 0].to_numpy()
    assert values["amount_skew"].min() > 0.2
    assert np.sort(scored) == pytest.approx(np.sort(slow_log_densities(plan, "amount")(values)), abs=1e-6)


@pytest.mark.parametrize(
    ("amounts", "is_skewed"),
    [
        (lognormal, True),
        (lambda rng, n: rng.gamma(2, size=n), False),
        (lambda rng, n: np.maximum(rng.gamma(1, size=n), 1), False),
        (lambda rng, n: np.minimum(lognormal(rng, n), 200), False),
    ],
    ids=["lognormal", "gamma", "on a floor", "under a limit"],
)
def test_closing_payments_are_skewed_where_that_keeps_their_mean_and_finds_their_variance(amounts, is_skewed):
    fit = SIMPLE.fit(one_payment_each(amounts, per_year=2000), **QUICK)
    assert ("amount_skew" in fit.idata["posterior"]) == is_skewed
    seen, again = amounts_again(fit)
    assert again.mean() == pytest.approx(seen.mean(), rel=0.015)
    if is_skewed:
        # Capped, since a few giants would decide either variance.
        seen, again = (np.minimum(each, 10 * seen.mean()) for each in (seen, again))
        assert again.var() == pytest.approx(seen.var(), rel=0.1)
        assert seen.var() > 1.3 * stats.gamma(*stats.gamma.fit(seen, floc=0)).var()


def test_the_share_of_amounts_that_are_scored_one_by_one_falls_as_a_book_grows():
    small, large = (pilot_of(one_payment_each(lognormal, per_year=count)) for count in (500, 30_000))
    assert to_watch(large).mean() < min(to_watch(small).mean() / 3, 0.15)


def test_the_gradient_holds_for_a_sample_with_its_tilt(claims, monkeypatch):
    monkeypatch.setattr(amount_watch, "SAMPLE_RANGE", (100, 100))
    assert_gradient(MODEL, claims, "amount")


def test_equal_amounts_fit_with_a_note_and_no_warning():
    claims = read(make_book(years=3).eval("amount = 0 * amount + 500"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", br.ReserveWarning)
        fit = MODEL.fit(claims, random_seed=1, progressbar=False)
    assert "100% of the payments are of just one amount" in " ".join(fit.notes)
    assert fit.sampling.loc["amount", "steps_per_draw"].max() < 32
    again = amounts_again(fit)[1]
    assert again.mean() == pytest.approx(500, rel=0.005)
    assert np.median(again.std(1)) == pytest.approx(500 / np.sqrt(200), rel=0.1)


def test_replicates_of_travel_have_its_mean_log_amount():
    claims = br.read_claims(shared("portfolios/travel.csv.gz"), valuation_date="2019-12-31")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReserveWarning)
        fit = SIMPLE.fit(claims, **QUICK)
    seen, again = (np.log(amounts).mean(-1) for amounts in amounts_again(fit))
    with SIMPLE.build(claims):
        drawn = pm.sample_posterior_predictive(fit.idata, var_names=["amount_sums"], random_seed=1, progressbar=False)
    by_stage = drawn["posterior_predictive"]["amount_sums"].to_numpy()[..., :3].reshape(-1, 3)
    misses = (by_stage.mean(0) - fit.idata["observed_data"]["amount_sums"].to_numpy()[:3]) / by_stage.std(0)
    assert np.abs(misses).max() < 2, misses
    assert abs(again.mean() - seen) < 2 * again.std()
