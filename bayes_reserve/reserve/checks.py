"""What a reader must know about a reserve's draws."""

import numpy as np
import xarray as xr

from bayes_reserve.errors import InputError
from bayes_reserve.reserve.engine import Simulation

MUCH_EXTRAPOLATED = 0.25
FEW_DRAWS, THEIR_SHARE = 0.01, 0.2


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
