import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.arrays import geometric_edges
from bayes_reserve.arrivals.grid_layout import log_delay
from bayes_reserve.claims.history import History
from models import marko_2018
from tests.helpers import QUICK, assert_mean, assert_same_likelihood, book, coarsen, evaluate, plant
from tests.ibnr_papers import log_densities

EXPOSURE = pd.DataFrame({"start": ["2021-01-01", "2021-07-01", "2022-01-01"], "exposure": [1.0, 3.0, 2.0]})


def model(**settings):
    return br.Model(arrivals=br.arrivals.Poisson(**settings), severity=br.severity.Lognormal())


class FreeAccidents(marko_2018.Accidents):
    """The paper's likelihood on given periods and bands, with a free parameter for each."""

    periods: tuple = ()
    bands: tuple = ()

    def prepare(self, claims):
        return {"periods": self.periods, "bands": self.bands}

    def log_rate(self):
        return pm.Flat("log_rate", shape=len(self.periods) - 1)

    def log_claims_by_band(self, claims):
        return pm.Flat("log_claims_by_band", shape=len(self.bands) - 1)


def factors(history, layout, values):
    """The shipped parameters as the accidents' rate in each tick, and its multiplier at each tick of delay."""
    slopes = [term for term in layout.regression.terms if term.times]
    by_band = values["arrivals_delay"] + sum(values[term.name] * term.times["delay_band"] for term in slopes)
    by_period = values.get("arrivals_drift", values.get("arrivals_trend", np.zeros(len(layout.accident_edges) - 1)))
    ticks = np.arange(history.start, history.last + 1)
    by_tick = np.repeat(by_period, np.diff(layout.accident_edges))
    by_tick = by_tick + values.get("arrivals_weekday", np.zeros(7))[(ticks + 3) % 7]
    return np.exp(values["arrivals_level"] + by_tick) * history.clock.days**2 / 365.25, np.exp(by_band)


def intensity(history, layout, values):
    """Expected claims for every accident day and delay, and the day of their report."""
    (rate, by_band), weights = factors(history, layout, values), history.exposure_weights(history.last + 1)
    density = np.repeat(by_band, np.diff(layout.delay_edges))
    report = np.arange(history.start, history.last + 1)[:, None] + np.arange(len(density))
    return np.outer(rate * weights / weights.mean(), density), report


def with_falling_tail(layout, mean, report):
    """Past the longest delay seen, a forecast's density falls at least exponentially, at the pace it had reached."""
    edges = layout.delay_edges
    curve, middle = np.log(mean[0, edges[:-1]]), np.exp(log_delay(edges))
    last = np.searchsorted(edges, layout.longest_delay, side="right") - 1
    earlier = np.flatnonzero(middle < middle[last] * np.exp(-0.2))[-1]
    pace = max((curve[earlier] - curve[last]) / (middle[last] - middle[earlier]), 1.5 / middle[last])
    delays = np.arange(edges[-1] + len(mean))
    # Further bands are a fifth wider each, and start from the level of the last fitted one.
    further = geometric_edges(len(delays), 1.2)
    edges = np.append(edges, further[further > edges[-1]])
    fitted = curve[np.minimum(np.arange(len(edges) - 1), len(curve) - 1)]
    falling = np.minimum(fitted, curve[last] - pace * (np.exp(log_delay(edges)) - middle[last]))
    density = np.repeat(np.exp(np.append(fitted[: last + 1], falling[last + 1 :])), np.diff(edges))[: len(delays)]
    return np.outer(mean[:, 0] / mean[0, 0], density), report[:, :1] + delays


@pytest.mark.parametrize(
    ("settings", "reading", "period"),
    [
        ({}, {}, "D"),
        ({}, {}, "W"),
        ({}, {"exposure": EXPOSURE, "reported_from": "2021-05-10"}, "D"),
        ({"intensity": "known", "period_months": 1}, {}, "D"),
        ({"intensity": "known"}, {"exposure": EXPOSURE}, "D"),
        ({"intensity": "quadratic", "weekday": True}, {}, "D"),
    ],
)
def test_the_likelihood_is_that_of_markos_file(settings, reading, period):
    frame = coarsen(book(start="2021-01-01", end="2022-06-15"), period)
    claims = br.read_claims(frame, valuation_date="2022-06-15", **reading)
    plan, found = evaluate(model(**settings), claims, "arrivals")
    history, layout = plan.history, plan.layouts["arrivals"]
    ticks, weights = np.arange(history.start, history.last + 2), history.exposure_weights(history.last + 1)
    block = FreeAccidents(periods=tuple(ticks.tolist()), bands=tuple(layout.delay_edges.tolist()))
    paper = log_densities(br.Model(arrivals=block, severity=br.severity.Lognormal()), claims, "arrivals")

    def plain(values):
        rate, by_band = factors(history, layout, values)
        claims_by_band = rate @ weights / weights.mean() * by_band * np.diff(layout.delay_edges)
        return paper({"log_rate": np.log(rate), "log_claims_by_band": np.log(claims_by_band)})[1]

    assert_same_likelihood(found, plain, 1e-4)


def test_late_counts_are_poisson_with_the_mean_of_the_unreported_cells(claims):
    plan, [(values, _)] = evaluate(model(), claims, "arrivals", points=1)
    fit = plant(model(), claims, 4000, **values, nil_probability=0.25, amount_mu=2.0, amount_sigma=0.5)
    mean, report = with_falling_tail(
        plan.layouts["arrivals"], *intensity(plan.history, plan.layouts["arrivals"], values)
    )
    expected = mean[(report > plan.history.last) & (report <= plan.history.last + 90)].sum()
    reserve = fit.predict(horizon_months=3, random_seed=1)
    assert_mean(reserve.late_count(), expected)
    assert reserve.late_count().var() == pytest.approx(expected, rel=0.1)
    assert_mean(reserve.total("ibnr"), expected * 0.75 * np.exp(2.125))


def test_simulated_delays_are_lognormal():
    claims = book(claims_per_year=10_000).drop_duplicates("claim_id")
    delay = (claims.report_date - claims.accident_date).dt.days
    assert len(claims) == pytest.approx(30_000, abs=600)
    for days in (5, 20, 100):
        assert (delay <= days).mean() == pytest.approx(stats.lognorm.cdf(days + 0.5, 1.0, scale=20), abs=0.008)


def test_a_period_with_exposure_and_no_reports_gets_ibnr():
    slow = book(start="2019-01-01", delay_median=400, delay_sigma=0.3)
    exposure = pd.DataFrame({"year": [2019, 2020, 2021, 2022], "exposure": 1})
    claims = br.read_claims(slow, valuation_date="2022-12-31", exposure=exposure)
    assert History.of(claims).accident.max() < np.datetime64("2022-10-01").astype(int)
    reserve = model().fit(claims, **QUICK).predict(period="quarter", random_seed=1)
    assert 20 < reserve.summary("accident_period", part="late_count").loc["2022Q4", "mean"] < 70
