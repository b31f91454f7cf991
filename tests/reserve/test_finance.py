"""Each figure to book, against a case that can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve.reserve import by_claim
from bayes_reserve.reserve.finance import Curve, risk_adjustment
from tests.books import make_book
from tests.helpers import QUICK, assert_mean, book, ledger, open_claims, plant

MODEL = br.Model(development=br.development.PiecewiseHazards(cuts_months=[18]), severity=br.severity.Lognormal())
DUE = 517.5 / 365.25  # a claim of 1 December turns 548 days old in the 518th day after the valuation


@pytest.fixture(scope="module")
def certain():
    """Two open claims, having paid 0 and 70, that each close with a payment of exactly 100 on a known day."""
    frame = pd.concat([open_claims(1), ledger(("o1", "2022-12-01", "2022-12-01", None, "2022-12-05", 70.0))])
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    return plant(MODEL, claims, 20, hazard=[[0, 0], [0, 1e9], [0, 0]], amount_mu=np.log(100), amount_sigma=0)


def test_discounting(certain):
    reserve = certain.predict(random_seed=1)
    assert reserve.total().to_numpy() == pytest.approx(200)
    assert reserve.discount(0.1).total().to_numpy() == pytest.approx(200 / 1.1**DUE)
    curve = pd.Series({1: 0.02, 2: 0.06})
    assert reserve.discount(curve).total().to_numpy() == pytest.approx(200 / (1.02 + 0.04 * (DUE - 1)) ** DUE)
    assert "discounted at 10%" in repr(reserve.discount(0.1).summary())
    with pytest.raises(br.InputError, match="0.03 means 3%"):
        reserve.discount(3)
    with pytest.raises(br.InputError, match="already"):
        reserve.discount(0.1).discount(0.1)


def test_the_users_inflation(certain):
    assert certain.predict(inflation=0.1).total().to_numpy() == pytest.approx(200 * 1.1**DUE)
    assert certain.predict(inflation=[0.1, 0.5]).total().to_numpy() == pytest.approx(200 * 1.1 * 1.5 ** (DUE - 1))


def test_the_users_inflation_replaces_the_fitted_one():
    fit = br.Model.load().fit(
        br.read_claims(make_book(inflation=lambda t: 1.1**t), valuation_date="2022-12-31"), **QUICK
    )
    fitted, none, own = (fit.predict(inflation=rate, random_seed=1) for rate in (None, 0, 0.2))
    assert 1.04 < fitted.total().mean() / none.total().mean() < 1.12
    assert float(own.discount(0.2).total().mean() / none.total().mean()) == pytest.approx(1, abs=0.003)


def test_a_layer_counts_what_each_claim_has_paid(certain):
    reserve = certain.predict(layer=(80, 50), random_seed=1)
    # From 0 to 100 cedes 20, and from 70 to 170 cedes the whole limit.
    assert reserve.ceded.total().to_numpy() == pytest.approx(70)
    assert reserve.net.discount(0.1).total().to_numpy() == pytest.approx(130 / 1.1**DUE)
    assert reserve.ceded.by_claim().loc[["o0", "o1"], "mean"].tolist() == pytest.approx([20, 50])
    assert certain.predict(layer=(50, None)).total("ceded").to_numpy() == pytest.approx(50 + 100)
    with pytest.raises(br.InputError, match="No layer"):
        certain.predict().net  # noqa: B018


def test_gross_is_ceded_plus_net_in_every_draw(fit, reserve):
    layered = fit.predict(layer=(1000, 2000), random_seed=1)
    xr.testing.assert_equal(layered.gross.total(), reserve.total())
    for part in ("rbns", "ibnr"):
        xr.testing.assert_allclose(layered.ceded.draws[part] + layered.net.draws[part], reserve.draws[part])
    assert (layered.ceded.total() > 0).all() and (layered.net.total() > 0).all()


def test_the_claims_means_add_up_to_the_rbns_in_any_batches(fit, monkeypatch):
    reserve = fit.predict(layer=(1000, None), random_seed=1).net.discount(0.05)
    table = reserve.by_claim()
    assert table["mean"].sum() == pytest.approx(float(reserve.total("rbns").mean()))
    assert (table["mean"] > 0).sum() <= fit.claims.n_open and len(table) == fit.claims.n_claims
    monkeypatch.setattr(by_claim, "MOST_VALUES", 5000)
    pd.testing.assert_frame_equal(pd.DataFrame(reserve.by_claim()), pd.DataFrame(table))


def test_risk_adjustments():
    total = np.arange(1, 1001.0)
    assert risk_adjustment(total, "var", 0.75, 0.06, 0).tolist() == pytest.approx([500.5, 249.75, 750.25, 0.75])
    assert risk_adjustment(total, "tvar", 0.9, 0.06, 0)["booked"] == pytest.approx(950.5)
    assert risk_adjustment(total, "cost-of-capital", 0.995, 0.06, 2)["risk_adjustment"] == pytest.approx(0.12 * 494.505)


def test_capital_is_held_until_the_payments_fall_due(certain):
    values = {"hazard": [[0, 0], [0, 1e9], [0, 0]], "amount_mu": 4, "amount_sigma": 0.5}
    reserve = plant(MODEL, certain.claims, **values).predict(random_seed=1).discount(0.1)
    capital = float(reserve.total().quantile(0.995) - reserve.total().mean())
    found = reserve.risk_adjustment("cost-of-capital")
    assert found["risk_adjustment"] == pytest.approx(0.06 * capital * (1 - 1.1**-DUE) / np.log(1.1))
    assert "in proportion" in found.name and reserve.confidence_level(found["booked"]) == found["confidence_level"]


@given(st.floats(-0.05, 0.3), st.floats(0.1, 40))
def test_an_annuity_is_the_integral_of_its_discount_factors(rate, years):
    expected = years if abs(rate) < 1e-9 else -np.expm1(-years * np.log1p(rate)) / np.log1p(rate)
    assert Curve.of(rate).annuity(np.array([years]))[0] == pytest.approx(expected, rel=1e-3)


def test_process_and_parameter_variance(certain):
    fit = plant(MODEL, certain.claims, 20_000, hazard=[[0, 0], [0, 1e9], [0, 0]], amount_mu=0, amount_sigma=0.3)
    fit.idata["posterior"]["amount_mu"] = fit.idata["posterior"]["amount_mu"] + xr.DataArray(
        [0, np.log(2)], dims="chain"
    )
    variance = fit.predict(random_seed=1).variance_split()["variance"]
    # The mean of the two payments is 2m or 4m, with even odds.
    m, spread = np.exp(0.045), np.exp(0.09) - 1
    assert variance.tolist() == pytest.approx([5 * m**2 * spread, m**2, m**2 * (1 + 5 * spread)], rel=0.05)


def test_actual_against_expected(fit):
    frame = book()
    table = fit.actual_vs_expected(br.read_claims(frame, valuation_date="2023-06-30"), random_seed=1)
    paid = frame.amount[frame.payment_date.between("2023-01-01", "2023-06-30")].sum()
    total = fit.predict(horizon_months=6, random_seed=1).total()
    assert table.loc["total", ["actual", "percentile"]].tolist() == pytest.approx(
        [paid, 100 * float((total < paid).mean())]
    )
    assert_mean(total, table.loc["total", "expected"], 0)
    with pytest.warns(br.ReserveWarning, match="restatement"):
        fit.actual_vs_expected(br.read_claims(frame.iloc[9:], valuation_date="2023-02-14"), draws=20)
