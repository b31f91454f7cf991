"""marked-poisson written plainly, with a term for each claim and event: the baseline for its speed."""

import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayes_reserve as br
from bayes_reserve.arrays import band_of
from bayes_reserve.arrivals.grid_cells import observed_cells
from bayes_reserve.arrivals.grid_layout import claim_features
from bayes_reserve.backend.compiled import log_density
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import Sampling, starting_point
from bayes_reserve.backend.sampler import sample
from bayes_reserve.cores import single_threaded_blas
from bayes_reserve.development.ages import events
from bayes_reserve.regression.counts import poisson_family
from bayes_reserve.regression.design import Design
from bayes_reserve.regression.laplace import find_pilot
from bayes_reserve.regression.priors import declare_effects

SETTINGS = Sampling(draws=400, tune=200, chains=2, target_accept=0.8, nuts_sampler="nutpie", progressbar=False)


def arrivals(graph, history, layout):
    """The same priors in the same coordinates, so that only the likelihood's form differs."""
    regression = layout.regression
    cells, counts, exposure = observed_cells(history, layout)
    design = Design(regression, cells)
    declare_effects(graph, design, find_pilot(design, poisson_family(counts, exposure)))
    model = graph.model
    by_band = model["arrivals_delay"] + sum(model[t.name] * t.times["delay_band"] for t in regression.terms if t.times)

    def rate(name, features):
        period, band = (graph.data(f"{name}_{key}", features[key]) for key in ("accident_period", "delay_band"))
        return pt.exp(regression.offset + model["arrivals_level"] + model["arrivals_drift"][period] + by_band[band])

    pm.Potential(
        "claims", pt.log(rate("claim", claim_features(history, layout))).sum() - pt.dot(rate("cell", cells), exposure)
    )


def development(graph, history, layout, start):
    intervals, typical = layout.intervals, layout.typical[:, None] * np.ones(len(layout.intervals))
    dims = [graph.dim("event_type", range(3)), graph.dim("age_interval", range(len(intervals)))]
    hazard = graph.prior("hazard", pm.LogNormal, start=start, dims=dims, mu=np.log(typical), sigma=2.5) / 365.25

    def outcomes(rates, avoids):
        quiet, stays = avoids(rates.sum(0)), avoids(rates[1] + rates[2])
        unpaid = rates[2] / rates.sum(0) * (1 - quiet)
        return quiet, stays - quiet, 1 - stays - unpaid, unpaid

    on_report_day = pt.stack(outcomes(hazard[:, 0], lambda rate: -pt.expm1(-rate) / rate))
    claim, age, event = events(history)
    later = age > 0
    quiet, *happens = outcomes(hazard, lambda rate: pt.exp(-rate))
    cell = (event[later] - 1) * len(intervals) + band_of(age[later], intervals)
    odds = (pt.stack(happens) / quiet).ravel()[graph.data("cell", cell)]
    first_day = np.zeros(history.n_claims, np.int64)
    first_day[claim[~later]] = event[~later]
    # Each claim is charged as if all its later days were quiet, and each event then corrects its own day.
    days = np.diff(np.clip(np.append(intervals, np.inf), 1, history.last_age[:, None] + 1))
    by_claim = pt.log(on_report_day[graph.data("first_day", first_day)]) - pt.dot(
        graph.data("days", days), hazard.sum(0)
    )
    pm.Potential("histories", by_claim.sum() + pt.log(odds).sum())


def severity(graph, history, layout):
    logs = np.log(history.payments.amount)
    mu = graph.prior("amount_mu", pm.Normal, start=logs.mean(), mu=np.log(layout.typical), sigma=2)
    sigma = graph.prior("amount_sigma", pm.HalfNormal, start=logs.std(), sigma=2)
    pm.LogNormal("amounts", mu, sigma, observed=graph.data("paid", history.payments.amount))


def run(graphs):
    """The draws, one column a parameter; and the seconds spent sampling, without compiling."""
    columns, seconds = [], 0
    for graph in graphs:
        log_density(graph.model, starting_point(graph)[0])
        begin = time.perf_counter()
        posterior = sample({"part": graph}, SETTINGS, 1).idata["posterior"]
        seconds += time.perf_counter() - begin
        columns += [
            posterior[name].to_numpy().reshape(SETTINGS.chains, SETTINGS.draws, -1) for name in sorted(posterior)
        ]
    return np.concatenate(columns, -1), seconds


@single_threaded_blas()
def efficiency(path, date):
    plan = br.Model.load("marked-poisson")._plan(br.read_claims(path, valuation_date=date)).lay_out()
    history, layouts = plan.history, plan.layouts
    collapsed = [Graph({}).add(part) for part in plan.parts().values()]
    plain = [
        Graph({}).add(lambda graph: arrivals(graph, history, layouts["arrivals"])),
        Graph({}).add(lambda graph: development(graph, history, layouts["development"], collapsed[1].starts["hazard"])),
        Graph({}).add(lambda graph: severity(graph, history, layouts["severity"])),
    ]
    results, moments = {}, []
    for name, graphs in {"collapsed": collapsed, "plain": plain}.items():
        draws, seconds = run(graphs)
        ess = az.ess(az.from_dict({"posterior": {"x": draws}}))["x"].to_numpy()
        results[name] = {"seconds": seconds, "median ESS": np.median(ess), "ESS a second": np.median(ess) / seconds}
        moments.append((draws.mean((0, 1)), draws.var((0, 1)), ess))
    (mean, variance, ess), (other_mean, other_variance, other_ess) = moments
    gap = np.abs(mean - other_mean) / np.sqrt(variance / ess + other_variance / other_ess)
    assert gap.max() < 5, "the two posteriors differ"
    results["comparison"] = {
        "ESS a second": results["collapsed"]["ESS a second"] / results["plain"]["ESS a second"],
        "largest gap in means, in MC errors": gap.max(),
        "median ratio of sds": np.median(np.sqrt(variance / other_variance)),
    }
    return results
