"""The payment papers' plain files: their simulators against their likelihoods, and their fits against the tuned."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_reserve as br
from models import klueppelberg_severin_2001, maciak_okhrin_pesta_2021, zhang_2019
from tests.helpers import QUICK, coarsen

ZHANG = ("weibull-hazards", "zhang-2019-data1", {"claims_per_year": 1000})
LAGGED = {"no_instalment_probability": 0.2, "closing_at_once": [0.3, 0.5], "closing_rate": [6, 9]}
LEVEL = {"claims_per_year": 1000, "accident_polynomial": [0, 0]}
INSTALMENTS = ("instalment-hmm", "klueppelberg-severin-2001", LAGGED | LEVEL)
HAWKES = ("hawkes", "hawkes", {"closing_hazard": 1.0, "closing_pays": 0.3})
CUTS = (6, 12, 18)
PIECEWISE = replace(zhang_2019.model, development=zhang_2019.Piecewise(cuts_months=CUTS))
# Each plain model, the book that it is tried on, and the development block that is its tuned twin.
CASES = {
    "piecewise": (PIECEWISE, ZHANG, br.development.PiecewiseHazards(cuts_months=CUTS)),
    "weibull": (zhang_2019.weibull_model, ZHANG, br.development.WeibullHazards()),
    "instalments": (klueppelberg_severin_2001.model, INSTALMENTS, br.development.InstalmentHMM()),
    "hawkes": (maciak_okhrin_pesta_2021.model, HAWKES, br.development.Hawkes()),
}
BLOCKS = [(name, "development") for name in CASES]
BLOCKS += [("instalments", "severity"), ("hawkes", "arrivals"), ("hawkes", "severity")]


def book(name, parameters, changes, period="D"):
    """About two thousand claims. By week, the valuation date cuts a tick."""
    values = br.papers.parameters(parameters) | changes
    frame = br.Model.load(name).simulate(values, start="2019-01-01", end="2020-12-31", random_seed=1)
    return br.read_claims(coarsen(frame, period), valuation_date="2020-12-31", reported_from="2019-01-07")


@pytest.mark.parametrize("period", ["D", "W"])
@pytest.mark.parametrize(("name", "role"), BLOCKS)
def test_each_simulator_agrees_with_its_likelihood(name, role, period):
    model, source, _ = CASES[name]
    table = br.check_block(getattr(model, role), book(*source, period), replicates=10, random_seed=1)
    assert len(table) and table["agrees"].all(), table


@pytest.mark.parametrize("name", CASES)
def test_each_fits_and_gives_the_tuned_models_reserve(name):
    plain, source, development = CASES[name]
    claims, tuned = book(*source), replace(br.Model.load(source[0]), development=development)
    if source is ZHANG:
        tuned = replace(tuned, severity=plain.severity)
    fits = [model.fit(claims, **QUICK) for model in (plain, tuned)]
    assert fits[0].diagnostics["max_r_hat"] < 1.05
    ours, theirs = (fit.predict(horizon_months=12, random_seed=1).total().to_numpy() for fit in fits)
    assert abs(np.median(ours) - np.median(theirs)) < 0.4 * theirs.std()
    assert ours.std() == pytest.approx(theirs.std(), rel=0.25)
