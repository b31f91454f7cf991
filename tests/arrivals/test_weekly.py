"""Weekly dates, short delays and waves in the volume, at the posterior mode."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.arrivals.grid_cells import observed_cells
from bayes_reserve.regression.counts import poisson_family
from bayes_reserve.regression.design import Design, pool
from bayes_reserve.regression.laplace import find_pilot
from bayes_reserve.regression.terms import predictor
from tests.helpers import assert_mean, plant
from tests.slow_dynamic import linear
from tests.weekly_books import DELAYS, day_of, waves, weekly_book

MODEL = br.Model(arrivals=br.arrivals.Dynamic(), severity=br.severity.Unit())
LAST = 129
STEADY = np.full(LAST + 10, 200.0)
LATE = 200 * DELAYS @ np.arange(len(DELAYS))  # of the steady book, at a week's end


def at_the_mode(claims):
    plan = MODEL._plan(claims).lay_out()
    layout = plan.layouts["arrivals"]
    regression = layout.regression
    cells, counts, exposure = pool(regression, *observed_cells(plan.history, layout))
    design = Design(regression, cells)
    pilot = find_pilot(design, poisson_family(counts, exposure))
    levels = np.split(design.mean + design.basis @ pilot.coefficients, design.level_bounds[1:-1])
    levels[0] = levels[0] - regression.offset
    values = {term.name: own if term.keys else own[0] for term, own in zip(regression.terms, levels, strict=True)}
    return plan.history, layout, values | {"arrivals_scales": pilot.scales[[t.learnt for t in regression.terms]]}


def late_counts(claims, values):
    fit = plant(MODEL, claims, 400, **values, nil_probability=0.5)
    return fit.predict(horizon_months=3, random_seed=1).draws["late_count"].sum(["accident_period", "payment_period"])


@pytest.mark.parametrize("days", [1, 4, 7])
def test_a_ledger_cut_by_its_weekly_dates_has_the_same_late_count_on_any_day_of_the_week(days):
    claims = br.read_claims(weekly_book(STEADY), valuation_date=day_of(LAST, days))
    _, layout, values = at_the_mode(claims)
    assert float(late_counts(claims, values).mean()) == pytest.approx(LATE, rel=0.07)
    assert ("that week as complete" in " ".join(layout.warnings)) == (days < 7)


def test_a_ledger_extracted_in_mid_week_still_has_the_rest_of_the_week_to_come():
    frame, share = weekly_book(STEADY), 3 / 7
    chance = np.where(frame.accident_date == day_of(LAST, 1), share**2, share)
    is_in = (frame.report_date < day_of(LAST, 1)) | (np.random.default_rng(1).random(len(frame)) < chance)
    claims = br.read_claims(frame[is_in], valuation_date=day_of(LAST, 3))
    _, layout, values = at_the_mode(claims)
    last_week = 200 * share * (1 - DELAYS[0] * share)
    earlier = LATE - 200 * (1 - DELAYS[0]) * share
    assert float(late_counts(claims, values).mean()) == pytest.approx(last_week + earlier, rel=0.07)
    assert "that week as partial" in " ".join(layout.warnings)


def test_daily_dates_read_as_weeks_leave_no_doubt_that_the_week_is_partial():
    frame = weekly_book(STEADY / 10)
    shift = pd.to_timedelta(frame.claim_id % 7, unit="D")
    frame = frame.assign(**{name: frame[name] + shift for name in frame if name.endswith("_date")})
    claims = br.read_claims(frame, valuation_date=day_of(LAST, 6), resolution="week")
    layout = MODEL._plan(claims).lay_out().layouts["arrivals"]
    assert not layout.whole_ticks and "inside a week" not in " ".join(layout.warnings)
    assert layout.tick_factors is None  # the book is steady


def test_waves_in_accidents_are_not_taken_for_changes_in_reporting():
    claims = br.read_claims(weekly_book(waves(LAST + 10, 0)), valuation_date=day_of(LAST, 7))
    _, layout, values = at_the_mode(claims)
    scales = dict(zip(layout.regression.learnt, values["arrivals_scales"], strict=True))
    assert scales["arrivals_report_shock"] < 0.05 and scales["arrivals_report_drift"] < 0.2


def test_the_likelihood_and_the_simulator_weigh_each_week_alike():
    claims = br.read_claims(weekly_book(waves(LAST + 10, 0)), valuation_date=day_of(LAST, 2))
    history, layout, values = at_the_mode(claims)
    assert layout.whole_ticks
    assert np.add.reduceat(layout.tick_factors, layout.accident_edges[:-1] - history.start) == pytest.approx(
        np.diff(layout.accident_edges)
    )
    axes = {"accident": range(history.start, history.last + 1), "delay": range(layout.delay_edges[-1])}
    pairs = (
        pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False).eval("report = accident + delay")
    )
    for feature, name in {"accident_period": "accident", "delay_band": "delay", "report_period": "report"}.items():
        pairs[feature] = np.searchsorted(getattr(layout, f"{name}_edges")[:-1], pairs[name], side="right") - 1
    values = values | {name: 0 * v for name, v in values.items() if name.startswith(("arrivals_rep", "arrivals_sca"))}
    means = np.exp(linear(layout.regression, values, pairs)) * layout.tick_factors[pairs.accident - history.start]
    means, is_seen = np.asarray(means), (pairs.report <= history.last).to_numpy()

    cells, _, exposure = observed_cells(history, layout)
    rates = np.exp(predictor(layout.regression, {name: np.array([v]) for name, v in values.items()}, cells))[0]
    assert np.bincount(cells["report_period"], rates * exposure) == pytest.approx(
        np.bincount(pairs.report_period[is_seen], means[is_seen])
    )
    assert_mean(late_counts(claims, values), means[~is_seen].sum())
