import numpy as np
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
