"""Time and memory, each measured in a process of its own. Run it on an idle machine.

python -m tests.benchmarks.speed [SECTION ...]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from bayes_reserve.catalogue import DEFAULT_MODEL, model_names
from tests.books import make_book, with_estimates

DATE = "2022-12-31"
SIZES = (10_000, 100_000, 1_000_000)
RUNS = {10_000: 7}  # a short job's time swings with the machine's
RUNOFF = Path(os.environ.get("RUNOFF", "../shared/runoff"))
SECTIONS = ["cold", "stages", "estimates", "size", "memory", "papers", "baseline", "reading", "startup"]


def ledger_file(folder, n_claims, payments=3, estimates=False):
    """Ten years, with about a fifth of the claims open."""
    path = Path(folder) / f"{n_claims}-{payments}{'-estimates' * estimates}.csv"
    if not path.exists():
        frame = make_book(years=10, per_year=n_claims / 9.88, duration=790, payments=payments).round({"amount": 2})
        table = pa.Table.from_pandas(with_estimates(frame) if estimates else frame, preserve_index=False)
        dates = pa.schema(
            [(field.name, pa.date32() if field.name.endswith("date") else field.type) for field in table.schema]
        )
        csv.write_csv(table.cast(dates), path)
    return str(path)


@contextmanager
def timed(figures, name):
    start = time.perf_counter()
    yield
    figures[name] = figures.get(name, 0) + time.perf_counter() - start


def whole_job(path, model_name, draws, extras):
    figures = {}
    with timed(figures, "import"):
        import bayes_reserve as br

        model = br.Model.load(model_name)

    with timed(figures, "read"):
        claims = br.read_claims(path, valuation_date=DATE)
    with timed(figures, "fit"):
        fit = model.fit(claims, random_seed=1, progressbar=False)
    if draws:
        with timed(figures, "simulate"):
            reserve = fit.predict(draws=draws, random_seed=1)
        with tempfile.TemporaryDirectory() as folder:
            with timed(figures, "write"):
                reserve.export(f"{folder}/draws.csv")
            with timed(figures, "save the fit"):
                fit.save(f"{folder}/fit.nc")
            figures["the fit's MB"] = Path(f"{folder}/fit.nc").stat().st_size / 1e6
        figures["groups in turn"] = len(reserve.simulation.rota.groups) if reserve.simulation.rota else 1
        figures["simulate / fit"] = figures["simulate"] / figures["fit"]
        figures["file to draws"] = sum(figures[stage] for stage in ("import", "read", "fit", "simulate", "write"))
    result = figures | {
        "peak GB": peak(),
        "R-hat": fit.diagnostics["max_r_hat"],
        "divergences": fit.diagnostics["divergences"],
    }
    if extras:
        result["share open"] = claims.n_open / claims.n_claims
        if claims.n_claims < 20_000:
            with timed(result, "refit"):
                model.fit(claims.as_of("2022-06-30"), random_seed=1, progressbar=False)
        with timed(result, "ODP bootstrap"):
            br.classical.odp_bootstrap(claims, period="quarter", random_seed=1)
        for name in {"refit", "file to draws"} & set(result):
            result[f"{name} / bootstrap"] = result[name] / result["ODP bootstrap"]
    return result


def warm_fit(path, model_name):
    """The second fit in a process, which has nothing to compile."""
    import bayes_reserve as br

    figures, model, claims = {}, br.Model.load(model_name), br.read_claims(path, valuation_date=DATE)
    model.fit(claims, draws=10, tune=10, chains=1, random_seed=1, progressbar=False)
    with timed(figures, "fit"):
        fit = model.fit(claims, random_seed=1, progressbar=False)
    return figures | {"R-hat": fit.diagnostics["max_r_hat"]}


def real_job(path, date, columns):
    """A default fit and run-off of a book in the run-off folder, and the size of the saved fit."""
    import bayes_reserve as br

    figures, claims = {}, br.read_claims(path, valuation_date=date, columns=columns)
    with timed(figures, "fit"):
        fit = br.Model.load().fit(claims, random_seed=1, progressbar=False)
    with timed(figures, "simulate"):
        total = fit.predict(random_seed=1).total()
    with tempfile.TemporaryDirectory() as folder:
        fit.save(f"{folder}/fit.nc")
        figures["the fit's MB"] = Path(f"{folder}/fit.nc").stat().st_size / 1e6
        assert br.load_fit(f"{folder}/fit.nc").predict(random_seed=1).total().equals(total)
    return figures | {"claims": claims.n_claims, "R-hat": fit.diagnostics["max_r_hat"]}


def reading(path):
    import bayes_reserve as br

    figures = {}
    with timed(figures, "seconds"):
        claims = br.read_claims(path, valuation_date="2060-12-31")
    return figures | {"rows": int(claims.audit.reconciliation["rows"].iloc[0]), "peak GB": peak()}


def baseline(path):
    from tests.benchmarks.plain import efficiency

    return efficiency(path, DATE)


def peak():
    """In GB. Linux's own high-water mark, where there is one, leaves out the parent process."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def apart(job, *arguments, **environment):
    command = [sys.executable, "-m", __spec__.name, "--job", json.dumps([job.__name__, *arguments])]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def typical(job, *arguments, runs):
    """The median of each figure. Ratios are taken within a run, before the median."""
    return pd.DataFrame([apart(job, *arguments) for _ in range(runs)]).median()


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).round(3).to_string()}", flush=True)


def main(wanted, folder):
    if "cold" in wanted:
        empty = {"PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor", "NUMBA_CACHE_DIR": f"{folder}/numba"}
        show(
            "Cold caches, seconds",
            {SIZES[0]: apart(whole_job, ledger_file(folder, SIZES[0]), DEFAULT_MODEL, 4000, False, **empty)},
        )
    if "stages" in wanted:
        apart(whole_job, ledger_file(folder, 1000), DEFAULT_MODEL, 100, False)  # to fill the caches
        table = {
            size: typical(whole_job, ledger_file(folder, size), DEFAULT_MODEL, 4000, True, runs=RUNS.get(size, 1))
            for size in SIZES
        }
        show("Warm caches, seconds", table)
        print(f"Time to fit, largest over smallest: {table[SIZES[-1]]['fit'] / table[SIZES[0]]['fit']:.2f}")
    if "estimates" in wanted:
        files = {size: ledger_file(folder, size, estimates=True) for size in (1000, SIZES[0], SIZES[-1])}
        apart(whole_job, files.pop(1000), DEFAULT_MODEL, 100, False)
        table = {size: apart(whole_job, path, DEFAULT_MODEL, 4000, False) for size, path in files.items()}
        show("With case estimates, seconds", table)
    if "size" in wanted and RUNOFF.exists():
        jobs = {
            "SPLICE, no estimates": ("splice-1a", "2019-12-31", {"case_reserve": None}),
            "SPLICE": ("splice-1a", "2019-12-31", {}),
            "comp": ("comp", "2018-12-31", {}),
        }
        table = {name: apart(real_job, f"{RUNOFF}/{book}.csv.gz", *rest) for name, (book, *rest) in jobs.items()}
        show("Run-off books, seconds", table)
    if "memory" in wanted:
        path = ledger_file(folder, SIZES[1])
        peaks = {draws: apart(whole_job, path, DEFAULT_MODEL, draws, False)["peak GB"] for draws in (250, 4000)}
        show("Memory at 100k claims, by the number of run-off draws", {"peak GB": peaks})
    if "papers" in wanted:
        names = [name for name in model_names() if name != DEFAULT_MODEL]
        runs = {name: [apart(warm_fit, ledger_file(folder, size), name) for size in SIZES[:2]] for name in names}
        table = {
            name: {
                "10k": small["fit"],
                "100k": large["fit"],
                "ratio": large["fit"] / small["fit"],
                "R-hat at 100k": large["R-hat"],
            }
            for name, (small, large) in runs.items()
        }
        show("Seconds to fit each paper's model, with compiling apart", pd.DataFrame(table).T)
    if "baseline" in wanted:
        show(
            "marked-poisson at 100k claims, against a term per claim and event",
            apart(baseline, ledger_file(folder, SIZES[1])),
        )
    if "reading" in wanted:
        show("Reading", {"CSV": apart(reading, ledger_file(folder, SIZES[2], payments=10.4))})
    if "startup" in wanted:
        figures, check = {}, ["check", ledger_file(folder, SIZES[0]), "--valuation-date", DATE]
        for arguments in (["--help"], check):
            with timed(figures, arguments[0]):
                subprocess.run([sys.executable, "-m", "bayes_reserve", *arguments], capture_output=True, check=True)
        show("The command", {"seconds": figures})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--job"]:
        name, *arguments = json.loads(sys.argv[2])
        print(json.dumps(globals()[name](*arguments)))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(sys.argv[1:] or SECTIONS, scratch)
