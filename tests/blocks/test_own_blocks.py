"""Blocks written in plain PyMC and NumPy, outside the package."""

import sys
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytest
from pymc_extras.prior import Prior
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks import kinds
from bayes_reserve.blocks.frames import frame_of
from bayes_reserve.claims.history import History
from bayes_reserve.reserve import by_claim, engine
from bayes_reserve.reserve.options import Options
from tests.helpers import QUICK, assert_mean, ledger, plant
from tests.own_blocks import DATES, DEVELOPMENT, SEVERITY, VALUES, InverseGaussian, TwoSpeeds, own_claims, own_model


def planted(draws=20, values=VALUES, **changes):
    return plant(own_model(**changes), own_claims(), draws, **values)


def test_the_frames_of_a_small_ledger():
    rows = ledger(
        (1, "2020-01-01", "2020-01-03", "2020-01-09", "2020-01-03", 10),
        (1, "2020-01-01", "2020-01-03", "2020-01-09", "2020-01-09", 20),
        (2, "2020-01-02", "2020-01-04", "2020-01-06", None, None),
        (3, "2020-01-02", "2020-01-05", None, "2020-01-07", 5),
    )
    history = History.of(br.read_claims(rows, valuation_date="2020-01-10"))
    waits, payments = (frame_of(role, history, br.Window._of(history)) for role in ("development", "severity"))
    assert waits[["claim", "age_ticks", "wait_ticks", "event", "payment_count", "paid"]].to_numpy().tolist() == [
        [0, 0, 0, 1, 0, 0],
        [0, 1, 5, 2, 1, 10],
        [1, 0, 2, 3, 0, 0],
        [2, 0, 2, 1, 0, 0],
        [2, 3, 3, 0, 1, 5],
    ]
    assert payments[["age_ticks", "closes", "paid", "amount"]].to_numpy().tolist() == [
        [0, False, 0, 10],
        [6, True, 10, 20],
        [2, False, 0, 5],
    ]


def test_the_reserve_has_its_closed_form():
    fit = planted(300, VALUES | {"amount_age_slope": 0})
    history, reserve = fit.plan.history, fit.predict(random_seed=1)
    later = 0.8 / 0.6  # payments to come, after the first
    first = 0.8 + 0.6 * later
    count = np.where(history.n_payments > 0, later, first)[~history.is_closed].sum()
    unreported = 0.5 * ((1 + np.arange(1, history.now - history.start + 1) / 365.25 / 0.3) ** -3).sum()
    assert_mean(reserve.total("rbns").to_numpy(), count * np.exp(7))
    assert_mean(reserve.total("ibnr").to_numpy(), unreported * first * np.exp(7))


def test_draws_ignore_chunks_and_claims_add_up(monkeypatch):
    fit = planted()
    whole = fit.predict(random_seed=1)
    monkeypatch.setattr(engine, "MOST_DRAWS_A_CHUNK", 3)
    monkeypatch.setattr(by_claim, "MOST_VALUES", 1000)
    pieces = fit.predict(random_seed=1)
    assert np.array_equal(whole.total(), pieces.total())
    assert len(np.unique(whole.total())) == 20
    assert pieces.by_claim()["mean"].sum() == pytest.approx(float(whole.total("rbns").mean()))


def test_a_claim_keeps_its_memory_and_its_earlier_payments():
    class Counting(TwoSpeeds):
        def draw(self, posterior, claims, rng):
            row, tick = claims.earlier_payments()
            assert np.array_equal(np.bincount(row, minlength=len(claims)), claims.payment_count)
            assert (tick <= claims.last_event_tick[row]).all()
            known = ~np.isnan(claims.memory)
            assert np.array_equal(claims.memory[known], claims.payment_count[known] - 1)
            rounds.append(known.all())
            claims.memory = claims.payment_count
            return super().draw(posterior, claims, rng)

    rounds = []
    planted(2, development=Counting()).predict(random_seed=1)
    assert sum(rounds) > 4


def test_stated_inflation_counts_once():
    class Trending(InverseGaussian):
        def draw(self, posterior, claims, rng):
            return np.exp(posterior.amount_age_slope * claims.calendar_years) * (1 + claims.paid / 100)

    def total(slope, **options):
        fit = planted(2, VALUES | {"amount_age_slope": slope}, severity=Trending())
        return fit.predict(random_seed=1, **options).total().to_numpy()

    assert total(0.1, inflation=0.05) == pytest.approx(total(np.log(1.05), inflation=0.05))
    assert total(0.1, inflation=0) == pytest.approx(total(0))
    assert (total(0.1) > total(0)).all()


def test_a_misspelt_name_is_an_error():
    class Misspelt(InverseGaussian):
        state: bool

        def draw(self, posterior, claims, rng):
            return claims.age_year if self.state else posterior.amount_levl

    for state, near in ((False, "amount_level"), (True, "age_years")):
        with pytest.raises(br.InputError, match=f"did you mean '{near}'"):
            planted(2, severity=Misspelt(state=state)).predict()
    with pytest.raises(br.InputError, match="did you mean 'amount_shape'"):
        planted(2).simulation(Options(seed=0)).projection("severity", range(1)).get("amount_shap")
    with pytest.raises(br.InputError, match="no parameter 'amount_shap'"):
        own_model().simulate(VALUES | {"amount_shap": 1}, **DATES, random_seed=1)


@pytest.mark.parametrize(
    ("role", "drawn", "message"),
    [
        ("severity", lambda n: 5.0, "one for each"),
        ("severity", lambda n: np.full(n, np.nan), "NaN"),
        ("severity", lambda n: -np.ones(n), "handles_recoveries"),
        ("development", lambda n: np.ones(n), "the waits and the events"),
        ("development", lambda n: (-np.ones(n), 1), "negative wait"),
        ("development", lambda n: (np.ones(n), 0), "unknown event"),
        ("arrivals", lambda n: (np.array([9.0]), np.array([1.0])), "before its accident"),
    ],
)
def test_what_draw_returns_is_checked(role, drawn, message):
    class Faulty(getattr(br, role.title())):
        def draw(self, posterior, claims, rng):
            return drawn(len(claims))

    with pytest.raises(br.InputError, match=message):
        planted(2, **{role: Faulty()}).predict()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda: pm.Bernoulli("is_large", 0.5), "discrete parameter 'is_large'"),
        (lambda: pm.Normal("event_rate"), "development and severity blocks both use the name 'event_rate'"),
    ],
)
def test_what_cannot_be_sampled_is_refused(extra, message):
    class Extra(InverseGaussian):
        def declare(self, payments):
            super().declare(payments)
            extra()

    model = own_model(severity=Extra())
    for action in (model.build, model.fit):
        with pytest.raises(br.InputError, match=message):
            action(own_claims())


def test_priors_replace_declared_ones():
    model = own_model(priors={"event_rate": Prior("Gamma", mu=3, sigma=0.001)}).build(own_claims())
    assert pm.draw(model["event_rate"], random_seed=1, mode="FAST_COMPILE") == pytest.approx([3, 3], abs=0.01)
    with pytest.raises(br.InputError, match="'event_rat'"):
        own_model(priors={"event_rat": Prior("Normal")}).build(own_claims())


def test_kinds(tmp_path):
    class Mine(br.severity.Gamma):
        pass

    @dataclass(frozen=True, kw_only=True)
    class Decorated(InverseGaussian):
        cuts: tuple = field(default_factory=lambda: (1, np.inf))

    file = tmp_path / "model.toml"
    for block in (Mine(), Decorated()):
        file.write_text(own_model(severity=block).to_toml())
        assert br.Model.load(file).severity == block
    for _ in range(2):

        class Again(InverseGaussian, kind="again"):
            pass

    file.write_text(own_model(severity=Again()).to_toml())
    assert type(br.Model.load(file).severity) is Again
    file.write_text(file.read_text().replace('"again"', '"this.Block"'))
    with pytest.raises(br.InputError, match="import or define its class first"):
        br.Model.load(file)
    assert "this" not in sys.modules
    with pytest.raises(br.InputError, match="'gamma' belongs to"):

        class Gamma(br.Severity, kind="gamma"):
            pass

    with pytest.raises(br.InputError, match="would never call its draw"):

        class Ignored(br.severity.Gamma):
            def draw(self, posterior, claims, rng): ...


class Scaled(br.Severity, kind="scaled"):
    """Lognormal amounts, observed as their logarithm."""

    widths: tuple[float, ...] | None = (1.0, 2.0)

    def prepare(self, payments):
        return {"unit": payments.amount.median(), "edges": np.array([0.5, np.inf])}

    def declare(self, payments):
        logs = np.log(payments.amount.to_numpy() / self.constants.unit)
        pm.Normal("log_amounts", pm.Normal("amount_mu"), pm.HalfNormal("amount_sigma"), observed=logs)

    def draw(self, posterior, claims, rng):
        return self.constants.unit * rng.lognormal(posterior.amount_mu, posterior.amount_sigma, len(claims))


def test_it_fits_beside_ours_and_reloads(claims, fit, tmp_path, monkeypatch):
    model = br.Model(arrivals=fit.model.arrivals, development=fit.model.development, severity=Scaled(widths=None))
    own = model.fit(claims, **QUICK)
    # The book's amounts are lognormal, so both blocks should score alike in currency.
    loo = br.compare({"own": own, "ours": fit}, draws=20, random_seed=1).loo.loc["amounts", "elpd"]
    assert abs(loo["own"] - loo["ours"]) < 5
    own.save(tmp_path / "fit.nc")
    loaded = br.load_fit(tmp_path / "fit.nc")
    assert loaded.model == model
    assert np.array_equal(*(each.predict(draws=20, random_seed=1).total() for each in (own, loaded)))
    monkeypatch.delitem(kinds.KINDS["severity"], "scaled")
    with pytest.raises(br.InputError, match="'scaled'.*import or define"):
        br.load_fit(tmp_path / "fit.nc")


def test_pointwise_terms_are_in_the_shared_units():
    fit = planted(2)
    terms, history = fit.compute_log_likelihood()["log_likelihood"].isel(chain=0, draw=0), fit.plan.history
    age = (history.payments.tick - history.report[history.payments.claim]) / 365.25
    mean = np.exp(7 + 0.4 * np.log1p(age))
    assert terms["amounts"].to_numpy() == pytest.approx(
        stats.invgauss.logpdf(history.payments.amount, 1 / 1.5, scale=1.5 * mean)
    )
    unpaid, hazard = history.n_payments == 0, 4 / 365.25
    closing = np.where(history.is_closed, np.log(-np.expm1(-hazard) * 0.2), -hazard)
    assert terms["development"].to_numpy()[unpaid] == pytest.approx((closing - hazard * history.last_age)[unpaid])
    assert -2 < terms["arrivals"].mean() < -0.5


def test_other_units_are_left_out():
    class ByTheYear(TwoSpeeds):
        def declare(self, waits):
            rate = pm.LogNormal("event_rate", shape=2)[0] / 10
            years = waits.wait_ticks.values * self.window.tick_years
            pm.Potential("waits", (waits.event.values > 0) * pm.math.log(rate) - rate * years)

    class Rooted(InverseGaussian):
        def declare(self, payments):
            pm.Normal("roots", pm.Normal("amount_level"), observed=np.sqrt(payments.amount))

    fit = planted(2, DEVELOPMENT | SEVERITY, arrivals=None, development=ByTheYear(), severity=Rooted())
    with pytest.warns(br.ReserveWarning) as caught:
        assert not fit.compute_log_likelihood()["log_likelihood"].data_vars
    assert "not probabilities of the ticks" in str(caught[0].message)
    assert "is not the amounts" in str(caught[1].message)
