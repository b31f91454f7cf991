"""Score models on a folder of portfolios, against the chain-ladder scores that come with it.

    python -m tests.benchmarks.scoreboard FOLDER [--models NAME ...] [--checkpoint DIR]

The folder holds NAME.csv.gz for each portfolio, cases.csv and chain_ladder.csv.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reserve as br
from bayes_reserve.claims.clock import add_months

KEYS = ["portfolio", "valuation_date", "horizon_months", "target"]


def whole_model(name):
    """A model of RBNS alone borrows marked-poisson's arrivals, so that it forecasts all that is paid."""
    model = br.Model.load(name)
    return model if model.arrivals else replace(model, arrivals=br.Model.load("marked-poisson").arrivals)


def run(folder, models, cases, **options):
    tables = []
    for (portfolio, horizon), own in cases.groupby(["portfolio", "horizon_months"]):
        end = add_months(own.valuation_date.max(), horizon)
        claims = br.read_claims(folder / f"{portfolio}.csv.gz", valuation_date=end)
        dates = own.valuation_date.unique()
        print(portfolio, horizon, flush=True)
        table = br.backtest(
            models,
            claims,
            valuation_dates=dates,
            horizon_months=horizon,
            chain_ladder=False,
            random_seed=1,
            progressbar=False,
            **options,
        )
        assert table.failure.isna().all(), table.failure.dropna().tolist()
        tables.append(table.assign(portfolio=portfolio))
    scored = pd.concat(tables).merge(cases, on=KEYS)
    assert np.allclose(scored.outcome, scored.actual), "the outcomes differ from those in cases.csv"
    ladder = pd.read_csv(folder / "chain_ladder.csv", parse_dates=["valuation_date"])[[*KEYS, "crps"]]
    return scored.merge(ladder, on=KEYS, suffixes=("", "_ladder"))


def show(scored):
    relative = scored.assign(own=scored.crps / scored.actual, ladder=scored.crps_ladder / scored.actual)
    each = relative.groupby(["target", "model", "kind", "portfolio"])[["own", "ladder"]].mean().eval("own / ladder")
    print("\nCRPS ratio by portfolio", each.droplevel("kind").unstack("portfolio").round(2).to_string(), sep="\n")
    summary = {}
    for kind in ("all", "real", "simulated"):
        ratios = each if kind == "all" else each[each.index.get_level_values("kind") == kind]
        rows = scored if kind == "all" else scored[scored.kind == kind]
        summary[kind, "ratio"] = np.exp(np.log(ratios).groupby(["target", "model"]).mean())
        summary[kind, "coverage"] = rows.groupby(["target", "model"]).covered.mean().astype(float)
        summary[kind, "cases"] = rows.groupby(["target", "model"]).size()
    print("\nGeometric mean ratio, and 90% coverage", pd.DataFrame(summary).round(3).to_string(), sep="\n")
    fits = scored.drop_duplicates(["model", *KEYS[:3]])
    converged = (fits.max_r_hat <= 1.01) & (fits.divergence_share < 0.005)
    print(
        "\nFits with R-hat at most 1.01 and under 0.5% divergences (one chain has no R-hat, and never counts)",
        converged.groupby(fits.model).agg(["sum", "size"]),
        sep="\n",
    )
    diverged = (fits.divergence_share > 0).groupby(fits.model).agg(["sum", "size"])
    print("\nFits with any divergence", diverged, sep="\n")
    outside = ~scored["mean"].between(scored.q05, scored.q95)
    print(
        "\nCases whose mean lies outside their own interval", outside.groupby(scored.model).sum().to_string(), sep="\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=["dynamic"])
    parser.add_argument("--checkpoint")
    parser.add_argument("--table", help="write every case's scores to this CSV file")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tune", type=int, default=200)
    parser.add_argument("--chains", type=int, default=4)
    given = parser.parse_args()
    if not (given.folder / "cases.csv").exists():
        print(f"No cases.csv in {given.folder}, so there is no scoreboard; set PORTFOLIOS to its folder.")
        return
    warnings.simplefilter("ignore", br.ReserveWarning)
    cases = pd.read_csv(given.folder / "cases.csv", parse_dates=["valuation_date"])
    options = {name: getattr(given, name) for name in ("checkpoint", "draws", "tune", "chains")}
    with ProcessPoolExecutor(given.workers, get_context("spawn")) if given.workers > 1 else nullcontext() as executor:
        scored = run(given.folder, [whole_model(name) for name in given.models], cases, executor=executor, **options)
    if given.table:
        scored.to_csv(given.table, index=False)
    show(scored)


if __name__ == "__main__":
    main()
