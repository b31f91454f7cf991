"""Simulation-based calibration: draw from the prior, simulate a ledger, refit, and rank the truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
from pymc_extras.prior import Prior
from scipy import stats

import bayes_reserve as br
from bayes_reserve.backend import compiled
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import Sampling
from bayes_reserve.backend.sampler import sample
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import History
from bayes_reserve.cores import single_threaded_blas
from bayes_reserve.evaluation.outcomes import outcomes
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.ledger import as_posterior, from_the_start, ledger_of
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.tally import tally
from tests.helpers import BOOK

REPLICATIONS = 100
SAMPLING = Sampling(draws=200, tune=150, chains=1, target_accept=0.85, nuts_sampler="nutpie", progressbar=False)
FALSE_ALARM = 0.002  # for each model, shared among its parameters


def normal(mu, sigma):
    return Prior("Normal", mu=mu, sigma=sigma)


def lognormal(median, sigma):
    return Prior("LogNormal", mu=np.log(median).tolist(), sigma=sigma)


def posterior_of(model, plan, seed):
    with single_threaded_blas():
        graphs = {name: Graph(model.priors).add(part) for name, part in plan.parts().items()}
        return sample(graphs, SAMPLING, seed).idata["posterior"].to_dataset()


def replicate(model, pilot):
    """Ranks of the true parameters, and of the true reserve, among their draws. ``pilot`` fixes bands and priors."""
    fixed = model._plan(pilot).lay_out()
    pymc = model._joint(fixed)
    named = [*pymc.free_RVs, *pymc.deterministics]
    truths = dict(
        zip((v.name for v in named), pm.draw(named, REPLICATIONS, random_seed=1, mode="FAST_COMPILE"), strict=True)
    )
    date, rng, rows, forms = pilot.valuation_date, np.random.default_rng(0), [], None
    end = date + pd.DateOffset(months=24)
    source, arrivals = fixed, {}
    if model.arrivals is None:
        steady = replace(model, arrivals=br.arrivals.Poisson())
        source = steady._plan(pilot).lay_out()
        arrivals = source.arrivals._from_stated(source.history, source.layouts["arrivals"], StatedValues(BOOK))
    for i in range(REPLICATIONS):
        truth = {name: values[i] for name, values in truths.items()}
        world = from_the_start(source, as_posterior(truth | arrivals), date, Options(seed=i, horizon_months=24))
        whole = br.read_claims(ledger_of(world, 0), valuation_date=end, resolution=pilot.resolution)
        history = History.of(whole.as_of(date))
        start = min(history.start, fixed.history.start)
        plan = model._plan(replace(history, start=start, records_start=fixed.history.records_start))
        plan.layouts = fixed.layouts
        posterior = posterior_of(model, plan, 100 * i)
        forms = forms or len(compiled._COMPILED)
        draws = tally(Simulation(plan, posterior, date, Options(seed=10_000 + i, horizon_months=24)))

        def rank(drawn, true):
            return ((drawn < true).sum() + rng.random() * ((drawn == true).sum() + 1)) / (drawn.size + 1)

        row = {
            f"{name}[{k}]": rank(posterior[name].to_numpy().reshape(SAMPLING.draws, -1)[:, k], value.ravel()[k])
            for name, value in truth.items()
            if not name.endswith("_coefficients") and np.ptp(truths[name]) > 0
            for k in sorted({0, value.size // 2, value.size - 1})
            if np.ptp(truths[name].reshape(REPLICATIONS, -1)[:, k]) > 0
        }
        happened = outcomes(whole, date, end)
        parts = [part for part in ("rbns", "ibnr") if part in draws]
        total = sum(draws[part].to_numpy().reshape(SAMPLING.draws, -1).sum(1) for part in parts)
        rows.append(row | {"reserve": rank(total, sum(happened[part] for part in parts))})
    return pd.DataFrame(rows), len(compiled._COMPILED) - forms


def assert_calibrated(name, model, pilot):
    ranks, recompiled = replicate(model, pilot)
    uniform = ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    covered = ranks.apply(lambda column: column.between(0.05, 0.95).sum())
    at_rate = covered.map(lambda count: stats.binomtest(count, REPLICATIONS, 0.9).pvalue)
    print(
        f"\n{name}: {ranks.shape[1] - 1} parameters, lowest uniformity p {uniform.min():.4f} ({uniform.idxmin()}), "
        f"lowest coverage {covered.min()} ({covered.idxmin()}), reserve covered {covered['reserve']} of {REPLICATIONS}"
    )
    off = covered[np.minimum(uniform, at_rate) <= FALSE_ALARM / ranks.shape[1]].to_dict()
    assert recompiled == 0
    assert at_rate["reserve"] > 0.005
    assert not off, off
