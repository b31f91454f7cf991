"""A model of a user's own blocks, through the whole workflow."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd

import bayes_reserve as br
from tests.helpers import QUICK
from tests.own_blocks import VALUES, own_claims, own_model


def test_it_recovers_its_parameters_and_reports(tmp_path):
    fit = own_model().fit(own_claims(), **QUICK)
    for name, value in VALUES.items():
        draws = fit.idata["posterior"][name].to_numpy()
        assert (abs(draws.mean((0, 1)) - value) < 4 * draws.std((0, 1))).all(), name
    fit.predict(draws=100, random_seed=1).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 9
    assert 'alt="The replay of the past"' in page


def test_it_backtests_alike_in_threads_and_processes():
    results = []
    for pool in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            model, dates = own_model(arrivals=None), ["2022-06-30"]
            results.append(
                br.backtest(model, own_claims(), valuation_dates=dates, horizon_months=6, executor=pool, **QUICK)
            )
    assert results[0]["mean"].notna().all()
    pd.testing.assert_series_equal(results[0]["mean"], results[1]["mean"])
