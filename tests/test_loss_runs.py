"""Loss runs and case estimates, from the claims on."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.claims.clock import to_days
from bayes_reserve.claims.history import History
from tests.books import make_book
from tests.helpers import QUICK
from tests.loss_runs import as_loss_runs

TINY = QUICK | {"draws": 20, "tune": 100}


@pytest.fixture(scope="module")
def runs():
    return as_loss_runs()


@pytest.fixture(scope="module")
def fitted(runs):
    return br.Model.load().fit(runs.as_of("2021-12-31"), **TINY)


def placed(claims):
    pay = History.of(claims).payments
    return set(zip(claims._claims.claim_id[pay.claim], pay.tick, pay.amount, strict=True))


@pytest.mark.parametrize("exact", [False, True])
def test_each_change_is_placed_within_its_interval(exact):
    claims = as_loss_runs(exact_closings=exact)
    history, rows = History.of(claims), claims.to_frame().query("amount.abs() > 0")
    start, end, day = to_days(rows.interval_start), to_days(rows.payment_date), history.payments.tick
    assert ((start <= day) & (day <= end)).all() and (history.payments.amount == rows.amount).all()
    assert not history.is_reopening.any() and (history.close >= history.report).all()
    closes = rows.close_date.between(rows.interval_start, rows.payment_date).to_numpy()
    assert (history.is_closing_payment == closes).all() and closes.sum() > 100
    assert stats.kstest(((day + 0.5 - start) / (end + 1 - start))[~closes], "uniform").pvalue > 0.01
    own = claims._claims.close_date.dropna()
    kept = history.close[own.index] == to_days(own)
    assert kept[~own.isin(claims.evaluation_dates)].all() and (kept.mean() > 0.9 if exact else kept.mean() < 0.1)


def test_placing_depends_on_neither_later_runs_nor_other_claims(runs):
    assert placed(runs.as_of("2020-12-31")) < placed(runs)
    some = make_book(years=4, per_year=80).query("claim_id % 2 == 0").sample(frac=1, random_state=0)
    assert placed(as_loss_runs(some)) < placed(runs)


def test_loss_runs_with_no_closing_and_no_payment_have_a_history(runs):
    bare = replace(runs, _claims=runs._claims.assign(close_date=pd.NaT), _payments=runs._payments[:0])
    assert not History.of(bare).is_closed.any()


@pytest.mark.parametrize("name", ["hawkes", "instalment-hmm", "marked-poisson", "piecewise-hazards", "weibull-hazards"])
def test_a_model_that_needs_exact_dates_says_so(runs, name):
    with pytest.raises(br.InputError, match="needs the exact date .* Use the model dynamic"):
        br.Model.load(name).fit(runs)


def test_a_paid_triangle_needs_a_run_at_the_end_of_each_period(runs):
    ledger = br.read_claims(
        make_book(years=4, per_year=80).query("accident_date >= '2019'"), valuation_date="2022-12-31"
    )
    for kind, period in {"paid": "year", "count": "quarter"}.items():
        ours, true = (br.classical.triangle(each, kind, period=period).to_frame() for each in (runs, ledger))
        pd.testing.assert_frame_equal(ours, true)
    with pytest.raises(br.InputError, match="Use period='year'"):
        br.classical.odp_bootstrap(runs, period="quarter")
    with pytest.raises(br.InputError, match="No period fits"):
        br.classical.mack(as_loss_runs(runs=["2021-12-31", "2022-12-31"]))


def test_a_backtest_keeps_to_the_runs(runs):
    with pytest.raises(br.InputError, match="valuation date 2021-06-30 is between two loss runs"):
        br.backtest("dynamic", runs, valuation_dates=["2021-06-30", "2021-12-31"])
    with pytest.raises(br.InputError, match="ends on 2022-06-30, between two loss runs.* 4 or 8 months"):
        br.backtest("dynamic", runs, valuation_dates=["2021-12-31"], horizon_months=6)
    table = br.backtest("dynamic", runs, valuation_dates=["2021-12-31"], **TINY)
    paid = table[table.target == "paid"].set_index("model")
    assert table.failure.isna().all() and list(paid.index) == ["dynamic", "chain-ladder", "dahms"]
    assert table.model[table.target == "incurred"].tolist() == ["dynamic", "incurred-chain-ladder", "dahms"]
    assert paid["mean"].to_numpy() == pytest.approx(paid.outcome.to_numpy(), rel=0.5)
    with pytest.warns(br.ReserveWarning, match="Chain ladder is left out"):
        table = br.backtest("dynamic", runs, valuation_dates=["2021-12-31"], horizon_months=8, **TINY)
    assert set(table.model) == {"dynamic"} and table.warnings.str.contains("Chain ladder is left out").all()


def test_the_default_takes_loss_runs_in_steps_and_a_mixed_model_warns_of_its_dates(runs):
    default = br.Model.load()
    assert default._plan(runs).is_stepwise and not default._plan(runs).warnings
    assert "arbitrary date" in replace(default, severity=br.severity.Gamma())._plan(runs).warnings[0]


def test_a_fit_of_loss_runs_reports(runs, fitted, tmp_path):
    table = fitted.actual_vs_expected(runs, random_seed=1)
    assert table.loc["total", "expected"] == pytest.approx(table.loc["total", "actual"], rel=0.5)
    reserve = replace(fitted, claims=replace(fitted.claims, audit=runs.audit)).predict(random_seed=1)
    reserve.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (f"{fitted.claims.case_reserve:,.2f}", "<b>Loss runs", "<b>Case estimates", "triangles by year"):
        assert words in page
    assert page.count("<img") == 6
    reserve.export(tmp_path / "tables.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert workbook["Loss runs"]["B2"].value == runs.n_claims
    assert workbook["Case estimates"]["B2"].value == pytest.approx(runs.case_reserve)


def with_case_reserve(fit, total):
    date = fit.claims.valuation_date
    estimates = pd.DataFrame({"claim": [0], "date": pd.DatetimeIndex([date]).as_unit("s"), "case_reserve": [total]})
    return replace(fit, claims=replace(fit.claims, _estimates=estimates, _snapshot_date=date))


@pytest.mark.parametrize("options", [{}, {"horizon_months": 1, "upr": True}, {"accidents_until": "2021-06-30"}])
def test_only_a_run_off_far_below_the_case_reserves_warns(fit, reserve, options):
    rbns = float(reserve.total("rbns").mean())
    fair = with_case_reserve(fit, 1.15 * rbns).predict(random_seed=1, layer=(0, None), **options)
    assert not any("case reserves" in text for text in fair.net.discount(0.5).warnings)
    with pytest.warns(br.ReserveWarning, match=f"far below their case reserves of {1.6 * rbns:,.0f}"):
        low = with_case_reserve(fit, 1.6 * rbns).predict(random_seed=1, **options)
    assert options or f"{rbns:,.0f}" in low.warnings[-1]


def test_a_model_of_ibnr_alone_takes_loss_runs_and_names_the_case_reserves(runs):
    warnings = br.Model.load("nu-transform").fit(runs, **TINY).predict(random_seed=1).warnings
    assert f"case reserves are {runs.case_reserve:,.0f}" in warnings[-1] and "arbitrary" not in " ".join(warnings)


def test_a_saved_fit_keeps_runs_estimates_and_reopenings(runs, fitted, tmp_path):
    dates = pd.DatetimeIndex(["2020-04-30", "2020-08-31"]).as_unit("s")
    reopenings = pd.DataFrame({"claim": [0, 0], "date": dates, "is_open": [False, True]})
    fit = replace(fitted, claims=replace(fitted.claims, _reopenings=reopenings, audit=runs.audit))
    for each in (fit, with_case_reserve(fit, 5.0)):
        each.save(tmp_path / "fit.nc")
        loaded = br.load_fit(tmp_path / "fit.nc")
        assert (loaded.claims._hash(), repr(loaded.claims)) == (each.claims._hash(), repr(each.claims))
        assert (repr(loaded.claims.audit), loaded.claims.audit._options) == (repr(runs.audit), runs.audit._options)
    fitted.save(tmp_path / "fit.nc")  # the steps read the estimates and reopenings, so these must be its own
    loaded = br.load_fit(tmp_path / "fit.nc")
    assert np.array_equal(loaded.predict(random_seed=1).total(), fitted.predict(random_seed=1).total())
