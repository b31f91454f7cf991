import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.cli import main
from tests.helpers import book, shared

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
    assert code == 0 and "case_reserve" in out and "outcome" in out
    assert "[default]" in run("models")[1]
    assert "[arrivals]" in run("models", "marked-poisson")[1]


@pytest.fixture
def passed(run, claims, monkeypatch):
    """What `check` passes to read_claims."""

    def passed(*arguments):
        seen = {}

        def record(source, valuation_date, **options):
            seen.update(options, source=source)
            return claims

        monkeypatch.setattr("bayes_reserve.reading.read.read_claims", record)
        assert run("check", *arguments, "--valuation-date", "2022-12-31")[0] == 0
        return seen

    return passed


def test_flags_become_options_and_nothing_else_is_passed(passed):
    assert passed("a.csv") == {"source": Path("a.csv")}
    assert passed("a.csv", "--sheet", "Q1", "b.csv") == {"source": [Path("a.csv"), Path("b.csv")], "sheet": "Q1"}
    flags = (
        "2021-12-31=a=b.csv 2022-12-31=c.csv --column amount=A --column amount=B --column claim_id=No "
        "--column segment= --code RSV=reserve --ignore Fee --sheet Q1 --sheet Q2 --exchange-rate JPY=0.007 "
        "--no-fill-down --column status=Old --column status=New"
    )
    assert passed(*flags.split()) == {
        "source": {"2021-12-31": Path("a=b.csv"), "2022-12-31": Path("c.csv")},
        "columns": {"amount": ["A", "B"], "claim_id": "No", "segment": None, "status": "New"},
        "codes": {"RSV": "reserve"},
        "ignore": ["Fee"],
        "sheet": ["Q1", "Q2"],
        "exchange_rates": {"JPY": 0.007},
        "fill_down": False,
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("ledger.csv 2022-12-31=a.csv", "ledger.csv has no date"),
        ("2022-12-31=a.csv 2022-12-31=b.csv", "given twice"),
        ("ledger.csv --code RSV", "RSV=reserve"),
        ("ledger.csv --exchange-rate JPY=low", "write a number"),
        ("ledger.csv --save-recipe ledger.csv", "would overwrite ledger.csv"),
    ],
)
def test_a_bad_flag_is_explained(run, flags, message):
    code, _, err = run("check", *flags.split(), "--valuation-date", "2022-12-31")
    assert code == 2 and message in err


def test_a_saved_recipe_reads_the_next_extract_and_a_flag_outranks_it(run):
    frame = book().rename(columns={"report_date": "When"})
    frame.to_csv("odd.csv", index=False, date_format="%d/%m/%Y")
    check = ["check", "odd.csv", "--valuation-date"]
    given = ["--column", "report_date=When", "--resolution", "week"]
    assert run(*check, "2021-12-31", *given, "--save-recipe", "recipe.toml")[0] == 0
    recipe = Path("recipe.toml").read_text()
    assert 'report_date = "When"' in recipe and "dayfirst = true" in recipe and "2021" not in recipe
    code, out, _ = run(*check, "2022-12-31", "--recipe", "recipe.toml")
    assert code == 0 and "weeks" in out and f"{frame.amount[frame.payment_date < '2023'].sum():,.2f}" in out
    assert "weeks" not in run(*check, "2022-12-31", "--recipe", "recipe.toml", "--resolution", "day")[1]


@pytest.mark.parametrize("name", ["comp", "fleet"])
def test_fit_and_backtest_run_on_real_loss_runs(run, name):
    options = [str(shared(f"runoff/{name}.csv.gz")), "--valuation-date", "2014-12-31", "--seed", "1", *FAST]
    code, out, _ = run("fit", *options, "--out", "a")
    assert code == 0 and "in fit.notes" in out and "triangles by year" in Path("a/report.html").read_text("utf-8")
    assert any("move in steps" in note for note in br.load_fit("a/fit.nc").notes)
    assert run("backtest", *options, "--at", "2013-12-31", "--out", "b")[0] == 0
    assert set(pd.read_csv("b/backtest.csv").model) == {"dynamic", "chain-ladder", "incurred-chain-ladder", "dahms"}


def test_a_year_end_from_the_command(run):
    Path("judgement.toml").write_text(
        'format_version = 1\n[[priors]]\nperiod = "2022"\nultimate = 3e6\nsd = 1\nreason = "The plan"\n'
    )
    common = ["ledger.csv", "--model", "marked-poisson", "--seed", "3", *FAST]
    assert run("fit", *common, "--valuation-date", "2021-12-31", "--no-report", "--out", "a")[0] == 0
    closing = ["--since", "a/fit.nc", "--judgement", "judgement.toml", "--one-year"]
    Path("exposure.csv").write_text("start,exposure,premium\n" + "".join(f"202{n}-01-01,1,5e5\n" for n in range(3)))
    closing += ["--exposure", "exposure.csv", "--prior-loss-ratio", "0.7"]
    code, out, _ = run("fit", *common, "--valuation-date", "2022-12-31", *closing, "--out", "b")
    assert code == 0 and "Movement of the reserve" in out and "The plan" in Path("b/report.html").read_text("utf-8")
    assert "measured without Prior for 2022" in out
    assert pd.read_csv("b/ultimates.csv").ultimate.iloc[-1] == pytest.approx(3e6, rel=1e-4)
    last, sheet = (
        pd.read_csv("b/ultimates.csv").iloc[-1],
        pd.read_excel("b/tables.xlsx", "Ultimates", engine="calamine").iloc[-2],
    )
    expected = last.paid + 0.7 * 5e5 * (1 - last.paid / last.paid_cl_ultimate)
    assert [last.paid_bf_ultimate, sheet.paid_bf_ultimate] == pytest.approx([expected] * 2)
    assert "prior is the one given" in Path("b/report.html").read_text("utf-8")
    means = [pd.read_csv(f"{folder}/draws.csv").total.mean() for folder in "ab"]
    assert pd.read_csv("b/movement.csv").amount.iloc[[0, -1]].tolist() == pytest.approx(means)

    assert run("predict", "a/fit.nc", "--one-year", "--retention", "5000", "--net", "--out", "c")[0] == 0
    assert pd.read_csv("c/one-year.csv").cdr.std() > 0 and set(pd.read_csv("c/draws.csv").basis) == {"net"}
    Path("matrix.csv").write_text(",y,x\ny,1,0.5\nx,0.5,1\n")
    assert run("combine", "x=a/fit.nc", "y=a/fit.nc", "--correlation", "matrix.csv", "--out", "d")[0] == 0
    lines = pd.read_csv("d/draws.csv")
    assert lines.line_x.corr(lines.line_y, "spearman") == pytest.approx(0.5, abs=0.08)
    mistakes = {
        "different valuation dates": "combine x=a/fit.nc y=b/fit.nc --correlation 0",
        "has no name": "combine a/fit.nc b/fit.nc --correlation 0",
        "--net needs a layer": "predict a/fit.nc --net",
        "needs a premium": "predict a/fit.nc --prior-loss-ratio 0.7",
        "0.7 means 70%": "predict b/fit.nc --prior-loss-ratio 70",
        "for gross ultimates": "predict b/fit.nc --prior-loss-ratio 0.7 --horizon-months 12",
        "with --since": "predict a/fit.nc --earlier-inflation 0.02",
    }
    for message, command in mistakes.items():
        code, _, err = run(*command.split(), "--out", "e")
        assert code == 2 and message in err and not Path("e").exists()
