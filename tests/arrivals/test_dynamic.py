import numpy as np
import pandas as pd

import bayes_reserve as br
from tests.books import two_segments
from tests.helpers import assert_mean, assert_same_likelihood, coarsen, evaluate, plant
from tests.slow_dynamic import linear

MODEL = br.Model(arrivals=br.arrivals.Dynamic(), severity=br.severity.Unit())


def test_the_likelihood_and_the_simulator_agree_with_every_pair_of_dates():
    claims = br.read_claims(coarsen(two_segments(), "W"), valuation_date="2022-12-25")
    plan, found = evaluate(MODEL, claims, "arrivals")
    history, layout = plan.history, plan.layouts["arrivals"]
    axes = {
        "segment": [0, 1],
        "accident": range(history.start, history.last + 1),
        "delay": range(layout["delay_edges"][-1]),
    }
    pairs = (
        pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False).eval("report = accident + delay")
    )
    for feature, name in {"accident_period": "accident", "delay_band": "delay", "report_period": "report"}.items():
        pairs[feature] = np.searchsorted(layout[f"{name}_edges"][:-1], pairs[name], side="right") - 1
    seen = pd.DataFrame(
        {"segment": history.profiles.segment_of_claim, "accident": history.accident, "delay": history.delay}
    )

    def slow(values):
        observable = pairs[pairs.report <= history.last]
        return (
            linear(layout["regression"], values, seen.merge(pairs)).sum()
            - np.exp(linear(layout["regression"], values, observable)).sum()
        )

    assert_same_likelihood(found, slow, 1e-3)

    values = found[0][0] | {"arrivals_scales": 0 * found[0][0]["arrivals_scales"]}
    values |= {name: 0 * value for name, value in values.items() if name.startswith("arrivals_report")}
    late = (
        plant(MODEL, claims, **values, nil_probability=0.5).predict(horizon_months=3, random_seed=1).draws["late_count"]
    )
    coming = pairs[pairs.report.between(history.last + 1, history.last + 13) & (pairs.delay <= layout["longest_delay"])]
    # The horizon ends six days into its last week.
    expected = np.exp(linear(layout["regression"], values, coming)) * np.where(
        coming.report == history.last + 13, 6 / 7, 1
    )
    for segment in (0, 1):
        assert_mean(
            late.isel(segment=segment).sum(["accident_period", "payment_period"]),
            expected[coming.segment == segment].sum(),
        )
