import numpy as np
import pytest
from pymc_extras.prior import Prior

import bayes_reserve as br
from tests.helpers import book
from tests.validation.calibration import assert_calibrated, lognormal, normal
from tests.validation.test_calibration_ibnr import AMOUNTS, GRID, REPORTS

TIMING = {
    name: normal(0, 0.05)
    for name in ("delay_location_timing", "delay_spread_timing", "amount_mu_timing", "amount_sigma_timing")
}
SHARE = Prior("Beta", alpha=6, beta=10)
CASES = {
    "weibull-hazards": br.Model(
        development=br.development.WeibullHazards(),
        severity=br.severity.Unit(),
        priors={"weibull_gamma": lognormal(0.15, 0.3), "weibull_p": lognormal(0.7, 0.2)},
    ),
    "piecewise-hazards, smooth": br.Model(
        development=br.development.PiecewiseHazards(prior="smooth"),
        severity=br.severity.Unit(),
        priors={
            "hazard_level": normal(0.3, 0.2),
            "hazard_type": normal(0, 0.3),
            "hazard_scales": Prior("Gamma", alpha=4, beta=15),
        },
    ),
    "instalment-hmm": br.Model.load(
        "instalment-hmm",
        priors=GRID
        | {
            "arrivals_trend": normal(0, 0.2),
            "arrivals_weekday": normal(0, 0.2),
            "instalment_q": Prior("Beta", alpha=20, beta=12),
            "no_instalment_probability": Prior("Beta", alpha=4, beta=20),
            "wait_root_rate": lognormal(np.array([0.1, 0.6, 0.3]), 0.2),
            "closing_at_once": SHARE,
            "closing_rate": lognormal(6, 0.3),
            "amount_low_share": SHARE,
            "amount_mean_log": normal(6, 0.3),
            "amount_mu_gap": lognormal(2.5, 0.1),
            "amount_sigma": lognormal(0.6, 0.2),
        },
    ),
    "hawkes": br.Model.load(
        "hawkes",
        priors=REPORTS
        | AMOUNTS
        | TIMING
        | {
            "report_branching": SHARE,
            "report_half_life": lognormal(5, 0.4),
            "payment_rate": lognormal(3, 0.3),
            "payment_decay": lognormal(1, 0.3),
            "payment_branching": SHARE,
            "payment_half_life": lognormal(20, 0.4),
            "closing_hazard": lognormal(1.5, 0.4),
            "closing_pays": SHARE,
        },
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_calibration(name):
    assert_calibrated(
        name, CASES[name], br.read_claims(book(delay_sigma=1.5, start="2021-01-01"), valuation_date="2022-12-31")
    )
