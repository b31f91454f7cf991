"""Severity blocks explain amounts, and simulate the size of each future payment."""

from bayes_reserve.severity.dynamic import Dynamic
from bayes_reserve.severity.gamma import Gamma
from bayes_reserve.severity.lognormal import Lognormal
from bayes_reserve.severity.mixture import LognormalMixture
from bayes_reserve.severity.pareto import Pareto
from bayes_reserve.severity.unit import Unit

__all__ = ["Dynamic", "Gamma", "Lognormal", "LognormalMixture", "Pareto", "Unit"]
