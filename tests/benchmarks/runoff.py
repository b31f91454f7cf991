"""Score the default on a folder of run-off books, against each portfolio's best triangle method.

    python -m tests.benchmarks.runoff FOLDER [--portfolios NAME ...] [--checkpoint DIR] [--label TEXT]

The folder holds BOOK.csv.gz for each book, cases.csv and triangles.csv.
"""

import argparse
import json
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_reserve as br
from bayes_reserve.evaluation.scores import score
from bayes_reserve.files import atomic
from bayes_reserve.studies.jobs import run_jobs

KEYS = ["book", "valuation_date", "horizon_months"]


def forecast(folder, model, sampling, case):
    warnings.simplefilter("ignore", br.ReserveWarning)
    claims = br.read_claims(folder / f"{case['book']}.csv.gz", valuation_date=case["valuation_date"])
    inflation = None if pd.isna(case["inflation"]) else case["inflation"]
    started = time.perf_counter()
    fit = br.Model.load(model).fit(claims, random_seed=1, progressbar=False, **sampling)
    fitted = time.perf_counter()
    reserve = fit.predict(horizon_months=case["horizon_months"], inflation=inflation, random_seed=1)
    return score(reserve.total().to_numpy(), case["actual"]) | {
        "max_r_hat": float(fit.convergence.max_r_hat),
        "divergences": int(fit.convergence.divergences),
        "fit_seconds": fitted - started,
        "predict_seconds": time.perf_counter() - fitted,
        "warnings": " ".join(reserve.warnings),
    }


def line(key, row):
    return (
        f"{key[0]:<10} {key[1]} {key[2]:>3} months  mean {row['mean'] / row['outcome']:.3f} of the outcome "
        f"({row['q05'] / row['outcome']:.2f} to {row['q95'] / row['outcome']:.2f})  "
        f"CRPS {row['crps'] / row['outcome']:.3f}  R-hat {row['max_r_hat']:.3f}  divergences {row['divergences']}  "
        f"{row['fit_seconds']:.0f} + {row['predict_seconds']:.0f} s{'  warned' * bool(row['warnings'])}"
    )


def run(work, cases, checkpoint, executor):
    """The cases with their scores, and the number that failed."""
    jobs = {tuple(case[name] for name in KEYS): case for case in cases.to_dict("records")}
    files = {key: checkpoint / f"{'_'.join(map(str, key))}.json" for key in jobs} if checkpoint else {}
    rows = {key: json.loads(file.read_text()) for key, file in files.items() if file.exists()}
    for key, row in rows.items():
        print(line(key, row), "(from the checkpoint)")
    for key, row in run_jobs(work, {key: case for key, case in jobs.items() if key not in rows}, executor, None):
        if isinstance(row, Exception):
            print(*key, f"FAILED: {row!r}", flush=True)
            continue
        rows[key] = row
        print(line(key, row), flush=True)
        if checkpoint:
            checkpoint.mkdir(parents=True, exist_ok=True)
            with atomic(files[key]) as scratch:
                scratch.write_text(json.dumps(row))
    return pd.DataFrame([case | rows[key] for key, case in jobs.items() if key in rows]), len(jobs) - len(rows)


def by_portfolio(scored, triangles):
    """The best method is chosen on all of a portfolio's cases, and compared on those that were scored."""
    triangles = triangles.assign(relative=triangles.crps / triangles.actual)
    means = triangles.groupby(["portfolio", "method"]).relative.agg(["mean", "count"]).reset_index()
    complete = means[means["count"] == means.groupby("portfolio")["count"].transform("max")]
    best = complete.sort_values("mean").drop_duplicates("portfolio")[["portfolio", "method"]]
    rows = scored.merge(triangles.merge(best)[[*KEYS, "method", "relative"]], on=KEYS, validate="one_to_one")
    assert len(rows) == len(scored), "triangles.csv lacks a case"
    rows = rows.assign(own=rows.crps / rows.actual, miss=rows["mean"] / rows.actual - 1)
    table = rows.groupby(["portfolio", "kind", "method"]).agg(
        triangle=("relative", "mean"),
        crps=("own", "mean"),
        mean_error=("miss", "mean"),
        lowest=("miss", "min"),
        highest=("miss", "max"),
        covered=("covered", "sum"),
        cases=("covered", "size"),
        fit_seconds=("fit_seconds", "mean"),
        predict_seconds=("predict_seconds", "mean"),
    )
    table.insert(2, "ratio", table.crps / table.triangle)
    return table.reset_index(["kind", "method"])


def show(scored, triangles):
    each = by_portfolio(scored, triangles)
    print("\nBy portfolio, as shares of the outcome", each.round(3).to_string(), sep="\n")
    summary = {
        kind: {
            "ratio": np.exp(np.log(own.ratio).mean()),
            "coverage": own.covered.sum() / own.cases.sum(),
            "mean_error": np.average(own.mean_error, weights=own.cases),
            "cases": own.cases.sum(),
        }
        for kind, own in [("all", each), *each.groupby("kind")]
    }
    table = pd.DataFrame.from_dict(summary, orient="index")
    print("\nGeometric mean ratio, and 90% coverage", table.round(3).to_string(), "", sep="\n")
    counts = {
        "Means outside their own interval": ~scored["mean"].between(scored.q05, scored.q95),
        "Fits with any divergence": scored.divergences > 0,
        "Fits with R-hat above 1.01": scored.max_r_hat > 1.01,
        "Reserves with a warning": scored.warnings != "",
    }
    for name, found in counts.items():
        print(f"{name}: {found.sum()} of {len(scored)}")
    print(f"Largest R-hat: {scored.max_r_hat.max():.3f}")
    print(f"Seconds in all: {scored.fit_seconds.sum():.0f} to fit, {scored.predict_seconds.sum():.0f} to predict")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--portfolios", nargs="+", help="portfolios or single books; by default, all")
    parser.add_argument("--dates", nargs="+", help="only these valuation dates")
    parser.add_argument("--model", default="dynamic", help="a model's name or file")
    parser.add_argument("--checkpoint", type=Path, help="keep each case here, and resume from it")
    parser.add_argument("--label", default="default", help="only a new label makes a kept case run again")
    parser.add_argument("--table", help="write every case's scores to this CSV file")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tune", type=int, default=200)
    parser.add_argument("--chains", type=int, default=4)
    given = parser.parse_args()
    if not (given.folder / "cases.csv").exists():
        print(f"No cases.csv in {given.folder}, so there is no run-off board; set RUNOFF to its folder.")
        return
    cases = pd.read_csv(given.folder / "cases.csv")
    if given.portfolios:
        if unknown := set(given.portfolios) - {*cases.portfolio, *cases.book}:
            parser.error(f"cases.csv has no {', '.join(sorted(unknown))}")
        cases = cases[cases.portfolio.isin(given.portfolios) | cases.book.isin(given.portfolios)]
    if given.dates:
        if unknown := set(given.dates) - set(cases.valuation_date):
            parser.error(f"these portfolios have no case at {', '.join(sorted(unknown))}")
        cases = cases[cases.valuation_date.isin(given.dates)]
    sampling = {name: getattr(given, name) for name in ("draws", "tune", "chains")}
    work = partial(forecast, given.folder, given.model, sampling)
    with ProcessPoolExecutor(given.workers, get_context("spawn")) if given.workers > 1 else nullcontext() as executor:
        scored, failed = run(work, cases, given.checkpoint and given.checkpoint / given.label, executor)
    if len(scored):
        if given.table:
            scored.to_csv(given.table, index=False)
        show(scored, pd.read_csv(given.folder / "triangles.csv"))
    if failed:
        sys.exit(f"{failed} of {len(cases)} cases failed, and the scores leave them out.")


if __name__ == "__main__":
    main()
