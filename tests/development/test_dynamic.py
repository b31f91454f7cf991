from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.development import spells
from bayes_reserve.evaluation.replicates import developments_again
from bayes_reserve.regression import counts, terms
from tests.books import make_book, with_recoveries_and_reopenings
from tests.helpers import assert_gradient, assert_mean, assert_same_likelihood, coarsen, evaluate, plant, stated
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
    parts = [*layout.fitted.values(), *([layout.after_closing.part] if layout.reopens else [])]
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


def test_a_claim_that_has_reopened_before_has_its_own_hazard():
    frame = with_recoveries_and_reopenings(make_book(years=3))
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    rates = {"reopening_level": -30.0, "reopening_again": 30 + np.log(0.5)}
    fit, _ = flat(claims, closing_level=12.0, payment_level=-30.0, outcome_level=5.0, **rates)
    # This model nets the recoveries, so they reopen nothing.
    reopened = claims.to_frame().query("payment_date > close_date and amount > 0").claim_id.nunique()
    assert_mean(fit.predict(horizon_months=1, random_seed=1).total(), 0.5 / 365.25 * 31 * reopened)


@pytest.mark.parametrize("part", ["payment", "reopening"])
def test_payments_that_no_closing_ends_die_away_past_the_data(part):
    frame = make_book(years=2, per_year=100)
    frame = with_recoveries_and_reopenings(frame) if part == "reopening" else frame.drop(columns="close_date")
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    fit, _ = flat(claims, **{"closing_level": 12.0, "payment_level": -30.0, f"{part}_level": np.log(0.05)})
    ten, twenty = (float(fit.predict(horizon_months=12 * n, draws=200, random_seed=1).total().mean()) for n in (10, 20))
    assert 0 < twenty < 1.05 * ten


def test_simulated_events_follow_every_effect_of_the_likelihood():
    """If they do, no term's score, the sum of its effect times the residuals, is far from zero."""
    frame = make_book(years=2, per_year=300, duration=90, nil=0.3)
    claims = br.read_claims(coarsen(frame, "M"), valuation_date="2022-12-31")
    layout, rng = WITH_AMOUNTS._plan(claims).lay_out().layouts["development"], np.random.default_rng(0)
    values = stated(WITH_AMOUNTS, claims, {"amount_level": 7, "amount_shape": 1})
    for name, part in layout.parts.items():
        values |= {term.name: rng.normal(0, 0.25, values[term.name].shape) for term in part.terms}
        values[f"{name}_level"] = np.array({"closing": 0.3, "outcome": -0.5, "payment": 1.5}[name])
    books = developments_again(plant(WITH_AMOUNTS, claims, 2, **values))[1][:6]
    ticks = pd.concat([states(history, layout.bands) for history in books]).query("not is_closed")
    for name, part in layout.parts.items():
        rows = {"closing": ticks, "outcome": ticks[ticks.closes]}.get(name, ticks[~ticks.closes])
        happened = {"closing": rows.closes, "outcome": rows.pays == (layout.rare_closing == 2)}.get(name, rows.pays)
        chance = 1 - np.exp(-np.exp(linear(part, values, rows)))
        for term in part.terms:
            effect = linear(replace(part, terms=[term], offset=np.zeros(len(rows))), values, rows)
            effect = effect - effect.mean() * bool(term.keys)
            assert abs((happened - chance) @ effect) <= 4 * np.sqrt((chance * (1 - chance)) @ effect**2), term.name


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
