"""What a reader must know about a reserve's draws."""

import numpy as np
import xarray as xr

from bayes_reserve.errors import InputError
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.finance import inflation_rates

MUCH_EXTRAPOLATED = 0.25
FEW_DRAWS, THEIR_SHARE = 0.01, 0.2  # the mean is unstable if so few of the draws carry more of it than this


def check_draws(total: xr.DataArray, extrapolated_share: float, simulation: Simulation) -> list[str]:
    values = np.sort(np.abs(total.to_numpy().ravel()))
    if not np.isfinite(values).all():
        raise InputError("Some draws of the reserve overflowed. Check the fit's warnings and any priors that you set.")
    messages = []
    top = values[-max(1, int(FEW_DRAWS * len(values))) :].sum()
    if len(values) >= 100 and top > THEIR_SHARE * values.sum():
        messages.append(
            f"The largest {FEW_DRAWS:.0%} of the draws carry {top / values.sum():.0%} of the mean, so the mean is "
            "unstable. Rely on the quantiles, and look at the largest claims and the extrapolated share."
        )
    if extrapolated_share > MUCH_EXTRAPOLATED:
        messages.append(
            f"{extrapolated_share:.0%} of the reserve comes from delays or ages beyond any in the data, where it "
            "rests on the model's tail. Check it against what you know of the book."
        )
    reported = simulation.reported
    too_old = int((~reported["closed"] & (reported["accident"] + simulation.max_age <= simulation.since)).sum())
    if too_old and simulation.history.has_closing:
        messages.append(f"{too_old:,} open claims are past the maximum age and get no reserve; raise max_age_years.")
    return messages


def describe(simulation: Simulation) -> list[str]:
    """What the draws are draws of."""
    options, amounts = simulation.options, simulation.plan.layouts["severity"]
    reach = "to the end of run-off" if options.horizon_months is None else f"within {options.horizon_months} months"
    if options.accidents_until is not None:
        reach += f", for accidents up to {str(options.accidents_until)[:10]} only"
    notes = [f"Payments {reach}, on claims up to {simulation.max_age_years:g} years after their accident."]
    if options.inflation is not None:
        rates = ", then ".join(f"{100 * rate:g}%" for rate in inflation_rates(options.inflation))
        notes.append(f"Future inflation is {rates} a year, in place of any fitted trend.")
    if options.layer is not None:
        retention, limit = simulation.layer
        notes.append(
            f"The layer is {'unlimited' if np.isinf(limit) else f'{limit:,.2f}'} in excess of {retention:,.2f} a claim."
        )
    if simulation.rota is not None:
        notes.append(simulation.rota.in_words())
    return notes + (amounts.notes if simulation.plan.severity.counts_payments else [])
