"""The movement on every model; its Monte Carlo errors; and that experience has no bias where the model is true."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve.blocks.paths import PATH
from bayes_reserve.catalogue import model_names
from bayes_reserve.claims.clock import to_dates
from bayes_reserve.claims.history import CLOSING_WITH_PAYMENT, NOTHING, PAYMENT
from bayes_reserve.errors import quietly
from bayes_reserve.yearend.movement_carry import carried
from bayes_reserve.yearend.movement_values import CLOSING, KNOWN, Valuer
from tests.helpers import book, coarsen, plant
from tests.test_stored_models import opened
from tests.yearend.test_movement import moved
from tests.yearend.test_movement_models import assert_opens_and_closes, by_another_model, predicted

FUTURES = 100
STORED = [*(f"models/{name}" for name in model_names()), "fit-format-3", "steps-format-3"]


@pytest.mark.parametrize("name", STORED)
def test_every_model_can_open_or_close_a_movement(name, tmp_path):
    assert_opens_and_closes(opened(name, tmp_path))


def test_the_error_of_a_step_is_its_spread_over_seeds():
    model = br.Model(development=br.development.PiecewiseHazards(cuts_months=()), severity=br.severity.Lognormal())
    frame, values = coarsen(book(claims_per_year=40, end="2023-12-31"), "W"), {"amount_mu": 6, "amount_sigma": 0.8}
    with quietly():  # both dates cut a week
        claims = [br.read_claims(frame, valuation_date=date) for date in ("2022-06-30", "2022-08-31")]
    fits = [plant(model, each, 100, hazard=[[3.0], [1.5], [0.5]], **values) for each in claims]
    found = [moved(*(predicted(fit, random_seed=2 * n + i) for i, fit in enumerate(fits))).steps for n in range(25)]
    amounts, errors = (pd.concat([steps[name] for steps in found], axis=1) for name in ("amount", "mcse"))
    assert amounts.std(axis=1).to_numpy() == pytest.approx(errors.mean(axis=1).to_numpy(), rel=0.45)
    assert abs(amounts.loc["refit"].mean()) < 3 * errors.loc["refit"].mean() / 5  # the posterior is the same


def half_a_year_on(reserve, draw, end):
    """The claims as one draw leaves them."""
    claims = reserve.fit.claims
    simulation = reserve.fit.simulation(replace(reserve.simulation.options, end=end, seed=99, draws=FUTURES))
    draws = range(draw, draw + 1)
    moves = np.concatenate(
        [each.copy() for each in simulation.events(draws, simulation.with_reported(draws, np.zeros(0, PATH)))]
    )
    dates = to_dates(simulation.history.clock.first_day(moves["tick"]))
    pays = np.isin(moves["event"], [PAYMENT, CLOSING_WITH_PAYMENT])
    paid = pd.DataFrame({"claim": moves["claim"], "payment_date": dates, "amount": moves["amount"]})[pays]
    table, closes = claims._claims.copy(), moves["event"] >= CLOSING_WITH_PAYMENT
    table.loc[moves["claim"][closes], "close_date"] = dates[closes]
    changes = {
        "_payments": pd.concat([claims._payments, paid]).sort_values(["claim", "payment_date"], ignore_index=True)
    }
    if reserve.fit.plan.draws_estimates:
        left = pd.DataFrame({"claim": moves["claim"], "date": end, "case_reserve": moves["estimate"]})
        estimates = pd.concat([claims._estimates, left[moves["event"] == NOTHING]])
        changes["_estimates"] = estimates.sort_values(["claim", "date"], ignore_index=True)
    return replace(claims, valuation_date=end, _claims=table, **changes)


@pytest.mark.parametrize("inflation", [None, 0.25])
@pytest.mark.parametrize(
    "name", ["models/dynamic", "steps-format-3", "models/weibull-hazards", "models/instalment-hmm"]
)
def test_experience_averages_zero(name, inflation, tmp_path):
    fit = opened(name, tmp_path)
    one = fit.idata["posterior"].to_dataset().isel(chain=[0], draw=[0])
    fit = replace(fit, idata=xr.DataTree.from_dict({"posterior": one}))
    end = fit.claims.valuation_date + pd.offsets.MonthEnd(6)
    many, few = (predicted(fit, draws=draws, inflation=inflation, max_age_years=10) for draws in (3_000, 10))
    valuer = Valuer(few, by_another_model(fit, half_a_year_on(few, 0, end)), fit.claims.valuation_date)

    def held(simulation):
        values = valuer.value("earlier", simulation, few.basis, np.full(fit.claims.n_claims, KNOWN))
        return values.of(CLOSING, KNOWN).draws["earlier"]

    expected, found = held(many.simulation), []
    for draw in range(FUTURES):
        reserve = replace(few, simulation=fit.simulation(replace(few.simulation.options, seed=draw)))
        found.append(held(carried(reserve, half_a_year_on(few, draw, end))[0]).mean())
    error = np.sqrt(np.var(found) / FUTURES + expected.var() / expected.size) / expected.mean()
    print(f"{name}, inflation {inflation}: {np.mean(found) / expected.mean() - 1:+.1%}, with an error of {error:.1%}")
    assert error < 0.05 and np.mean(found) == pytest.approx(expected.mean(), rel=3 * error)
