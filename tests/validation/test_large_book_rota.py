"""The rota against every claim in every draw, over repeated seeds."""

import numpy as np
from scipy import stats

import bayes_reserve as br
from bayes_reserve.reserve import rota
from tests.books import END, make_book

SEEDS = 12


def figures(reserve):
    total, draws = reserve.total().to_numpy(), reserve.draws["rbns"]
    last_year = draws.isel(accident_period=-1).sum("payment_period")
    next_year = draws.isel(payment_period=0).sum("accident_period")
    return np.log([total.mean(), total.std(), np.quantile(total, 0.995), last_year.std(), next_year.std()])


def test_it_moves_the_mean_the_sd_and_the_upper_quantile_by_under_a_hundredth(monkeypatch):
    """A book of 30,000 claims, with the thresholds scaled as if it were one of a million."""
    for name, value in {"CLAIMS_A_TURN": 750, "LARGEST_CLAIMS": 30, "FEW_IN_A_YEAR": 15}.items():
        monkeypatch.setattr(rota, name, value)
    monkeypatch.setattr("bayes_reserve.reserve.shortcut.MOST_SHIFT", 0.005 * 1_000_000 / 30_000)
    claims = br.read_claims(make_book(years=10, per_year=3000, duration=790, payments=3), valuation_date=str(END))
    fit, moves = br.Model.load().fit(claims, draws=500, chains=2, random_seed=1, progressbar=False), []
    for seed in range(SEEDS):
        quick, full = (fit.predict(draws=4000, every_claim=each, random_seed=seed) for each in (False, True))
        assert len(quick.simulation.rota.groups) >= 4
        moves.append(figures(quick) - figures(full))
    print(
        len(quick.simulation.rota.groups), "groups. Mean, sd, 99.5%, sd of the last accident year and the next year's"
    )
    print(np.mean(moves, 0).round(4), "±", stats.sem(moves).round(4), "; in one run, ±", np.std(moves, 0).round(4))
    assert abs(np.mean(moves, 0)[0]) < 4 * stats.sem(moves)[0]
    assert (np.abs(np.mean(moves, 0)[:3]) < 0.01).all() and (np.abs(np.mean(moves, 0)[3:]) < 0.03).all()
