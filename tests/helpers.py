"""Small ledgers, planted posteriors, and the model's log-likelihood at chosen points."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytest
import xarray as xr

import bayes_reserve as br
from bayes_reserve.backend.diagnostics import Convergence
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import starting_point
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.reserve.ledger import as_posterior

ROOT = Path(__file__).parent.parent
COLUMNS = ["claim_id", "accident_date", "report_date", "close_date", "payment_date", "amount"]
QUICK = {"draws": 200, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}
BOOK = {
    "claims_per_year": 150,
    "delay_median": 20,
    "delay_sigma": 1.0,
    "hazard": [3.0, 1.5, 0.5],
    "amount_mu": 6.0,
    "amount_sigma": 0.8,
}


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"shared/{name} is absent")
    return path


def ledger(*rows):
    return pd.DataFrame(rows, columns=COLUMNS)


def book(seed=1, start="2020-01-01", end="2022-12-31", **changes):
    return br.Model.load("marked-poisson").simulate(BOOK | changes, start=start, end=end, random_seed=seed)


def coarsen(frame, period):
    dates = [name for name in frame if name.endswith("_date")]
    return frame.assign(**{name: frame[name].dt.to_period(period).dt.start_time for name in dates})


def plant(model, claims, draws=2000, **values):
    """A fit whose every posterior draw is ``values``, or a callable's result given the layouts."""
    plan = model._plan(claims).lay_out()
    values = {name: np.asarray(v(plan.layouts) if callable(v) else v, float) for name, v in values.items()}
    posterior = as_posterior(values).isel(chain=[0, 0], draw=np.zeros(draws // 2, int))
    sampling = {"chains": 2, "draws": draws // 2, "random_seed": 0}
    idata = xr.DataTree.from_dict({"posterior": posterior})
    return br.Fit(model, claims, idata, [], [], plan, Convergence(1, "", draws, "", 0, draws), sampling, {})


def evaluate(model, claims, part, points=3, spread=5):
    """The plan, and (named parameters, log-likelihood) of one part at random points near the fit."""
    plan = model._plan(claims).lay_out()
    graph = Graph(model.priors).add(plan.parts()[part])
    pymc = graph.model
    named = [*pymc.free_RVs, *pymc.deterministics]
    outputs = [pymc.observedlogp, *pymc.replace_rvs_by_values(named)]
    function = pytensor.function(pymc.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    rng, found = np.random.default_rng(0), []
    for _ in range(points):
        point = [
            start + spread * reach * rng.uniform(-1, 1, start.shape)
            for start, reach in zip(*starting_point(graph), strict=True)
        ]
        logp, *values = function(*point)
        found.append(({v.name: value for v, value in zip(named, values, strict=True)}, float(logp)))
    return plan, found


def assert_same_likelihood(found, slow, tolerance=1e-6):
    """The two may differ by a constant, and must really vary between the points."""
    fast = np.array([logp for _, logp in found])
    assert np.ptp(fast) > 20 * tolerance
    gap = np.ptp(fast - np.array([slow(values) for values, _ in found]))
    assert gap < tolerance, gap


def assert_limit(model, frame, part, continuous, **reading):
    """The likelihood nears ``continuous(values, claims)`` as weeks give way to days. Both read ``frame``."""
    gaps = []
    for period in ("W", "D"):
        claims = br.read_claims(coarsen(frame, period), **reading)
        found = evaluate(model, claims, part, points=6)[1]
        fast = np.array([logp for _, logp in found])
        gaps.append(np.std(fast - [continuous(values, claims) for values, _ in found]) / np.std(fast))
    assert gaps[1] < min(gaps[0] * 0.75, 0.05), gaps


def assert_gradient(model, claims, part):
    graph = Graph(model.priors).add(model._plan(claims).lay_out().parts()[part])
    pymc, rng = graph.model, np.random.default_rng(0)
    function = pytensor.function(pymc.value_vars, [pymc.logp(), pymc.dlogp()], mode="FAST_COMPILE")
    point = [start + rng.normal(0, 0.3, start.shape) for start in starting_point(graph)[0]]
    for _ in range(3):
        way = [rng.normal(0, 1e-5, value.shape) for value in point]
        up, down = (function(*(x + sign * dx for x, dx in zip(point, way, strict=True)))[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(function(*point)[1] @ np.concatenate(way, axis=None), rel=1e-4)


def stated(model, claims, parameters):
    """Parameters as a user states them, turned into those that a posterior holds."""
    plan, given, values = model._plan(claims).lay_out(), StatedValues(parameters), {}
    for role, block in plan.blocks.items():
        values |= block._from_stated(plan.history, plan.layouts[role], given)
    return values


def assert_mean(draws, expected, sigmas=4):
    draws = np.ravel(draws)
    error = draws.std() / np.sqrt(len(draws))
    assert error < 0.03 * abs(expected), "too few draws for this check to mean anything"
    assert abs(draws.mean() - expected) <= sigmas * error + 1e-9 * abs(expected)


def claim_histories(claims):
    """For each claim, in ticks: its age at the end, whether it closed, and the ages of its payments."""
    clock, frame = claims._clock, claims.to_frame()

    def tick(date):
        return int(clock.tick((date - pd.Timestamp(0)).days))

    for _, rows in frame.groupby("claim_id", sort=False):
        first = rows.iloc[0]
        closed = pd.notna(first.get("close_date"))
        report = tick(first.report_date)
        end = tick(first.close_date if closed else claims.valuation_date)
        yield end - report, closed, [tick(date) - report for date in rows.payment_date.dropna()]


def open_claims(count, reported="2022-12-01"):
    """``count`` open claims with nothing paid, and a few old ones that show every kind of event."""
    old = [
        (f"a{i}", "2020-01-02", "2020-01-03", "2020-06-01", day, 10.0 + i)
        for i in range(3)
        for day in ("2020-02-01", "2020-06-01")
    ]
    nil = [("nil", "2020-01-02", "2020-01-03", "2020-05-01", None, None)]
    return ledger(*old, *nil, *((f"o{i}", reported, reported, None, None, None) for i in range(count)))
