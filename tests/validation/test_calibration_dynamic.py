from dataclasses import replace

import pytest
from pymc_extras.prior import Prior

import bayes_reserve as br
from tests.books import make_book, with_recoveries_and_reopenings
from tests.validation.calibration import assert_calibrated, lognormal, normal
from tests.validation.test_calibration_ibnr import GRID

LEVELS = {
    "closing": 0.8,
    "outcome": -1.0,
    "payment": 1.0,
    "amount": 7.0,
    "reopening": -2.0,
    "recovery": -2.3,
    "recovered": 6.0,
}


def narrowed(model, pilot):
    """Fixed priors for every effect, narrow enough that each replication is a plausible book."""
    names = [variable.name for variable in model.build(pilot).unobserved_RVs]
    priors = {name: Prior("Gamma", alpha=4, beta=40) for name in names if name.endswith("_scales")}
    priors |= {name: lognormal(1.5, 0.2) for name in names if name.endswith("_shape")}
    priors |= {name: Prior("Beta", alpha=5, beta=400) for name in names if name.endswith("_tail_probability")}
    layouts = model._plan(pilot).lay_out().layouts
    development, severity = layouts["development"], layouts["severity"]
    parts = [
        *development["parts"].values(),
        development.get("after_closing", {}).get("part"),
        *severity["chances"].values(),
    ]
    for part in [*parts, *(size["mean"] for size in severity["sizes"].values())]:
        for term in part["terms"] if isinstance(part, dict) else []:
            if not term["learnt"]:
                mean = LEVELS[part["name"]] if term["name"].endswith("_level") else term.get("mean", 0)
                priors[term["name"]] = normal(float(mean), 0.1)
    return replace(
        model, priors=priors | (GRID | {"arrivals_scales": priors["arrivals_scales"]} if model.arrivals else {})
    )


@pytest.mark.parametrize("name", ["dynamic", "dynamic, with recoveries and reopenings"])
def test_calibration(name):
    frame, model = make_book(years=2, per_year=200, delay=50, duration=180, nil=0.3), br.Model.load("dynamic")
    if name != "dynamic":
        frame, model = with_recoveries_and_reopenings(frame), replace(model, arrivals=None)
    pilot = br.read_claims(frame, valuation_date="2022-12-31")
    assert_calibrated(name, narrowed(model, pilot), pilot)
