"""The one-year view against real refits, each on the book as a simulated next year leaves it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.paths import UPR
from bayes_reserve.claims.clock import to_dates
from bayes_reserve.claims.history import CLOSING_WITHOUT_PAYMENT, NOTHING, PAYMENT
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.options import Options
from bayes_reserve.yearend.one_year_paths import NextYear
from tests.books import END, make_book
from tests.stepwise import books

YEARS, DRAWS = 40, 4000
# A seed's years share one fit of today's book, and so its error. With single payments, one seed is too few.
SEEDS = {"payments": (1, 2, 3), "steps": (1,)}
CHOSEN = range(0, DRAWS, DRAWS // YEARS)
MODEL = br.Model.load("dynamic")
REFIT = {"draws": 200, "tune": 100, "chains": 1, "progressbar": False}


def ledger_today():
    return br.read_claims(make_book(per_year=120, delay=60, duration=700), valuation_date=str(END))


@cache
def yearly_runs():
    return books.as_runs(books.book(n_claims=700), 12).astype({"claim_id": str})


def runs_today():
    return br.read_claims(yearly_runs(), valuation_date=books.END)


def lived(year, draw):
    """One draw's claims and events up to the year's end, by the claim's position."""
    draws, end, clock = range(draw, draw + 1), year.frame.end, year.simulation.history.clock
    paths = year.paths(draws)
    paths = paths[paths["report"] < end]
    paths["limit"] = np.minimum(paths["limit"], end)
    new = paths[paths["claim"] >= year.simulation.history.n_claims]
    assert (new["part"] == UPR).any()
    dates = {f"{name}_date": to_dates(clock.first_day(new[name])) for name in ("accident", "report")}
    claims = pd.DataFrame(dates, new["claim"].copy())
    fields = ["claim", "tick", "event", "amount", "estimate", "closed"]
    rounds = [pd.DataFrame({name: p[name].copy() for name in fields}) for p in year.simulation.events(draws, paths)]
    events = pd.concat(rounds).set_index("claim")
    return claims, events.assign(date=to_dates(clock.first_day(events.tick)))


def known(today, new):
    ids = new.assign(claim_id=[f"new {claim}" for claim in new.index])
    return pd.concat([today._claims.astype({"claim_id": str}), ids])


def ledger_next_year(today, year, draw):
    new, events = lived(year, draw)
    claims, events = known(today, new), events[events.event != NOTHING]
    claims["close_date"] = claims.close_date.fillna(events[events.event != PAYMENT].date.groupby("claim").first())
    paid = events[events.event != CLOSING_WITHOUT_PAYMENT].rename(columns={"date": "payment_date"})
    payments = pd.concat([today._payments.set_index("claim"), paid])[["payment_date", "amount"]]
    return br.read_claims(claims.join(payments).reset_index(drop=True), valuation_date=year.date)


def runs_next_year(today, year, draw):
    new, events = lived(year, draw)
    claims, last = known(today, new).drop(columns="close_date"), events.groupby("claim").last()
    paid = pd.concat([today._payments.set_index("claim").amount, events.amount[events.event != NOTHING]])
    is_open = (~last.closed).reindex(claims.index, fill_value=False)
    run = claims.assign(
        evaluation_date=year.date,
        paid=paid.groupby("claim").sum().reindex(claims.index, fill_value=0),
        case_reserve=last.estimate.reindex(claims.index, fill_value=0) * is_open,
        status=np.where(is_open, "open", "closed"),
    )
    return br.read_claims(pd.concat([yearly_runs(), run], ignore_index=True), valuation_date=year.date)


BOOKS = {"payments": (ledger_today, ledger_next_year), "steps": (runs_today, runs_next_year)}


def refitted(fit, next_year, seed, draw):
    """The year's payments on past accidents, and the mean reserve for them after a real refit."""
    today = fit.claims
    later = next_year(today, NextYear(fit.simulation(Options(seed=seed, draws=DRAWS)), Basis()), draw)
    frame = later.to_frame()
    paid = frame.amount[frame.accident_date <= today.valuation_date].sum() - today.total_paid
    refit = MODEL.fit(later, random_seed=draw, **REFIT)
    assert refit.plan.is_stepwise == fit.plan.is_stepwise
    reserve = refit.predict(draws=1000, accidents_until=today.valuation_date, random_seed=draw)
    return paid, float(reserve.total().mean())


def results(engine, seed):
    """The refits' results and ours, in the same years."""
    today, next_year = BOOKS[engine]
    fit = MODEL.fit(today(), draws=1000, chains=2, random_seed=seed, progressbar=False)
    view = fit.one_year(draws=DRAWS, random_seed=seed)
    paid, reserve = np.transpose([refitted(fit, next_year, seed, draw) for draw in CHOSEN])
    assert view.paid.sum("accident_period").to_numpy().ravel()[CHOSEN] == pytest.approx(paid, rel=1e-4)
    real, ours = view.reserve - paid - reserve, view.cdr.to_numpy().ravel()[CHOSEN]
    correlation, ratio = np.corrcoef(real, ours)[0, 1], ours.std() / real.std()
    print(f"{engine}, seed {seed}: reserve {view.reserve:,.0f}, correlation {correlation:.3f}, sd ratio {ratio:.3f}")
    print(f"The gap is {np.mean(real - ours):,.0f} ± {stats.sem(real - ours):,.0f}")
    assert correlation >= 0.9
    assert abs(ratio - 1) <= 0.15
    return real, ours


@pytest.mark.parametrize("engine", BOOKS)
def test_the_result_is_that_of_real_refits(engine):
    real, ours = np.hstack([results(engine, seed) for seed in SEEDS[engine]])
    print(f"The refits' mean result is {real.mean():,.0f} ± {stats.sem(real):,.0f}, with sd {real.std(ddof=1):,.0f}")
    # Our result has a mean of zero over all the draws, so taking it off removes the luck of these years.
    gap = real - ours
    print(f"Less our result in the same years, it is {gap.mean():,.0f} ± {stats.sem(gap):,.0f}")
    assert abs(gap.mean()) <= 2 * stats.sem(gap)
    assert abs(real.mean()) <= 2 * stats.sem(real)
