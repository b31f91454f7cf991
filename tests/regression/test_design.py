"""The kernels of the log-linear parts."""

import numpy as np
import pytest

from bayes_reserve.regression.design import exponentiate


def test_the_quick_exponential_is_right_to_rounding_and_keeps_a_nan():
    values = np.append(np.random.default_rng(0).uniform(-708, 708, 10_000), [0, np.nan, 1e9, -np.inf])
    expected = np.exp(np.clip(values, -708, 708))
    exponentiate(values)
    assert values == pytest.approx(expected, rel=1e-15, abs=0, nan_ok=True)
