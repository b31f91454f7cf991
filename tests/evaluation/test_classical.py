import chainladder as cl
import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from tests.helpers import QUICK, book, ledger, shared


def by_day(pairs, last, **options):
    """Claims from (accident day, delay, amount), in January 2020."""
    rows = [(i, f"2020-01-{s:02}", *[f"2020-01-{s + d:02}"] * 3, y) for i, (s, d, y) in enumerate(pairs)]
    return br.read_claims(ledger(*rows), valuation_date=f"2020-01-{last:02}", **options)


def test_the_product_limit_estimates_by_hand():
    delay, accident = br.classical.product_limit(
        by_day([(1, 0, 1), (1, 1, 1), (1, 2, 1), (2, 0, 1), (2, 1, 1), (3, 0, 1)], 3)
    )
    # Ties: one of three claims that could show a delay of 2 did, and two of the four that could show 1.
    assert delay.tolist() == pytest.approx([1 / 3, 2 / 3, 1])
    assert accident.tolist() == pytest.approx([1 / 3, 2 / 3, 1])


def test_a_risk_set_of_one_does_not_empty_the_estimate():
    delay, accident = br.classical.product_limit(by_day([(1, 3, 1), (3, 0, 1), (4, 0, 1)], 4))
    assert delay.iloc[0] == pytest.approx(0.5) and accident.iloc[0] > 0


def test_herbst_by_hand():
    exposure = pd.DataFrame({"start": ["2020-01-01"], "end": ["2020-01-04"], "exposure": [4]})
    claims = by_day([(1, 2, 10.0), (2, 1, 30.0), (3, 0, 7.0)], 4, exposure=exposure)
    known = br.classical.herbst(claims).loc["known"]
    variance = 10**2 * 2 * 1 + 30**2 * (4 / 3) * (1 / 3)
    assert known.tolist() == pytest.approx([20, np.sqrt(variance), 20 + 1.644854 * np.sqrt(variance)])
    assert br.classical.herbst(claims, accidents_until="2020-01-03").loc["known", "ibnr"] == pytest.approx(5)


def test_herbst_with_unknown_g_is_the_chain_ladder_on_counts():
    pairs = [(1, 0, 1.0)] * 4 + [(1, 1, 1.0)] * 2 + [(2, 0, 1.0)] * 6
    assert br.classical.herbst(by_day(pairs, 2)).loc["unknown", "ibnr"] == pytest.approx(6 * 2 / 4)


@pytest.mark.parametrize(
    ("line", "year", "reserve", "error"),
    [
        ("material", 2012, 22_037_703, 10_111_064),
        ("bodily", 2012, 23_921_042, 9_583_917),
        ("material", 2016, 14_923_892, 8_285_237),
        ("bodily", 2016, 13_559_351, 7_596_750),
    ],
)
def test_markos_mack_rows(line, year, reserve, error):
    cells = pd.read_csv(shared("papers/marko-2018-triangles.csv")).query("line == @line")
    cells["amount"] = cells.groupby("accident_year").cumulative_czk.diff().fillna(cells.cumulative_czk)
    report = (cells.accident_year + cells.reporting_lag).astype(str) + "-07-01"
    rows = cells.assign(
        claim_id=cells.index,
        accident_date=cells.accident_year.astype(str) + "-06-01",
        report_date=report,
        payment_date=report,
    )
    claims = br.read_claims(rows, valuation_date=f"{year}-12-31")
    assert br.classical.mack(claims, "reported").tolist() == pytest.approx([reserve, error], rel=0.002)


@pytest.mark.parametrize("date", ["2022-12-31", "2022-06-30", "2022-08-17"])
@pytest.mark.parametrize("period", ["year", "quarter"])
def test_triangles_reconcile(date, period):
    claims = br.read_claims(book(), valuation_date=date)
    for kind, total in {"paid": claims.total_paid, "reported": claims.total_paid, "count": claims.n_claims}.items():
        triangle = br.classical.triangle(claims, kind, period=period)
        assert isinstance(triangle, cl.Triangle) and triangle.shape[2] == triangle.shape[3]
        assert np.nansum(triangle.latest_diagonal.values) == pytest.approx(total)


def test_the_bootstrap_centres_on_the_chain_ladder(claims):
    draws = br.classical.odp_bootstrap(claims, period="quarter", random_seed=1)
    assert draws.mean() == pytest.approx(br.classical.mack(claims, period="quarter")["reserve"], rel=0.05)
    assert (
        0
        < br.classical.odp_bootstrap(claims, period="quarter", horizon_months=3, random_seed=1).mean()
        < draws.mean() / 2
    )


def test_the_truncation_model_agrees_with_herbst_for_any_cut():
    model = br.Model.load("truncation")
    exposure = pd.DataFrame({"year": range(2009, 2017), "exposure": 1})
    claims = br.read_claims(model.simulate(random_seed=1), valuation_date="2016-12-31", exposure=exposure)
    fit = model.fit(claims, **QUICK)
    for cut in ("2016-12-31", "2016-08-17"):
        known = br.classical.herbst(claims, accidents_until=cut).loc["known"]
        assert float(fit.predict(accidents_until=cut, random_seed=1).total().mean()) == pytest.approx(
            known.ibnr, abs=known.standard_error
        )


def test_an_ibnr_only_model_warns_where_many_claims_are_open(claims):
    assert "run low" in br.Model.load("truncation")._plan(claims.as_of("2021-06-30")).warnings[0]


def test_the_bootstrap_reads_no_unset_memory(claims, monkeypatch):
    divide, results = np.divide, []
    for junk in (0.0, 1e300):

        def unset(a, b, where=True, junk=junk):
            return divide(a, b, out=np.full(np.broadcast(a, b).shape, junk), where=where)

        monkeypatch.setattr(np, "divide", unset)
        results.append(br.classical.odp_bootstrap(claims.as_of("2021-06-30"), period="quarter", random_seed=1))
    assert np.array_equal(*results)


def test_a_seed_of_zero_repeats_the_bootstrap(claims):
    first, second = (br.classical.odp_bootstrap(claims, period="year", draws=20, random_seed=0) for _ in range(2))
    assert np.array_equal(first, second)
