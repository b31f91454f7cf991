"""What the report and the workbook both hold."""

import hashlib
import json

import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.case_methods import dahms_moments, incurred_moments
from bayes_reserve.evaluation.outcomes import forecasts
from bayes_reserve.evaluation.triangles import fitting_period, has_estimate_history, odp_bootstrap
from bayes_reserve.reserve.export import DRAWS_FORMAT
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import statistics
from bayes_reserve.reserve.tables import summed, tabulate

LONGEST_JUDGEMENT = 10_000  # characters
SEED = 1  # the chainladder library takes 0 for no seed, and a signed report must come out the same again


def reserve_tables(reserve: Prediction) -> dict[str, pd.DataFrame]:
    dims = [dim for dim in ("segment", "accident_period", "payment_period") if dim in reserve.draws.dims]
    return {"Reserve": tabulate(reserve.draws, [])} | {
        f"By {dim.replace('_', ' ')}": tabulate(reserve.draws, [dim]) for dim in dims
    }


def reproduction(reserve: Prediction) -> dict[str, str]:
    fit = reserve.fit
    sampling, options = (
        {name: value for name, value in settings.items() if name != "progressbar"}
        for settings in (fit.settings, vars(reserve.simulation.options))
    )
    prediction = {name.replace("seed", "random_seed"): value for name, value in options.items() if value is not None}
    judgement = prediction.pop("judgement", None)
    return {
        "data": fit.claims.audit.source,
        "valuation date": f"{fit.claims.valuation_date:%Y-%m-%d}",
        "SHA-256 of the claims as read": fit.claims._hash(),
        "fit": ", ".join(f"{name}={value!r}" for name, value in sampling.items()),
        "predict": ", ".join(f"{name}={value!r}" for name, value in prediction.items()),
        **({} if judgement is None else {"judgement": _recorded(judgement)}),
        "basis": str(reserve.basis),
        "versions": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        "format_version": str(DRAWS_FORMAT),
    }


def _recorded(judgement: Judgement) -> str:
    """In full, unless limits on many single claims would overflow a cell or fill pages."""
    text = json.dumps(judgement.to_stored(), ensure_ascii=False)
    if len(text) <= LONGEST_JUDGEMENT:
        return text
    return f"Too long to print; the draws' .nc file holds it. SHA-256 {hashlib.sha256(text.encode()).hexdigest()}"


def cross_check(reserve: Prediction) -> tuple[pd.DataFrame | None, str]:
    """The triangle methods beside the model, and a note on how they differ or why there is none."""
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
    if fit.plan.severity.counts_payments:
        del kinds["total"]
    if not kinds:
        return None, "There is no chain-ladder cross-check. This model counts payments, and the triangles are of money."
    rows: dict[str, dict[str, Array]] = {}
    for part, kind in kinds.items():
        try:
            ladder = odp_bootstrap(fit.claims, kind, period=period, horizon_months=horizon, draws=500, random_seed=SEED)
        except InputError as error:
            return None, f"There is no chain-ladder cross-check. {error}"
        rows[part] = {fit.model.name: summed(simulated, part).to_numpy(), "chain ladder": ladder}
    note = (
        f"The ODP bootstrap of the triangles by {period}, with no tail factor, for all accident dates. All rows are "
        "gross and undiscounted. Chain ladder carries past inflation forward"
    )
    note += "." if "ibnr" in simulated else ", and includes the IBNR that this model leaves out."
    if history.records_start > history.start:
        note += " The records begin after the first accident, so its early rows are incomplete and it may be far out."
    if has_estimate_history(fit.claims) and fit.plan.has_rbns and "total" in kinds:
        try:
            more, words = _on_estimates(reserve, period)
        except InputError as error:
            more, words = {}, f"The incurred chain ladder and Dahms' method are left out. {error}"
        rows, note = {part: rows.get(part, {}) | more.get(part, {}) for part in rows | more}, f"{note} {words}"
    figures = {
        (part, name): statistics(draws.ravel(), (0.05, 0.95))
        for part, methods in rows.items()
        for name, draws in methods.items()
    }
    return pd.DataFrame(figures).T, note


def _on_estimates(reserve: Prediction, period: str) -> tuple[dict[str, dict[str, Array]], str]:
    """The draws of the methods that read case estimates, by part, and what they are."""
    claims, options = reserve.fit.claims, reserve.simulation.options
    horizon = options.horizon_months
    ladder = {"incurred chain ladder": incurred_moments(claims, period, horizon).draws()}
    paid = {"Dahms": dahms_moments(claims, "paid", period, horizon).draws()}
    note = (
        "The incurred chain ladder (Mack, 1993) and the ratios to the case reserves (Dahms, 2008) are shown as "
        "lognormals, and take the estimates that outlast the triangle as they stand."
    )
    if horizon is None:
        return {"total": ladder | paid}, note
    drawn = forecasts(reserve.simulated)["incurred"]
    own = {} if drawn is None else {reserve.fit.model.name: drawn.to_numpy()}
    incurred = own | ladder | {"Dahms": dahms_moments(claims, "incurred", period, horizon).draws()}
    note += " Incurred is the payments within the horizon, plus the case estimates at its end."
    return {"total": paid, "incurred": incurred}, note
