"""Judgement, against cases that can be worked out by hand."""

import json
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_reserve as br
from bayes_reserve.catalogue import model_names
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.reserve.prior_update import agreement, updated
from bayes_reserve.reserve.tables import summed
from tests.helpers import QUICK, book, ledger, open_claims, plant
from tests.own_blocks import VALUES, own_claims, own_model
from tests.test_stored_models import opened

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
WHY = {"reason": "A test"}
HAZARDS = br.Model(development=br.development.PiecewiseHazards(cuts_months=[18]), severity=br.severity.Lognormal())
DUE = 517.5 / 365.25  # a claim of 1 December turns 548 days old in the 518th day after the valuation
SCORES = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


def priors(*items):
    return Judgement(priors=[item | WHY for item in items])


def limits(*items):
    return Judgement(limits=[item | WHY for item in items])


def large(*items):
    return Judgement(large_claims=[item | WHY for item in items])


def joined(*parts):
    kinds = ("priors", "limits", "large_claims")
    return Judgement(**{kind: [item for part in parts for item in getattr(part, kind)] for kind in kinds})


def of_period(reserve, period, part="total"):
    return summed(reserve.draws, part, ["accident_period"]).sel(accident_period=period).to_numpy().ravel()


def paid_in(fit, year):
    return fit.plan.history.paid[fit.claims._claims["accident_date"].dt.year == year].sum()


@pytest.fixture(scope="module")
def certain():
    """Two open claims, having paid 0 and 70, that each close with a payment of exactly 100 on a known day."""
    frame = pd.concat([open_claims(1), ledger(("o1", "2022-12-01", "2022-12-01", None, "2022-12-05", 70.0))])
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    return plant(HAZARDS, claims, 20, hazard=[[0, 0], [0, 1e9], [0, 0]], amount_mu=np.log(100), amount_sigma=0)


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    """The default, payment by payment, with segments, recoveries and reopenings."""
    return opened("models/dynamic", tmp_path_factory.mktemp("fit"))


@pytest.fixture(scope="module")
def in_steps(tmp_path_factory):
    return opened("steps-format-3", tmp_path_factory.mktemp("fit"))


# Bayes' rule


@pytest.mark.parametrize(("mean", "sd"), [(110, 10), (80, 3), (100, 1e7), (200, 10), (1000, 0.01), (-500, 1)])
def test_the_update_is_the_normal_closed_form(mean, sd):
    weight = 100 / (100 + sd**2)
    expected = 100 + weight * (mean - 100) + np.sqrt(weight) * sd * SCORES
    np.testing.assert_allclose(updated(100 + 10 * SCORES, mean, sd), expected, atol=1e-3 * np.sqrt(weight) * sd)


def test_the_update_of_skewed_draws_matches_quadrature():
    grid = np.linspace(1e-4, 30, 300_000)
    density = stats.lognorm.pdf(grid, 0.7) * stats.norm.pdf(grid, 2.5, 0.8)
    exact = np.interp(stats.norm.cdf(SCORES), np.cumsum(density) / density.sum(), grid)
    np.testing.assert_allclose(updated(np.exp(0.7 * SCORES), 2.5, 0.8, floor=0), exact, rtol=2e-3)


@given(st.lists(st.integers(0, 1000), min_size=2, max_size=40), st.floats(-3e3, 3e3), st.floats(1e-3, 1e4))
def test_the_update_keeps_order_and_the_floor_and_a_vague_prior_changes_nothing(values, mean, sd):
    draws = np.sort(np.array([*values, 1001], float))
    moved = updated(draws, mean, sd, floor=0)
    assert (np.diff(moved) >= -1e-6).all() and moved[0] >= 0
    np.testing.assert_allclose(updated(draws, mean, 1e9, floor=0), draws, atol=1e-3)


def test_a_conflict_is_measured_on_both_spreads():
    assert agreement(100 + 3 * SCORES, 109.8, 4) == pytest.approx(0.05, abs=1e-4)  # 9.8 is 1.96 times 5


# Priors


def test_a_vague_prior_changes_nothing(default):
    own = default.predict(draws=200, random_seed=1)
    judged = default.predict(draws=200, random_seed=1, judgement=priors({"period": 2022, "ultimate": 1e5, "sd": 1e12}))
    for part in ("rbns", "ibnr"):
        np.testing.assert_allclose(judged.draws[part], own.draws[part], rtol=1e-6, atol=1e-3)
    assert judged.warnings == own.warnings and own.judgement_table() is None


@pytest.mark.parametrize("times", [0.05, 1.2, 30])
@pytest.mark.parametrize("name", ["default", "in_steps"])
def test_a_tight_prior_prevails_and_keeps_ranks_and_other_periods(name, times, request):
    fit = request.getfixturevalue(name)
    own = fit.predict(draws=200, random_seed=1)
    *others, year = own.draws["accident_period"].to_numpy()
    wanted = times * of_period(own, year).mean()
    prior = {"period": year, "ultimate": paid_in(fit, int(year)) + wanted, "sd": 5}
    judged = fit.predict(draws=200, random_seed=1, judgement=priors(prior))
    moved = of_period(judged, year)
    assert (moved.mean(), moved.std()) == (pytest.approx(wanted, abs=5), pytest.approx(5, rel=0.1))
    assert (np.argsort(moved) == np.argsort(of_period(own, year))).all()
    np.testing.assert_allclose(of_period(judged, others), of_period(own, others))
    assert any("conflicts with the data" in text for text in judged.warnings) == (times != 1.2)
    assert judged.by_claim()["mean"].sum() == pytest.approx(float(judged.total("rbns").mean()))
    assert judged.judgement_table()["change"].iloc[0] == pytest.approx(moved.mean() - of_period(own, year).mean())


def test_a_prior_below_the_paid_leaves_no_reserve_and_says_so(fit):
    judged = fit.predict(random_seed=1, judgement=priors({"period": "2022", "ultimate": 1, "sd": 1}))
    assert not of_period(judged, "2022").any() and "conflicts" in judged.warnings[-1]


def test_a_prior_keeps_limits_hand_set_claims_and_layers(default):
    open_ids = default.claims._claims.query("close_date.isna() and accident_date >= '2022'")["claim_id"]
    rules = joined(limits({"amount": 9000}, {"claims": {open_ids.iloc[-1]: 1e5}}))
    rules = joined(rules, large({"claim": open_ids.iloc[-1], "ultimate": 50_000}))
    ultimate = paid_in(default, 2022) + 900_000
    judgement = joined(rules, priors({"period": "2022", "ultimate": ultimate, "sd": 1}))
    judged = default.predict(draws=200, random_seed=1, judgement=judgement, layer=(5000, 2000))
    assert of_period(judged, "2022").mean() == pytest.approx(900_000, abs=1)
    table = judged.by_claim(quantiles=[0.9999])
    assert table.loc[open_ids.iloc[-1], ["paid", "mean"]].sum() == pytest.approx(50_000)
    rest = table.drop(open_ids.iloc[-1]).query("paid < 9000")
    assert (rest["paid"] + rest["q99.99"]).max() == pytest.approx(9000)
    assert judged.ceded.by_claim(quantiles=[0.9999])["q99.99"].max() == pytest.approx(2000)
    assert any("IBNR that scaling" in note for note in judged.notes())
    own = default.predict(draws=200, random_seed=1, layer=(5000, 2000))
    whole = judged.net.judgement_table().loc["Whole reserve"]
    assert whole["before"] == pytest.approx(float(own.net.total().mean()), rel=1e-9)


def test_a_prior_for_a_segment_and_a_years_quarters(default):
    claims = default.claims._claims
    paid = default.plan.history.paid[(claims["segment"] == "glass") & (claims["accident_date"].dt.year == 2022)].sum()
    prior = priors({"period": "2022", "segment": "glass", "ultimate": paid + 40_000, "sd": 1})
    own, judged = (default.predict(draws=100, period="quarter", random_seed=1, judgement=j) for j in (None, prior))
    assert judged.summary(["segment", "accident_period"])["mean"]["glass"].iloc[-4:].sum() == pytest.approx(4e4, abs=1)
    assert judged.summary("segment")["mean"]["injury"] == pytest.approx(own.summary("segment")["mean"]["injury"])


def test_a_loss_ratio_is_of_the_premium_earned_by_the_valuation_date():
    years = {"start": ["2021-01-01", "2022-01-01"], "end": ["2021-12-31", "2023-12-31"]}
    exposure = pd.DataFrame(years | {"exposure": [1, 2], "premium": [1e5, 4e5]})
    claims = br.read_claims(book(start="2021-01-01"), valuation_date="2022-12-31", exposure=exposure)
    fit = br.Model.load("marked-poisson").fit(claims, **QUICK)
    judged = fit.predict(random_seed=1, judgement=priors({"period": "2022", "loss_ratio": 0.9, "sd": 1e-5}))
    ultimate = paid_in(fit, 2022) + of_period(judged, "2022")
    assert (ultimate.mean(), ultimate.std()) == (pytest.approx(180_000, abs=1), pytest.approx(2, rel=0.05))


# Limits and large claims


def test_a_limit_counts_what_was_paid_and_comes_before_the_layer(certain):
    judged = certain.predict(judgement=limits({"amount": 120}), layer=(110, None))
    assert judged.by_claim()["mean"][["o0", "o1"]].tolist() == pytest.approx([100, 50])
    assert judged.total("ceded").to_numpy() == pytest.approx(10)
    assert judged.judgement_table().iloc[0, 2:].tolist() == pytest.approx([200, 150, -50])
    assert judged.ceded.judgement_table().iloc[0, 2:].tolist() == pytest.approx([60, 10, -50])
    assert judged.discount(0.1).judgement_table()["change"].iloc[0] == pytest.approx(-50 / 1.1**DUE)


def test_a_claims_own_limit_prevails_and_one_already_passed_is_reported(certain):
    judged = certain.predict(judgement=limits({"claims": pd.Series({"o0": 80})}, {"amount": 60}), inflation=0.2)
    assert judged.by_claim()["mean"][["o0", "o1"]].tolist() == pytest.approx([80, 0])
    assert "Claim o1 had paid more than the limit" in judged.warnings[-1]


def claim_totals(simulation):
    """What each path pays in all, with its segment and part."""
    draws, fields = range(len(simulation.keys)), ["draw", "claim", "segment", "part", "amount"]
    rounds = simulation.events(draws, simulation.with_reported(draws, simulation.unreported(draws)))
    rows = pd.concat(pd.DataFrame({name: paths[name].copy() for name in fields}) for paths in rounds)
    return rows.groupby(fields[:-1])["amount"].sum().reset_index()


def test_a_segments_limit_caps_each_total_with_recoveries_and_unreported_claims(default):
    judgement = limits({"segment": "injury", "amount": 6000})
    own, capped = (claim_totals(default.predict(random_seed=1, judgement=j).simulation) for j in (None, judgement))
    paid = np.append(default.plan.history.paid, 0)[np.minimum(own["claim"], default.claims.n_claims)]
    expected = np.minimum(own["amount"], np.where(own["segment"] == 1, np.maximum(6000 - paid, 0), np.inf))
    np.testing.assert_allclose(capped["amount"], expected, atol=1e-6)
    assert set(own["part"][expected < own["amount"]]) == {0, 1}


def test_a_limit_caps_the_estimates_at_a_horizon(in_steps):
    judged = in_steps.predict(horizon_months=3, random_seed=1, judgement=limits({"amount": 1}))
    assert judged.total("case_reserve").max() <= in_steps.claims.n_open + judged.late_count().max()
    assert in_steps.predict(horizon_months=3, random_seed=1).total("case_reserve").min() > 10_000


def test_a_claim_set_by_hand_is_paid_when_the_model_would_pay_it(certain):
    judgement = large({"claim": "o1", "ultimate": 1070})
    judged = certain.predict(judgement=judgement, layer=(500, 200))
    assert judged.discount(0.1).total().to_numpy() == pytest.approx(1100 / 1.1**DUE)
    assert judged.total("ceded").to_numpy() == pytest.approx(200)
    assert judged.judgement_table().loc["Claim o1"].iloc[2:].tolist() == pytest.approx([100, 1000, 900])
    assert not certain.predict(judgement=judgement, horizon_months=12).total().any()


def test_a_closed_claim_can_be_set_to_a_range_and_a_date(certain):
    judged = certain.predict(
        draws=4000, random_seed=1, judgement=large({"claim": "a0", "ultimate": [120, 420], "settles": "2026-03-01"})
    )
    owed = summed(judged.draws, "total", ["payment_period"]).sel(payment_period="2026").to_numpy().ravel()
    assert stats.kstest(owed, stats.uniform(100, 300).cdf).pvalue > 0.01  # it had paid 20
    assert judged.by_claim().loc["a0", "mean"] == pytest.approx(owed.mean())


def test_a_claim_set_by_hand_keeps_its_estimate_until_it_is_paid(in_steps):
    at = int(np.flatnonzero(~in_steps.plan.history.is_closed)[0])
    claim, paid = in_steps.plan.claim_ids[at], in_steps.plan.history.paid[at]
    low, high = (
        in_steps.predict(horizon_months=6, random_seed=1, judgement=large({"claim": claim, "ultimate": paid + owed}))
        for owed in (0, 1e6)
    )
    assert (high.total("incurred") - low.total("incurred")).to_numpy() == pytest.approx(1e6)


@pytest.mark.parametrize("name", [*model_names(), "fit-format-3", "plain"])
def test_every_model_obeys_or_refuses(name, tmp_path):
    stored = f"models/{name}" if name in model_names() else name
    fit = plant(own_model(), own_claims(), 10, **VALUES) if name == "plain" else opened(stored, tmp_path)
    own, judgement = fit.predict(random_seed=1), limits({"amount": 1500})
    claim = fit.plan.claim_ids[np.flatnonzero(~fit.plan.history.is_closed & (fit.plan.history.paid < 1000))[-1]]
    by_hand = large({"claim": claim, "ultimate": 1400})
    prior = priors({"period": own.draws["accident_period"].to_numpy()[-1], "ultimate": 2e5, "sd": 2e4})
    if fit.plan.severity.counts_payments:
        with pytest.raises(br.InputError, match="counts payments"):
            fit.predict(judgement=judgement)
        return
    for item, works in ((by_hand, fit.plan.has_rbns), (prior, fit.plan.has_rbns and fit.plan.arrivals)):
        if works:
            judgement = joined(judgement, item)
        else:
            with pytest.raises(br.InputError, match="alone"):
                fit.predict(judgement=item)
    judged = fit.predict(random_seed=1, judgement=judgement)
    table = judged.judgement_table()
    assert table.loc["Whole reserve", "before"] == pytest.approx(float(own.total().mean()))
    assert table.loc["Limit on every claim", "change"] < 0
    if fit.plan.has_rbns:
        assert judged.by_claim()["mean"].sum() == pytest.approx(float(judged.total("rbns").mean()))


# Leaving a claim out


def test_a_claim_left_out_is_not_learnt_from_but_is_reserved_and_remembered(tmp_path):
    giant = ledger(("giant", "2022-11-01", "2022-11-02", None, "2022-11-20", 1e9))
    frame, judgement = book(start="2021-01-01"), large({"claim": "giant", "leave_out": True})
    read = {"valuation_date": "2022-12-31"}
    claims = br.read_claims(pd.concat([frame.astype({"claim_id": str}), giant]), **read)
    model = br.Model.load("marked-poisson")
    fit = model.fit(claims, judgement=judgement, **QUICK)
    without = model.fit(br.read_claims(frame, **read), **QUICK)
    for name in ("amount_sigma", "hazard"):
        np.testing.assert_allclose(*(f.idata["posterior"][name].mean(("chain", "draw")) for f in (fit, without)), 0.02)
    assert fit.plan.learnt["arrivals"].n_claims == claims.n_claims
    fit.save(tmp_path / "fit.nc")
    loaded = br.load_fit(tmp_path / "fit.nc")
    assert loaded.judgement == judgement and loaded.plan.learnt["severity"].paid.max() < 1e6
    reserve = loaded.predict(random_seed=1)
    xr.testing.assert_equal(reserve.total(), fit.predict(random_seed=1).total())
    row = reserve.judgement_table().loc["Claim giant"]
    assert 0 < row["after"] == pytest.approx(reserve.by_claim().loc["giant", "mean"]) and np.isnan(row["change"])
    assert "Claim giant is open and was left out" in reserve.warnings[-1]
    later = loaded.predict(judgement=large({"claim": "giant", "ultimate": 2e9}))
    assert later.judgement_table().loc["Claim giant", "judgement"].endswith("left out of the fitting")
    assert later.by_claim().loc["giant", "mean"] == pytest.approx(1e9)


@pytest.mark.parametrize("name", ["default", "in_steps"])
def test_nothing_of_a_claim_left_out_reaches_the_defaults_layouts(name, request):
    fit = request.getfixturevalue(name)
    at = int(fit.plan.history.paid.argmax())
    judgement, payments = large({"claim": fit.plan.claim_ids[at], "leave_out": True}), fit.claims._payments
    inflated = payments.assign(amount=payments["amount"] * np.where(payments["claim"] == at, 1000, 1))
    changed = type(fit.claims)(**vars(fit.claims) | {"_payments": inflated})

    def layouts(claims, judgement):
        return json.dumps(fit.model._laid_out(claims, judgement).stored_layouts(), default=lambda a: a.tolist())

    assert layouts(fit.claims, judgement) == layouts(changed, judgement) != layouts(changed, None)


def test_leaving_out_is_refused_too_late_and_with_plain_blocks(certain):
    with pytest.raises(br.InputError, match="fit again"):
        certain.predict(judgement=large({"claim": "o1", "leave_out": True}))
    with pytest.raises(br.InputError, match="plain development block"):
        own_model().fit(certain.claims, judgement=large({"claim": "o1", "leave_out": True}))


# The record

FILE = """format_version = 1
[[limits]]
claims = { o0 = 80 }
reason = "A test"
[[large_claims]]
claim = "o1"
ultimate = [100, 200]
settles = 2024-06-30
reason = "A test"
"""


def test_a_file_is_read_and_every_item_is_recorded(certain, tmp_path):
    (tmp_path / "j.toml").write_text(FILE)
    judgement = Judgement.load(tmp_path / "j.toml")
    by_hand = {"claim": "o1", "ultimate": (100, 200), "settles": "2024-06-30"}
    assert judgement == joined(limits({"claims": {"o0": 80}}), large(by_hand))
    with pytest.raises(FrozenInstanceError):
        judgement.limits = ()
    reserve = certain.predict(judgement=judgement)
    note = "Judgement. Limit on claim o0: at most 80.00 a claim, with what it has paid (A test)."
    assert note in reserve.notes()
    for suffix, read in (("nc", xr.load_dataset), ("parquet", pd.read_parquet)):
        reserve.export(tmp_path / f"draws.{suffix}")
        assert Judgement.from_stored(json.loads(read(tmp_path / f"draws.{suffix}").attrs["judgement"])) == judgement
    reserve.export(tmp_path / "draws.csv")
    assert set(pd.read_csv(tmp_path / "draws.csv")["judgement"]) == {"Claim o1; Limit on claim o0"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "", "format_version = 1"),
        ("format_version = 1", "format_version = 2", "upgrade"),
        ("[[limits]]", "[[limit]]", "'limits'"),
        ("[[limits]]", "[limits]", r"\[\[limits\]\]"),
        ('reason = "A test"\n[[', "[[", "Item 1 of the judgement's limits: It has no reason"),
        ("o0 = 80", "o0 = -80", "limit of 'o0'"),
        ("[100, 200]", "[200, 100]", r"\[low, high\]"),
        ("[100, 200]", '"big"', "give a number"),
        ("settles", "settled", "A key is 'settled'"),
        ("= 80 }", "= 80", "not a TOML file"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "j.toml").write_text(FILE.replace(old, new))
    with pytest.raises(br.InputError, match=message):
        Judgement.load(tmp_path / "j.toml")


YEAR = {"period": "2022", "ultimate": 1e6, "sd": 1e5}


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: limits({"claims": {"nobody": 1}}), {}, "claim 'nobody'"),
        (lambda: large({"claim": "nobody", "ultimate": 1}), {}, "claim 'nobody'"),
        (lambda: limits({"segment": "hail", "amount": 1}), {}, "'hail'; use one of glass, injury"),
        (lambda: limits({"amount": 1}, {"amount": 2}), {}, "more than once"),
        (lambda: priors(YEAR | {"period": "2031"}), {}, "unknown accident period"),
        (lambda: priors(YEAR), {"year_end": 6}, "FY2020"),
        (lambda: priors(YEAR), {"horizon_months": 12}, "horizon"),
        (lambda: priors(YEAR), {"accidents_until": "2022-06-30"}, "accidents_until cuts"),
        (lambda: priors(YEAR), {"accidents_until": "2022-06-30", "period": "quarter"}, "accidents_until cuts"),
        (lambda: priors(YEAR, YEAR | {"segment": "glass"}), {}, "same claims"),
        (lambda: priors(YEAR | {"loss_ratio": 0.7}), {}, "either"),
        (lambda: priors(YEAR | {"sd": 0}), {}, "standard deviation"),
        (lambda: priors({"period": "2022", "loss_ratio": 70, "sd": 5}), {}, "0.7 means 70%"),
        (lambda: priors({"period": "2022", "loss_ratio": 0.7, "sd": 0.1}), {}, "no premium"),
        (lambda: "judgement.toml", {}, "Judgement.load"),
    ],
)
def test_a_judgement_that_does_not_fit_the_book_is_refused(default, make, options, message):
    with pytest.raises(br.InputError, match=message):
        default.predict(judgement=make(), **options)


def test_a_hand_set_claim_must_agree_with_its_paid_its_limit_and_the_date(certain):
    for judgement, message in (
        (large({"claim": "o1", "ultimate": 50}), "has paid 70.00"),
        (joined(large({"claim": "o1", "ultimate": 500}), limits({"amount": 400})), "above its limit"),
        (large({"claim": "o1", "ultimate": 500, "settles": "2022-12-31"}), "after the valuation date"),
        (large({"claim": "o1", "ultimate": 500, "settles": "2099-12-31"}), "after run-off ends"),
    ):
        with pytest.raises(br.InputError, match=message):
            certain.predict(judgement=judgement)
