"""Classical estimates, as cross-checks beside the posterior."""

from bayes_reserve.evaluation.case_methods import dahms
from bayes_reserve.evaluation.triangles import mack, odp_bootstrap, triangle
from bayes_reserve.evaluation.truncated import herbst, product_limit

__all__ = ["dahms", "herbst", "mack", "odp_bootstrap", "product_limit", "triangle"]
