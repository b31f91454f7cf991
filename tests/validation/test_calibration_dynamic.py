from dataclasses import replace

import numpy as np
from pymc_extras.prior import Prior

import bayes_reserve as br
from bayes_reserve.regression.terms import Regression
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


def narrowed(model, pilot, tail_scale):
    """Fixed priors for every effect, narrow enough that each replication is a plausible book."""
    names = [variable.name for variable in model.build(pilot).unobserved_RVs]
    priors = {name: Prior("Gamma", alpha=4, beta=40) for name in names if name.endswith("_scales")}
    priors |= {name: lognormal(1.5, 0.2) for name in names if name.endswith("_shape")}
    priors |= {name: Prior("Beta", alpha=5, beta=400) for name in names if name.endswith("_tail_probability")}
    priors |= {name: lognormal(1, 0.2) for name in names if name.endswith("_shape_ratio")}
    priors |= {name: lognormal(*tail_scale) for name in names if name.endswith("_tail_scale")}
    priors |= {name: lognormal(1, 0.5) for name in names if name.endswith("_tail_ratio")}
    priors |= {name: Prior("Beta", alpha=8, beta=12) for name in names if name.endswith("_skew")}
    layouts = model._plan(pilot).lay_out().layouts
    development, severity = layouts["development"], layouts["severity"]
    parts = [
        *development.parts.values(),
        development.after_closing and development.after_closing.part,
        *severity.chances.values(),
    ]
    for part in [*parts, *(size.mean for size in severity.sizes.values())]:
        for term in part.terms if isinstance(part, Regression) else []:
            if not term.learnt:
                mean = LEVELS[part.name] if term.name.endswith("_level") else term.mean
                priors[term.name] = normal(float(mean), 0.1)
    return replace(
        model, priors=priors | (GRID | {"arrivals_scales": priors["arrivals_scales"]} if model.arrivals else {})
    )


FRAME = make_book(years=2, per_year=200, delay=50, duration=180, nil=0.3)


def test_calibration_with_a_tail_that_crowds_its_threshold():
    pilot = br.read_claims(FRAME, valuation_date="2022-12-31")
    model = narrowed(br.Model.load("dynamic"), pilot, tail_scale=(0.4, 0.5))
    assert_calibrated("dynamic", model, pilot)


def test_calibration_with_skewed_closing_payments():
    frame = make_book(years=2, per_year=200, delay=20, duration=100, payments=0, nil=0.1)
    amounts = frame.amount * 0 + np.random.default_rng(0).lognormal(7, 0.9, len(frame))
    pilot = br.read_claims(frame.assign(amount=amounts), valuation_date="2022-12-31")
    model = narrowed(replace(br.Model.load("dynamic"), arrivals=None), pilot, tail_scale=(0.4, 0.5))
    assert "amount_skew" in model.priors
    assert_calibrated("dynamic, with skewed closing payments", model, pilot)


def test_calibration_with_recoveries_reopenings_and_a_distant_tail():
    pilot = br.read_claims(with_recoveries_and_reopenings(FRAME), valuation_date="2022-12-31")
    model = narrowed(replace(br.Model.load("dynamic"), arrivals=None), pilot, tail_scale=(8, 0.2))
    assert_calibrated("dynamic, with recoveries and reopenings", model, pilot)
