import numpy as np
import pytest

import bayes_reserve as br
from models import zhang_2019 as paper
from tests.development.plain import assert_same_density, densities
from tests.helpers import (
    QUICK,
    assert_mean,
    assert_same_likelihood,
    book,
    claim_histories,
    coarsen,
    evaluate,
    open_claims,
    plant,
)


def model(**settings):
    return br.Model(development=br.development.PiecewiseHazards(**settings), severity=br.severity.Lognormal())


PLAIN = br.Model(development=paper.Piecewise(cuts_months=(2, 9)), severity=br.severity.Unit())


@pytest.mark.parametrize("period", ["D", "W", "M"])
def test_the_log_density_is_that_of_the_plain_file(period):
    """The valuation date cuts a week."""
    claims = br.read_claims(coarsen(book(claims_per_year=30), period), valuation_date="2022-12-31")
    assert_same_density(model(cuts_months=[2, 9]), PLAIN, claims, "development", {"development": 1e-6})


def test_the_smooth_prior_leaves_the_likelihood_as_it_is():
    claims = br.read_claims(book(claims_per_year=30), valuation_date="2022-12-31")
    _, found = evaluate(model(cuts_months=[2, 9], prior="smooth"), claims, "development")
    plain = densities(PLAIN, claims, "development")
    assert_same_likelihood(found, lambda values: plain(values)[1])


def test_the_plain_file_refuses_cuts_out_of_order():
    claims = br.read_claims(book(claims_per_year=30), valuation_date="2022-12-31")
    with pytest.raises(br.InputError, match="rising cut points"):
        br.Model(development=paper.Piecewise(cuts_months=(9, 2)), severity=br.severity.Unit()).build(claims)


def test_simulated_rbns_has_the_closed_form_mean():
    claims = br.read_claims(open_claims(100), valuation_date="2022-12-31")
    hazard = np.array([[2.0, 0.5], [0.6, 0.3], [0.4, 0.2]])
    fit = plant(model(cuts_months=[13]), claims, hazard=hazard, amount_mu=1.0, amount_sigma=0.5)
    # The claims are a month old: a year under the first hazards, and then the second for ever.
    first_year, later = 2.6 * (1 - np.exp(-1)), np.exp(-1) * 0.8 / 0.5
    size = 100 * np.exp(1.125)
    assert_mean(fit.predict(horizon_months=12, random_seed=1).total(), size * first_year, 5)
    assert_mean(fit.predict(random_seed=1).total(), size * (first_year + later), 5)


@pytest.mark.parametrize("prior", ["independent", "smooth"])
def test_the_posterior_matches_events_over_exposure(prior):
    claims = br.read_claims(book(claims_per_year=1500), valuation_date="2022-12-31")
    posterior = model(cuts_months=[6], prior=prior).fit(claims, **QUICK).idata["posterior"]["hazard"]
    histories = [history for history in claim_histories(claims) if history[0] >= 183]
    years = sum(end - 183 + (0.5 if closed else 1) for end, closed, _ in histories) / 365.25
    nil = sum(closed and end not in paid for end, closed, paid in histories)
    found = posterior.sel(event_type="closing without payment").isel(age_interval=1)
    assert float(found.mean()) == pytest.approx(nil / years, rel=0.03)
    assert float(found.std()) == pytest.approx(np.sqrt(nil) / years, rel=0.35)


def test_an_event_type_never_seen_is_never_forecast():
    claims = br.read_claims(book(hazard=[0, 1.5, 0.5]), valuation_date="2022-12-31")
    fit = model().fit(claims, **QUICK)
    assert "no payment" in fit.notes[0]
    assert fit.predict(random_seed=1).draws["event_count"].sel(event_type="payment").sum() == 0


@pytest.mark.parametrize("either", [model(), PLAIN])
def test_it_needs_closing_dates(either):
    claims = br.read_claims(book().drop(columns="close_date"), valuation_date="2022-12-31")
    with pytest.raises(br.InputError, match="needs closing dates"):
        either.build(claims)
