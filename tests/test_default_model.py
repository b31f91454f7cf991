"""The default model, fitted to books that each lack or add something. make validate has more."""

import pandas as pd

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
    reserve = fit.predict(draws=2000, random_seed=1)
    for part, rows in {"total": frame, "ibnr": frame[frame.report_date > "2022-12-31"]}.items():
        outcome = pd.Series({name: outstanding(own) for name, own in rows.groupby("segment")})
        table = reserve.summary("segment", part=part, quantiles=[0.05, 0.95])
        # One giant draw can move a skewed total's sd by a tenth, so its width is read from the 90% interval.
        spread = (table["q95"] - table["q5"]) / 3.29
        assert ((table["mean"] - outcome).abs() < 3 * table["sd"]).all() and (spread < 0.6 * outcome).all()
