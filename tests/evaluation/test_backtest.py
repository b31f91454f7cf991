import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve.evaluation.scores import crps, percentile
from tests.helpers import QUICK, book

OPTIONS = QUICK | {"valuation_dates": ["2021-06-30", "2021-12-31"], "horizon_months": 12}


@pytest.fixture(scope="module")
def table(claims):
    return br.backtest("marked-poisson", claims, **OPTIONS)


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=12), st.integers(-20, 20))
def test_crps_is_the_integral_of_the_squared_gap(draws, outcome):
    x = np.arange(-21, 21) + 0.5
    gap = (np.array(draws)[:, None] <= x).mean(0) - (outcome <= x)
    assert crps(np.array(draws), outcome) == pytest.approx((gap**2).sum(), abs=1e-9)


def test_ties_count_half():
    assert percentile(np.array([1, 2, 2, 3]), 2) == 0.5


def test_outcomes_are_those_of_the_ledger(table, claims):
    frame = book().query("accident_date <= '2021-12-31'")
    paid, late = frame[frame.payment_date.dt.year == 2022], frame[frame.report_date.dt.year == 2022]
    rows = table[table.valuation_date == "2021-12-31"].set_index(["model", "target"])
    assert rows.loc["marked-poisson", "outcome"].to_dict() == pytest.approx(
        {
            "paid": paid.amount.sum(),
            "ibnr": paid.amount[paid.report_date > "2021-12-31"].sum(),
            "rbns": paid.amount[paid.report_date <= "2021-12-31"].sum(),
            "late_count": late.claim_id.nunique(),
        }
    )
    assert list(rows.loc["chain-ladder"].index) == ["paid", "late_count"]
    ladder = br.classical.odp_bootstrap(claims.as_of("2021-12-31"), period="quarter", horizon_months=12, random_seed=1)
    assert rows.loc[("chain-ladder", "paid"), "mean"] == pytest.approx(ladder.mean(), rel=0.05)
    assert table.failure.isna().all() and (table.error == table["mean"] - table.outcome).all()
    assert len(br.plots.calibration(table).axes) == 4


def test_a_horizon_past_the_data_is_refused(claims):
    with pytest.raises(br.InputError, match="past the end of the data"):
        br.backtest("dynamic", claims, valuation_dates=["2022-01-31"])


def test_it_resumes_after_an_interruption(claims, table, tmp_path, monkeypatch):
    fit, calls = br.Model.fit, []

    def interrupted_once(model, claims, **options):
        calls.append(f"{claims.valuation_date:%m}")
        if len(calls) == 2:
            raise KeyboardInterrupt
        return fit(model, claims, **options)

    monkeypatch.setattr(br.Model, "fit", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        br.backtest("marked-poisson", claims, checkpoint=tmp_path, **OPTIONS)
    pd.testing.assert_frame_equal(br.backtest("marked-poisson", claims, checkpoint=tmp_path, **OPTIONS), table)
    assert calls == ["06", "12", "12"]
    br.backtest("marked-poisson", claims, checkpoint=tmp_path, **OPTIONS | {"horizon_months": 6})
    assert len(calls) == 5


def test_one_failure_does_not_lose_the_rest(claims, table):
    with pytest.warns(br.ReserveWarning, match="failed at 2020-01-31"):
        more = br.backtest(
            "marked-poisson", claims, **OPTIONS | {"valuation_dates": ["2020-01-31", *OPTIONS["valuation_dates"]]}
        )
    assert more.failure.notna().sum() == 2
    pd.testing.assert_frame_equal(more[more.failure.isna()].reset_index(drop=True), table)


def test_a_model_of_one_part_is_not_scored_on_the_whole(claims):
    scored = br.backtest(
        ["piecewise-hazards", "truncation"], claims, chain_ladder=False, **OPTIONS | {"valuation_dates": "2021-12-31"}
    )
    assert scored.target.tolist() == ["rbns", "ibnr", "late_count"]
