"""Development blocks explain payment and closing dates, and simulate the rest of each claim's history."""

from bayes_reserve.development.dynamic import Dynamic
from bayes_reserve.development.hawkes import Hawkes
from bayes_reserve.development.instalments import InstalmentHMM
from bayes_reserve.development.piecewise import PiecewiseHazards
from bayes_reserve.development.weibull import WeibullHazards

__all__ = ["Dynamic", "Hawkes", "InstalmentHMM", "PiecewiseHazards", "WeibullHazards"]
