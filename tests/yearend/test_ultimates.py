"""The ultimates, against a book small enough to work out by hand."""

import warnings
from dataclasses import replace

import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.yearend.benchmarks import _to_ultimate
from tests.helpers import plant
from tests.test_stored_models import opened

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

COLUMNS = ["claim_id", "segment", "accident_date", "close_date", "payment_date", "amount", "case_reserve"]
# Cumulative, at each year's end:   paid  100 150 180   incurred  160 200 180
#                                         200 300                 320 400
#                                         120                     280
ROWS = [
    ("a", "glass", "2020-03-01", "2022-05-01", "2020-05-01", 100, 60),
    ("a", "glass", "2020-03-01", "2022-05-01", "2021-05-01", 50, 50),
    ("a", "glass", "2020-03-01", "2022-05-01", "2022-05-01", 30, 0),
    ("b", "injury", "2021-09-02", None, "2021-10-01", 200, 120),
    ("b", "injury", "2021-09-02", None, "2022-08-01", 130, 70),
    ("b", "injury", "2021-09-02", None, "2022-09-01", -30, 100),
    ("c", "glass", "2022-02-03", None, "2022-04-01", 50, 30),
    ("d", "injury", "2022-11-04", None, "2022-12-01", 70, 130),
]
EXPOSURE = pd.DataFrame({"year": [2020, 2021, 2022], "exposure": [10, 20, 40], "premium": [360, 600, 900]})
MODEL = br.Model(development=br.development.PiecewiseHazards(cuts_months=[18]), severity=br.severity.Lognormal())
AMOUNTS = ["paid", "case_reserve", "ibner", "ibnr", "reserve", "ultimate"]


def ledger(rows=ROWS):
    frame = pd.DataFrame(rows, columns=COLUMNS)
    return frame.assign(report_date=frame["accident_date"])


def predict(frame=None, date="2022-12-31", exposure=EXPOSURE, sigma=0, draws=4, reading=None, **options):
    """Each open claim closes with a payment of exactly 100, when it is 18 months old."""
    claims = br.read_claims(
        ledger() if frame is None else frame, valuation_date=date, exposure=exposure, resolution="day", **reading or {}
    )

    def hazard(layouts):
        return np.array([[0, 0], [0, 1e9], [0, 0]])[layouts["development"].seen]

    fit = plant(MODEL, claims, draws, hazard=hazard, amount_mu=np.log(100), amount_sigma=sigma)
    return fit.predict(random_seed=1, **options)


def with_late_claims(reserve):
    """In its four draws, 0, 1, 1 and 2 late claims of 40 in 2022; and 2, 1, 1 and 0 of 10 in 2021."""
    late = reserve.simulated["rbns"] * 0
    late[:, :, 0, 2, 0], late[:, :, 1, 1, 0] = [[0, 1], [1, 2]], [[2, 1], [1, 0]]
    return replace(reserve, simulated=reserve.simulated.assign(late_count=late, ibnr=late * [[0], [10], [40]]))


def check(table, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, atol=1e-9, err_msg=name)


def said(table):
    return " ".join(table.attrs["notes"] + table.attrs["warnings"])


@pytest.fixture(scope="module")
def whole():
    return with_late_claims(predict())


def test_each_column_by_accident_period(whole):
    table = whole.ultimates(total=True, quantiles=[0.9])
    assert list(table.index) == ["2020", "2021", "2022", "Total"] and list(table)[:6] == AMOUNTS
    check(table, paid=[180, 300, 120, 600], case_reserve=[0, 100, 160, 260], rbns=[0, 100, 200, 300])
    check(table, ibner=[0, 0, 40, 40], ibnr=[0, 10, 40, 50], ibner_plus_ibnr=[0, 10, 80, 90])
    check(table, reserve=[0, 110, 240, 350], ultimate=[180, 410, 360, 950])
    # The two years' late claims offset each other, so the total's spread is below that of 2022.
    spread = np.array([0, 10, 40, 30]) * np.sqrt(2 / 3)
    check(table, reserve_sd=spread, ibnr_sd=spread, rbns_sd=0)
    check(table, reserve_q90=[0, 117, 268, 371], ultimate_q90=[180, 417, 388, 971])
    check(table, reported_count=[1, 1, 2, 4], open_count=[0, 1, 2, 3], ultimate_count=[1, 2, 3, 6])
    check(table, frequency=[0.1, 0.1, 3 / 40, 6 / 70], average_cost=[180, 205, 120, 950 / 6])
    check(table, loss_ratio=[0.5, 410 / 600, 0.4, 950 / 1860])
    assert '"IBNR" is IBNER plus IBNR' in repr(table) and "loss_ratio" in table.attrs["not_money"]
    assert whole.ultimates(triangles=False)[AMOUNTS].sum().tolist() == pytest.approx([600, 260, 40, 50, 350, 950])


def test_the_triangle_methods(whole):
    table = whole.ultimates()
    check(table, paid_cl_ultimate=[180, 360, 216], incurred_cl_ultimate=[180, 360, 315])
    ratio = 600 / (360 + 600 / 1.2 + 900 / 1.8)
    check(table, paid_bf_ultimate=[180, 300 + 100 * ratio, 120 + 400 * ratio])
    assert "Cape Cod estimate from the same triangle" in said(table) and "44.1% (paid)" in said(table)
    table = whole.ultimates(prior_loss_ratio=0.6)
    check(table, paid_bf_ultimate=[180, 360, 360], incurred_bf_ultimate=[180, 360, 340], ultimate=[180, 410, 360])
    assert "Cape Cod" not in said(table)
    check(whole.ultimates(prior_ultimate={2022: 450}), paid_bf_ultimate=[180, 300 + 100 * ratio, 320])


def test_without_a_premium_the_prior_rests_on_the_exposure_or_the_user():
    cost = 600 / (10 + 20 / 1.2 + 40 / 1.8)
    table = predict(exposure=EXPOSURE.drop(columns="premium")).ultimates()
    check(table, paid_bf_ultimate=[180, 300 + 20 * cost / 6, 120 + 40 * cost * 4 / 9])
    bare = predict(exposure=None)
    table = bare.ultimates()
    assert table["paid_bf_ultimate"].isna().all() and "for want of a prior" in said(table) and "frequency" not in table
    check(bare.ultimates(total=True, prior_ultimate={"2022": 450}), paid_bf_ultimate=[180, np.nan, 320, np.nan])
    with pytest.raises(br.InputError, match="needs an exposure table with a column 'premium'"):
        bare.ultimates(prior_loss_ratio=0.6)


def test_by_segment(whole):
    halves = pd.concat([EXPOSURE.assign(segment="glass"), EXPOSURE.assign(segment="injury", premium=100)])
    table = with_late_claims(predict(exposure=halves)).ultimates("segment", prior_loss_ratio={"glass": 1, "injury": 2})
    check(table, paid=[230, 370], case_reserve=[30, 230], ibner=[70, -30], ibnr=[40, 10], ultimate=[370, 580])
    check(table, loss_ratio=[370 / 1860, 580 / 300], paid_cl_ultimate=[180 + 90, 300 + 105])
    check(table, paid_bf_ultimate=[230 + 100 + 400, 370 + 200 / 3])
    table = whole.ultimates("segment", triangles=False)
    assert "loss_ratio" not in table and "exposure table has no segments" in said(table)


def test_net_and_ceded_take_the_layer_off_paid_and_estimates_too():
    reserve = predict(layer=(140, 200))
    # Claim b stands at 300 paid and 400 incurred, and d at 70 and 200. They end at 400 and 170, and c at 150.
    check(reserve.ceded.ultimates(), paid=[40, 160, 0], case_reserve=[0, 40, 60], ultimate=[40, 200, 40])
    net = reserve.net.ultimates()
    check(net, paid=[140, 140, 120], case_reserve=[0, 60, 100], ibner=[0, 0, 60], ultimate=[140, 200, 280])
    assert not {"loss_ratio", "paid_cl_ultimate"} & set(net) and "only in the gross table" in said(net)
    check(reserve.ceded.by_claim().loc[["b", "d"]], case_reserve=[40, 60], ibner=[0, -30], chance_above_case=0)
    with pytest.raises(br.InputError, match="needs the gross reserve"):
        reserve.net.ultimates(prior_loss_ratio=0.6)


def test_a_discounted_reserve_shows_its_discount(whole):
    discounted = whole.discount(0.1)
    table = discounted.ultimates(total=True, triangles=False)
    value = float(discounted.total().mean())
    assert value < 340
    check(table.loc["Total"], reserve=value, discount=350 - value, ultimate=600 + value, case_reserve=260)
    check(table, undiscounted_ultimate=[180, 410, 360, 950], loss_ratio=[0.5, 410 / 600, 0.4, 950 / 1860])
    assert discounted.by_claim()["ibner"].isna().all()


def test_a_fiscal_year_that_is_half_gone_develops_as_the_first_half_of_the_others():
    rows = [
        ("a", "x", "2020-08-01", "2021-09-01", "2020-09-01", 10, 5),
        ("a", "x", "2020-08-01", "2021-09-01", "2021-09-01", 20, 0),
        ("b", "x", "2021-03-02", None, "2021-04-01", 500, 9),
        ("c", "x", "2021-10-03", None, "2021-11-01", 7, 9),
    ]
    table = predict(ledger(rows), "2021-12-31", year_end="June").ultimates()
    assert list(table.index) == ["FY2020", "FY2021", "FY2022"] and "last period is incomplete" in said(table)
    check(table, paid=[0, 530, 7], paid_cl_ultimate=[0, 530, 7 * 3], incurred_cl_ultimate=[0, 539, 16 * 2])
    check(table, premium=[360 * 182 / 366, 360 * 184 / 366 + 600 * 181 / 365, 600 * 184 / 365])


def test_quarters():
    table = predict(period="quarter").ultimates()
    assert len(table) == 12 and table["ultimate"].sum() == pytest.approx(900)
    check(table.loc[["2020Q1", "2021Q3", "2022Q1", "2022Q4"]], ultimate=[180, 400, 150, 170])


def test_accidents_until_limits_every_column():
    reserve = predict(accidents_until="2022-06-30")
    table = reserve.ultimates()
    check(table, paid=[180, 300, 50], case_reserve=[0, 100, 30], reserve=[0, 100, 100], reported_count=[1, 1, 1])
    check(table, premium=[360, 600, 900 * 181 / 365], paid_cl_ultimate=[180, 360, 50 * 1.8])
    check(reserve.by_claim().loc[["c", "d"]], ibner=[70, np.nan], chance_above_case=[1, np.nan])
    check(predict(accidents_until="2021-12-31").ultimates(), paid_cl_ultimate=[180, 360])


def on_runs(*dates):
    """The ultimates of the same claims, seen only in loss runs."""
    frame, found = ledger(), []
    for date in dates:
        rows = frame[frame["payment_date"] <= date].groupby("claim_id")
        run = rows[["accident_date", "report_date"]].first().assign(paid=rows["amount"].sum(), evaluation_date=date)
        status = np.where(rows["close_date"].first().fillna("9") <= date, "closed", "open")
        found.append(run.assign(status=status, case_reserve=rows["case_reserve"].last()))
    claims = br.read_claims(pd.concat(found).reset_index(), valuation_date=dates[-1], resolution="day")
    reserve = predict()
    return replace(reserve, fit=replace(reserve.fit, claims=claims)).ultimates()


def test_loss_runs_that_start_late_give_their_factors_and_one_that_is_missing_a_note():
    table = on_runs("2021-12-31", "2022-12-31")
    check(table, paid_cl_ultimate=[180, 360, 216], incurred_cl_ultimate=[180, 360, 315])
    table = on_runs("2020-12-31", "2022-06-30", "2022-12-31")
    assert table["paid_cl_ultimate"].isna().all() and "valuation date, on 2021-12-31" in said(table)
    check(table, paid=[180, 300, 120])


def test_what_is_unknown_is_blank_and_said():
    table = predict(ledger().drop(columns="case_reserve")).ultimates(total=True)
    blank = ["case_reserve", "ibner", "ibnr", "ultimate_count", "loss_ratio", "average_cost", "incurred_cl_ultimate"]
    assert table[blank].isna().all(axis=None)
    check(table, rbns=[0, 100, 200, 300], ultimate=[180, 400, 320, 900])
    assert "no case estimates" in said(table) and "leave out the unreported claims" in table.attrs["warnings"][0]
    late = predict(reading={"reported_from": "2020-02-01"}).ultimates(triangles=False)
    assert "records begin on 2020-02-01" in said(late)
    young = ledger([("e", "glass", "2022-01-05", "2022-03-01", "2022-03-01", 9, 0), *ROWS[-2:]])
    assert "at least two accident periods" in said(predict(young, exposure=None).ultimates())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "payment_period"}, "by is 'payment_period'"),
        ({"prior_loss_ratio": 70}, "0.7 means 70%"),
        ({"prior_loss_ratio": {2030: 0.7}}, "2030, which is not a row"),
        ({"prior_ultimate": 500}, "a number for each row"),
        ({"prior_ultimate": {2022: 5}, "prior_loss_ratio": 0.7}, "not both"),
        ({"prior_loss_ratio": 0.7, "by": "segment"}, "a premium for each segment"),
        ({"quantiles": [95]}, "quantile is 95"),
    ],
)
def test_bad_options_are_refused(whole, options, message):
    with pytest.raises(br.InputError, match=message):
        whole.ultimates(**options)


def test_a_horizon_and_absent_segments_are_refused():
    with pytest.raises(br.InputError, match="stops at a horizon"):
        predict(horizon_months=12).ultimates()
    with pytest.raises(br.InputError, match="no segments"):
        predict(ledger().drop(columns="segment")).ultimates("segment")


def test_by_claim_gives_the_chance_that_a_claim_outruns_its_estimate():
    check(predict().by_claim(), case_reserve=[0, 100, 30, 130], ibner=[0, 0, 70, -30], chance_above_case=[0, 0, 1, 0])
    table = predict(sigma=1, draws=4000).by_claim(quantiles=[0.505])
    # The normal's upper tail at log(1), log(0.3) and log(1.3).
    assert table["chance_above_case"].tolist() == pytest.approx([0, 0.5, 0.886, 0.397], abs=0.03)
    assert list(table)[-6:] == ["mean", "sd", "q50.5", "case_reserve", "ibner", "chance_above_case"]


@pytest.mark.parametrize("name", ["steps-format-3", "models/truncation"])
def test_the_columns_add_up_to_the_book(name, tmp_path):
    assert_adds_up(opened(name, tmp_path).predict(random_seed=1, year_end=3))


def assert_adds_up(reserve):
    table = reserve.ultimates(triangles=False)
    claims, sums = reserve.fit.claims, table.sum(min_count=1)
    case = np.nan if claims.case_reserve is None else claims.case_reserve
    mean = float(reserve.total().mean())
    check(sums, paid=claims.total_paid, case_reserve=case, reserve=mean, ultimate=claims.total_paid + mean)
    check(sums, reported_count=claims.n_claims, open_count=claims.n_open)
    assert np.isnan(sums["rbns"]) == ("no RBNS" in said(table)) != reserve.fit.plan.has_rbns


def test_the_triangle_methods_are_the_librarys(tmp_path):
    reserve = opened("steps-format-3", tmp_path).predict(random_seed=1)
    table = reserve.ultimates(prior_ultimate=dict.fromkeys(range(2016, 2024), 6e5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind in ("paid", "incurred"):
            data = br.classical.triangle(reserve.fit.claims, kind)
            ferguson = cl.BornhuetterFerguson().fit(data, sample_weight=data.latest_diagonal * 0 + 6e5)
            for method, fitted in (("cl", cl.Chainladder().fit(data)), ("bf", ferguson)):
                check(table, **{f"{kind}_{method}_ultimate": fitted.ultimate_.values.ravel()})


@settings(max_examples=8, deadline=None)
@given(st.integers(2, 7), st.integers(0, 2), st.sampled_from([12, 3, 1]), st.integers(0, 10**6))
def test_the_factors_use_every_pair_of_known_diagonals_and_no_other(size, empty, months, seed):
    rng, whole = np.random.default_rng(seed), size + empty
    cumulative = np.triu(rng.uniform(1, 9, (whole, whole))).cumsum(1) * (np.arange(whole) >= empty)[:, None]
    seen = np.append(rng.random(whole - 2) < 0.6, [True, True])
    expected = [1.0] * (empty + 1)
    for age in reversed(range(size - 1)):
        origins = np.array([o for o in range(empty, whole - age - 1) if seen[o + age] and seen[o + age + 1]])
        factor = cumulative[origins, origins + age + 1].sum() / cumulative[origins, origins + age].sum()
        expected.append(expected[-1] * factor)
    assert _to_ultimate(cumulative, seen, months) == pytest.approx(expected)


def test_judgement_reaches_both_tables():
    judgement = Judgement(
        large_claims=[{"claim": "b", "ultimate": 1000, "reason": "Counsel's opinion"}],
        limits=[{"segment": "glass", "amount": 190, "reason": "The wording"}, {"claims": {"d": 90}, "reason": "Same"}],
    )
    reserve = predict(judgement=judgement)
    check(reserve.ultimates(), ultimate=[180, 1000, 150 + 90], ibner=[0, 600, -40], paid_cl_ultimate=[180, 360, 216])
    check(reserve.by_claim(), ibner=[0, 600, 70, -110], chance_above_case=[0, 1, 1, 0])
