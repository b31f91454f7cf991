"""Small claims that take turns. The thresholds are scaled down, so that a small book behaves as a large one."""

import numpy as np
import pytest

import bayes_reserve as br
from bayes_reserve.reserve import rota, shortcut
from bayes_reserve.reserve.rota_noise import Turns, margins_of
from tests.helpers import assert_mean, plant
from tests.stepwise.books import END, RBNS_ONLY, as_runs, at_the_mode, book


def test_sums_get_back_their_true_covariances():
    """Two factors move six cells, which have process noise of their own. Each group has its own level."""
    rng, n_draws, count = np.random.default_rng(0), 200_000, 8
    loadings, process = np.array([[3, 2, 1, 2, 1, 0.5], [1, 0, -1, 1, 0, -1]]), np.array([1, 0.8, 0.5, 1, 0.6, 0.9])
    factors, levels = rng.normal(size=(n_draws, 2)), rng.uniform(5, 15, (count, 6))
    halves = (levels[np.arange(n_draws) % count] + factors @ loadings / count) / 2
    first, second = halves + rng.normal(size=(2, n_draws, 6)) * process / np.sqrt(2 * count)
    large = factors[:, :1] + rng.normal(size=(n_draws, 1))
    margins = margins_of(np.ones((2, 3)))
    drawn = Turns.of(first, second, count).rescaled(margins, large)

    true = loadings.T @ loadings + np.diag(process**2)
    assert drawn.mean(0) == pytest.approx(levels.sum(0), abs=0.03)
    assert np.cov((drawn @ margins).T) == pytest.approx(margins.T @ true @ margins, rel=0.03, abs=0.2)
    assert np.cov(drawn.sum(1), large[:, 0])[0, 1] == pytest.approx(loadings[0].sum(), rel=0.02)
    assert drawn.std(0) == pytest.approx(np.sqrt(np.diag(true)), rel=0.15)  # single cells are only roughly right


@pytest.fixture(scope="module")
def fit():
    claims = br.read_claims(as_runs(book(), 12), valuation_date=END)
    return plant(RBNS_ONLY, claims, **at_the_mode(claims)[1] | {"revision_shock_scale": 0.7})


@pytest.fixture
def as_if_large(monkeypatch):
    for name, value in {"CLAIMS_A_TURN": 100, "LARGEST_CLAIMS": 20, "FEW_IN_A_YEAR": 15}.items():
        monkeypatch.setattr(rota, name, value)
    monkeypatch.setattr(shortcut, "MOST_SHIFT", 0.2)


def takes_turns(reserve):
    return "each simulated in one draw of" in reserve.draws.attrs["notes"]


def test_the_reserve_keeps_its_mean_and_spread_and_its_claims_add_up(fit, as_if_large):
    quick, full = (fit.predict(horizon_months=24, every_claim=each, random_seed=1) for each in (False, True))
    assert takes_turns(quick) and not takes_turns(full)
    for part in ("rbns", "case_reserve"):
        assert_mean(quick.total(part) - full.total(part) + full.total(part).mean(), float(full.total(part).mean()))
        assert float(quick.total(part).std()) == pytest.approx(float(full.total(part).std()), rel=0.04)
    by_year = [each.summary(by="accident_period")["sd"].to_numpy() for each in (quick, full)]
    assert by_year[0] == pytest.approx(by_year[1], rel=0.12)
    counts = [each.draws["event_count"].sum("payment_period").mean(["chain", "draw"]) for each in (quick, full)]
    assert counts[0].to_numpy() == pytest.approx(counts[1].to_numpy(), rel=0.01, abs=0.2)
    assert quick.draws["rbns"].min() >= 0

    for each in (quick, quick.discount(0.05)):
        assert each.by_claim()["mean"].sum() == pytest.approx(float(each.total("rbns").mean()), rel=1e-9)
    tables = [each.by_claim() for each in (quick, full)]
    largest = (tables[1].paid + tables[1].case_reserve)[tables[1].case_reserve > 0].nlargest(10).index
    assert tables[0].loc[largest].equals(tables[1].loc[largest]) and not tables[0].equals(tables[1])


def test_layers_and_the_split_of_variance_use_every_claim(fit, as_if_large):
    options = {"horizon_months": 24, "draws": 400, "random_seed": 1}
    quick, full = fit.predict(**options), fit.predict(every_claim=True, **options)
    layered = fit.predict(layer=(20_000, None), **options)
    assert takes_turns(quick) and not takes_turns(layered) and layered.total().equals(full.total())
    assert quick.variance_split().equals(full.variance_split())


def test_a_movement_is_of_every_claim_and_says_so(fit, as_if_large):
    quick, full = (fit.predict(draws=200, every_claim=each, random_seed=1) for each in (False, True))
    moved = br.movement(quick, quick)
    assert takes_turns(quick) and "drawn again" in moved.notes[-1]
    assert moved.steps["amount"].iloc[0] == pytest.approx(float(full.total().mean()))


def test_fewer_take_turns_where_their_noise_would_swamp_the_rest_or_has_leaps():
    rng = np.random.default_rng(0)
    signal, noise, same = rng.normal(size=(3, 20_000))
    turns = Turns(np.zeros(1), signal, noise, count=10)
    assert shortcut._safe_groups(1000 + 3 * signal + same, noise, turns) > 10
    assert 2 < shortcut._safe_groups(1000 + same, noise, turns) < 3
    assert shortcut._safe_groups(1000 + 3 * signal + same, noise * np.where(signal > 2.2, 30, 1), turns) == 0
    assert shortcut._safe_groups(1000 + 30 * signal, noise + 200 * (signal > 3.2), turns) == 0
