"""The likelihood tests take a block's terms as they find them. These check that each setting brings its own."""

import numpy as np
import pytest

import bayes_reserve as br
from tests.helpers import evaluate


def drawn(claims, **settings):
    model = br.Model(arrivals=br.arrivals.Poisson(**settings), severity=br.severity.Lognormal())
    plan, [(values, _)] = evaluate(model, claims, "arrivals", points=1)
    edges = plan.layouts["arrivals"].accident_edges
    return (edges[1:] + edges[:-1]) / 2, values


def degree_of(time, curve):
    fits = (np.polynomial.Polynomial.fit(time, curve, degree) for degree in range(5))
    return next((fit.degree() for fit in fits if np.allclose(fit(time), curve, rtol=0, atol=1e-9)), None)


@pytest.mark.parametrize(
    ("settings", "name", "degree"),
    [
        ({"intensity": "known", "period_months": 1}, "arrivals_trend", 3),
        ({"intensity": "quadratic", "weekday": True}, "arrivals_trend", 2),
        ({}, "arrivals_drift", None),
    ],
)
def test_the_log_rate_has_the_shape_asked_for(claims, settings, name, degree):
    time, values = drawn(claims, **settings)
    assert len(time) == 36 // settings.get("period_months", 3)
    assert degree_of(time, values[name]) == degree
    assert len(set(values.get("arrivals_weekday", []))) == 7 * settings.get("weekday", False)
