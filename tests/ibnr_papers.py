"""Comparing a shipped block with its paper's file in models/."""

import pymc as pm
import pytensor

from bayes_reserve.backend.graph import Graph
from tests.helpers import assert_same_likelihood


def log_densities(model, claims, *parts):
    """A function from the free parameters, by name, to the log prior and the log-likelihood of these parts."""
    declared, graph = model._plan(claims).lay_out().parts(), Graph({})
    for part in parts:
        graph.add(declared[part])
    pymc = graph.model
    prior = sum(pm.logp(rv, rv, warn_rvs=False).sum() for rv in pymc.free_RVs)
    terms = [pm.logp(rv, pymc.rvs_to_values[rv], warn_rvs=False) for rv in pymc.observed_RVs] + pymc.potentials
    outputs = [prior, sum(term.sum() for term in terms)]
    function = pytensor.function(pymc.free_RVs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    return lambda values: function(*(values[rv.name] for rv in pymc.free_RVs))


def assert_same_posterior(points, shipped, plain, tolerance):
    """Two results of `log_densities` have the same priors, and likelihoods that differ by a constant."""
    assert all(abs(shipped(values)[0] - plain(values)[0]) < 1e-9 for values in points)
    assert_same_likelihood([(v, shipped(v)[1]) for v in points], lambda values: plain(values)[1], tolerance)
