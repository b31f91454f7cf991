"""Rounding the default's draws must change nothing that matters, and cross no bound."""

import numpy as np
import pytest
from pymc_extras.prior import Prior

import bayes_reserve as br
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import starting_point
from bayes_reserve.backend.traces import trace_of


def exact_and_rounded(claims, part, **priors):
    """Whitened draws, which are close to the posterior."""
    model = br.Model.load()
    graph = Graph({name: prior.to_dict() for name, prior in priors.items()})
    graph.add(model._plan(claims).lay_out().parts()[part])
    rng = np.random.default_rng(0)
    values = [start + rng.normal(size=(1, 500, *start.shape)) for start in starting_point(graph)[0]]
    return (trace_of(graph.model, values, (1, 500), each)["posterior"] for each in (None, graph.roundings))


def test_rounding_is_far_within_what_the_data_tell_of_any_sum(claims):
    exact, rounded = exact_and_rounded(claims, "arrivals")
    errors = rounded - exact
    for name in exact:
        assert (abs(errors[name]) <= exact[name].std("draw") / 16 + 1e-12).all(), name
    draws, error = exact["arrivals_coefficients"][0].to_numpy(), errors["arrivals_coefficients"][0].to_numpy()
    variances, directions = np.linalg.eigh(np.cov(draws.T))
    assert 0 < ((error @ directions).var(0) / variances).max() < 0.02
    np.testing.assert_allclose(rounded["arrivals_scales"], exact["arrivals_scales"], rtol=5e-4)
    under_ceiling = {"arrivals_coefficient": "arrivals_delay_slope 0"}
    assert not errors["arrivals_coefficients"].sel(under_ceiling).any() and not errors["arrivals_delay_slope"].any()


@pytest.mark.parametrize("name", ["arrivals_level", "arrivals_shock_scale"])
def test_a_parameter_whose_prior_may_have_a_bound_is_kept_in_full(claims, name):
    exact, rounded = exact_and_rounded(claims, "arrivals", **{name: Prior("Uniform", lower=0.1, upper=6.1)})
    assert rounded[name].equals(exact[name]) and not rounded["arrivals_shock"].equals(exact["arrivals_shock"])
