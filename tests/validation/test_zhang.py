import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br


@pytest.mark.parametrize(
    "block", [br.development.PiecewiseHazards(), br.development.WeibullHazards()], ids=lambda b: b.kind
)
def test_the_five_year_rbns_of_data1_errs_by_under_three_percent(block):
    model, errors = br.Model(development=block, severity=br.severity.Unit()), []
    for seed in range(20):
        ledger = br.Model.load("weibull-hazards").simulate("zhang-2019-data1", random_seed=seed)
        fit = model.fit(
            br.read_claims(ledger, valuation_date="2018-12-31"),
            draws=200,
            tune=200,
            chains=1,
            random_seed=seed,
            progressbar=False,
        )
        outcome = ledger.amount[ledger.payment_date.between("2019-01-01", "2023-12-31")].sum()
        errors.append(br.papers.reserve_error(fit.predict(horizon_months=60, random_seed=seed), outcome)["mean"])
    print(f"\n{block.kind}: mean error {np.mean(errors):+.2f}%, mean absolute error {np.abs(errors).mean():.2f}%")
    assert abs(np.mean(errors)) < 3


@pytest.mark.parametrize("prior", ["independent", "smooth"])
@pytest.mark.parametrize(
    ("cuts", "date"),
    [(range(6, 61, 6), "2018-12-31"), (range(6, 61, 6), "2019-01-15"), (range(3, 121, 3), "2018-12-31")],
    ids=["empty", "nearly empty", "half empty"],
)
def test_equal_grids_give_the_five_year_rbns_though_they_outrun_the_data(cuts, date, prior):
    block = br.development.PiecewiseHazards(cuts_months=cuts, prior=prior)
    model, errors = br.Model(development=block, severity=br.severity.Unit()), []
    for seed in range(4):
        ledger = br.Model.load("weibull-hazards").simulate("zhang-2019-data1", random_seed=seed)
        claims = br.read_claims(ledger, valuation_date=date)
        fit = model.fit(claims, draws=200, tune=200, chains=1, random_seed=seed, progressbar=False)
        ahead = ledger.payment_date.between(date, claims.valuation_date + pd.DateOffset(years=5), inclusive="right")
        reserve = fit.predict(horizon_months=60, random_seed=seed)
        errors.append(br.papers.reserve_error(reserve, ledger.amount[ahead].sum())["mean"])
    print(f"\n{cuts}, {date}, {prior}: errors {np.round(errors, 1)}%")
    assert abs(np.mean(errors)) < 5 and np.abs(errors).max() < 10
