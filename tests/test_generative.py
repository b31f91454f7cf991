"""What every shipped model must do, checked without sampling."""

import numpy as np
import pymc as pm
import pytest

import bayes_reserve as br
from bayes_reserve.catalogue import model_names
from tests.helpers import book, coarsen, evaluate, plant


@pytest.mark.parametrize("name", model_names())
def test_its_observed_variables_can_be_drawn_and_its_parameters_simulated(name, claims):
    model = br.Model.load(name)
    pymc = model.build(claims)
    for variable, drawn in zip(
        pymc.observed_RVs, pm.draw(pymc.observed_RVs, random_seed=1, mode="FAST_COMPILE"), strict=True
    ):
        assert drawn.shape == tuple(len(pymc.coords[dim]) for dim in pymc.named_vars_to_dims[variable.name])
        assert np.isfinite(drawn).all()
    assert br.read_claims(model.simulate(random_seed=1), valuation_date="2023-12-31").total_paid > 0


@pytest.mark.parametrize("name", [name for name in model_names() if br.Model.load(name).development])
def test_its_pointwise_terms_add_up_to_its_likelihood_of_development(name):
    """On weekly dates cut in mid-week, where the two are the hardest to keep alike."""
    claims = br.read_claims(coarsen(book(), "W"), valuation_date="2022-12-14")
    shipped = br.Model.load(name)
    model = br.Model(development=shipped.development, severity=br.severity.Unit())
    found = [evaluate(model, claims, part, points=1)[1][0] for part in model._plan(claims).lay_out().parts()]
    fit = plant(model, claims, 2, **{name: value for values, _ in found for name, value in values.items()})
    pointwise = fit.compute_log_likelihood()["log_likelihood"]["development"][0, 0]
    assert float(pointwise.sum()) == pytest.approx(sum(logp for _, logp in found), abs=0.05)
