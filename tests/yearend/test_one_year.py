"""The one-year view against closed forms, on every kind of model, and Merz and Wüthrich's published figures."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve.blocks.paths import UPR
from bayes_reserve.catalogue import model_names
from bayes_reserve.errors import InputError
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.finance import Curve
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.reserve.options import Options
from bayes_reserve.yearend import one_year_learning
from bayes_reserve.yearend.merz_wuthrich import cross_check, merz_wuthrich
from bayes_reserve.yearend.one_year import OneYear, one_year_of
from bayes_reserve.yearend.one_year_paths import NextYear
from bayes_reserve.yearend.one_year_ridge import additive, revalued
from tests.helpers import ledger, open_claims, plant
from tests.test_stored_models import opened

TODAY, CLAIMS = "2022-12-31", 40


class TwoPayments(br.Development, kind="test-one-year-two-payments"):
    """An open claim pays in the middle of the coming year, and again, to close, a year later."""

    def declare(self, waits):
        pm.Normal("unused")

    def draw(self, posterior, claims, rng):
        is_first = claims.time <= self.window.now
        return np.where(is_first, 182.0, 364.0), np.where(is_first, self.PAYMENT, self.CLOSING_WITH_PAYMENT)


class AboutALevel(br.Severity, kind="test-one-year-level"):
    def declare(self, payments):
        pm.Normal("level")

    def draw(self, posterior, claims, rng):
        return posterior.level + posterior.noise * rng.normal(size=len(claims.paid))


class Doubled(br.Severity, kind="test-one-year-doubled"):
    """A claim's first payment is lognormal, and its second is on average twice its first."""

    def declare(self, payments):
        pm.Normal("level")

    def draw(self, posterior, claims, rng):
        n = len(claims.paid)
        return np.where(claims.paid > 0, 2 * claims.paid * rng.exponential(size=n), rng.lognormal(5, 1, n))


def planted(severity, draws=2000, **values):
    claims = br.read_claims(open_claims(CLAIMS), valuation_date=TODAY)
    return plant(br.Model(development=TwoPayments(), severity=severity), claims, draws, unused=0, **values)


def first_payments(fit):
    """By draw and claim."""
    simulation, found = fit.simulation(Options(seed=1)), []
    for draws in simulation.chunks():
        paths = next(simulation.events(draws, simulation.with_reported(draws, simulation.unreported(draws))))
        found.append(paths["amount"].reshape(len(draws), CLAIMS).copy())
    return np.concatenate(found)


def test_what_a_year_teaches_of_a_parameter_is_the_conjugate_update():
    fit = planted(AboutALevel(), level=0, noise=100)
    posterior = fit.idata["posterior"].to_dataset()
    level = np.random.default_rng(0).normal(1000, 20, (2, 1000))
    fit.idata["posterior"] = posterior.assign(level=(("chain", "draw"), level))
    view = fit.one_year(random_seed=1)
    credibility = CLAIMS / (CLAIMS + 100**2 / 20**2)
    surprise = view.paid.sum("accident_period").to_numpy() - CLAIMS * 1000
    exact = -(1 + credibility) * surprise
    assert view.cdr.dims == ("chain", "draw") and view.cdr.shape == (2, 1000)
    assert np.corrcoef(view.cdr.to_numpy().ravel(), exact.ravel())[0, 1] > 0.995
    sd = (1 + credibility) * np.sqrt(CLAIMS * 100**2 + (CLAIMS * 20) ** 2)  # 1,647; with no learning, 1,020
    assert float(view.cdr.std()) == pytest.approx(sd, rel=0.05)
    assert view.loss() == pytest.approx(2.576 * sd, rel=0.1)


def test_with_nothing_to_learn_the_result_is_the_years_payments_alone():
    view = planted(AboutALevel(), level=1000, noise=100).one_year(random_seed=1)
    assert float(view.closing_reserve.sum("accident_period").std()) < 0.2 * 100 * np.sqrt(CLAIMS)
    assert view.summary().loc["total", "emergence"] == pytest.approx(np.sqrt(0.5), rel=0.05)


LIMITED = Judgement(limits=[{"amount": 600, "reason": "The wording"}])


@pytest.mark.parametrize("cap", [{}, {"layer": (600, None)}, {"judgement": LIMITED}])
def test_each_claim_is_revalued_from_its_own_state(cap):
    fit = planted(Doubled(), level=0)
    first = first_payments(fit)
    owed = 2 * first
    if cap:  # the mean of an exponential, cut at what is left of the retention or limit
        first, owed = np.minimum(first, 600), owed * -np.expm1(-np.maximum(600 - first, 0) / owed)
    view = fit.one_year(random_seed=1, **cap)
    assert view.paid.sum("accident_period").to_numpy().ravel() == pytest.approx(first.sum(1))
    closing = view.closing_reserve.sum("accident_period").to_numpy().ravel()
    assert np.corrcoef(closing, owed.sum(1))[0, 1] > 0.93
    assert float(view.cdr.std()) == pytest.approx((first + owed).sum(1).std(), rel=0.05)
    assert ("net" in view.title) == ("layer" in cap)


def test_a_certain_future_has_no_risk_and_is_discounted_from_its_dates():
    view = planted(AboutALevel(), 40, level=1000, noise=0).one_year(discount=0.1, random_seed=1)
    assert view.reserve == pytest.approx(CLAIMS * 1000 * (1.1**-0.5 + 1.1**-1.5), rel=1e-3)
    assert view._flows[:2] == pytest.approx([CLAIMS * 1000 * 1.1**-0.5, CLAIMS * 1000 * 1.1**-1.5], rel=1e-3)
    assert np.abs(view.cdr).max() < 1e-6 and view.risk_margin() < 1e-6


def test_a_claim_set_to_one_amount_adds_no_risk_and_a_judgement_that_would_be_revised_is_refused():
    fit, claim = planted(AboutALevel(), 100, level=1000, noise=0), {"claim": "o1", "reason": "Counsel"}
    view = fit.one_year(judgement=Judgement(large_claims=[claim | {"ultimate": 1e6}]), random_seed=1)
    assert view.reserve == pytest.approx(1e6 + (CLAIMS - 1) * 2000) and np.abs(view.cdr).max() < 1e-3
    assert view.paid.sum("accident_period").std() > 1e5  # it is paid in either year
    with pytest.raises(InputError, match="range of 'Claim o1'"):
        fit.one_year(judgement=Judgement(large_claims=[claim | {"ultimate": [1e6, 2e6]}]))
    fit.judgement = Judgement(priors=[{"period": "2022", "ultimate": 9e4, "sd": 1e4, "reason": "The plan"}])
    with pytest.raises(InputError, match="Prior for 2022"):
        fit.one_year()
    assert fit.one_year(judgement=Judgement(), random_seed=1).reserve == pytest.approx(CLAIMS * 2000)


def by_hand(flows, basis):
    """201 draws, whose losses run evenly from -100 to 100."""
    paid = xr.DataArray(
        np.arange(201.0)[None, :, None], {"chain": [0], "draw": range(201), "accident_period": ["2022"]}
    )
    return OneYear("", paid, 0 * paid + 100, pd.DataFrame(), [], [], paid + 100, np.array(flows), basis)


def test_the_loss_and_the_margin_by_hand():
    view = by_hand([100.0, 60, 40], Basis())
    assert (view.reserve, float(view.cdr[0, 0]), view.loss(), view.loss(0.75)) == pytest.approx((200, 100, 99, 50))
    assert view.risk_margin() == pytest.approx(0.06 * 99 * (1 + 0.5 + 0.2))
    # At 25%, the best estimates at the years' starts are 200, 100 × 1.25 and 40 × 1.25².
    discounted = by_hand([100.0, 60, 40], Basis(curve=Curve.of(0.25)))
    assert discounted.risk_margin(cost=0.1) == pytest.approx(0.1 * 99 * (0.8 + 0.625 * 0.64 + 0.3125 * 0.512))
    with pytest.raises(InputError, match="cannot run off in proportion"):
        by_hand([-1.0], Basis()).risk_margin()
    with pytest.raises(InputError, match="level is 99.5"):
        view.loss(99.5)


@pytest.mark.parametrize("name", [*(f"models/{name}" for name in model_names()), "fit-format-3", "steps-format-3"])
def test_every_model_splits_its_own_run_off(name, tmp_path):
    fit = opened(name, tmp_path)
    view, reserve = fit.one_year(draws=200, random_seed=1), fit.predict(draws=200, random_seed=1)
    table, expected = view.summary(), reserve.summary("accident_period")
    assert list(table.index) == [*expected.index, "total"] and "too few" in view.warnings[-1]
    assert view.reserve == pytest.approx(expected["mean"].sum(), abs=0.4 * float(reserve.total().std()))
    assert np.abs(view.cdr_by_accident_period.mean(("chain", "draw"))).max() < 1e-9 * view.reserve
    assert 0 < table.loc["total", "emergence"] < 1.1
    assert any("not modelled" in note for note in view.notes) == (not {"rbns", "ibnr"} <= set(reserve.draws))
    assert "99.5% loss" in repr(view) and "<table" in view._repr_html_()


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    return opened("steps-format-3", tmp_path_factory.mktemp("steps"))


def test_the_estimates_at_the_years_end_are_those_of_a_twelve_month_forecast(steps):
    year = NextYear(steps.simulation(Options(seed=1)), Basis())
    states = year.run(range(20))[1]
    states = states[states["claim"] >= 0]
    simulation = steps.simulation(Options(seed=1, horizon_months=12))
    paths = simulation.with_reported(range(20), simulation.reported[:0])
    standing = sum(p["estimate"][p["event"] == 0].sum() for p in simulation.events(range(20), paths))
    assert standing > 0 and (states["size"] - year.frame.unit).sum() == pytest.approx(standing, rel=1e-5)


def test_a_short_tailed_book_learns_from_only_the_first_of_its_new_accidents(steps, tmp_path):
    assert NextYear(steps.simulation(Options(seed=1)), Basis()).new_share == 1
    year = NextYear(opened("models/marked-poisson", tmp_path).simulation(Options(seed=1)), Basis())
    paths = year.paths(range(20))
    assert 0.3 < (paths["part"] == UPR).sum() / (paths["part"] != UPR).sum() < 0.8 and year.new_share < 1


def test_a_reserves_own_basis_is_kept(steps):
    reserve = steps.predict(draws=100, layer=(3000, 5000), period="quarter", random_seed=2)
    for each in (reserve, reserve.net, reserve.ceded):
        view = one_year_of(each)
        assert view._run_off.sum("accident_period").to_numpy() == pytest.approx(each.total().to_numpy())
    with pytest.raises(InputError, match="no horizon"):
        one_year_of(steps.predict(horizon_months=12))
    with pytest.raises(InputError, match="draws=4000"):
        steps.one_year(draws=4)


def test_the_total_ignores_the_periods_and_a_large_book_is_valued_from_some_of_its_draws(steps, monkeypatch):
    whole = steps.one_year(draws=1000, random_seed=1)
    assert steps.one_year(draws=1000, period="quarter", random_seed=1).cdr.to_numpy() == pytest.approx(
        whole.cdr.to_numpy(), abs=1e-6 * whole.reserve
    )
    monkeypatch.setattr(one_year_learning, "MOST_HELD", 10_000)
    monkeypatch.setattr("bayes_reserve.yearend.one_year_claims.MOST_FITTED", 5_000)
    assert 0.95 < xr.corr(steps.one_year(draws=1000, random_seed=1).cdr, whole.cdr) < 1 - 1e-6


def test_noise_teaches_nothing_and_a_product_is_found_as_one():
    rng = np.random.default_rng(0)
    signs = rng.normal(size=(2000, 60))
    assert additive(signs, rng.standard_t(3, 2000)).std() < 0.1  # least squares would give 0.3
    mean = 100 * np.exp(0.5 * signs[:, 0])
    found = revalued(signs[:, :5], np.full(2000, 80.0), mean * rng.gamma(10, 0.1, 2000))
    assert np.quantile(found, 0.995) == pytest.approx(np.quantile(mean, 0.995), rel=0.05)  # a line is 30% short


def test_merz_and_wuthrichs_own_triangle():
    import chainladder as cl

    found = merz_wuthrich(cl.load_sample("mw2008").values[0, 0])
    assert (found.reserve, found.standard_error) == pytest.approx((2_237_826, 81_080), abs=1)


TRIANGLE = np.array([[100.0, 200, 220, 231], [100, 300, 380, 0], [200, 500, 0, 0], [100, 0, 0, 0]])


def test_a_small_triangle_by_hand_from_a_ledger():
    # The factors are 2.5, 1.2 and 1.05, and the variances 25, 10/3 and, by Mack's rule, 4/9.
    q = np.array([25 / 2.5**2, 10 / 3 / 1.2**2, 4 / 9 / 1.05**2])
    ultimates = np.array([399, 630, 315])
    errors = np.array([q[2] / 220, q[1] / 500, q[0] / 400])
    errors += [0, 380 / 600 * q[2] / 220, 380 / 600 * q[2] / 220 + 500 / 1000 * q[1] / 500]
    own = ultimates**2 * (q[::-1] / [380, 500, 100] + errors)
    total = own.sum() + 2 * (399 * 945 * errors[0] + 630 * 315 * errors[1])
    assert merz_wuthrich(TRIANGLE).by_origin == pytest.approx(np.sqrt([0, *own]))
    rows = [
        (i, f"{2019 + i}-03-0{i + 1}", f"{2019 + i}-03-09", None, f"{2019 + i + j}-06-11", amount)
        for i in range(4)
        for j, amount in enumerate(np.diff(TRIANGLE[i, : 4 - i], prepend=0))
    ]
    claims = br.read_claims(ledger(*rows), valuation_date=TODAY)
    table, notes = cross_check(claims)
    assert list(table.loc["Merz-Wüthrich, paid"]) == pytest.approx([19 + 130 + 215, np.sqrt(total)]) and not notes
    table, notes = cross_check(claims.as_of("2021-12-31"))
    assert table.empty and "needs 4 accident years" in notes[0]


@given(st.lists(st.floats(1, 1000), min_size=25, max_size=25), st.floats(0.01, 1e6))
def test_the_standard_error_is_in_money_and_at_least_any_one_years(increments, scale):
    triangle = np.reshape(increments, (5, 5)).cumsum(1)
    found = merz_wuthrich(triangle)
    assert merz_wuthrich(scale * triangle).standard_error / scale == pytest.approx(found.standard_error, abs=1e-6)
    assert found.standard_error >= found.by_origin.max() * (1 - 1e-12)
