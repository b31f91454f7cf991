"""The default model, fitted to books that each lack or add something. make validate has more."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from tests.books import make_book, outstanding, two_segments, with_recoveries_and_reopenings
from tests.helpers import QUICK


def test_a_book_with_recoveries_and_reopenings_and_one_with_no_closing_dates():
    for frame, note in [
        (with_recoveries_and_reopenings(make_book()), "may pay again"),
        (make_book().drop(columns="close_date"), "No claim is known"),
    ]:
        fit = br.Model.load().fit(br.read_claims(frame, valuation_date="2022-12-31"), **QUICK)
        assert 0.7 < fit.predict(random_seed=1).total().mean() / outstanding(frame) < 1.4
        assert note in " ".join(fit.notes)


def test_segments_and_covariates():
    frame = two_segments()
    claims = br.read_claims(frame, valuation_date="2022-12-31", covariates=["lawyer", "driver_age"])
    fit = br.Model.load().fit(claims, **QUICK)
    lawyer = fit.idata["posterior"]["amount_by_covariate_lawyer"].mean(("chain", "draw"))
    assert lawyer.sel(covariate_lawyer="yes") > lawyer.sel(covariate_lawyer="no") + 0.3
    reserve = fit.predict(random_seed=1)
    for part, rows in {"total": frame, "ibnr": frame[frame.report_date > "2022-12-31"]}.items():
        outcome = pd.Series({name: outstanding(own) for name, own in rows.groupby("segment")})
        table = reserve.summary("segment", part=part)
        assert ((table["mean"] - outcome).abs() < 3 * table["sd"]).all() and (table["sd"] < 0.6 * outcome).all()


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
