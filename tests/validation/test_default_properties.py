"""Properties of the default model that take several fits, or a large book, to show."""

import numpy as np
import pytest

import bayes_reserve as br
from tests.books import make_book
from tests.helpers import QUICK


def test_segments_share_their_calendar_shocks():
    frame = make_book(per_year=3000, years=4, inflation=lambda t: np.exp(0.2 * np.sin(9 * np.floor(4 * t))))
    claims = br.read_claims(frame.assign(segment=frame.claim_id % 2), valuation_date="2022-12-31")
    rbns = br.Model.load().fit(claims, **QUICK).predict(horizon_months=3, random_seed=1).draws["rbns"]
    assert np.corrcoef(rbns.sum(["accident_period", "payment_period"]).to_numpy().reshape(-1, 2).T)[0, 1] > 0.6


def test_the_currency_unit_changes_only_the_scale():
    frame = make_book(years=3)
    totals = [
        br.Model.load()
        .fit(br.read_claims(frame.assign(amount=frame.amount * unit), valuation_date="2022-12-31"), **QUICK)
        .predict(random_seed=1)
        .total()
        / unit
        for unit in (1, 1e4)
    ]
    assert totals[1].to_numpy() == pytest.approx(totals[0].to_numpy(), rel=1e-6)
