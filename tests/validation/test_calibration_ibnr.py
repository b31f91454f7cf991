"""Fixed priors, narrow enough that every replication is a plausible book of a few hundred claims."""

import pytest
from pymc_extras.prior import Prior

import bayes_reserve as br
from tests.helpers import book
from tests.validation.calibration import assert_calibrated, lognormal, normal

GRID = {
    "arrivals_level": normal(0.3, 0.2),
    "arrivals_delay_slope": normal(-1.0, 0.15),
    "arrivals_delay_bend": normal(-0.5, 0.05),
    "arrivals_delay_tail": normal(-0.03, 0.01),
    "arrivals_scales": Prior("Gamma", alpha=6, beta=30),
}
REPORTS = {
    "report_level": normal(-0.5, 0.2),
    "report_trend": normal(0, 0.1),
    "report_season": normal(0, 0.2),
    "delay_location": normal(3, 0.3),
    "delay_spread": lognormal(1.0, 0.15),
}
NIL = {"nil_probability": Prior("Beta", alpha=4, beta=12)}
AMOUNTS = {"amount_mu": normal(6, 0.5), "amount_sigma": lognormal(0.8, 0.2)}
CASES = {
    "marked-poisson": br.Model.load("marked-poisson", priors=GRID | AMOUNTS | {"hazard": lognormal(1.5, 0.5)}),
    "truncation": br.Model.load(
        "truncation",
        priors=GRID | NIL | AMOUNTS | {"arrivals_trend": normal(0, 0.2), "amount_delay": normal(0, [0.2, 0.02])},
    ),
    "truncation-nonparametric with Pareto amounts": br.Model(
        arrivals=br.Model.load("truncation-nonparametric").arrivals,
        severity=br.severity.Pareto(),
        priors=GRID | NIL | {"amount_scale": lognormal(400, 0.3)},
    ),
    "nu-transform with gamma amounts": br.Model(
        arrivals=br.arrivals.NuTransform(),
        severity=br.severity.Gamma(),
        priors=REPORTS | NIL | {"amount_mean": lognormal(400, 0.3), "amount_shape": lognormal(1.5, 0.4)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_calibration(name):
    assert_calibrated(
        name, CASES[name], br.read_claims(book(delay_sigma=1.5, start="2021-01-01"), valuation_date="2022-12-31")
    )
