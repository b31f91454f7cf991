"""The simulator's side of amounts, and of nil claims, that depend on the reporting delay."""

import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from tests.helpers import evaluate, plant

MODEL = br.Model.load("truncation")


def test_simulated_amounts_follow_the_quadratic_in_log_delay():
    values = {"claims_per_year": 10_000, "delay_median": 30, "delay_sigma": 1.0, "amount_mu": 5.0, "amount_sigma": 0.5}
    frame = MODEL.simulate(values | {"amount_delay": [0.4, -0.03]}, start="2020-01-01", end="2020-12-31", random_seed=1)
    x = np.log1p((frame.report_date - frame.accident_date).dt.days)
    assert stats.kstest((np.log(frame.amount) - 5 - 0.4 * x + 0.03 * x**2) / 0.5, "norm").pvalue > 0.001


def test_the_slope_decides_whether_early_or_late_claims_are_nil(claims):
    [(arrivals, _)] = evaluate(MODEL, claims, "arrivals", points=1)[1]
    units = {"nil_probability": 0.5, "amount_mu": 0.0, "amount_sigma": 1e-9, "amount_delay": [0, 0]}
    paying = []
    for slope in (-3.0, 3.0):
        reserve = plant(MODEL, claims, 1000, **arrivals, **units, nil_delay_slope=slope).predict(random_seed=1)
        paying.append(float(reserve.total("ibnr").sum() / reserve.late_count().sum()))
    # Unreported claims have long delays, and the two slopes give complementary chances at each.
    assert paying[0] > 0.7 and sum(paying) == pytest.approx(1, abs=0.02)
