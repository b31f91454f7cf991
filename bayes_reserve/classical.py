"""Classical estimates, as cross-checks beside the posterior."""

from bayes_reserve.evaluation.case_methods import dahms
from bayes_reserve.evaluation.triangles import mack, odp_bootstrap, triangle
from bayes_reserve.evaluation.truncated import (
    accident_count,
    cumulative_hazard,
    herbst,
    joint_distribution,
    product_limit,
    vardi,
)

__all__ = [
    "accident_count",
    "cumulative_hazard",
    "dahms",
    "herbst",
    "joint_distribution",
    "mack",
    "odp_bootstrap",
    "product_limit",
    "triangle",
    "vardi",
]
