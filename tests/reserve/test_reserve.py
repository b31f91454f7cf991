from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve import cores
from bayes_reserve.reserve import engine
from bayes_reserve.reserve.periods import Periods
from bayes_reserve.reserve.summary import summarise
from tests.helpers import open_claims, plant

RBNS_ONLY = br.Model(development=br.development.PiecewiseHazards(cuts_months=[]), severity=br.severity.Lognormal())


@pytest.fixture(scope="module")
def rbns_fit():
    claims = br.read_claims(open_claims(50), valuation_date="2022-12-31")
    return plant(RBNS_ONLY, claims, 400, hazard=[[1], [0.1], [0.1]], amount_mu=0, amount_sigma=0.1)


def test_the_parts_and_periods_add_up(reserve):
    assert reserve.total().dims == ("chain", "draw")
    xr.testing.assert_allclose(reserve.total(), reserve.total("rbns") + reserve.total("ibnr"))
    for by in ("accident_period", "payment_period", ["accident_period", "payment_period"]):
        assert reserve.summary(by)["mean"].sum() == pytest.approx(reserve.summary().loc["total", "mean"])
    assert list(reserve.summary())[:7] == ["mean", "sd", "q50", "q75", "q95", "q99.5", "mcse_mean"]


def test_periods_only_regroup_the_same_draws(fit, reserve):
    fiscal = fit.predict(period="quarter", year_end="June", random_seed=1)
    xr.testing.assert_allclose(fiscal.total(), reserve.total())
    assert fiscal.draws["accident_period"][0] == "FY2020Q3" and fiscal.draws["payment_period"][0] == "FY2023Q3"
    first_year = fit.predict(horizon_months=12, random_seed=1).total("rbns")
    xr.testing.assert_allclose(
        first_year, reserve.draws["rbns"].sel(payment_period="2023", drop=True).sum("accident_period")
    )


@given(st.integers(0, 30_000), st.sampled_from([1, 3, 12]), st.integers(1, 12))
def test_every_day_lies_in_its_period(day, months, year_end):
    periods = Periods(months, year_end)
    period = periods.of(np.array([day]))
    assert periods.first_day(period) <= day < periods.first_day(period + 1)


def test_draws_ignore_the_chunks_and_cores(fit, reserve, monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 1)
    monkeypatch.setattr(engine, "MOST_DRAWS_A_CHUNK", 7)
    xr.testing.assert_allclose(fit.predict(random_seed=1).draws, reserve.draws)


def test_there_can_be_more_draws_than_the_posterior_has(fit):
    total = fit.predict(draws=1500, horizon_months=6, random_seed=1).total()
    assert total.size == len(np.unique(total)) == 1500


def test_the_monte_carlo_error_is_the_spread_of_repeated_runs():
    table = summarise(np.random.default_rng(0).gamma(3, size=(200, 2, 500)), pd.RangeIndex(200), [0.95])
    for name in ("mean", "q95"):
        assert table[f"mcse_{name}"].mean() == pytest.approx(table[name].std(), rel=0.2)


def test_future_accidents_stay_out_of_the_reserve(fit):
    both = fit.predict(horizon_months=12, upr=True, random_seed=1)
    assert both.total("upr").mean() > both.total("ibnr").mean()
    assert float(both.draws["upr"].sel(accident_period=["2020", "2021", "2022"]).sum()) == 0
    xr.testing.assert_allclose(both.total(), both.total("rbns") + both.total("ibnr"))
    with pytest.raises(br.InputError, match="horizon"):
        fit.predict(upr=True)


def test_a_part_not_modelled_is_empty_and_never_zero(rbns_fit, tmp_path):
    reserve = rbns_fit.predict(random_seed=1)
    with pytest.raises(br.InputError, match="IBNR is not modelled"):
        reserve.total("ibnr")
    assert "IBNR is not modelled" in repr(reserve.summary("accident_period"))
    reserve.export(tmp_path / "draws.csv")
    assert pd.read_csv(tmp_path / "draws.csv")[["ibnr", "late_count", "horizon_months"]].isna().all(axis=None)


def test_run_off_ends_at_the_maximum_age_and_the_extrapolated_share_is_shown(rbns_fit):
    short = rbns_fit.predict(max_age_years=2, random_seed=1)
    assert list(short.draws["payment_period"]) == ["2023", "2024"] and "up to 2 years" in repr(short)
    # The oldest age seen is 150 days, which the open claims reach 120 days from now.
    whole = rbns_fit.predict(random_seed=1)
    assert whole.extrapolated_share == pytest.approx(np.exp(-0.2 * 120 / 365.25), abs=0.005)
    assert "beyond any in the data" in whole.warnings[0]


@pytest.mark.parametrize("name", ["draws.csv", "draws.parquet"])
def test_exports_have_one_row_a_draw(reserve, tmp_path, name):
    reserve.export(tmp_path / name)
    table = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    assert " ".join(table) == "chain draw rbns ibnr total late_count valuation_date horizon_months format_version"
    assert table["total"].to_numpy() == pytest.approx(reserve.total().to_numpy().ravel())


@pytest.mark.parametrize(
    "bad", [{"horizon_months": 0}, {"horizon_months": 1.5}, {"period": "week"}, {"year_end": 13}, {"draws": -1}]
)
def test_bad_options_are_named(fit, bad):
    with pytest.raises(br.InputError, match=next(iter(bad))):
        fit.predict(**bad)


def test_everything_displays(claims, fit, reserve):
    for shown, words in [(claims, "total paid"), (fit.model, "Lognormal"), (fit, "R-hat"), (reserve, "late_count")]:
        assert words in repr(shown) and words in shown._repr_html_()


def test_a_long_run_off_shows_progress_if_its_fit_did(fit, monkeypatch, capsys):
    monkeypatch.setattr("bayes_reserve.reserve.tally.QUIET_SECONDS", 0)
    fit.predict(draws=10)
    assert capsys.readouterr().err == ""
    replace(fit, settings=fit.settings | {"progressbar": True}).predict(draws=10)
    assert "Drawing the reserve" in capsys.readouterr().err
