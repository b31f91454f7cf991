import subprocess
import sys

import pandas as pd
import pytest

from bayes_reserve.cli import main
from tests.helpers import book

FAST = ["--draws", "100", "--tune", "150", "--chains", "2", "--no-progressbar"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    book().to_csv("ledger.csv", index=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayes-reserve", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_fit_writes_its_files_and_predict_repeats_them(run, tmp_path):
    shared = ["--horizon-months", "12", "--seed", "3"]
    code, out, _ = run(
        "fit", "ledger.csv", "--valuation-date", "2022-12-31", "--model", "marked-poisson", *shared, *FAST, "--out", "a"
    )
    assert code == 0 and "late_count" in out
    assert run("predict", "a/fit.nc", *shared, "--out", "b")[0] == 0
    assert (tmp_path / "a/draws.csv").read_text() == (tmp_path / "b/draws.csv").read_text()
    summary = pd.read_csv("a/summary.csv").set_index(["part", "by"]).sort_index()
    assert summary.loc[("total", "all"), "mean"].item() == pytest.approx(pd.read_csv("a/draws.csv").total.mean())


def test_bad_input_prints_its_message_alone(run, tmp_path):
    code, out, err = run("fit", "absent.csv", "--valuation-date", "2022-12-31", "--out", "a")
    assert (code, out, err) == (2, "", "There is no file absent.csv; check the path.\n")
    assert not (tmp_path / "a").exists()


def test_check_imports_no_pymc(run):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "bayes_reserve",
        "check",
        "ledger.csv",
        "--valuation-date",
        "2022-12-31",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Reconciliation" in done.stdout and "pandas" in done.stderr
    assert "pymc" not in done.stderr and " numba" not in done.stderr


def test_demo_and_models(run):
    code, out, _ = run("demo", *FAST)
    assert code == 0 and "outcome" in out
    assert "[default]" in run("models")[1]
    assert "[arrivals]" in run("models", "marked-poisson")[1]
