"""The quick exponential and logarithm."""

import numpy as np
import pytest

from bayes_reserve.backend.elementary import exponentiate, log


def test_the_quick_exponential_is_right_to_rounding_and_keeps_a_nan():
    values = np.append(np.random.default_rng(0).uniform(-708, 708, 10_000), [0, np.nan, 1e9, -np.inf])
    expected = np.exp(np.clip(values, -708, 708))
    exponentiate(values)
    assert values == pytest.approx(expected, rel=1e-15, abs=0, nan_ok=True)


def test_the_quick_logarithm_is_right_to_rounding():
    rng = np.random.default_rng(0)
    values = np.concatenate([np.exp(rng.uniform(-700, 700, 2000)), rng.uniform(0.5, 2, 2000), [1, 1 - 2**-53, 2**0.5]])
    assert [log(value) for value in values] == pytest.approx(np.log(values), rel=1e-15, abs=0)
