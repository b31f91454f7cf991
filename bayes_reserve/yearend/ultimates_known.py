"""What each reported claim has paid and holds in estimate, on a reserve's basis and in its periods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import to_date
from bayes_reserve.reserve.basis import SHARES
from bayes_reserve.reserve.by_claim import claim_reserves
from bayes_reserve.reserve.prediction import Prediction

# The chance that a claim outruns its estimate is read off these quantiles, so it is to the nearest percentage point.
PERCENTILES = tuple((np.arange(100) + 0.5) / 100)
ROUNDING = 1e-9


def known_claims(reserve: Prediction) -> pd.DataFrame:
    """One row a claim. ``period`` is the running number of its accident period, and what is unknown is NaN."""
    claims, simulation = reserve.fit.claims, reserve.simulation
    history, estimates = simulation.history, claims._case_reserves()
    case = np.full(claims.n_claims, np.nan) if estimates is None else estimates
    paid = on_basis(reserve, history.paid)
    return pd.DataFrame(
        {
            "period": simulation.options.periods.of(history.clock.first_day(history.accident)),
            "segment": history.profiles.segment_of_claim,
            "is_reserved": history.accident < simulation.accidents_until,
            "paid": paid,
            "case_reserve": case if reserve.basis.share == "gross" else on_basis(reserve, history.paid + case) - paid,
            "reported_count": 1.0,
            "open_count": claims._claims["close_date"].isna().astype(float) if claims._has_closing else np.nan,
        }
    )


def last_accident(reserve: Prediction) -> pd.Timestamp:
    """The last day on which an accident is reserved for."""
    until = reserve.simulation.options.accidents_until
    return reserve.fit.claims.valuation_date if until is None else to_date(until, "accidents_until")


def on_basis(reserve: Prediction, amounts: Array) -> Array:
    """The gross, ceded or net part of each claim's running total."""
    retention, limit = reserve.simulation.layer
    of_gross, of_ceded = SHARES[reserve.basis.share]
    return of_gross * amounts + of_ceded * np.clip(amounts - retention, 0, limit)


def beside_estimates(reserve: Prediction, quantiles: Sequence[float]) -> tuple[pd.DataFrame, list[str]]:
    """Each claim's reserve beside its case estimate, and the notes."""
    if reserve.fit.claims.case_reserve is None:
        return claim_reserves(reserve, quantiles), []
    known, options = known_claims(reserve), reserve.simulation.options
    case, share = known["case_reserve"], reserve.basis.share
    notes = [f"case_reserve is the {share} part of each estimate; paid is gross."] * (share != "gross")
    if reserve.basis.curve is not None or options.has_horizon:
        notes.append(
            "ibner and chance_above_case are blank: a case estimate is undiscounted and for the whole run-off, and "
            "this reserve is not."
        )
        table = claim_reserves(reserve, quantiles)
        return table.assign(case_reserve=case, ibner=np.nan, chance_above_case=np.nan), notes
    wide = claim_reserves(reserve, [*quantiles, *PERCENTILES])
    table, grid = wide.iloc[:, : -len(PERCENTILES)], wide.iloc[:, -len(PERCENTILES) :]
    notes.append(
        "ibner is the mean less the case estimate, and chance_above_case the probability, to the nearest 0.01, that "
        "the claim's further payments exceed that estimate. Sort by either for the likeliest under-reserved claims."
    )
    return table.assign(
        case_reserve=case,
        ibner=(table["mean"] - case).where(known["is_reserved"]),
        chance_above_case=grid.gt(case + ROUNDING * (1 + case.abs()), axis=0).mean(axis=1).where(known["is_reserved"]),
    ), notes
