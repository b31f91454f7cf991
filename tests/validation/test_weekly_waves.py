"""Late counts of books with weekly dates, short delays and waves in their volume."""

import numpy as np

import bayes_reserve as br
from tests.helpers import QUICK
from tests.weekly_books import day_of, waves, weekly_book

MODEL = br.Model(arrivals=br.arrivals.Dynamic(), severity=br.severity.Unit())
WEEKS = 130


def test_late_counts_are_unbiased_and_sharp_on_every_day_of_the_week():
    ratios, covered, spreads = [], [], []
    for seed in range(14):
        frame, date = weekly_book(waves(WEEKS, seed), seed), day_of(WEEKS - 5, seed % 7 + 1)
        outcome = ((frame.accident_date <= date) & (frame.report_date > date)).sum()
        fit = MODEL.fit(br.read_claims(frame, valuation_date=date), **QUICK)
        draws = fit.predict(horizon_months=3, random_seed=1).draws["late_count"]
        late = draws.sum(["accident_period", "payment_period"]).to_numpy()
        low, high = np.quantile(late, [0.05, 0.95])
        ratios.append(late.mean() / outcome)
        covered.append(low <= outcome <= high)
        spreads.append(late.std() / late.mean())
    bias = np.exp(np.log(ratios).mean())
    print(f"{bias:.2f} of the outcome, {sum(covered)} of 14 covered, with an sd of {np.mean(spreads):.2f} of the mean")
    assert 0.85 < bias < 1.15
    assert sum(covered) >= 11
    assert np.mean(spreads) < 0.33
