"""`check_block` passes the manual's blocks, and fails a wrong simulator of each kind."""

import numpy as np
import pymc as pm
import pytest

import bayes_reserve as br
from tests.own_blocks import ARRIVALS, DEVELOPMENT, SEVERITY, InverseGaussian, SteadyArrivals, TwoSpeeds, own_claims


class SlowReports(SteadyArrivals):
    def draw(self, posterior, claims, rng):
        accident, report = super().draw(posterior, claims, rng)
        return accident, accident + 1.4 * (report - accident)


class Ageing(br.Development):
    """One closing, after a Weibull wait."""

    remembers: bool = True

    def declare(self, waits):
        scale, shape = pm.LogNormal("wait_scale", 5, 1), pm.LogNormal("wait_shape", 0, 0.5)
        before, after = (((waits.wait_ticks.values + more) / scale) ** shape for more in (0, 1))
        pm.Potential("waits", -before + (waits.event.values > 0) * pm.math.log1mexp(before - after))

    def draw(self, posterior, claims, rng):
        scale, shape, waited = posterior.wait_scale, posterior.wait_shape, claims.waited_ticks * self.remembers
        spent = (waited / scale) ** shape + rng.exponential(size=len(claims))
        return scale * spent ** (1 / shape) - waited, self.CLOSING_WITH_PAYMENT


class WrongShape(InverseGaussian):
    def draw(self, posterior, claims, rng):
        mean = np.exp(posterior.amount_level + posterior.amount_age_slope * np.log1p(claims.age_years))
        return rng.wald(mean, posterior.amount_shape * mean * 1.5)


WAITS = {"wait_scale": 150, "wait_shape": 2}


def check(block, parameters):
    return br.check_block(block, own_claims(), parameters=parameters, replicates=8, random_seed=1)


@pytest.mark.parametrize(
    ("block", "parameters", "rows"),
    [
        (SteadyArrivals(), ARRIVALS, 3),
        (TwoSpeeds(), DEVELOPMENT, 6),
        (Ageing(), WAITS, 2),
        (InverseGaussian(), None, 3),
    ],
)
def test_a_sound_block_passes(block, parameters, rows):
    assert check(block, parameters)["agrees"].tolist() == [True] * rows


@pytest.mark.parametrize(
    ("block", "parameters", "culprit"),
    [
        (SlowReports(), ARRIVALS, "delay_scale"),
        (Ageing(remembers=False), WAITS, "wait_scale"),  # wrong only for a claim that is resumed
        (WrongShape(), SEVERITY, "amount_shape"),
    ],
)
def test_a_wrong_simulator_fails(block, parameters, culprit):
    with pytest.warns(br.ReserveWarning, match="disagrees with its likelihood"):
        assert not check(block, parameters).loc[culprit, "agrees"]


def test_it_refuses_what_it_cannot_check():
    with pytest.raises(br.InputError, match="written with declare and draw"):
        check(br.severity.Gamma(), None)
    with pytest.raises(br.InputError, match="no parameter 'amount_shap'"):
        check(InverseGaussian(), SEVERITY | {"amount_shap": 1})
