"""What the report opens on, and the sheets that the year-end adds to the workbook."""

import html
import json
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.reporting import evidence, opening, report, under_reserved
from bayes_reserve.reporting.contents import cross_check, reproduction
from bayes_reserve.reporting.report import write_extras_report, write_report
from bayes_reserve.reporting.ultimates import folded
from bayes_reserve.reporting.units import in_words
from bayes_reserve.reporting.workbook import write_extras_workbook, write_workbook
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.yearend.movement import movement
from tests.test_stored_models import opened

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")


@dataclass
class Result:
    title: str = "Two <lines>"
    notes: list = field(default_factory=lambda: ["A note."])
    warnings: list = field(default_factory=lambda: ["A doubt."])

    def tables(self):
        table = pd.DataFrame({"mean": [250e6, 1_000_049_999], "share": [0.25, 1]}, ["=motor", "total"])
        table.attrs["not_money"] = ["share"]
        return {"Reserve": table, "Gross/net: a title far too long for a sheet": table}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A reserve on loss runs with 496,278 paid and case reserves of 150,990."""
    return opened("fit-format-3", tmp_path_factory.mktemp("fit")).predict(random_seed=1)


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The page's text, with bars between cells. The slow plots and the replay are tested in test_report.py."""
    for name in ("RESERVE_PLOTS", "FIT_PLOTS", "PAYMENT_PLOTS"):
        monkeypatch.setattr(report, name, {})
    monkeypatch.setattr(evidence, "replayed", lambda fit, unit: evidence.Replayed("Not run."))

    def write(reserve, extras=()):
        write_report(reserve, tmp_path / "report.html", extras)
        return text_of(tmp_path / "report.html")

    return write


def text_of(path):
    page = path.read_text(encoding="utf-8").split("<body>")[1]
    return html.unescape(re.sub("<[^>]+>", "", re.sub("</t[dh]>", "|", re.sub('<img alt="([^"]+)"', r"[\1]<", page))))


def sheets_of(reserve, folder, extras=()):
    write_workbook(reserve, folder / "tables.xlsx", extras)
    return pd.read_excel(folder / "tables.xlsx", sheet_name=None, index_col=0, engine="openpyxl")


def test_it_opens_on_the_reserve_and_ends_with_the_signatures(runs, written):
    text, mean = written(runs, [Result()]), float(runs.total().mean())
    order = [
        f"The reserve is {in_words(mean)},",
        "Warning. Two <lines>: A doubt.",
        "Against other estimatesAmounts in thousands",
        "Case reserves|151.0|",
        "Paid chain ladder",
        "Ultimates by accident period",
        "Total|496.3|151.0|",
        f"|{mean / 1000:.1f}|{(496_278 + mean) / 1000:.1f}|",
        'call "IBNR" is IBNER plus IBNR',
        "=motor|250,000.0|25.0%|",
        "Monte Carlo error",
        "Evidence",
        "Diagnostics",
        "Prepared by||||\nReviewed by||||\nSigned by||||",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places) and "mcse" not in text and text.strip().endswith(order[-1])


def test_the_triangles_come_out_the_same_each_time(runs):
    pd.testing.assert_frame_equal(cross_check(runs)[0], cross_check(runs)[0])


def test_the_recorded_options_of_predict_give_the_reserve_again(runs):
    again = eval(f"predict({reproduction(runs)['predict']})", {"predict": runs.fit.predict})
    assert again.total().equals(runs.total())


def test_a_horizon_has_no_ultimates_and_says_why(runs, written, tmp_path):
    year = runs.fit.predict(horizon_months=12, random_seed=1)
    text, sheets = written(year), sheets_of(year, tmp_path)
    assert "The reserve, counting only the next 12 months, is" in text and "Case reserves|" not in text
    assert "Ultimates" not in sheets and under_reserved.TITLE not in sheets
    for said in (text, " ".join(sheets["About"]["text"])):
        assert "There is no table of ultimates. An ultimate needs the whole run-off" in said


def test_only_the_gross_reserve_is_set_against_the_case_reserves(runs):
    gross = runs.fit.predict(layer=(1000, None), random_seed=1)
    net = gross.net.discount(0.05)
    assert opening.lead(net).startswith("The net reserve, discounted at 5")
    assert opening.key_figures(gross)["Case reserves"] == "151,000" and "Case reserves" not in opening.key_figures(net)
    own, case = opening.estimates(net, None)[0]
    assert (own.name, own.mean) == ("This reserve, gross and undiscounted", pytest.approx(float(gross.total().mean())))
    assert case.mean == pytest.approx(150_990)


def test_a_count_of_payments_is_not_set_against_money(runs, monkeypatch):
    monkeypatch.setattr(type(runs.fit.plan.severity), "counts_payments", True)
    ladder = cross_check(runs)[0]
    assert set(ladder.index.get_level_values(0)) == {"late_count"} and len(opening.estimates(runs, ladder)[0]) == 1
    assert opening.lead(runs).startswith("The number of payments") and "Case reserves" not in opening.key_figures(runs)


def test_the_folded_ultimates_are_those_of_the_early_accidents_together(fit):
    months = fit.predict(period="month", draws=100, random_seed=1)
    table = folded(months, months.ultimates(total=True, triangles=False))
    early, payments = table.iloc[0], fit.claims.to_frame().query("accident_date < '2022-02-01'")
    draws = (months.draws["rbns"] + months.draws["ibnr"])[:, :, :25].sum(["accident_period", "payment_period"])
    paid, count = payments["amount"].sum(), payments["claim_id"].nunique()
    assert (early.name, len(table), early["reported_count"]) == ("2022-01 and earlier", 13, count)
    assert early["ultimate_q95"] == pytest.approx(paid + np.quantile(draws, 0.95))
    assert early["average_cost"] == pytest.approx((paid + float(draws.mean())) / early["ultimate_count"])
    assert table["ultimate"].iloc[:-1].sum() == pytest.approx(table.loc["Total", "ultimate"])


def test_judgement_is_printed_with_its_effect(runs, written, tmp_path):
    claim = runs.by_claim().nlargest(1, "mean").iloc[0]
    item = {"claim": claim.name, "ultimate": claim["paid"] + 250_000, "reason": "=Counsel <b>says</b> so"}
    judged = runs.fit.predict(judgement=Judgement(large_claims=[item]), random_seed=1)
    text, sheets, rise = written(judged), sheets_of(judged, tmp_path), 250_000 - claim["mean"]
    assert f"judgement, which raises it by {in_words(rise)}, from {in_words(float(runs.total().mean()))}." in text
    row = f"|{item['reason']}|{claim['mean'] / 1000:.1f}|250.0|{rise / 1000:.1f}|"
    assert text.index("Ultimates by accident period") < text.index(row) < text.index("The ultimates in detail")
    assert list(sheets["Judgement"].iloc[0][["reason", "change"]]) == [item["reason"], pytest.approx(rise)]
    assert sheets["Likeliest under-reserved"]["mean"].iloc[0] == pytest.approx(250_000)
    assert Judgement.from_stored(json.loads(sheets["About"].loc["judgement", "text"])) == Judgement(large_claims=[item])


def test_a_movement_has_its_waterfall_and_must_end_at_the_reserve(runs, written):
    later = runs.discount(0.1)
    moved = movement(runs, later)
    text = written(later, moved)
    assert "[The waterfall]" in text and f"Closing reserve|{float(later.total().mean()) / 1000:.1f}|\n" in text
    assert "not this reserve" not in text and "which is not this reserve" in written(runs, [moved])


def test_the_workbook_keeps_its_sheets_and_gains_more(runs, tmp_path):
    sheets, mean = sheets_of(runs, tmp_path, [Result()]), float(runs.total().mean())
    old = ["Reserve", "By accident period", "By payment period", "Reconciliation", "Case estimates", "Loss runs"]
    new = ["Ultimates", "Likeliest under-reserved", "Reserve (2)", "Gross net a title far too long"]
    assert list(sheets) == [*old, "About", *new] and list(sheets["Reserve"]) == list(runs.summary())
    total = sheets["Ultimates"].loc["Total", ["paid", "case_reserve", "ibner_plus_ibnr", "ultimate"]]
    assert list(total) == pytest.approx([496_278, 150_990, mean - 150_990, 496_278 + mean])
    assert sheets["Reserve (2)"].loc["=motor", "mean"] == 250e6
    assert {"Two <lines>: Reserve", "Two <lines>: A doubt.", "Two <lines>: A note."} <= set(sheets["About"]["text"])
    worst = runs.by_claim().query("ibner > 0").nlargest(100, "ibner")
    listed = sheets["Likeliest under-reserved"]
    assert len(worst) > 5 and list(map(str, listed.index)) == list(map(str, worst.index))
    for name in ("paid", "case_reserve", "mean", "ibner", "chance_above_case"):
        assert list(listed[name]) == pytest.approx(list(worst[name]))


def test_a_large_book_is_told_where_to_find_its_under_reserved_claims(runs, monkeypatch):
    monkeypatch.setattr(under_reserved, "MOST_PATHS", 10)
    table, (note,) = under_reserved.under_reserved(runs)
    assert table is None and "by_claim" in note


def test_a_result_that_stands_alone(tmp_path):
    write_extras_report([Result()], tmp_path / "lines.html")
    text = text_of(tmp_path / "lines.html")
    assert text.split()[:2] == ["Two", "<lines>"] and "Warning. A doubt." in text and "Signed by" in text
    assert "Amounts in millions" in text and "Total|1,000.0|100.0%|" in text
    write_extras_workbook([Result(), replace(Result(), title="Again")], tmp_path / "lines.xlsx")
    sheets = pd.read_excel(tmp_path / "lines.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    assert len(sheets) == 5 and sheets["Reserve (2)"].loc["total", "mean"] == 1_000_049_999
    assert sheets["About"].loc["sheet Reserve (2)", "text"] == "Again: Reserve"


@pytest.mark.parametrize("write", [write_extras_report, write_extras_workbook])
@pytest.mark.parametrize(
    ("extras", "words"),
    [([], "is empty"), ("one_year", "holds a str"), ([3], "holds a int"), (Result().tables()["Reserve"], "DataFrame")],
)
def test_bad_extras_are_refused(write, extras, words, tmp_path):
    with pytest.raises(br.InputError, match=f"{words}.*br.movement"):
        write(extras, tmp_path / "out")
    assert not list(tmp_path.iterdir())
