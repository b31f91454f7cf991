"""Marko's (2018) estimators, against his formulas claim by claim and against a known truth."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br

START, DAYS = np.datetime64("2020-01-01"), 200


def read(accident, delay, amount, days=DAYS, **options):
    dates = dict.fromkeys(["report_date", "close_date", "payment_date"], START + accident + delay)
    frame = pd.DataFrame({"claim_id": range(len(delay)), "accident_date": START + accident, **dates, "amount": amount})
    return br.read_claims(frame, valuation_date=str(START + np.timedelta64(days - 1, "D")), **options)


@pytest.fixture(scope="module")
def small():
    """The claims seen, with the paper's V, X and Y, and the G of an exposure that doubles half-way."""
    rng, eta = np.random.default_rng(3), np.repeat([1, 2], DAYS // 2)
    accident, delay = rng.choice(DAYS, 900, p=eta / eta.sum()), rng.integers(0, 60, 900)
    accident, delay = accident[accident + delay < DAYS], delay[accident + delay < DAYS]
    amount = (1 + delay) * rng.lognormal(size=len(delay))
    exposure = pd.DataFrame({"start": START + [0, 100], "end": START + [99, 199], "exposure": [1, 2]})
    return read(accident, delay, amount, exposure=exposure), accident, DAYS - 1 - delay, amount, eta.cumsum() / 300


def at_risk(v, x, z):
    return ((v <= z) & (z <= x)).sum()


def slow_g(v, x):
    factors = {z: 1 - (v == z).sum() / at_risk(v, x, z) for z in set(v)}
    return np.array([np.prod([factor for z, factor in factors.items() if z > t]) for t in range(DAYS)])


def test_the_cumulative_hazard_is_the_sum_in_2_8(small):
    claims, v, x, *_ = small
    jumps = np.array([1 / at_risk(v, x, z) for z in x])
    expected = [jumps[x <= DAYS - 1 - d].sum() for d in range(DAYS)]
    assert br.classical.cumulative_hazard(claims).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["known", "unknown"])
def test_the_weighted_estimates_are_the_papers_sums(small, name):
    claims, v, x, y, known = small
    weight, delay = 1 / (known if name == "known" else slow_g(v, x))[x], DAYS - 1 - x
    expected = [weight[delay <= d].sum() / weight.sum() for d in range(DAYS)]
    assert br.classical.vardi(claims)[name].tolist() == pytest.approx(expected)
    atoms = br.classical.joint_distribution(claims).loc[np.arange(len(x)).astype(str)]
    assert atoms[["amount", "delay_days", name]].to_numpy() == pytest.approx(np.c_[y, delay, weight / weight.sum()])
    n, total = len(x), weight.sum()
    assert br.classical.accident_count(claims).loc[name].tolist() == pytest.approx([n, n / total, total, total - n])
    assert br.classical.herbst(claims).loc[name, "ibnr"] == pytest.approx(y @ (weight - 1))


def test_weighting_by_the_estimated_g_gives_the_product_limit_estimate(small):
    assert br.classical.vardi(small[0])["unknown"].tolist() == pytest.approx(
        br.classical.product_limit(small[0])[0].tolist()
    )


@pytest.mark.parametrize("options", [{}, {"reported_from": "2020-02-20"}, {"resolution": "week"}])
def test_the_estimates_recover_a_growing_book_whose_late_claims_are_larger(options):
    rng, days = np.random.default_rng(1), 201  # to a Sunday
    rate = np.exp(np.arange(days) / days)
    accident, delay = rng.choice(days, 20_000, p=rate / rate.sum()), rng.integers(0, 100, 20_000)
    first = 50 if "reported_from" in options else 0
    kept = accident + delay >= first
    claims = read(accident[kept], delay[kept], 1.0 + delay[kept], days, **options)
    counts, atoms = br.classical.accident_count(claims), br.classical.joint_distribution(claims)
    assert counts.alpha.max() < 0.7 and atoms.amount.mean() < 46
    for name in ("known", "unknown"):
        assert counts.accidents[name] == pytest.approx((accident >= first).sum(), rel=0.04)
        assert atoms.amount @ atoms[name] == pytest.approx(50.5, rel=0.03)
        assert atoms.delay_days @ atoms[name] == pytest.approx(49.5, rel=0.03)


@pytest.mark.parametrize("first_mean", [20, 60])
def test_shortening_delays_make_the_estimators_overshoot(first_mean):
    rng, days, per_day = np.random.default_rng(1), 1000, 50
    s, d = np.arange(days)[:, None], np.arange(days)
    p = 1 / (1 + np.interp(s, [0, 800], [first_mean, 20]))
    accident = rng.integers(0, days, days * per_day)
    delay = rng.geometric(p[accident, 0]) - 1
    exposure = pd.DataFrame({"start": ["2020-01-01"], "end": ["2022-12-31"], "exposure": [1]})
    ibnr = br.classical.herbst(read(accident, delay, 1.0, days, exposure=exposure))["ibnr"]
    # Under a uniform G, a claim seen with delay d stands for d / (days − d) unseen ones.
    expected = per_day * (p * (1 - p) ** d * (s + d < days) * d / (days - d)).sum()
    assert ibnr["known"] == pytest.approx(expected, rel=0.02)
    ratio = ibnr / (accident + delay >= days).sum()
    assert (ratio > 1.5).all() if first_mean > 20 else ratio.between(0.9, 1.1).all()
