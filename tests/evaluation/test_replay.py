"""The replay of the past: its actuals against the ledger, its draws against closed forms, and when it warns."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve.catalogue import model_names
from bayes_reserve.evaluation import restarts
from bayes_reserve.evaluation.replay import is_beyond_chance
from bayes_reserve.regression.choices import ChoiceDesign
from bayes_reserve.regression.laplace import find_pilot
from tests.books import make_book
from tests.helpers import book, coarsen, plant
from tests.loss_runs import as_loss_runs
from tests.reporting.test_bare_blocks import Memoryless, Steady
from tests.test_stored_models import opened

START, MIDDLE, END = map(pd.Timestamp, ("2020-12-31", "2021-12-31", "2022-12-31"))


class Rising(br.Severity, kind="replay-rising"):
    def draw(self, posterior, claims, rng):
        return posterior.size * np.exp(posterior.trend * claims.calendar_years)


def with_values(fit, **values):
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": fit.idata["posterior"].to_dataset().assign(values)}))


def paid_between(claims, start, end):
    rows = claims.to_frame()
    return rows.amount[(rows.report_date <= start) & (rows.payment_date > start) & (rows.payment_date <= end)].sum()


def test_a_true_model_passes_and_the_actuals_are_the_ledgers(fit, claims):
    table = fit.replay()
    assert not table.attrs["warnings"] and list(table.index.unique("start")) == [START, MIDDLE]
    for (start, end), actual in table["actual"].xs("paid so far", level="measure").items():
        assert actual == pytest.approx(paid_between(claims, start, end))
    assert table.equals(fit.replay()) and not table.equals(fit.replay(random_seed=1))


@pytest.mark.parametrize(("shift", "side"), [(1.0, "high"), (-1.0, "low")])
def test_shifted_amounts_warn_in_the_table_the_plot_and_the_report(fit, shift, side, tmp_path):
    wrong = with_values(fit, amount_mu=fit.idata["posterior"]["amount_mu"] + shift)
    with pytest.warns(br.ReserveWarning, match=f"own history.*runs {side} on 'paid'"):
        table = wrong.replay()
    assert sum(len(panel.lines[-1].get_xdata()) for panel in br.plots.replay(table).axes) == table["missed"].sum() > 0
    if side == "low":
        wrong.predict(draws=20, random_seed=1).report(tmp_path / "report.html")
        assert "<b>Warning.</b> The model would have missed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_plain_blocks_give_the_closed_form_in_the_prices_of_the_time(claims):
    model = br.Model(arrivals=Steady(), development=Memoryless(), severity=Rising())
    planted = plant(model, claims, 100, rate=0.4, hazard=0.01, size=500, trend=0.5)
    # An open claim pays at the hazard, and half of its payments close it.
    days = np.arange(365) + 0.5
    each = (0.01 * np.exp(-0.005 * days) * 500 * np.exp(0.5 * (days - 730) / 365.25)).sum()
    with pytest.warns(br.ReserveWarning):
        expected = planted.replay(START).loc[(START, MIDDLE, "paid"), "expected"]
    assert expected == pytest.approx(claims.as_of(START).n_open * each, rel=0.03)


@pytest.mark.parametrize("name", model_names())
def test_every_shipped_model_replays_its_own_book(name, tmp_path):
    stored = opened(f"models/{name}", tmp_path)
    table, measure = stored.replay(), "paid so far" if stored.plan.has_rbns else "late reports so far"
    whole = table.xs((END, measure), level=("end", "measure")).sum()
    assert not table["missed"].any() and whole["expected"] == pytest.approx(whole["actual"], rel=0.2)
    assert stored.plan.has_rbns != any("IBNR alone" in note for note in table.attrs["notes"])


def test_the_defaults_calendar_effects_fall_in_their_own_periods(tmp_path):
    stored = opened("models/dynamic", tmp_path)
    shock = stored.idata["posterior"]["amount_shock"]
    dearer = with_values(stored, amount_shock=shock + 0.2 * (shock[shock.dims[-1]] >= "2021-12-25"))
    ratio = dearer.replay(START)["expected"] / stored.replay(START)["expected"]
    assert ratio[START, MIDDLE, "paid"] == pytest.approx(1, abs=0.01) and ratio[START, END, "paid"] > 1.15


def test_a_sample_is_named_and_holds_on_both_sides(fit, monkeypatch):
    whole = fit.replay(MIDDLE).iloc[0]
    monkeypatch.setattr(restarts, "MOST_OPEN", 20)
    table = fit.replay(MIDDLE)
    assert "a sample of 20 open" in table.attrs["notes"][-1]
    assert (table.iloc[0][["actual", "expected"]] < 0.7 * whole[["actual", "expected"]]).all()


def test_a_short_weekly_book_has_short_periods_of_whole_weeks(fit):
    short = br.read_claims(coarsen(book(start="2022-01-01"), "W"), valuation_date="2022-12-31")
    model = br.Model(development=Memoryless(), severity=Rising())
    table = plant(model, short, 100, hazard=0.07, size=500, trend=0).replay()
    ends = table.index.unique("end").sort_values()
    assert set(np.diff(ends).astype("timedelta64[D]").astype(int)) <= set(range(84, 99))
    assert (table.index.unique("start").day_of_week == 6).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [({"dates": END}, "before the valuation"), ({"dates": ["2019-01-01"]}, "cannot start"), ({"dates": []}, "empty"),
     ({"dates": "1/2/21"}, "YYYY-MM-DD"), ({"draws": 10}, "at least 100")],
)  # fmt: skip
def test_bad_options_are_refused(fit, options, words):
    with pytest.raises(br.InputError, match=words):
        fit.replay(**options)


@pytest.mark.parametrize("tail", [0.0, 0.45])
def test_chance_alone_seldom_passes_for_a_miss(tail):
    rng = np.random.default_rng(0)
    sums = (rng.pareto(1 / tail, (2000, 201, 5)) if tail else rng.gamma(20, 1, (2000, 201, 5))).sum(2)
    assert sum(is_beyond_chance(row[0], row[1:], 0.001) for row in sums) <= 8
    assert tail or np.mean([is_beyond_chance(1.7 * row[0], row[1:], 0.001) for row in sums]) > 0.7


def test_the_defaults_fit_carries_the_replays_warning(tmp_path):
    stored = opened("models/dynamic", tmp_path)
    wrong = with_values(stored, amount_level=stored.idata["posterior"]["amount_level"] - 2)
    for each, count in ((stored, 0), (wrong, 1)):
        sampled = SimpleNamespace(idata=each.idata, convergence=each.convergence, notes=[], attempts=())
        made = br.Fit._sampled(each.model, each.claims, each.plan, sampled, {})
        assert sum("own history" in text for text in made.warnings) == count


def at_the_mode(claims):
    model = br.Model(development=br.development.Dynamic(), severity=br.severity.Dynamic())
    values = {"future_inflation": 0.0, "tail_fade": 2.0}
    for name, part in model._plan(claims).lay_out().parts().items():
        if name not in values:
            choice = part.keywords["choice"]
            design = ChoiceDesign(choice, choice.regression, *part.keywords["observed"])
            pilot = find_pilot(design, design.family)
            values |= {f"{name}_coefficients": pilot.coefficients, f"{name}_scales": pilot.scales}
            values |= {
                f"{term}_scale": scale for term, scale in zip(choice.regression.learnt, pilot.scales, strict=True)
            }
    return plant(model, claims, 2, **values)


@pytest.fixture(scope="module")
def stepwise():
    return at_the_mode(as_loss_runs(make_book(years=4, per_year=250)))


def test_loss_runs_replay_payments_and_estimates_from_any_run(stepwise):
    claims = stepwise.claims
    table = stepwise.replay([claims.evaluation_dates[0], START])
    assert not table["missed"].any()
    assert table.loc[(START, END, "paid so far"), "actual"] == pytest.approx(paid_between(claims, START, END))
    then = claims.as_of(MIDDLE)
    held = then._case_reserves()[(then._claims.report_date <= START) & then._claims.close_date.isna()].sum()
    assert table.loc[(START, MIDDLE, "case reserve"), "actual"] == pytest.approx(held)
    first = table.xs(END, level="end").xs("paid so far", level="measure")
    assert first["expected"].to_numpy() == pytest.approx(first["actual"].to_numpy(), rel=0.15)
    with pytest.raises(br.InputError, match="no loss run on 2021-01-15.*2020-12-31"):
        stepwise.replay("2021-01-15")


def test_steps_that_trust_the_estimates_too_far_warn(stepwise):
    estimates = stepwise.claims._estimates
    low = replace(stepwise.claims, _estimates=estimates.assign(case_reserve=estimates.case_reserve / 3))
    stored = stepwise.plan.stored_layouts()
    plan = stepwise.model._plan(low, stored)
    plan.restore_layouts(stored)
    with pytest.warns(br.ReserveWarning, match="runs low on 'paid'"):
        replace(stepwise, claims=low, plan=plan).replay()


def test_loss_runs_leave_out_what_needs_single_payments(stepwise):
    for plot in (br.plots.hazards, br.plots.amounts, br.plots.actual_vs_expected):
        with pytest.raises(br.InputError, match="no single payments"):
            plot(stepwise)
    with pytest.warns(br.ReserveWarning, match="leaves out development and amounts"):
        assert not stepwise.compute_log_likelihood()["log_likelihood"].data_vars
