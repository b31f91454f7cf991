"""The results that the papers derive from their models, beyond the reserve."""

from bayes_reserve.catalogue import parameters
from bayes_reserve.evaluation.intensity import accident_intensity, chi_square_test, subtraction_reserve

__all__ = ["accident_intensity", "chi_square_test", "parameters", "subtraction_reserve"]
