"""The movement between stored fits of every model and engine."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.errors import quietly
from bayes_reserve.reserve.tally import tally
from bayes_reserve.yearend.movement_carry import carried
from tests.helpers import plant
from tests.test_stored_models import opened
from tests.yearend.test_movement import RBNS_ONLY, judged, moved, steps_of


def predicted(fit, **options):
    with quietly():
        return fit.predict(**{"random_seed": 1} | options)


def by_another_model(fit, claims):
    model = replace(RBNS_ONLY, severity=fit.model.severity) if fit.plan.severity.counts_payments else RBNS_ONLY
    return predicted(plant(model, claims, draws=2, first=100))


def after_silence(claims, months=4):
    date = claims.valuation_date + pd.offsets.MonthEnd(months)
    return replace(
        claims, valuation_date=date, evaluation_dates=claims.evaluation_dates and (*claims.evaluation_dates, date)
    )


def with_claims(fit, claims):
    """The same posterior and layouts."""
    layouts = fit.plan.stored_layouts()
    plan = fit.model._plan(claims, layouts)
    plan.restore_layouts(layouts)
    return replace(fit, claims=claims, plan=plan)


@pytest.mark.parametrize("name", ["models/truncation", "models/hawkes"])
def test_a_model_of_one_part_can_open_or_close_a_movement(name, tmp_path):
    assert_opens_and_closes(opened(name, tmp_path))


def assert_opens_and_closes(fit):
    reserve = predicted(fit, period="month", max_age_years=8)
    if fit.plan.has_rbns:  # carried to its own claims, a fit gives its own draws
        again = tally(carried(reserve, fit.claims)[0])["rbns"]
        assert again.sum(again.dims[2:]).to_numpy() == pytest.approx(reserve.total("rbns").to_numpy())
    same = moved(reserve, reserve)
    assert steps_of(same) == {} and same.steps["mcse"].iloc[1:-1].max() < 1e-6

    found = moved(reserve, by_another_model(fit, after_silence(fit.claims)))
    due = reserve.summary("payment_period", quantiles=())["mean"].iloc[:4].sum()
    assert -found.steps.loc["expected payments", "amount"] == pytest.approx(due)
    assert found.payments.loc["total", "actual"] == 0 and "restated history" not in steps_of(found)
    assert any("includes the change from" in note for note in found.notes)

    with quietly():
        before = fit.claims.as_of(fit.claims.valuation_date - pd.offsets.MonthEnd(12))
    found = moved(by_another_model(fit, before), reserve)
    assert "restated history" not in steps_of(found)
    if not fit.plan.severity.counts_payments:
        assert found.claims["paid"].sum() == pytest.approx(fit.claims.total_paid - before.total_paid)


@pytest.mark.parametrize("name", ["models/dynamic", "steps-format-3"])
def test_one_restated_claim_moves_alone_and_the_refit_does_not(name, tmp_path):
    fit = opened(name, tmp_path)
    claims, reserve = fit.claims, predicted(fit, draws=20)
    paying = claims._claims.index.isin(claims._payments["claim"]) & claims._claims["close_date"].isna()
    claim = reserve.by_claim()["mean"][paying.to_numpy()].idxmax()
    position = claims._claims.index[claims._claims["claim_id"] == claim][0]
    payments = claims._payments.assign(amount=lambda rows: rows.amount * np.where(rows.claim == position, 9, 1))
    later = predicted(with_claims(fit, replace(claims, _payments=payments)), draws=20)
    found = moved(reserve, later)
    change = later.by_claim()["mean"][claim] - reserve.by_claim()["mean"][claim]
    assert change and steps_of(found) == pytest.approx({"restated history": change})
    assert list(found.tables()["Claims that moved most"].index) == [str(claim)]


def test_a_prior_is_an_assumption_only_when_it_changes(tmp_path):
    fit = opened("models/marked-poisson", tmp_path)
    plain = predicted(fit, layer=(3000, None))
    year = str(plain.draws["accident_period"].to_numpy()[-1])
    prior = judged("priors", period=year, ultimate=5e6, sd=1e2)
    loaded = predicted(fit, layer=(3000, None), judgement=prior)
    assert loaded.prior_effects[0].bulk > 1e4
    change = float(loaded.total().mean() - plain.total().mean())
    assert steps_of(moved(plain, loaded)) == pytest.approx({"changed assumptions": change})
    assert steps_of(moved(loaded, plain)) == pytest.approx({"changed assumptions": -change})
    assert steps_of(moved(loaded.net.discount(0.05), loaded.net.discount(0.05))) == {}
    # Nothing is paid, so the tight prior puts back all that was expected to be.
    later = predicted(with_claims(fit, after_silence(fit.claims)), judgement=prior)
    found = moved(loaded, later)
    assert found.assumptions.empty and found.by_accident_period.loc[year, "expected payments"] < -1e4
    assert found.by_accident_period.loc[year].iloc[1:-1].sum() == pytest.approx(0, abs=3e3)


def test_a_segment_that_the_earlier_fit_never_saw_is_flagged_and_leaves_the_others_their_codes(tmp_path):
    fit = opened("models/dynamic", tmp_path)
    reserve, table = predicted(fit), fit.claims._claims
    renamed = table.assign(segment=table["segment"].astype(str).mask(table.index < 3, "a new one"))
    simulation, warnings = carried(reserve, replace(fit.claims, _claims=renamed, _exposure=None))
    assert (simulation.reported["segment"] == reserve.simulation.reported["segment"]).all()
    assert len(warnings) == 1 and warnings[0].startswith("3 claims have a segment that the earlier fit never saw")


def test_later_data_that_the_earlier_fit_cannot_read_are_refused(tmp_path):
    fit = opened("steps-format-3", tmp_path)
    later = by_another_model(fit, replace(after_silence(fit.claims), _estimates=None))
    with pytest.raises(br.InputError, match="reads a history of case estimates"):
        moved(predicted(fit), later)


def test_loss_runs_without_the_earlier_date_still_give_the_payments_since(tmp_path):
    fit = opened("fit-format-3", tmp_path)
    runs = fit.claims.evaluation_dates
    with quietly():
        before = fit.claims.as_of(runs[-2])
    thinned = replace(fit.claims, evaluation_dates=(*runs[:-2], runs[-1]))
    found = moved(by_another_model(fit, before), by_another_model(fit, thinned))
    assert "have no loss run on" in found.warnings[0]
    assert found.claims["paid"].sum() == pytest.approx(fit.claims.total_paid - before.total_paid)
