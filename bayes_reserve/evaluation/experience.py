"""Actual against expected since a fit."""

import numpy as np
import pandas as pd

from bayes_reserve.claims.claims import Claims
from bayes_reserve.display import annotate
from bayes_reserve.errors import InputError, quietly, warn
from bayes_reserve.evaluation.outcomes import forecasts, outcomes_for
from bayes_reserve.evaluation.scores import score
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.tally import tally


def actual_vs_expected(fit: FittedModel, later: Claims, draws: int | None, seed: int) -> pd.DataFrame:
    start, end = fit.claims.valuation_date, later.valuation_date
    if end <= start:
        raise InputError(
            f"The later claims end on {end:%Y-%m-%d}; read them with a valuation date after {start:%Y-%m-%d}."
        )
    with quietly():
        then = later.as_of(start)
    warnings = list(fit.warnings)
    if then.n_claims != fit.claims.n_claims or not np.isclose(then.total_paid, fit.claims.total_paid, rtol=1e-9):
        warnings.append(
            f"Cut back to {start:%Y-%m-%d}, the later ledger has {then.n_claims:,} claims and "
            f"{then.total_paid:,.2f} paid, but the fit had {fit.claims.n_claims:,} and "
            f"{fit.claims.total_paid:,.2f}. That restatement is not in the table."
        )
        warn(warnings[-1])
    drawn = forecasts(tally(fit.simulation(Options(seed=seed, draws=draws, end=end))))
    actual = outcomes_for(fit.plan, later, start, end)
    actual["total"] = sum(actual[part] for part in ("rbns", "ibnr") if drawn[part] is not None)
    note = f"From {start:%Y-%m-%d} to {end:%Y-%m-%d}, on accidents up to the first date. Percentiles run from 0 to 100."
    notes = [note]
    if drawn["incurred"] is not None and "incurred" in actual:
        notes.append("Incurred is the payments between the two dates, plus the case estimates on the second.")
    elif drawn.pop("incurred") is not None:
        notes.append(f"Incurred is left out, because the later claims have no case estimates as of {end:%Y-%m-%d}.")
    scores = {part: score(values.to_numpy(), actual[part]) for part, values in drawn.items() if values is not None}
    names = {"outcome": "actual", "mean": "expected", "q05": "q05", "q95": "q95", "pit": "percentile"}
    table = pd.DataFrame.from_dict(scores, orient="index")[list(names)].rename(columns=names).rename_axis("part")
    table["percentile"] *= 100
    return annotate(table, notes=notes, warnings=warnings)
