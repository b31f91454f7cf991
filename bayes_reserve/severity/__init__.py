"""Severity blocks explain amounts, and simulate the size of each future payment."""

from bayes_reserve.severity.lognormal import Lognormal

__all__ = ["Lognormal"]
