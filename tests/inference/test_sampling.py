import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve.inference import compiled
from bayes_reserve.inference.diagnostics import Convergence
from bayes_reserve.inference.graph import Graph
from tests.helpers import QUICK


def test_the_kernels_gradients_match_finite_differences(claims):
    model = br.Model.load("marked-poisson")
    pymc = Graph({}).add(model._plan(claims).lay_out().parts()["arrivals"]).model
    function = pytensor.function(pymc.value_vars, [pymc.logp(), pymc.dlogp()], mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    point = [rng.normal(0, 0.3, value.shape) for value in pymc.initial_point().values()]
    way = [rng.normal(0, 1e-5, value.shape) for value in point]
    up, down = (function(*(x + sign * dx for x, dx in zip(point, way, strict=True)))[0] for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx(function(*point)[1] @ np.concatenate(way), rel=1e-5)


def test_a_refit_at_another_date_compiles_nothing(fit, claims):
    before = len(compiled._COMPILED)
    earlier = fit.model.fit(claims.as_of("2022-03-31"), **QUICK)
    assert len(compiled._COMPILED) == before
    assert earlier.idata["posterior"].sizes["accident_period"] < fit.idata["posterior"].sizes["accident_period"]


def test_graphs_that_differ_in_a_constant_are_not_confused():
    def form(mu):
        with pm.Model() as model:
            pm.Normal("x", mu)
        return compiled._form(model.logp(), model.value_vars)[0]

    assert form(1.5) == form(1.5) != form(2.5)


@pytest.mark.parametrize(
    ("trouble", "words"), [("none", []), ("apart", ["disagree", "ESS"]), ("diverged", ["diverged in 3"])]
)
def test_sampling_trouble_is_put_in_plain_words(trouble, words):
    draws = np.random.default_rng(0).normal(size=(4, 1000)) + (trouble == "apart") * np.arange(4)[:, None]
    diverging = np.arange(4000).reshape(4, 1000) < 3 * (trouble == "diverged")
    groups = {"posterior": {"x": draws}, "sample_stats": {"diverging": diverging}}
    tree = xr.DataTree.from_dict(
        {g: xr.Dataset({k: (("chain", "draw"), v) for k, v in d.items()}) for g, d in groups.items()}
    )
    messages = Convergence.of(tree).warnings()
    assert len(messages) == len(words)
    assert all(word in message for word, message in zip(words, messages, strict=True))
