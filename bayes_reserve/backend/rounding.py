"""Rounding draws to the digits that mean something, so that a saved fit is small and yet loses nothing.

Each step is a power of two. The digits below it are then zeros in binary too, and compress to almost nothing.
"""

from collections.abc import Callable

import numpy as np

from bayes_reserve.arrays import Array

STEPS_IN_SD = 16  # at least, so rounding adds about 0.03% to a variance at most
LEADING_BITS = 11
LEAST_ROUNDED = 40  # coefficients in a part

type Rounding = Callable[[Array], Array]


def finely_within(sd: Array) -> Rounding:
    """For unbounded values with this ``sd``, which is by element. Where it is zero, they stay as they are."""
    is_rounded = sd > 0
    step = 2.0 ** np.floor(np.log2(np.where(is_rounded, sd, 1) / STEPS_IN_SD))
    return lambda draws: np.where(is_rounded, np.rint(draws / step) * step + 0.0, draws)  # the sum turns -0 into 0


def to_leading_bits(draws: Array) -> Array:
    """To within 0.05% of each value, so one that is positive stays so."""
    fraction, exponent = np.frexp(draws)
    return np.ldexp(np.rint(fraction * 2**LEADING_BITS), exponent - LEADING_BITS)
