"""The demonstration: a simulated book whose future is known."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_reserve.catalogue import EXAMPLE_BOOK
from bayes_reserve.display import table_text
from bayes_reserve.evaluation.outcomes import outcomes
from bayes_reserve.model import Model
from bayes_reserve.reading.read import read_claims

VALUATION_DATE = "2023-12-31"


def run_demo(seed: int | None, sampling: dict[str, Any]) -> None:
    model = Model.load()
    ledger = model.simulate(EXAMPLE_BOOK, random_seed=seed)
    whole = read_claims(ledger, valuation_date="2060-12-31")
    claims = whole.as_of(VALUATION_DATE)
    print("A simulated portfolio.", claims, sep="\n", end="\n\n", flush=True)
    fit = model.fit(claims, random_seed=seed, **sampling)
    reserve = fit.predict(random_seed=seed)
    table = pd.DataFrame(reserve.summary(quantiles=[0.05, 0.5, 0.95, 0.995])).filter(regex="^(?!mcse)")
    table["case_reserve"] = pd.Series({"rbns": claims.case_reserve, "total": claims.case_reserve})
    table["outcome"] = pd.Series(outcomes(whole, claims.valuation_date, whole.valuation_date))
    print(replace(fit._card(), notes=[], warnings=[]).text(), end="\n\n")
    title = "The reserve, beside the case reserves and the simulated outcome"
    print(title, table_text(table.round().rename_axis(None)), sep="\n")
    print(replace(reserve._card(), title="", tables={}).text().lstrip("\n"))
