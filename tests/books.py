"""Books unlike the public portfolios, generated without the package's simulator."""

import numpy as np
import pandas as pd

END = np.datetime64("2022-12-31")


def make_book(
    seed=0,
    years=6,
    per_year=500,
    delay=30,
    duration=300,
    payments=2.0,
    nil=0.15,
    inflation=lambda t: 1.03**t,
    thin=None,
    extra=(),
):
    """Each claim has a hidden size, which lengthens it and scales its payments. Times are days to the end."""
    rng = np.random.default_rng(seed)
    accident = -rng.uniform(0, 365.25 * years, rng.poisson(years * per_year))
    if thin is not None:
        accident = accident[rng.random(len(accident)) < thin(accident / 365.25)]
    accident = np.append(accident, extra)
    count, size = len(accident), rng.lognormal(0, 0.7, len(accident))
    report = accident + rng.lognormal(np.log(delay), 0.9, count)
    length = rng.gamma(1.5, duration / 1.5, count) * size**0.3
    is_paid = rng.random(count) > nil
    interim = np.repeat(np.arange(count), rng.poisson(payments * length / duration) * is_paid)
    claim = np.append(interim, np.flatnonzero(is_paid))
    paid_on = report[claim] + length[claim] * np.append(rng.random(len(interim)), np.ones(is_paid.sum()))

    def dates(days):
        return END + (np.floor(days).astype(int) + 1).astype("timedelta64[D]")

    claims = pd.DataFrame(
        {"accident_date": dates(accident), "report_date": dates(report), "close_date": dates(report + length)}
    )
    amount = 1000 * size[claim] * rng.gamma(1.5, 1 / 1.5, len(claim)) * inflation(paid_on / 365.25)
    paid = pd.DataFrame({"payment_date": dates(paid_on), "amount": amount}, claim)
    return claims.join(paid).rename_axis("claim_id").reset_index()


def outstanding(frame):
    return frame.amount[(frame.payment_date > END) & (frame.accident_date <= END)].sum()


def with_recoveries_and_reopenings(frame, seed=0):
    rng = np.random.default_rng(seed)
    paid = frame.dropna(subset="amount")
    back, again = (
        paid.sample(frac=0.08, random_state=seed),
        paid.drop_duplicates("claim_id").sample(frac=0.12, random_state=seed),
    )

    def later(dates, mean):
        return dates + pd.to_timedelta(1 + rng.exponential(mean, len(dates)).astype(int), "D")

    back = back.assign(payment_date=later(back.payment_date, 40), amount=-0.4 * back.amount)
    return pd.concat([frame, back, again.assign(payment_date=later(again.close_date, 200))], ignore_index=True)


def with_estimates(frame, seed=0):
    """Each claim gets an estimate at its report and a new one with each payment, a fifth too low and noisy."""
    rng, first = np.random.default_rng(seed), frame.drop_duplicates("claim_id")
    rows = pd.concat([first.assign(payment_date=first.report_date, amount=0.0), frame.dropna(subset="amount")])
    rows = rows.sort_values(["claim_id", "payment_date"], kind="stable", ignore_index=True)
    by_claim = rows.groupby("claim_id").amount
    owed = (by_claim.transform("sum") - by_claim.cumsum()).clip(lower=0) + 200
    errors = rng.normal(0, 0.5, rows.claim_id.max() + 1)[rows.claim_id] + rng.normal(0, 0.3, len(rows))
    return rows.assign(case_reserve=(0.8 * owed * np.exp(errors) * (rows.payment_date < rows.close_date)).round(2))


def with_settlements(frame):
    """Each claim's last interim payment, if it follows another, is a settlement of twelve times the others."""
    paid = frame.dropna(subset="amount").sort_values(["claim_id", "payment_date"])
    by_claim = paid.groupby("claim_id")
    settles = (by_claim.cumcount(ascending=False) == 1) & (by_claim.cumcount() > 0)
    noise = np.random.default_rng(0).gamma(30, 1 / 30, len(paid))
    return frame.assign(amount=by_claim.amount.transform("first") * noise * np.where(settles, 12, 1))


def two_segments(seed=0):
    quick = make_book(seed, delay=5, duration=60).assign(segment="glass")
    slow = make_book(seed + 1, per_year=150, delay=120, duration=700).assign(segment="injury")
    frame = pd.concat([quick, slow.assign(claim_id=slow.claim_id + 10**6, amount=slow.amount * 10)], ignore_index=True)
    frame["lawyer"] = np.where(frame.claim_id % 3 == 0, "yes", "no")
    frame["driver_age"] = 18.0 + frame.claim_id % 60
    return frame.assign(amount=frame.amount * np.where(frame.lawyer == "yes", 3, 1))
