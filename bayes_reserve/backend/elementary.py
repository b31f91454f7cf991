"""The exponential and the logarithm in plain arithmetic, so that a loop over them runs several numbers at a time.

Numba's own call the C library for each number, and take six times as long. These are good to the last digit or two.
"""

import math

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.backend.kernels import inline, kernel

ROUNDER = 1.5 * 2.0**52  # adding it rounds a number to a whole one, which the sum's last bits then hold
LOG_TWO = 0.6931471803691238, 1.9082149292705877e-10  # in two pieces, of which the first has exact multiples
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
ATANH_SERIES = tuple(1 / n for n in range(19, 0, -2))
ROOT_OF_HALF = int(np.float64(0.5**0.5).view(np.int64))  # its bits


@inline
def exp(x: float) -> float:
    """Level past ±708."""
    x = -708.0 if x < -708 else 708.0 if x > 708 else x
    rounded = np.float64(x * (1 / math.log(2)) + ROUNDER)
    rest, series = x - (rounded - ROUNDER) * LOG_TWO[0] - (rounded - ROUNDER) * LOG_TWO[1], 0.0
    for n in range(len(EXP_SERIES)):
        series = series * rest + EXP_SERIES[n]
    return series * np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)


@inline
def log(x: float) -> float:
    """For ``x`` from 1e-307 to 1e308. Any other gives a number that means nothing."""
    bits = np.float64(x).view(np.int64)
    doublings = (bits - ROOT_OF_HALF) >> 52
    rest = np.int64(bits - (doublings << 52)).view(np.float64)
    s, series = (rest - 1) / (rest + 1), 0.0  # the log is twice the inverse tanh of s
    for n in range(len(ATANH_SERIES)):
        series = series * (s * s) + ATANH_SERIES[n]
    return np.int32(doublings) * math.log(2) + 2 * s * series


@kernel
def exponentiate(values: Array) -> None:
    """In place."""
    for i in range(len(values)):
        values[i] = exp(values[i])
