"""A reserve set against the case reserves, where its model does not use them."""

from dataclasses import replace

import xarray as xr

from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.tables import summed
from bayes_reserve.reserve.tally import tally

FAR_BELOW = 0.75
RUN_OFF_DRAWS = 200  # enough for a mean that is only held against that threshold


def check_against_case_reserves(fit: FittedModel, simulation: Simulation, simulated: xr.Dataset) -> list[str]:
    """Warn if the gross, undiscounted RBNS of the whole run-off is far below the case reserves."""
    case, options = fit.claims.case_reserve, simulation.options
    if case is None or case <= 0 or simulation.plan.severity.counts_payments or simulation.plan.draws_estimates:
        return []
    if not simulation.plan.has_rbns:
        ibnr = float(summed(simulated, "total").mean())
        alone = (
            f"The reserve of {ibnr:,.0f} is IBNR alone, and leaves out the reported claims, whose case reserves are "
            f"{case:,.0f}. Add a reserve for them."
        )
        return [alone] if ibnr < FAR_BELOW * case else []
    is_partial = options.is_partial
    if is_partial:
        # A part of the run-off is rightly below the case reserves, but it runs low if the whole does.
        draws = min(RUN_OFF_DRAWS, len(simulation.keys))
        whole = replace(options, horizon_months=None, accidents_until=None, upr=False, layer=None, draws=draws)
        simulated = tally(fit.simulation(replace(whole, period="year")))
    rbns = float(summed(simulated, "rbns").mean())
    if not rbns < FAR_BELOW * case:
        return []
    return [
        f"The reserve for reported claims (RBNS, gross and undiscounted, to the end of run-off) is "
        f"{'about ' * is_partial}{rbns:,.0f}, far below their case reserves of {case:,.0f}. This model ignores the "
        "case estimates, which may know of costs that the payments do not yet show. Unless they are known to be "
        f"too high, {'the part drawn here' if is_partial else 'the reserve'} probably runs low."
    ]
