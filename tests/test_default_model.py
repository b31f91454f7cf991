"""The default model, fitted to books that each lack or add something."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from tests.books import make_book, outstanding, two_segments, with_recoveries_and_reopenings
from tests.helpers import QUICK, coarsen


def giant():
    frame = make_book()
    still_open = frame[(frame.payment_date < "2022-12-01") & (frame.close_date > "2023-06-01")]
    frame.loc[[still_open.index[0], frame.amount.notna().idxmax()], "amount"] = 5e6
    return frame


BOOKS = {
    "weekly dates with delays of days": lambda: coarsen(make_book(per_year=2000, delay=2, duration=25, years=3), "W"),
    "dozens of payments a claim": lambda: make_book(per_year=150, payments=40, duration=500),
    "a catastrophe day": lambda: make_book(delay=10, extra=np.full(1200, -45.5)),
    "a new book": lambda: make_book(years=1.5, per_year=1500, thin=lambda t: 1 + t / 1.5),
    "a closed book": lambda: make_book(years=8, duration=700, thin=lambda t: t < -2),
    "an inflation shock": lambda: make_book(inflation=lambda t: 1.02**t * 1.35 ** np.clip(t + 1.5, 0, 1)),
    "one giant claim": giant,
    "200 claims in two years": lambda: make_book(years=2, per_year=110),
    "twenty years": lambda: make_book(years=20, per_year=150, duration=900),
    "one payment a claim": lambda: make_book(payments=0),
    "no closing dates": lambda: make_book().drop(columns="close_date"),
    "recoveries and reopenings": lambda: with_recoveries_and_reopenings(make_book()),
}
NOTES = {
    "one payment a claim": "no payment before closing",
    "no closing dates": "No claim is known to be closed",
    "recoveries and reopenings": "closed claims may pay again",
}


@pytest.mark.parametrize("name", BOOKS)
def test_the_whole_run_off_is_sensible(name):
    frame = BOOKS[name]()
    fit = br.Model.load().fit(br.read_claims(frame, valuation_date="2022-12-31"), **QUICK)
    total, outcome = fit.predict(random_seed=1).total(), outstanding(frame)
    low, high = np.quantile(total, [0.05, 0.95])
    print(
        f"{name}: {float(total.mean()) / outcome:.2f} of the outcome, from {low / outcome:.2f} to {high / outcome:.2f}"
    )
    assert low < total.mean() < high < 3 * low
    assert 0.7 < total.mean() / outcome < 1.4
    assert NOTES.get(name, "") in " ".join(fit.notes)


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
