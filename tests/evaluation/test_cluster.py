"""Other executors give the serial results, on a real local cluster too."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayes_reserve as br
from bayes_reserve.cli import main
from tests.helpers import QUICK, book

# The smallest model, because the workers must compile it from nothing.
MODEL = br.Model(arrivals=br.arrivals.NuTransform(degree=0, harmonics=0), severity=br.severity.Unit(), name="small")
DATES = ["2021-03-31", "2021-06-30", "2021-09-30", "2021-12-31"]
OPTIONS = QUICK | {"valuation_dates": DATES}


@pytest.fixture(scope="module")
def prompt_claims():
    return br.read_claims(book(delay_median=0), valuation_date="2022-12-31")


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("compiled")


@pytest.fixture(scope="module")
def client(cache):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "env": {"PYTENSOR_FLAGS": f"base_compiledir={cache}"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_two_workers_share_one_cold_cache(client, cache, prompt_claims):
    jobs = {date: (MODEL, prompt_claims.as_of(date)) for date in DATES}
    fits = br.fit_many(jobs, executor=client.get_executor(pure=False), **QUICK)
    assert all(client.run(lambda: "bayes_reserve.fit" in sys.modules).values()) and list(cache.rglob("*.nbc"))
    for date, (model, claims) in jobs.items():
        xr.testing.assert_equal(fits[date].idata["posterior"], model.fit(claims, **QUICK).idata["posterior"])


def test_a_worker_lost_in_mid_run_changes_nothing(client, prompt_claims):
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        for _ in range(3000):
            if busy := [address for address, tasks in client.processing().items() if tasks]:
                os.kill(pids[busy[0]], signal.SIGKILL)
                return killed.append(busy[0])
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    table = br.backtest(MODEL, prompt_claims, executor=client.get_executor(pure=False), chain_ladder=False, **OPTIONS)
    killer.join()
    assert killed and table.failure.isna().all()
    pd.testing.assert_frame_equal(table, br.backtest(MODEL, prompt_claims, chain_ladder=False, **OPTIONS))


def test_the_command_takes_a_schedulers_address(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book(delay_median=0).to_csv("ledger.csv", index=False)
    (tmp_path / "small.toml").write_text(MODEL.to_toml())
    command = (
        "x backtest ledger.csv --valuation-date 2022-12-31 --at 2021-12-31 --model small.toml --draws 100 --seed 1"
    )
    for out, more in {"here": [], "there": ["--scheduler", client.scheduler.address]}.items():
        monkeypatch.setattr(sys, "argv", [*command.split(), "--out", out, *more])
        with pytest.raises(SystemExit, match="0"):
            main()
    assert (tmp_path / "here/backtest.csv").read_text() == (tmp_path / "there/backtest.csv").read_text()


def test_threads_give_the_serial_fit_and_a_failure_is_returned(claims, fit):
    no_closings = br.read_claims(book().drop(columns="close_date"), valuation_date="2022-12-31")
    jobs = {"a": (fit.model, claims), "b": (fit.model, claims), "c": (fit.model, no_closings)}
    with ThreadPoolExecutor(3) as pool, pytest.warns(br.ReserveWarning) as caught:
        fits = br.fit_many(jobs, executor=pool, **QUICK)
    assert isinstance(fits["c"], br.InputError) and any("c: the fit failed" in str(w.message) for w in caught)
    for key in "ab":
        xr.testing.assert_equal(fits[key].idata["posterior"], fit.idata["posterior"])
