"""Repeated portfolios in which late claims are larger, generated without the package's simulator."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_reserve as br

PORTFOLIOS = 60
QUICK = {"draws": 300, "tune": 150, "chains": 1, "progressbar": False}
START, DAYS = np.datetime64("2019-01-01"), 1461
EXPOSURE = pd.DataFrame({"start": ["2019-01-01"], "end": ["2022-12-31"], "exposure": [1]})


def portfolio(rng):
    count = rng.poisson(3000)
    accident, delay = rng.uniform(0, DAYS, count), rng.gamma(0.8, 180, count)
    amount = (1 + delay) ** 0.35 * rng.lognormal(5, 0.6, count)
    occurred, reported = (START + np.floor(t).astype("timedelta64[D]") for t in (accident, accident + delay))
    dates = dict.fromkeys(["report_date", "close_date", "payment_date"], reported)
    frame = pd.DataFrame({"claim_id": range(count), "accident_date": occurred, **dates, "amount": amount})
    return frame, amount[accident + delay >= DAYS].sum()


def test_allowing_for_truncation_is_unbiased_and_ignoring_it_is_not():
    rng, rows = np.random.default_rng(1), []
    for seed in range(PORTFOLIOS):
        frame, outcome = portfolio(rng)
        known, unknown = (br.read_claims(frame, valuation_date="2022-12-31", exposure=e) for e in (EXPOSURE, None))
        for name, claims in {"truncation": known, "truncation-nonparametric": unknown}.items():
            total = br.Model.load(name).fit(claims, random_seed=seed, **QUICK).predict(random_seed=seed).total()
            rows.append((name, float(total.mean()), *np.quantile(total, [0.05, 0.95]), outcome))
        herbst = br.classical.herbst(known)
        estimate, reach = herbst.loc["known", "ibnr"], 1.645 * herbst.loc["known", "standard_error"]
        rows.append(("Herbst (3.4)", estimate, estimate - reach, estimate + reach, outcome))
        rows.append(("Herbst (3.9)", herbst.loc["unknown", "ibnr"], np.nan, np.nan, outcome))
        # The same formula, with the claims seen taken as a fair sample of all claims.
        seen = known.to_frame()
        naive = (seen.amount * (seen.report_date - seen.accident_date).dt.days / DAYS).sum()
        rows.append(("ignoring truncation", naive, naive - reach, naive + reach, outcome))

    table = pd.DataFrame(rows, columns=["method", "mean", "low", "high", "outcome"])
    for name, runs in table.groupby("method"):
        error = (runs["mean"] - runs.outcome) / runs.outcome.mean()
        covered = runs.outcome.between(runs.low, runs.high).sum()
        has_interval = runs.low.notna().all()
        print(
            f"\n{name}: bias {error.mean():+.1%} ± {error.sem():.1%}"
            + f", covers {covered} of {PORTFOLIOS}" * int(has_interval)
        )
        assert (abs(error.mean()) < 3 * error.sem()) == (name != "ignoring truncation")
        if has_interval:
            assert (stats.binomtest(covered, PORTFOLIOS, 0.9).pvalue > 0.005) == (name != "ignoring truncation")
