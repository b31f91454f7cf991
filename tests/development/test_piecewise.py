import numpy as np
import pytest
from pymc_extras.prior import Prior

import bayes_reserve as br
from bayes_reserve.development.piecewise import data_intervals
from bayes_reserve.development.pools import pools_of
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
    ledger,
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


FULL, QUIET, THIN, EMPTY = [9000, 60, 20, 20], [9000, 0, 0, 0], [200, 1, 0, 1], [0, 0, 0, 0]


@pytest.mark.parametrize("rule", [pools_of, paper.pools])
@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([FULL, FULL, EMPTY, EMPTY], [0, 1, 1, 1]),
        ([FULL, FULL, THIN], [0, 1, 1]),
        ([FULL, THIN, FULL], [0, 0, 1]),
        ([THIN, FULL, FULL], [0, 0, 1]),
        ([QUIET, FULL, QUIET, FULL, QUIET], [0, 1, 2, 3, 4]),  # a long time without events is data
        ([FULL, [200, 30, 0, 1], FULL, [200, 30, 0, 1]], [0, 1, 2, 2]),  # payments do not tell when the run-off ends
        ([THIN, THIN], [0, 0]),
    ],
)
def test_an_interval_with_too_little_data_joins_a_neighbour(rule, counts, expected):
    assert rule(np.array(counts, float)).tolist() == expected


def test_the_plain_file_pools_as_the_block_does():
    claims, cuts = br.read_claims(book(claims_per_year=30), valuation_date="2022-12-31"), (2, 2.1, 6, 30, 48)
    plain = br.Model(development=paper.Piecewise(cuts_months=cuts), severity=br.severity.Unit())
    assert_same_density(model(cuts_months=cuts), plain, claims, "development", {"development": 1e-6})


@pytest.mark.parametrize(
    ("prior", "priors", "is_shared"),
    [
        ("independent", {}, True),
        ("smooth", {}, True),
        ("independent", {"hazard": Prior("LogNormal", mu=0, sigma=3)}, True),
        ("independent", {"hazard": Prior("LogNormal", mu=[0, 0, -1], sigma=0.1)}, False),
    ],
)
def test_an_empty_interval_has_its_neighbours_hazards_unless_the_user_states_its_own(prior, priors, is_shared):
    block = br.development.PiecewiseHazards(cuts_months=[6, 48], prior=prior)
    own = br.Model(development=block, severity=br.severity.Unit(), priors=priors)
    plan, found = evaluate(own, br.read_claims(book(), valuation_date="2022-12-31"), "development", points=1)
    first, second, last = found[0][0]["hazard"].T
    assert np.allclose(last, second) == is_shared and not np.allclose(first, second)
    assert "from month 6 on" in plan.all_notes()[0]


def test_the_default_intervals_leave_none_without_data():
    days = np.datetime_as_string(np.datetime64("2022-01-01") + np.arange(40))
    at_once = [(day, day, day, day, day, 5.0) for day in days]
    for reported, expected in (("2022-12-30", [0]), ("2022-06-30", [0, 1])):
        frame = ledger(*at_once, ("open", reported, reported, None, None, None))
        history = model()._plan(br.read_claims(frame, valuation_date="2022-12-31")).history
        assert data_intervals(history).tolist() == expected


@pytest.mark.parametrize(
    ("data", "cuts", "warns"), [("data2", [3], True), ("data2", None, False), ("data1", [6], False)]
)
def test_a_first_interval_too_wide_for_the_early_closings_is_warned_of(data, cuts, warns):
    frame = br.Model.load("weibull-hazards").simulate(f"zhang-2019-{data}", start="2018-01-01", random_seed=1)
    plan = model(cuts_months=cuts)._plan(br.read_claims(frame, valuation_date="2018-12-31")).lay_out()
    assert any("first interval" in warning for warning in plan.all_warnings()) == warns
