"""The default on loss runs and case estimates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pymc_extras.prior import Prior
from scipy.special import log_softmax

import bayes_reserve as br
from bayes_reserve.arrays import rank_in_run
from bayes_reserve.claims.history import NOTHING, History
from bayes_reserve.regression.choices import ChoiceDesign
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.ledger import as_posterior
from bayes_reserve.reserve.options import Options
from bayes_reserve.stepwise.layout import observe
from bayes_reserve.stepwise.moves import quiet_steps
from bayes_reserve.stepwise.outcomes import CLOSES, FIRST_SHARE, PAYS_NOTHING, Revisions, Settlements
from bayes_reserve.stepwise.panel import Panel, step_ends
from bayes_reserve.stepwise.prices import find_prices
from bayes_reserve.stepwise.reach import Reach
from bayes_reserve.stepwise.states import measures_of, states_at
from tests.helpers import QUICK, assert_gradient, assert_mean, assert_same_likelihood, evaluate
from tests.stepwise.books import END, RBNS_ONLY, as_runs, at_the_mode, book, forecast, still_owed

ledger = cache(book)


def read(frame, **options):
    return br.read_claims(frame, valuation_date=END, **options)


@pytest.fixture(scope="module")
def runs():
    return read(as_runs(ledger(n_claims=500), 12))


def test_a_panel_has_each_claims_state_at_each_run():
    rows = [("a", 2019, "open", 10, 50), ("a", 2020, "closed", 70, 0), ("a", 2021, "closed", 70, 0)]
    rows += [("a", 2022, "open", 65, 20), ("a", 2023, "open", 65, 25)]
    rows += [("b", year, "closed", 5, 0) for year in (2021, 2022, 2023)]
    frame = pd.DataFrame(rows, columns=["claim_id", "evaluation_date", "status", "paid", "case_reserve"])
    frame["accident_date"] = frame["report_date"] = frame.claim_id.map({"a": "2019-03-05", "b": "2021-06-09"})
    movements = History.of(read(frame)).movements
    panel = Panel.of(movements, step_ends(movements, 12))
    assert panel.step.tolist() == [0, 1, 2, 3, 4, 2] and panel.payment.tolist() == [10, 60, 0, -5, 0, 5]
    assert panel.estimate.tolist() == [50, 0, 0, 20, 25, 0] and panel.is_open.tolist() == [1, 0, 0, 1, 1, 0]
    stayed, moved = quiet_steps(panel, np.zeros(1), 1.0)
    assert (stayed[0, :3].tolist(), moved[0, :3].tolist()) == ([2, 1, 0], [0, 1, 0])


def slow_log_chances(choice, coefficients, features):
    """Row by row and term by term, from the formula."""
    found = []
    for row in range(len(features["size"])):
        odds, at = choice.baseline[features[choice.regression.groups[0][0]][row]].copy(), 0
        for term, loadings in zip(choice.regression.terms, choice.loadings, strict=True):
            level = 0
            for key in term.keys:
                level = level * choice.size(key) + features[key][row]
            width = loadings.shape[-1]
            for column, weight in enumerate(term.basis[level]):
                own = loadings if loadings.ndim == 2 else loadings[column]
                first = at + column * width * (loadings.ndim == 2)
                odds += weight * own @ coefficients[first : first + width]
            at += width * (term.basis.shape[1] if loadings.ndim == 2 else 1)
        found.append(log_softmax(odds))
    return np.array(found)


@pytest.mark.parametrize("part", ["revision", "settlement"])
def test_the_likelihood_is_that_of_the_formula(runs, part):
    plan, found = evaluate(RBNS_ONLY, runs, part)
    choice, (features, chosen, _) = plan.parts()[part].keywords.values()

    def slow(values):
        return slow_log_chances(choice, values[f"{part}_coefficients"], features)[np.arange(len(chosen)), chosen].sum()

    assert_same_likelihood(found, slow, 1e-5)
    assert_gradient(RBNS_ONLY, runs, part)


def test_the_information_is_the_derivative_of_the_score(runs):
    choice, observed = RBNS_ONLY._plan(runs).lay_out().parts()["revision"].keywords.values()
    design, rng = ChoiceDesign(choice, choice.regression, *observed), np.random.default_rng(0)
    at, way = rng.normal(0, 0.1, (2, design.basis.shape[1]))

    def family(coefficients):
        return design.family(design.predictor(design.basis @ coefficients))

    change = design.basis.T @ design.margins(family(at - 1e-5 * way)[1] - family(at + 1e-5 * way)[1]) / 2e-5
    assert design.information(family(at)[2]) @ way == pytest.approx(change, abs=1e-4)


def test_the_simulator_agrees_with_a_geometric_series(runs):
    """With no effects of the state, each step multiplies the estimate plus the floor by the same mean."""
    plan, values = at_the_mode(runs)
    layout, closing, share = plan.layouts["development"], 0.3, 0.4
    stage, ratios = layout.later, np.array([0.9, 1.3])
    baseline = np.full(stage.revision.baseline.shape, -60.0)
    baseline[:, 2:4] = 0
    centres = np.zeros(baseline.shape[1])
    centres[2:4] = np.log(ratios)
    settling = np.full(stage.settlement.baseline.shape, -60.0)
    settling[:, [CLOSES, FIRST_SHARE]] = np.log([closing, 1 - closing])
    stage = replace(
        stage,
        revisions=replace(stage.revisions, centres=centres, widths=0 * centres),
        settlements=Settlements(shares=np.append(np.ones(FIRST_SHARE), [share] * (settling.shape[1] - FIRST_SHARE))),
        revision=replace(stage.revision, baseline=baseline),
        settlement=replace(stage.settlement, baseline=settling),
    )
    plan.layouts["development"] = replace(layout, later=stage, basis=replace(layout.basis, floor=1e-6))
    values = {name: 0 * value for name, value in values.items()} | {"future_inflation": np.array(0.0)}
    kept = (1 - closing) * (1 - share)
    growth, paid = ratios.mean() * kept, ratios.mean() * (1 - kept)
    assert_mean(
        forecast(runs, plan, values, 2000).rbns.sum(["accident_period", "payment_period"]),
        runs.case_reserve * paid / (1 - growth),
    )
    two_years = forecast(runs, plan, values, 2000, horizon_months=24, inflation=0.1)
    assert_mean(two_years.case_reserve.sum("accident_period"), runs.case_reserve * growth**2 * 1.1**2)


def test_a_simulated_step_follows_the_fitted_chances(runs):
    plan, values = at_the_mode(runs)
    layout, values["tail_fade"] = plan.layouts["development"], np.array(0.0)
    panel, _, moves = observe(plan.history, layout.basis)
    states = states_at(panel, panel.last_row[panel.is_open[panel.last_row]], plan.history)
    scales = layout.basis.scales(plan.history)
    today = replace(moves, states=states, measures=measures_of(states, states["memory"] + scales.length, scales))
    features = today.features(layout.later.bands.table, plan.history) | {"period": np.full(len(states), -1)}
    coefficients = values["revision_coefficients"]
    at = [term.name for term in layout.later.revision.regression.terms].index("revision_shock")
    coefficients[slice(*layout.later.revision.coefficient_bounds[at : at + 2])] = 0
    chances = np.exp(slow_log_chances(layout.later.revision, coefficients, features))
    classes, floor = layout.later.revisions, layout.basis.floor
    ratios = np.exp(classes.centres) * np.sinh(classes.widths / 2 + 1e-9) / (classes.widths / 2 + 1e-9)
    totals = np.maximum((states["estimate"][:, None] + floor) * ratios - floor, 0)
    drawn = forecast(runs, plan, values, 3000, horizon_months=12, inflation=0.0)
    incurred = drawn.rbns.sum(["accident_period", "payment_period"]) + drawn.case_reserve.sum("accident_period")
    assert_mean(incurred, (chances * totals)[:, 2:].sum())


def test_future_steps_have_shocks_that_all_claims_share(runs):
    plan, values = at_the_mode(runs)
    still, shaken = (
        forecast(runs, plan, values | {"revision_shock_scale": np.array(scale)}, horizon_months=12)
        for scale in (0.0, 1.0)
    )
    spread = [float(drawn.case_reserve.sum("accident_period").std()) for drawn in (still, shaken)]
    assert spread[1] > 1.5 * spread[0]


def test_closed_claims_move_again_with_the_fitted_chance():
    frame = as_runs(ledger(n_claims=500), 12)
    was_closed = frame.groupby("claim_id").status.shift() == "closed"
    pays_again = was_closed & (np.random.default_rng(0).random(len(frame)) < 0.1)
    claims = read(frame.assign(paid=frame.paid + 500 * pays_again.groupby(frame.claim_id).cumsum()))
    plan, values = at_the_mode(claims)
    layout, draws = plan.layouts["development"], range(200)
    simulation = Simulation(plan, as_posterior(values), END, Options(seed=1, draws=len(draws), horizon_months=12))
    closed = simulation.reported[simulation.reported["closed"]]
    paths = next(simulation.events(draws, simulation.with_reported(draws, closed[:0], closed)))
    closed = closed[closed["quiet"] < layout.revival.size("quiet")]
    paid = np.searchsorted(layout.later.bands.edges["paid"], 1 + closed["real_sum"] / layout.basis.floor, "right") - 1
    features = {"size": paid, "paid": np.maximum(paid, 0), "quiet": closed["quiet"]}
    chances = np.exp(slow_log_chances(layout.revival, values["revival_coefficients"], features))[:, 1]
    assert_mean(np.bincount(paths["draw"], paths["memory"] > plan.history.now + 1), chances.sum())


@pytest.mark.parametrize(("kind", "tolerance"), [("fair", 0.1), ("exact", 0.04), ("flat", 0.12), ("strengthened", 0.1)])
def test_estimates_of_any_kind_lead_to_what_was_owed(kind, tolerance):
    frame = ledger(kind)
    claims = read(frame)
    plan, values = at_the_mode(claims)
    assert float(forecast(claims, plan, values).rbns.sum()) / 200 == pytest.approx(still_owed(frame), rel=tolerance)
    assert plan.layouts["development"].basis.prices.shifts == pytest.approx([1.3] * (kind == "strengthened"), abs=0.02)


def test_estimates_are_left_out_if_useless_undated_or_unwanted_and_the_fit_says_why():
    frame, default = ledger(n_claims=500), br.Model.load()
    today = frame[frame.payment_date <= END].assign(close_date=frame.close_date.where(frame.close_date <= END))
    today = today.assign(case_reserve=today.groupby("claim_id").case_reserve.transform("last"))
    cases = {
        "next to nothing": (default, ledger("noise")),
        "today's alone": (default, today),
        "switched off": (replace(default, development=br.development.Dynamic(use_estimates=False)), frame),
        "prior for 'amount_level'": (replace(default, priors={"amount_level": Prior("Normal", mu=8, sigma=1)}), frame),
    }
    for reason, (model, source) in cases.items():
        plan = model._plan(read(source))
        assert plan.forecasting is plan and reason in " ".join(plan.notes + plan.warnings)
    used = default._plan(read(frame))
    assert used.draws_estimates and "guide: they explain" in used.notes[0]


def test_a_fit_of_a_ledger_with_estimates_keeps_its_variables_and_forecasts_incurred_amounts(tmp_path):
    frame = ledger(n_claims=500)
    fit = br.Model.load().fit(read(frame), **QUICK | {"draws": 60, "tune": 100})
    assert {"amount_inflation", "closing_level", "revision_coefficients"} <= set(fit.idata["posterior"])
    reserve = fit.predict(horizon_months=12, random_seed=1)
    later = br.read_claims(frame, valuation_date="2024-12-31")
    assert float(reserve.total("case_reserve").mean()) == pytest.approx(later.case_reserve, rel=0.3)
    assert reserve.by_claim()["mean"].sum() == pytest.approx(float(reserve.total("rbns").mean()))
    with pytest.raises(br.InputError, match="need a horizon"):
        fit.predict(random_seed=1).total("incurred")
    fit.save(tmp_path / "fit.nc")
    again = br.load_fit(tmp_path / "fit.nc").predict(horizon_months=12, random_seed=1)
    assert again.total("incurred").equals(reserve.total("incurred"))


def test_segments_and_a_book_that_has_closed():
    frame = ledger()
    frame = frame[frame.report_date < "2022-01-01"]
    is_cautious = frame.claim_id % 2 == 0
    frame = frame.assign(case_reserve=frame.case_reserve * np.where(is_cautious, 2, 1))
    runs = as_runs(frame, 4, 6)
    claims = read(runs.assign(segment=np.where(runs.claim_id % 2 == 0, "cautious", "lean")))
    drawn = forecast(claims, *at_the_mode(claims)).rbns.sum(["accident_period", "payment_period"]).mean("draw")
    owed = [still_owed(frame[is_cautious]), still_owed(frame[~is_cautious])]
    assert drawn.to_numpy().ravel() == pytest.approx(owed, rel=0.3)


def test_late_claims_stay_small_where_their_estimates_do_not_show_it():
    frame = ledger(n_claims=4000)
    delay = (frame.report_date - frame.accident_date).dt.days
    frame, is_late = frame.assign(amount=frame.amount / (1 + delay / 40)), delay > 60
    claims = read(as_runs(frame, 12))
    plan, values = at_the_mode(claims)
    simulation = Simulation(plan, as_posterior(values), END, Options(seed=1, draws=50))
    paid = np.zeros(plan.history.n_claims)
    for paths in simulation.events(range(50), simulation.with_reported(range(50), simulation.unreported(range(50)))):
        paid += np.bincount(paths["claim"], paths["amount"] * (paths["event"] != NOTHING), len(paid)) / 50
    assert paid[plan.history.delay > 60].sum() == pytest.approx(still_owed(frame[is_late]), rel=0.15)


def test_a_recovery_is_a_share_of_the_paid_as_the_simulator_takes_it():
    paid, totals = np.array([100.0, 300, 50]), np.array([-50.0, -150, 20])
    assert Revisions.find(np.zeros(3), paid, totals, floor=1000).recoveries == pytest.approx(0.5)


def test_growth_cannot_compound_far_past_the_data(runs):
    """Claims that never close, under odds that favour every rise, would otherwise grow for thirty years."""
    plan, values = at_the_mode(runs)
    layout = plan.layouts["development"]
    stage, largest = layout.later, max(moves.total.max() for moves in observe(plan.history, layout.basis)[1:])
    rising = stage.revision.baseline + 12 * (np.abs(stage.revisions.centres - 0.5) < 0.3)
    unpaid = (
        np.where(np.arange(len(stage.settlements.shares)) == PAYS_NOTHING, 0, -60.0) + 0 * stage.settlement.baseline
    )
    stage = replace(
        stage, revision=replace(stage.revision, baseline=rising), settlement=replace(stage.settlement, baseline=unpaid)
    )
    plan.layouts["development"] = replace(layout, later=stage)
    drawn = forecast(runs, plan, {name: 0 * value for name, value in values.items()}, 20, horizon_months=300)
    assert largest < float(drawn.case_reserve.sum()) / 20 / runs.n_open < 16 * largest


@pytest.mark.parametrize("beyond", ["age", "incurred"])
def test_development_fades_as_an_inverse_power_beyond_the_data(runs, beyond):
    """Every estimate would rise by a fifth a year, and nothing is paid."""
    plan, values = at_the_mode(runs)
    layout, power = plan.layouts["development"], 1.5
    stage = layout.later

    def only(choice, outcome):
        return replace(
            choice, baseline=np.where(np.arange(len(choice.outcomes)) == outcome, 0, -60.0) + 0 * choice.baseline
        )

    revisions = replace(
        stage.revisions, centres=0 * stage.revisions.centres + np.log(1.2), widths=0 * stage.revisions.widths
    )
    stage = replace(
        stage, revisions=revisions, revision=only(stage.revision, 2), settlement=only(stage.settlement, PAYS_NOTHING)
    )
    reach = Reach(age=2.0, incurred=np.inf) if beyond == "age" else Reach(age=np.inf, incurred=30_000.0)
    plan.layouts["development"] = replace(layout, later=stage, reach=reach, basis=replace(layout.basis, floor=1e-6))
    values = {name: 0 * value for name, value in values.items()} | {"tail_fade": np.array(power)}
    claims = Simulation(plan, as_posterior(values), END, Options(seed=1)).reported
    estimate, age = claims["estimate"], (plan.history.now - claims["report"]) / plan.history.clock.per_year + 0.15
    for year in range(10):
        far = np.maximum((age + year) / reach.age, 1) * np.maximum((estimate + claims["real_sum"]) / reach.incurred, 1)
        estimate = estimate * (1 + 0.2 * far**-power)
    drawn = forecast(runs, plan, values, 20, horizon_months=120, inflation=0.0)
    assert float(drawn.case_reserve.sum()) / 20 == pytest.approx(estimate.sum(), rel=0.002)
    assert estimate.sum() < 0.7 * 1.2**10 * runs.case_reserve


def test_the_data_reach_as_far_as_their_third_oldest_claim_and_their_largest(runs):
    frame = as_runs(ledger(n_claims=500), 12)
    followed = frame[(frame.status == "open") & (frame.evaluation_date < END)]
    ages = ((followed.evaluation_date - followed.report_date).dt.days / 365.25).groupby(followed.claim_id).max()
    reach = RBNS_ONLY._plan(runs).lay_out().layouts["development"].reach
    assert reach.age == pytest.approx(ages.nlargest(3).min() + 0.15, abs=0.01)
    assert 1 <= reach.incurred / (frame.paid + frame.case_reserve).max() < 1.3  # in today's money


def test_the_price_index_finds_a_recent_rise():
    """Each claim's payments share a size, and prices rise by 15% a year for the last two."""
    rng, ends, found = np.random.default_rng(0), 91 * np.arange(33), []
    for _ in range(4):
        first = rng.integers(1, len(ends), 3000)
        steps = np.minimum(rng.integers(2, 12, len(first)), len(ends) - first)
        claim = np.repeat(np.arange(len(first)), steps)
        step = first[claim] + rank_in_run(steps)
        years = (ends[step] - 45 - ends[-1]) / 365.25
        logs = rng.normal(0, 1, len(first))[claim] + rng.normal(0, 0.5, len(claim)) + 0.15 * np.maximum(years + 2, 0)
        panel = Panel(ends, ends[first] - 40, claim, step, np.exp(logs), 0 * logs, np.ones(len(claim), bool))
        found.append(find_prices(panel).recent_trend)
    assert np.mean(found) == pytest.approx(0.15, abs=0.015)


def test_a_large_books_states_are_the_same_when_found_in_lots(runs, monkeypatch):
    plan, values = at_the_mode(runs)
    whole = Simulation(plan, as_posterior(values), END, Options(seed=1)).reported
    monkeypatch.setattr("bayes_reserve.stepwise.blocks.MOST_CLAIMS", 70)
    in_lots = Simulation(plan, as_posterior(values), END, Options(seed=1)).reported
    assert whole["estimate"].any() and pd.DataFrame(in_lots).equals(pd.DataFrame(whole))
