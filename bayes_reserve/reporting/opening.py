"""The first things a chief actuary asks: the reserve, its range, and how it stands against other estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.reporting.units import Unit, in_words, percent
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.tables import summed

METHODS = {
    "chain ladder": "Paid chain ladder (bootstrap)",
    "incurred chain ladder": "Incurred chain ladder (Mack)",
    "Dahms": "Ratios to case reserves (Dahms)",
}


@dataclass(frozen=True)
class Estimate:
    name: str
    mean: float
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True)
class Line:
    """An estimate as it is printed. ``places`` has its low, mean and high, as percentages of the bar's width."""

    name: str
    cells: list[str]
    places: list[float]


def lead(reserve: Prediction) -> str:
    """One sentence that says what the figure is, so that a part of the reserve is never taken for the whole."""
    options, draws = reserve.simulation.options, reserve.total().to_numpy()
    low, high = np.quantile(draws, [0.05, 0.95])
    if reserve.fit.plan.severity.counts_payments:
        subject = "The number of payments to come"
    else:
        subject = "The reserve" if reserve.basis.share == "gross" else f"The {reserve.basis.share} reserve"
    if "ibnr" not in reserve.draws:
        subject += " for reported claims alone (RBNS)"
    if "rbns" not in reserve.draws:
        subject += " for unreported claims alone (IBNR)"
    limits = []
    if options.horizon_months is not None:
        limits.append(f"counting only the next {options.horizon_months} months")
    if options.accidents_until is not None:
        limits.append(f"on accidents up to {str(options.accidents_until)[:10]}")
    if reserve.basis.curve is not None:
        limits.append(f"discounted at {reserve.basis.curve}")
    subject = ", ".join([subject, *limits]) + "," * bool(limits)
    return (
        f"{subject} is {in_words(draws.mean())}, the mean of the model's outcomes. "
        f"Nine in ten of them lie between {in_words(low)} and {in_words(high)}."
    )


def key_figures(reserve: Prediction) -> dict[str, str]:
    draws, case = reserve.total().to_numpy(), reserve.fit.claims.case_reserve
    return {
        "Best estimate": in_words(draws.mean()),
        **{f"{100 * q:g}% point": in_words(np.quantile(draws, q)) for q in (0.75, 0.95, 0.995)},
        **({"Case reserves": in_words(case)} if case is not None and _is_like_case_reserves(reserve) else {}),
    }


def _is_like_case_reserves(reserve: Prediction) -> bool:
    """Case reserves are gross, and are for the whole run-off of all the reported claims."""
    return _covers_case_reserves(reserve) and reserve.basis.share == "gross"


def _covers_case_reserves(reserve: Prediction) -> bool:
    options, plan = reserve.simulation.options, reserve.fit.plan
    return not options.is_partial and plan.has_rbns and not plan.severity.counts_payments


def estimates(reserve: Prediction, ladder: pd.DataFrame | None) -> tuple[list[Estimate], list[str]]:
    """This reserve and then each estimate of the same payments, with notes on what cannot be set beside it."""
    fit, draws = reserve.fit, summed(reserve.simulated, "total").to_numpy()
    name = "This reserve" if reserve.basis == Basis() else "This reserve, gross and undiscounted"
    found, notes = [Estimate(name, draws.mean(), *np.quantile(draws, [0.05, 0.95]))], []
    if fit.plan.severity.counts_payments:
        return found, ["This model counts payments, so it is not set against amounts of money."]
    if (case := fit.claims.case_reserve) is None:
        notes.append("The data have no case reserves on the valuation date.")
    elif _covers_case_reserves(reserve):
        found.append(Estimate("Case reserves", case))
        notes.append("Case reserves hold nothing for unreported claims.")
    else:
        notes.append(
            f"The case reserves of {in_words(case)} are for the whole run-off of the reported claims. This reserve "
            "covers something else, so they are not set against it."
        )
    if reserve.simulation.options.accidents_until is not None:
        notes.append("The triangles cover all accident dates, so they are left to the evidence below.")
    elif ladder is None:
        notes.append("No triangle method could be run; the evidence below says why.")
    else:
        names = METHODS | ({} if fit.plan.has_rbns else {"chain ladder": "Chain ladder by report date (bootstrap)"})
        rows = {key: names[key[1]] for key in ladder.index if key[0] == "total" and key[1] in names}
        found += [Estimate(words, *ladder.loc[key, ["mean", "q5", "q95"]]) for key, words in rows.items()]
        notes.append(
            "The triangles have no tail factor and no judgement, and a bootstrap's mean is not quite the plain chain "
            "ladder's." + " They include the IBNR that this reserve leaves out." * ("ibnr" not in reserve.simulated)
        )
    return found, notes


def lines(found: list[Estimate], unit: Unit) -> list[Line]:
    own = found[0]
    figures = np.array([[each.low, each.mean, each.high] for each in found])
    least, most = min(0, np.nanmin(figures)), np.nanmax(figures)
    places = 100 * (np.where(np.isnan(figures), figures[:, [1]], figures) - least) / (most - least or 1)
    made = []
    for each, place in zip(found, places, strict=True):
        span = "" if np.isnan(each.low) else f"{unit(each.low)} to {unit(each.high)}"
        gap = np.nan if each is own else own.mean - each.mean
        share = gap / each.mean if each.mean > 0 else np.nan
        cells = [unit(each.mean), span, unit(gap, signed=True), percent(share, signed=True)]
        made.append(Line(each.name, cells, place.round(1).tolist()))
    return made
