"""The results that the papers derive from their models, beyond the reserve."""

from bayes_reserve.catalogue import parameters
from bayes_reserve.evaluation.hazard_estimates import expected_events, hazard_estimates
from bayes_reserve.evaluation.hazard_forecasts import event_errors, smoothed_forecast
from bayes_reserve.evaluation.hazard_scores import reserve_error, roughness, smooth_by_doubling
from bayes_reserve.evaluation.instalment_payout import instalment_payout
from bayes_reserve.evaluation.instalment_waits import instalment_quantiles, instalment_rates
from bayes_reserve.evaluation.intensity import (
    accident_intensity,
    chi_square_test,
    report_coefficients,
    subtraction_reserve,
)
from bayes_reserve.evaluation.payment_processes import (
    instalment_distribution,
    instalment_moments,
    mean_intensity,
    msep,
)

__all__ = [
    "accident_intensity",
    "chi_square_test",
    "event_errors",
    "expected_events",
    "hazard_estimates",
    "instalment_distribution",
    "instalment_moments",
    "instalment_payout",
    "instalment_quantiles",
    "instalment_rates",
    "mean_intensity",
    "msep",
    "parameters",
    "report_coefficients",
    "reserve_error",
    "roughness",
    "smooth_by_doubling",
    "smoothed_forecast",
    "subtraction_reserve",
]
