"""Arrivals blocks explain accident and report dates, and simulate the unreported claims."""

from bayes_reserve.arrivals.dynamic import Dynamic
from bayes_reserve.arrivals.hawkes import Hawkes
from bayes_reserve.arrivals.nu_transform import NuTransform
from bayes_reserve.arrivals.poisson import Poisson

__all__ = ["Dynamic", "Hawkes", "NuTransform", "Poisson"]
