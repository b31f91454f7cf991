"""Simulated case estimates and claim sizes."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.catalogue import model_names, read_parameters
from bayes_reserve.cli.commands import simulate
from bayes_reserve.reserve.handlers import Handlers, with_estimates
from tests.helpers import book, ledger

EXACT = {"case_adequacy": 1, "case_noise": 0, "case_standard_share": 0}


def dated(*rows):
    frame = ledger(*rows)
    return frame.astype({name: "datetime64[s]" for name in frame if name.endswith("_date")})


def test_estimates_change_no_claim_or_payment():
    plain, full = book(), book(case_noise=0.5)
    assert "case_reserve" not in plain and full.claim_id.nunique() == plain.claim_id.nunique()
    payments = full[full.amount != 0].drop(columns="case_reserve").reset_index(drop=True)
    pd.testing.assert_frame_equal(payments, plain.dropna(subset="amount").reset_index(drop=True))
    pd.testing.assert_frame_equal(full, book(case_noise=0.5))


def test_exact_estimates_are_read_as_what_is_left_to_pay():
    frame = book(**EXACT)
    for date in ("2021-03-31", "2022-12-31"):
        left = frame.query("report_date <= @date < payment_date").amount.sum()
        assert br.read_claims(frame, valuation_date=date).case_reserve == pytest.approx(left)


def test_a_claim_by_hand():
    """The median cost is 100. The second payment uses up the estimate, and that review halves the error."""
    start = ("2020-01-01", "2020-01-02", "2020-12-01")
    paid = [(1, *start, f"2020-{month:02}-01", amount) for month, amount in {3: 10.0, 6: 50.0, 12: 40.0}.items()]
    frame = with_estimates(
        dated(*paid, (2, *start, None, None)), Handlers(0.25, 0, 0.5, 0, 0.5), np.random.default_rng(1)
    )
    assert frame.amount.tolist() == [0, 10, 50, 40, 0, 0]
    assert frame.case_reserve.tolist() == pytest.approx([25, 15, 0.5 * (25 + 0.75 * 40), 0, 12.5, 0])


def test_reviews_have_the_stated_rate_bias_and_noise():
    claims = dated(*[(i, "2000-01-01", "2000-01-01", "2010-01-01", "2010-01-01", 1.0) for i in range(4000)])
    frame = with_estimates(claims, Handlers(0.5, 0.6, 0, 1.5, 0.3), np.random.default_rng(1))
    assert len(frame) / 4000 - 2 == pytest.approx(15, rel=0.02)
    frame = frame[frame.amount == 0].assign(review=lambda rows: rows.groupby("claim_id").cumcount())
    estimates = frame.pivot(index="claim_id", columns="review", values="case_reserve")[[0, 1, 2]]
    weight = 0.7 ** np.arange(3)
    assert estimates.mean().to_numpy() == pytest.approx(0.5**weight, rel=0.04)
    assert np.log(estimates).std().to_numpy() == pytest.approx(0.6 * weight, rel=0.04)
    assert np.log(estimates).corr().loc[0, 1] == pytest.approx(0.7, abs=0.03)


def test_a_claims_payments_share_one_size():
    plain = book()
    logs = np.log(book(claim_size_spread=0.8).amount / plain.amount).dropna().groupby(plain.claim_id)
    assert logs.std().max() < 1e-9
    assert (logs.mean().mean(), logs.mean().std()) == pytest.approx((-0.32, 0.8), abs=0.08)


@pytest.mark.parametrize("name", model_names())
def test_any_model_can_have_estimates(name):
    stated = read_parameters(name)
    start = pd.Timestamp(stated["start"])
    frame = br.Model.load(name).simulate(
        stated["values"] | {"case_noise": 1}, start=start, end=start + pd.Timedelta(days=90), random_seed=1
    )
    assert frame.case_reserve.min() == 0 and not frame.groupby("claim_id").case_reserve.last().any()
    assert frame.case_reserve.notna().all() and frame.amount.sum() > 0


@pytest.mark.parametrize("bad", [{"case_convergence": 2}, {"case_nois": 1}, {"claim_size_spread": "wide"}])
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(br.InputError, match=next(iter(bad))):
        book(**bad)


def test_the_commands_own_book_has_estimates_and_the_models_has_none(tmp_path):
    for model, has_estimates in ((None, True), ("dynamic", False)):
        simulate(tmp_path / "ledger.csv", model, end="2016-03-31", seed=1)
        assert ("case_reserve" in pd.read_csv(tmp_path / "ledger.csv")) == has_estimates
