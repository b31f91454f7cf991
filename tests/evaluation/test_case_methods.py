"""The triangle methods on case estimates, on three accident years small enough to work by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve.evaluation import experience
from bayes_reserve.evaluation.case_methods import Moments, dahms_moments, incurred_moments
from bayes_reserve.evaluation.outcomes import outcomes
from bayes_reserve.reporting.contents import cross_check
from bayes_reserve.studies.triangle_scores import left_out, triangle_scores
from tests.helpers import QUICK, book, shared

DATE = pd.Timestamp("2022-12-31")
# By accident year: each year's payment, and the estimate at its end.
YEARS = {
    2020: [(10, 100), (60, 80), (40, 20), (25, 0)],
    2021: [(20, 300), (140, 120), (70, 30), (35, 0)],
    2022: [(30, 200), (90, 110), (120, 0)],
    2023: [(5, 500), (5, 400)],
}


@pytest.fixture(scope="module")
def whole():
    rows = [
        (year, f"{year}-02-01", f"{year + age}-12-31", "open" if left else "closed", paid, left)
        for year, steps in YEARS.items()
        for age, (paid, left) in enumerate(zip(np.cumsum(steps, 0)[:, 0], np.array(steps)[:, 1], strict=True))
    ]
    runs = pd.DataFrame(
        rows, columns=["claim_id", "accident_date", "evaluation_date", "status", "paid", "case_reserve"]
    )
    return br.read_claims(runs.assign(report_date=runs.accident_date), valuation_date="2024-12-31")


@pytest.fixture(scope="module")
def known(whole):
    return whole.as_of(DATE)


def test_the_triangles(known):
    expected = {
        "case_reserve": [[100, 80, 20], [300, 120, np.nan], [200, np.nan, np.nan]],
        "incurred": [[110, 150, 130], [320, 280, np.nan], [230, np.nan, np.nan]],
    }
    for kind, cells in expected.items():
        np.testing.assert_allclose(br.classical.triangle(known, kind).to_frame(), cells)
    with pytest.raises(br.InputError, match="Use period='year'"):
        br.classical.triangle(known, "case_reserve", period="quarter")
    with pytest.raises(br.InputError, match="only the estimates of one date"):
        br.classical.triangle(replace(known, _snapshot_date=DATE), "incurred")
    with pytest.raises(br.InputError, match="have no estimates"):
        br.classical.dahms(replace(known, _estimates=None))


def test_dahms_by_hand(known):
    """The ratios are 1/2 paid and 1/2 left in the second year, and 1/2 and 1/4 in the third.

    The residuals are ±(10, 30), on 100 and 300, so a unit's covariance is 4/3 × (1, 3)(1, 3)′.
    """
    volumes = 200 + 200**2 / 400 + 120 + 120**2 / 80
    paid = 100 + 60 + 20 * 2 / 3
    assert br.classical.dahms(known, horizon_months=12).tolist() == pytest.approx([paid, np.sqrt(4 / 3 * volumes)])
    assert dahms_moments(known, "incurred", "year", 12) == pytest.approx((200 + 90 + 20, np.sqrt(64 / 3 * volumes)))
    # To the end, what is left after the second year is worth 3/4, and 220 of estimates reach the third.
    variance = 4 / 3 * ((1 + 3 * 0.75) ** 2 * (200 + 200**2 / 400) + 16 * (220 + 220**2 / 80))
    assert br.classical.dahms(known).tolist() == pytest.approx([175 + 90 + 20, np.sqrt(variance)])
    assert br.classical.dahms(known, horizon_months=360).tolist() == pytest.approx(br.classical.dahms(known).tolist())


def test_the_incurred_chain_ladder_by_hand(known):
    """The factors are 1 and 13/15, and the estimates come to 340."""
    assert incurred_moments(known, "year", 12).mean == pytest.approx(340 - 280 * 2 / 15)
    assert br.classical.mack(known, "incurred").reserve == pytest.approx(340 - (280 + 230) * 2 / 15)


def test_the_incurred_chain_ladder_has_the_librarys_error_at_the_end():
    claims = br.read_claims(book(case_noise=1), valuation_date=DATE)
    library = br.classical.mack(claims, "incurred", period="quarter")
    assert incurred_moments(claims, "quarter", None) == pytest.approx(library.tolist())
    assert 0 < incurred_moments(claims, "quarter", 3).sd < 0.9 * library.standard_error


@pytest.mark.parametrize("moments", [Moments(100, 30), Moments(-5, 2), Moments(7, 0)])
def test_draws_keep_the_moments(moments):
    assert (moments.draws().mean(), moments.draws().std()) == pytest.approx(moments, rel=0.005, abs=1e-9)


def test_outcomes_and_scores(whole):
    assert outcomes(whole, DATE, pd.Timestamp("2023-12-31"))["incurred"] == 185 + 140
    scores = {
        (method, months, row["target"]): (row["outcome"], round(row["mean"]))
        for method, months in (("dahms", 12), ("incurred-chain-ladder", 12), ("incurred-chain-ladder", 24))
        for row in triangle_scores(method, whole, DATE, months, seed=1)
    }
    assert scores == {
        ("dahms", 12, "paid"): (185, 173),
        ("dahms", 12, "incurred"): (325, 310),
        ("incurred-chain-ladder", 12, "incurred"): (325, 303),
        ("incurred-chain-ladder", 24, "paid"): (340, 272),
        ("incurred-chain-ladder", 24, "incurred"): (340, 272),
    }


def test_methods_that_cannot_run_are_left_out_with_the_reason(whole):
    early = pd.Timestamp("2021-12-31")
    reasons = left_out(whole, [early, DATE], 12)
    assert set(reasons) == {("dahms", early), ("incurred-chain-ladder", early)}
    assert "three years" in reasons["dahms", early]
    late = replace(whole, _estimates=whole._estimates.query("date > '2021-06-30'"))
    assert "before the first case estimate" in left_out(late, [DATE], 12)["dahms", DATE]


def test_a_backtest_keeps_each_method_apart(tmp_path):
    claims = br.read_claims(book(case_noise=1), valuation_date=DATE)
    options = QUICK | {"valuation_dates": "2021-12-31", "checkpoint": tmp_path}
    table = br.backtest("marked-poisson", claims, **options)
    assert table.groupby("model").target.agg(list).to_dict() == {
        "marked-poisson": ["paid", "ibnr", "rbns", "late_count"],
        "chain-ladder": ["paid", "late_count"],
        "incurred-chain-ladder": ["incurred"],
        "dahms": ["paid", "incurred"],
    }
    pd.testing.assert_frame_equal(br.backtest("marked-poisson", claims, **options), table)
    assert set(br.backtest("marked-poisson", claims, chain_ladder=False, **options).model) == {"marked-poisson"}


def test_the_cross_check(fit):
    claims = br.read_claims(book(case_noise=1), valuation_date=fit.claims.valuation_date)
    for months, part in ((None, "total"), (6, "incurred")):
        reserve = replace(fit, claims=claims).predict(horizon_months=months, draws=20, random_seed=1)
        means = cross_check(reserve)[0]["mean"]
        assert means["total", "Dahms"] == pytest.approx(dahms_moments(claims, "paid", "quarter", months).mean)
        assert means[part, "incurred chain ladder"] == pytest.approx(incurred_moments(claims, "quarter", months).mean)


def test_actual_against_expected_incurred(whole, known, fit, monkeypatch):
    drawn = xr.Dataset(
        {name: (("chain", "draw"), [[x, 3 * x]]) for name, x in {"rbns": 1, "ibnr": 2, "case_reserve": 4}.items()}
    )
    monkeypatch.setattr(experience, "tally", lambda simulation: drawn)
    stub = SimpleNamespace(claims=known, warnings=[], plan=fit.plan, simulation=lambda options: None)
    later = whole.as_of("2023-12-31")
    assert experience.actual_vs_expected(stub, later, None, 1).loc["incurred", ["actual", "expected"]].tolist() == [
        325,
        14,
    ]
    table = experience.actual_vs_expected(stub, replace(later, _estimates=None), None, 1)
    assert "incurred" not in table.index and "Incurred is left out" in table.attrs["notes"][-1]


def test_the_means_are_those_of_the_run_off_board():
    folder = shared("runoff")
    claims = br.read_claims(folder / "splice-1a.csv.gz", valuation_date="2019-12-31")
    means = pd.read_csv(folder / "triangles.csv").query("book == 'splice-1a'").set_index("method")["mean"]
    assert br.classical.dahms(claims).reserve == pytest.approx(means["case_outstanding by year"], rel=0.01)
    assert incurred_moments(claims, "year", None).mean == pytest.approx(means["incurred_mack by year"], rel=0.01)
