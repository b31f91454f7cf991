import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.evaluation.replicates import arrivals_again
from tests.books import make_book, two_segments
from tests.helpers import assert_mean, assert_same_likelihood, coarsen, evaluate, plant, stated
from tests.slow_dynamic import linear

MODEL = br.Model(arrivals=br.arrivals.Dynamic(), severity=br.severity.Unit())


def test_the_likelihood_and_the_simulator_agree_with_every_pair_of_dates():
    claims = br.read_claims(coarsen(two_segments(), "W"), valuation_date="2022-12-25")
    plan, found = evaluate(MODEL, claims, "arrivals")
    history, layout = plan.history, plan.layouts["arrivals"]
    axes = {
        "segment": [0, 1],
        "accident": range(history.start, history.last + 1),
        "delay": range(layout.delay_edges[-1]),
    }
    pairs = (
        pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False).eval("report = accident + delay")
    )
    for feature, name in {"accident_period": "accident", "delay_band": "delay", "report_period": "report"}.items():
        pairs[feature] = np.searchsorted(getattr(layout, f"{name}_edges")[:-1], pairs[name], side="right") - 1
    seen = pd.DataFrame(
        {"segment": history.profiles.segment_of_claim, "accident": history.accident, "delay": history.delay}
    )

    def slow(values):
        observable = pairs[pairs.report <= history.last]
        return (
            linear(layout.regression, values, seen.merge(pairs)).sum()
            - np.exp(linear(layout.regression, values, observable)).sum()
        )

    assert_same_likelihood(found, slow, 1e-3)

    values = found[0][0] | {"arrivals_scales": 0 * found[0][0]["arrivals_scales"]}
    values |= {name: 0 * value for name, value in values.items() if name.startswith("arrivals_report")}
    # Past the longest delay's band the simulator has a tail of its own, so no claim may be expected there.
    values["arrivals_delay"] = values["arrivals_delay"] - 100 * (layout.delay_edges[:-1] > layout.longest_delay)
    late = (
        plant(MODEL, claims, **values, nil_probability=0.5).predict(horizon_months=3, random_seed=1).draws["late_count"]
    )
    coming = pairs[pairs.report.between(history.last + 1, history.last + 13)]
    # The horizon ends six days into its last week.
    expected = np.exp(linear(layout.regression, values, coming)) * np.where(
        coming.report == history.last + 13, 6 / 7, 1
    )
    for segment in (0, 1):
        assert_mean(
            late.isel(segment=segment).sum(["accident_period", "payment_period"]),
            expected[coming.segment == segment].sum(),
        )


def test_simulated_reports_follow_the_shocks_of_their_periods():
    claims = br.read_claims(make_book(years=2), valuation_date="2022-12-31")
    values = stated(MODEL, claims, {"claims_per_year": 1000, "delay_median": 0})
    shocks = np.log(2) * (np.arange(len(values["arrivals_report_shock"])) % 2)
    fit = plant(MODEL, claims, 2, **values | {"arrivals_report_shock": shocks})
    edges = fit.plan.layouts["arrivals"].report_edges
    counts = np.array([np.histogram(history.report, edges - 0.5)[0] for history in arrivals_again(fit)])
    for which in (shocks == 0, shocks > 0):
        assert_mean(counts[:, which].sum(1), 1000 / 365.25 * (np.diff(edges) * np.exp(shocks))[which].sum())


STORM = np.full(400, -500.5)  # days before the end


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"extra": STORM}, ["2021-08-02"]),
        ({}, []),
        ({"thin": lambda t: np.exp(t)}, []),
        ({"extra": np.concatenate([STORM + 365.25 * year for year in (-1, 0, 1)])}, []),
        ({"extra": np.full(400, -17.5)}, []),
    ],
    ids=["a storm", "a steady book", "fast growth", "a storm every year", "a storm too recent to judge"],
)
def test_only_a_period_far_from_its_neighbours_is_an_event(changes, found):
    layout = (
        MODEL._plan(br.read_claims(make_book(**changes), valuation_date="2022-12-31")).lay_out().layouts["arrivals"]
    )
    regression = layout.regression
    periods = [np.nonzero(term.basis)[0] for term in regression.terms if term.name == "arrivals_event"]
    assert [regression.labels["accident_period"][i] for own in periods for i in own] == found


def test_future_accidents_have_events_as_often_as_past_ones():
    claims = br.read_claims(make_book(extra=STORM), valuation_date="2022-12-31")
    values = stated(MODEL, claims, {"claims_per_year": 100, "delay_median": 0})
    term = next(t for t in MODEL._plan(claims).lay_out().layouts["arrivals"].regression.terms if "event" in t.name)
    fit = plant(MODEL, claims, **values | {"arrivals_event": np.log(37) * term.basis[:, 0]})
    future = fit.predict(horizon_months=12, upr=True, random_seed=1).total("upr")
    assert_mean(future, 100 * (71 + 37) / 72)  # one month of the 72 had 37 times the claims
