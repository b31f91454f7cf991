"""What the report and the workbook both hold."""

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.triangles import fitting_period, odp_bootstrap
from bayes_reserve.reserve.export import DRAWS_FORMAT
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.tables import summed, tabulate


def reserve_tables(reserve: Prediction) -> dict[str, pd.DataFrame]:
    dims = [dim for dim in ("segment", "accident_period", "payment_period") if dim in reserve.draws.dims]
    return {"Reserve": tabulate(reserve.draws, [])} | {
        f"By {dim.replace('_', ' ')}": tabulate(reserve.draws, [dim]) for dim in dims
    }


def reproduction(reserve: Prediction) -> dict[str, str]:
    fit, options = reserve.fit, vars(reserve.simulation.options)
    sampling = {name: value for name, value in fit.settings.items() if name != "progressbar"}
    prediction = {name.replace("seed", "random_seed"): value for name, value in options.items() if value is not None}
    return {
        "data": fit.claims.audit.source,
        "valuation date": f"{fit.claims.valuation_date:%Y-%m-%d}",
        "SHA-256 of the claims as read": fit.claims._hash(),
        "fit": ", ".join(f"{name}={value!r}" for name, value in sampling.items()),
        "predict": ", ".join(f"{name}={value!r}" for name, value in prediction.items()),
        "basis": str(reserve.basis),
        "versions": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        "format_version": str(DRAWS_FORMAT),
    }


def cross_check(reserve: Prediction) -> tuple[pd.DataFrame | None, str]:
    """The ODP bootstrap beside the model, and a sentence on how the two differ or why there is none."""
    fit, horizon = reserve.fit, reserve.simulation.options.horizon_months
    history, simulated = fit.plan.history, reserve.simulated
    is_long = (history.now - history.start) / history.clock.per_year >= 5
    period = fitting_period(fit.claims, ["year"] * is_long + ["quarter", "month", "year"], horizon)
    if period is None:
        return None, (
            "There is no chain-ladder cross-check. It needs years, quarters or months that divide any horizon, "
            "with a loss run at the end of each since the first payment."
        )
    kinds = {"total": "paid" if fit.plan.has_rbns else "reported"} | (
        {"late_count": "count"} if "late_count" in simulated else {}
    )
    rows = {}
    for part, kind in kinds.items():
        try:
            ladder = odp_bootstrap(fit.claims, kind, period=period, horizon_months=horizon, draws=500, random_seed=0)
        except InputError as error:
            return None, f"There is no chain-ladder cross-check. {error}"
        for name, draws in {fit.model.name: summed(simulated, part).to_numpy(), "chain ladder": ladder}.items():
            rows[part, name] = [draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.95])]
    note = (
        f"The ODP bootstrap of the triangles by {period}, with no tail factor, for all accident dates. Both rows are "
        "gross and undiscounted. Chain ladder carries past inflation forward"
    )
    note += "." if "ibnr" in simulated else ", and includes the IBNR that this model leaves out."
    if history.records_start > history.start:
        note += " The records begin after the first accident, so its early rows are incomplete and it may be far out."
    return pd.DataFrame(rows, ["mean", "sd", "q5", "q95"]).T, note
