import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.arrays import geometric_edges
from bayes_reserve.arrivals.grid import log_delay
from bayes_reserve.claims.history import History
from tests.helpers import QUICK, assert_mean, assert_same_likelihood, book, evaluate, plant

EXPOSURE = pd.DataFrame({"start": ["2021-01-01", "2021-07-01", "2022-01-01"], "exposure": [1.0, 3.0, 2.0]})


def model(**settings):
    return br.Model(arrivals=br.arrivals.Poisson(**settings), severity=br.severity.Lognormal())


def intensity(history, layout, values):
    """Expected claims for every accident day and delay, one pair at a time."""
    edges, weights = layout.delay_edges, history.exposure_weights(history.last + 1)
    slopes = [term for term in layout.regression.terms if term.times]
    by_band = values["arrivals_delay"] + sum(values[term.name] * term.times["delay_band"] for term in slopes)
    by_period = values.get("arrivals_drift", values.get("arrivals_trend", np.zeros(len(layout.accident_edges) - 1)))
    days = np.arange(history.start, history.last + 1)
    by_day = (
        np.repeat(by_period, np.diff(layout.accident_edges))
        + values.get("arrivals_weekday", np.zeros(7))[(days + 3) % 7]
    )
    rate = np.exp(values["arrivals_level"] + by_day) / 365.25 * weights / weights.mean()
    delays = np.arange(edges[-1])
    return np.outer(rate, np.repeat(np.exp(by_band), np.diff(edges))), days[:, None] + delays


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
    ("settings", "reading"),
    [
        ({}, {}),
        ({}, {"exposure": EXPOSURE, "reported_from": "2021-05-10"}),
        ({"intensity": "known", "period_months": 1}, {}),
        ({"intensity": "known"}, {"exposure": EXPOSURE}),
        ({"intensity": "quadratic", "weekday": True}, {}),
    ],
)
def test_the_collapsed_likelihood_is_the_truncated_one_of_each_claim(settings, reading):
    claims = br.read_claims(book(start="2021-01-01", end="2022-06-15"), valuation_date="2022-06-15", **reading)
    plan, found = evaluate(model(**settings), claims, "arrivals")
    history = plan.history

    def slow(values):
        mean, report = intensity(history, plan.layouts["arrivals"], values)
        seen = [(a, r) for a, r in zip(history.accident, history.report, strict=True) if r >= history.records_start]
        window = (report >= history.records_start) & (report <= history.last)
        return sum(np.log(mean[a - history.start, r - a]) for a, r in seen) - mean[window].sum()

    assert_same_likelihood(found, slow, 1e-4)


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
