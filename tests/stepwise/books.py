"""Books with case estimates of several kinds, made without the package's simulator; and forecasts at the mode."""

import numpy as np
import pandas as pd

import bayes_reserve as br
from bayes_reserve.regression.choices import ChoiceDesign, settle_scales
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.ledger import as_posterior
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.tally import tally

START, END = pd.Timestamp("2016-01-01"), pd.Timestamp("2023-12-31")
STRENGTHENED = pd.Timestamp("2023-03-31")
RBNS_ONLY = br.Model(development=br.development.Dynamic(), severity=br.severity.Dynamic())


def book(estimates="fair", seed=0, n_claims=2000, inflation=0.03):
    """A ledger, run off to the end. Large claims last longer, and estimates are reviewed about twice a year."""
    rng, rows = np.random.default_rng(seed), []
    opinions = np.random.default_rng([seed, 1])  # so that every kind of estimate goes with the same payments
    now, review = (END - START).days, (STRENGTHENED - START).days
    for claim in range(n_claims):
        accident, size = rng.integers(now + 1), rng.normal()
        report = accident + int(rng.exponential(40))
        life = 10 + int(rng.gamma(3, 200 * np.exp(0.3 * size)))
        days = np.unique([*rng.integers(report + 1, report + life, rng.poisson(life / 250)), report + life])
        amounts = 3000 * np.exp(0.8 * size) * rng.gamma(1.5, 1 / 1.5, len(days)) * (1 + inflation) ** (days / 365.25)
        amounts[-1] *= 3
        looks = [report, *opinions.integers(report, report + life, opinions.poisson(life / 180))]
        error, flat, left = opinions.normal(0, 0.6), np.exp(opinions.normal(0, 0.4)) * amounts.sum(), 0.0
        for day in np.unique([*days, *looks, *[review] * int(report < review < report + life)]):
            paid, owed = amounts[days == day].sum(), amounts[days > day].sum()
            left = max(left - paid, 0.1 * left)
            if day in looks:
                error = 0.7 * error + opinions.normal(0, 0.2)
                left = np.exp(opinions.normal(9, 1)) if estimates == "noise" else owed * 0.8 * np.exp(error)
            stated = {"exact": owed, "flat": max(flat - amounts[days <= day].sum(), 0)}.get(estimates, left)
            stated *= (owed > 0) * (1.3 if estimates == "strengthened" and day >= review else 1)
            rows.append((claim, accident, report, report + life, day, paid, stated))
    dates = ["accident_date", "report_date", "close_date", "payment_date"]
    frame = pd.DataFrame(rows, columns=["claim_id", *dates, "amount", "case_reserve"]).round(2)
    return frame.assign(**{name: START + pd.to_timedelta(frame[name], "D") for name in dates})


def still_owed(frame, reported=True):
    later = frame[frame.payment_date > END]
    return later.amount[(later.report_date <= END) | (not reported)].sum()


def as_runs(frame, months, count=None):
    """Loss runs up to the end, or only the last few of them."""
    runs = []
    for date in pd.date_range(end=END, periods=count or 96 // months, freq=f"{months}ME"):
        rows = frame[frame.payment_date <= date].groupby("claim_id")
        run = rows[["accident_date", "report_date"]].first().assign(paid=rows.amount.sum(), evaluation_date=date)
        run["status"] = np.where(rows.close_date.first() <= date, "closed", "open")
        runs.append(run.assign(case_reserve=rows.case_reserve.last()))
    return pd.concat(runs).reset_index()


def at_the_mode(claims, model=RBNS_ONLY):
    """The plan that forecasts, and its parameters."""
    plan = model._plan(claims).forecasting.lay_out()
    values = {"future_inflation": np.array(plan.layouts["severity"].prices.recent_trend), "tail_fade": np.array(2.0)}
    for part in [part for name, part in plan.parts().items() if name not in values]:
        choice = part.keywords["choice"]
        pilot = settle_scales(ChoiceDesign(choice, choice.regression, *part.keywords["observed"]))
        values[f"{choice.name}_coefficients"] = pilot.coefficients
        values[f"{choice.name}_shock_scale"] = np.array(0.0)
    return plan, values


def forecast(claims, plan, values, draws=200, **options):
    return tally(Simulation(plan, as_posterior(values), claims.valuation_date, Options(seed=1, draws=draws, **options)))
