"""The priors of the log-linear parts: by name, of any family, and plausible by default."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc_extras.prior import Prior
from scipy import stats

import bayes_reserve as br
from bayes_reserve.backend.graph import Graph
from bayes_reserve.regression import terms
from tests.helpers import assert_gradient, evaluate

OWN = {
    "arrivals_level": Prior("StudentT", nu=3, mu=0, sigma=1),
    "arrivals_delay_slope": Prior("Uniform", lower=-3, upper=1),
    "arrivals_weekday": Prior("Laplace", mu=0, b=0.3),
    "arrivals_drift_scale": Prior("HalfNormal", sigma=0.1),
}


def model(priors=None):
    return br.Model(arrivals=br.arrivals.Poisson(weekday=True), severity=br.severity.Unit(), priors=priors or {})


def arrivals(claims, priors=None):
    chosen = model(priors)
    plan = chosen._plan(claims).lay_out()
    return plan.layouts["arrivals"].regression, Graph(chosen.priors).add(plan.parts()["arrivals"]).model


def function(pymc, outputs):
    return pytensor.function(pymc.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


def start(pymc):
    """Where PyMC's own samplers start, before their jitter."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = pymc.initial_point()
    return {value.name: point[value.name] for value in pymc.value_vars}


def test_each_scale_has_a_name_of_its_own(claims):
    for priors in ({}, OWN):
        values = evaluate(model(priors), claims, "arrivals", points=1)[1][0][0]
        assert list(values["arrivals_scales"]) == [values["arrivals_delay_scale"], values["arrivals_drift_scale"]]


def test_a_scale_never_takes_the_name_of_a_term():
    both = [terms.pooled(name, [name], np.eye(2), 1.0) for name in ("pay", "pay_scale")]
    regression = terms.Regression(name="part", terms=both, offset=0.0, labels={}, groups=[])
    assert regression.scale_names == {"pay": "pay_scale_", "pay_scale": "pay_scale_scale"}


def test_priors_of_any_family_have_their_own_density_and_the_same_likelihood(claims):
    regression, pymc = arrivals(claims, OWN)
    named, rng = [*pymc.free_RVs, *pymc.deterministics], np.random.default_rng(0)
    outputs = [pymc.logp(pymc.free_RVs, jacobian=False), pymc.observedlogp, *pymc.replace_rvs_by_values(named)]
    point = {name: value + rng.normal(0, 0.3, value.shape) for name, value in start(pymc).items()}
    prior, likelihood, *values = function(pymc, outputs)(**point)
    v = {variable.name: value for variable, value in zip(named, values, strict=True)}

    sd = {"arrivals_delay_bend": 0.25, "arrivals_delay_tail": 1.0}
    sd |= {name: v[f"{name}_scale"] for name in regression.learnt}
    owners = [label.split()[0] for label in pymc.coords["arrivals_coefficient"]]
    assert prior == pytest.approx(
        stats.t.logpdf(v["arrivals_level"], 3)
        + np.log(1 / 4)
        + stats.laplace.logpdf(v["arrivals_weekday_coefficients"], scale=0.3).sum()
        + stats.halfnorm.logpdf(v["arrivals_drift_scale"], scale=0.1)
        + stats.gamma.logpdf(v["arrivals_delay_scale"], 2, scale=0.5)
        + stats.norm.logpdf(v["arrivals_coefficients"], scale=[sd[owner] for owner in owners]).sum()
    )

    means = {term.name: term.mean for term in regression.terms}
    by_term = {name: v["arrivals_coefficients"][np.array(owners) == name] for name in owners}
    by_term |= {name: [v[name] - means[name]] for name in ("arrivals_level", "arrivals_delay_slope")}
    by_term["arrivals_weekday"] = v["arrivals_weekday_coefficients"]
    coefficients = np.concatenate([by_term[term.name] for term in regression.terms])
    default = arrivals(claims)[1]
    counts = default["arrivals_counts"]
    logp = pm.logp(counts, default["arrivals_counts_observed"], warn_rvs=False)
    assert logp.eval({default["arrivals_coefficients"]: coefficients}, mode="FAST_COMPILE") == pytest.approx(likelihood)
    assert_gradient(model(OWN), claims, "arrivals")


@pytest.mark.parametrize("level", [None, 0.0, 0.1], ids=["default", "own level", "own level moved"])
def test_pymc_starts_the_coefficients_at_their_mode_given_the_rest(claims, level):
    """The whitened coefficients are about standard normal, so the gradient is their distance from the mode."""
    pymc = arrivals(claims, {} if level is None else {"arrivals_level": OWN["arrivals_level"]})[1]
    point, value = start(pymc), pymc.rvs_to_values[pymc["arrivals_coefficients"]]
    assert point[value.name] == pytest.approx(0, abs=1e-3)
    if level is not None:
        found = evaluate(model(), claims, "arrivals", points=20)[1]
        point["arrivals_level"] = np.mean([values["arrivals_level"] for values, _ in found]) + level
    assert np.abs(function(pymc, pymc.dlogp([pymc["arrivals_coefficients"]]))(**point)).max() < 1
    assert not any(pymc.rvs_to_initial_values.values())  # they would stop pm.compute_log_prior


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"arrivals_level": Prior("Poisson", mu=3)}, "continuous"),
        ({"arrivals_level": Prior("Normal", mu=0, sigma=0)}, "spread above zero"),
        ({"arrivals_level": Prior("Normal", mu=0, sigma=-1)}, "correct its parameters"),
        ({"arrivals_level": Prior("Normal", mu=[0, 1], sigma=1)}, "arrivals_level"),
        ({"arrivals_drift_scale": Prior("Normal", mu=0, sigma=1)}, "positive values"),
        (dict.fromkeys(["arrivals_drift_scale", "arrivals_scales"], Prior("HalfNormal", sigma=1)), "one or the other"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused(claims, priors, message):
    with pytest.raises(br.InputError, match=message):
        arrivals(claims, priors)


def test_the_ceiling_cuts_the_prior_alike_in_its_draws_and_its_density(claims):
    regression, pymc = arrivals(claims)
    slopes, coefficients = regression.under_ceiling, pymc["arrivals_coefficients"]
    drawn = pm.draw([pymc[term.name] for term in slopes], 200, random_seed=1, mode="FAST_COMPILE")
    curves = sum(np.outer(values, term.times["delay_band"]) for values, term in zip(drawn, slopes, strict=True))
    assert len(slopes) == 3 and (curves <= regression.ceiling.highest).all()

    def logp(pymc, tail):
        value = tail * (np.array(pymc.coords["arrivals_coefficient"]) == "arrivals_delay_tail 0")
        density = pm.logp(pymc[coefficients.name], value, warn_rvs=False)
        return density.eval({pymc["arrivals_scales"]: np.ones(2)}, mode="FAST_COMPILE")

    assert logp(pymc, 0.0) - logp(pymc, -2.0) == pytest.approx(2) and logp(pymc, 2.0) == -np.inf
    own = arrivals(claims, {"arrivals_delay_tail": Prior("Normal", mu=0, sigma=1)})[1]
    assert logp(own, 2.0) == pytest.approx(logp(pymc, -2.0))  # a user's prior is not cut


@pytest.mark.parametrize("name", ["dynamic", "marked-poisson"])
def test_the_prior_predictive_gives_plausible_books_from_a_legible_graph(claims, name):
    chosen = br.Model.load(name)
    pymc = (chosen if name == "dynamic" else replace(chosen, development=None)).build(claims)
    regressions = [variable for variable in pymc.observed_RVs if f"{variable.name.split('_')[0]}_level" in pymc]
    totals = [variable for variable in regressions if "tail" not in variable.name]
    assert len(totals) == (5 if name == "dynamic" else 1)
    for variable, drawn in zip(totals, pm.draw(totals, 200, random_seed=1, mode="FAST_COMPILE"), strict=True):
        part = variable.name.split("_")[0]
        total = pymc.coords[pymc.named_vars_to_dims[variable.name][0]].index(f"{part}_level")
        ratio = drawn[:, total] / pymc[f"{variable.name}_observed"].get_value()[total]
        low, middle, high = np.quantile(ratio, [0.1, 0.5, 0.9])
        assert low > 1 / 100 and 1 / 5 < middle < 5 and high < 100 and ratio.max() < 1e5, part
    if name == "dynamic":
        kinds = ("_prior_", "_observed", "_penalties")
        assert all(any(kind in variable.name for kind in kinds) for variable in pymc.data_vars)


@pytest.mark.parametrize(
    ("name", "median", "sd"), [("amount_shape_ratio", 1, 0.5), ("amount_tail_scale", 0.7, 0.7)], ids=["ratio", "scale"]
)
def test_a_variable_that_is_sampled_beside_another_keeps_its_lognormal_prior(claims, name, median, sd):
    pymc = Graph({}).add(br.Model.load()._plan(claims).lay_out().parts()["amount"]).model
    variable, own, prior = pymc[name], pymc.rvs_to_values[pymc[name]].name, stats.lognorm(sd, scale=median)
    both = function(pymc, [pymc.logp(variable), *pymc.replace_rvs_by_values([variable])])
    point = {key: value + 0.3 for key, value in start(pymc).items()}
    (logp, value), (_, moved) = both(**point), both(**point | {own: point[own] + 1e-6})
    assert logp == pytest.approx((prior.logpdf(value) + np.log((moved - value) / 1e-6)).sum(), abs=1e-4)
    drawn = pm.draw(variable, 300, random_seed=1, mode="FAST_COMPILE")
    assert len(np.unique(drawn)) == 300 * value.size and stats.kstest(drawn.ravel(), prior.cdf).pvalue > 0.01
