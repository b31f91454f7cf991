"""The claims whose case estimates fall furthest short of the model's reserve."""

from dataclasses import replace

import pandas as pd

from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.ultimates_known import beside_estimates

TITLE = "Likeliest under-reserved"
MOST_CLAIMS = 100
MOST_PATHS = 20_000_000  # claims × draws; beyond it, simulating them again would hold up the export


def under_reserved(reserve: Prediction) -> tuple[pd.DataFrame | None, list[str]]:
    """The list, if there are estimates to test; and notes on what it is, or why there is none."""
    claims, simulation = reserve.fit.claims, reserve.simulation
    if claims.case_reserve is None or not reserve.fit.plan.has_rbns or reserve.fit.plan.severity.counts_payments:
        return None, []
    none = "There is no list of the likeliest under-reserved claims"
    if simulation.options.has_horizon:
        return None, [f"{none}: a case estimate is for the whole run-off, and this reserve stops at a horizon."]
    if len(simulation.reported) * len(simulation.keys) > MOST_PATHS:
        return None, [f"{none}, which takes long on a book of this size. Sort reserve.by_claim() by ibner."]
    table, _ = beside_estimates(replace(reserve, basis=Basis()), [0.95])
    known = claims._claims.filter(["claim_id", "segment"]).assign(
        accident_date=claims._claims["accident_date"].dt.date, paid=simulation.history.paid
    )
    columns = ["case_reserve", "mean", "q95", "ibner", "chance_above_case"]
    listed = known.join(table[columns]).set_index("claim_id").query("ibner > 0").nlargest(MOST_CLAIMS, "ibner")
    listed.attrs["not_money"] = ["chance_above_case"]
    return listed, [
        f"The sheet {TITLE} has up to {MOST_CLAIMS} claims, in order of ibner: the mean of their further payments, "
        "less their case estimate. chance_above_case is the probability that those payments exceed the estimate. It "
        "is gross and undiscounted."
    ]
