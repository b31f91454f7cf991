"""Development blocks explain payment and closing dates, and simulate the rest of each claim's history."""

from bayes_reserve.development.piecewise import PiecewiseHazards

__all__ = ["PiecewiseHazards"]
