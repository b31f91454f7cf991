"""The stepwise model on repeated books that were made without it."""

import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from tests.stepwise.books import END, RBNS_ONLY, as_runs, at_the_mode, book, forecast, still_owed

BOOKS = 12
SAMPLING = {"draws": 150, "tune": 150, "chains": 2, "progressbar": False}


def rbns(source, seed, **options):
    claims = br.read_claims(source, valuation_date=END, **options)
    return RBNS_ONLY.fit(claims, random_seed=seed, **SAMPLING).predict(random_seed=seed).total().to_numpy().ravel()


@pytest.mark.parametrize("has_estimates", [True, False])
def test_a_ledger_turned_into_runs_gives_the_same_reserve(has_estimates):
    options, logs = {"columns": {} if has_estimates else {"case_reserve": None}}, []
    for seed in range(BOOKS):
        frame = book(seed=seed)
        sources = frame, as_runs(frame, 3), as_runs(frame, 12)
        logs.append([np.log(rbns(source, seed, **options).mean() / still_owed(frame)) for source in sources])
    gaps = np.array(logs)[:, 1:] - np.array(logs)[:, :1]
    print("Against the outcome:", np.mean(logs, 0).round(3), "sd", np.std(logs, 0).round(3))
    print("Quarterly and yearly runs against the ledger:", gaps.mean(0).round(3), "±", stats.sem(gaps).round(3))
    assert (np.abs(gaps.mean(0)) < np.maximum(3 * stats.sem(gaps), 0.02)).all()


MISSED = {"strengthened": "not always seen in three yearly steps"}
KINDS = [pytest.param(kind, marks=pytest.mark.xfail(strict=True, reason=reason)) for kind, reason in MISSED.items()]


@pytest.mark.parametrize("kind", ["fair", "exact", "flat", "noise", *KINDS])
def test_four_yearly_runs_forecast_the_run_off(kind):
    logs = []
    for seed in range(6):
        frame = book(kind, seed)
        claims = br.read_claims(as_runs(frame, 12, 4), valuation_date=END)
        logs.append(np.log(float(forecast(claims, *at_the_mode(claims)).rbns.sum()) / 200 / still_owed(frame)))
    print(kind, f"{np.mean(logs):+.3f}, sd {np.std(logs):.3f}")
    assert abs(np.mean(logs)) < 0.1


def test_the_intervals_hold():
    ranks = []
    for seed in range(100, 130):
        frame = book(seed=seed, n_claims=1000)
        ranks.append((rbns(as_runs(frame, 12), seed) < still_owed(frame)).mean())
    covered = (np.abs(np.array(ranks) - 0.5) < 0.45).sum()
    print(f"{covered} of {len(ranks)} covered; mean rank {np.mean(ranks):.2f}")
    assert stats.binomtest(covered, len(ranks), 0.9, alternative="less").pvalue > 0.01
    assert abs(np.mean(ranks) - 0.5) < 3 * np.sqrt(1 / 12 / len(ranks))
