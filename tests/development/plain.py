"""Comparing a tuned block with its paper's file in models/."""

import numpy as np
import pytensor
from pymc.model.transform.conditioning import remove_value_transforms

from bayes_reserve.backend.graph import Graph
from tests.helpers import assert_same_likelihood, evaluate


def densities(model, claims, part):
    """A function from named parameters to one part's log prior and log-likelihood."""
    pymc = remove_value_transforms(Graph({}).add(model._plan(claims).lay_out().parts()[part]).model)
    function = pytensor.function(pymc.value_vars, [pymc.varlogp, pymc.datalogp], mode="FAST_COMPILE")
    names = [pymc.values_to_rvs[value].name for value in pymc.value_vars]
    return lambda values: [float(log) for log in function(*(values[name] for name in names))]


def assert_same_density(tuned, plain, claims, role, tolerances):
    """Each tuned part's parameters vary in turn. The priors are equal, and the likelihoods within its tolerance."""
    found = {part: evaluate(tuned, claims, part)[1] for part in tolerances}
    first = {name: value for points in found.values() for name, value in points[0][0].items()}
    of_plain = densities(plain, claims, role)
    for part, tolerance in tolerances.items():
        of_tuned = densities(tuned, claims, part)
        assert np.ptp([of_tuned(values)[0] - of_plain(first | values)[0] for values, _ in found[part]]) < 1e-8, part
        assert_same_likelihood(found[part], lambda values: of_plain(first | values)[1], tolerance)
