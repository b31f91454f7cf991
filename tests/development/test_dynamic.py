import numpy as np
import pytest

import bayes_reserve as br
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.development import spells
from bayes_reserve.regression import counts, terms
from tests.books import make_book, with_recoveries_and_reopenings
from tests.helpers import assert_gradient, assert_mean, assert_same_likelihood, coarsen, evaluate, plant
from tests.slow_dynamic import linear, states

MODEL = br.Model(development=br.development.Dynamic(), severity=br.severity.Unit())
WITH_AMOUNTS = br.Model(development=br.development.Dynamic(), severity=br.severity.Dynamic())


@pytest.mark.parametrize("period", ["D", "M"])
@pytest.mark.parametrize("part", ["closing", "outcome", "payment", "reopening"])
def test_the_collapsed_likelihood_is_that_of_each_claim_and_tick(part, period, monkeypatch):
    frame = with_recoveries_and_reopenings(make_book(years=2, per_year=110, duration=90, nil=0.3))
    claims = br.read_claims(coarsen(frame, period), valuation_date="2022-12-31")
    monkeypatch.setattr(spells, "FIRST_ROOM", 100)  # so that the table of cells has to grow
    plan, found = evaluate(WITH_AMOUNTS, claims, part)
    layout = plan.layouts["development"]
    after = layout.after_closing
    bands, regression = (after.bands, after.part) if part == "reopening" else (layout.bands, layout.parts[part])
    ticks = states(plan.history, bands)
    ticks = ticks[ticks.is_closed == (part == "reopening")]
    if part == "reopening":
        ticks = ticks.assign(kind=2 * ticks.was_reopened)
    ticks = {"closing": ticks, "outcome": ticks[ticks.closes]}.get(part, ticks[~ticks.closes])
    happened = {"closing": ticks.closes, "outcome": ticks.pays == (layout.rare_closing == 2)}.get(part, ticks.pays)

    def slow(values):
        rate = np.exp(linear(regression, values, ticks))
        return np.where(happened, np.log(1 - np.exp(-rate)), -rate).sum()

    assert_same_likelihood(found, slow, 0.01)
    monkeypatch.setattr(counts, "SLOW_RATE", 1e-12)
    assert_same_likelihood(evaluate(WITH_AMOUNTS, claims, part)[1], slow, 1e-5)
    assert_gradient(WITH_AMOUNTS, claims, part)


def flat(claims, **values):
    """A fit with no effects but those given."""
    layout = MODEL._plan(claims).lay_out().layouts["development"]
    parts = [*layout.parts.values(), *([layout.after_closing.part] if layout.reopens else [])]
    zeros = {name: value for part in parts for name, value in StatedValues({}).effects(part).items()}
    return plant(MODEL, claims, **zeros | values), layout


def test_simulated_payments_have_the_closed_form_mean():
    claims = br.read_claims(make_book(years=2, per_year=200), valuation_date="2022-12-31")
    fit, layout = flat(
        claims, closing_level=np.log(2), payment_level=np.log(3), payment_once_paid=np.log(2), outcome_level=-1.0
    )
    assert layout.rare_closing == 3
    frame = claims.to_frame()
    has_paid = frame[frame.close_date.isna()].groupby("claim_id").amount.count() > 0
    stays, first, later = np.exp(-2 / 365.25), 1 - np.exp(-3 / 365.25), 1 - np.exp(-6 / 365.25)
    once_paid = stays * later / (1 - stays)
    unpaid = stays * first * (1 + once_paid) / (1 - stays * (1 - first))
    expected = np.where(has_paid, once_paid, unpaid).sum() + len(has_paid) * np.exp(-np.exp(-1))
    assert_mean(fit.predict(random_seed=1).total(), expected)


def test_closed_claims_reopen_at_their_hazard():
    claims = br.read_claims(with_recoveries_and_reopenings(make_book(years=3)), valuation_date="2022-12-31")
    fit, _ = flat(claims, closing_level=12.0, payment_level=-30.0, outcome_level=5.0, reopening_level=np.log(0.1))
    assert_mean(
        fit.predict(horizon_months=1, random_seed=1).total(), 0.1 / 365.25 * (31 * claims.n_claims - claims.n_open)
    )


def test_calendar_effects_go_on_moving():
    claims = br.read_claims(make_book(), valuation_date="2022-12-31")
    still, layout = flat(claims)
    names = layout.parts["payment"].learnt
    moving, _ = flat(claims, payment_scales=0.3 * (np.array(names) == "payment_drift"))
    spread = [float(fit.predict(horizon_months=24, random_seed=1).total().std()) for fit in (still, moving)]
    assert spread[1] > 2 * spread[0]


def test_a_walk_goes_on_as_fitted_for_a_year_and_then_levels_off():
    past, future = np.linspace(-1, 0, 5), np.linspace(0, 40, 161)
    walk = terms.walk("drift", "calendar", past, np.ones(4), 0.1)
    values = {"drift": np.zeros((160, 4)), "part_scales": np.ones((160, 1))}
    # With one unit step in each draw, the squares sum to the variance.
    part = terms.Regression(name="part", terms=[walk], offset=0.0, labels={}, groups=[])
    paths = terms.carry_forward(part, walk, values, past, future, np.eye(160))
    variance = (paths**2).sum(0)
    assert variance[:4] == pytest.approx([0.25, 0.5, 0.75, 1])
    assert variance[-1] == pytest.approx(0.125 + 3.5)
