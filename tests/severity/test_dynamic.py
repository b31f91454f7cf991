import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.development.dynamic import OPEN_PARTS
from bayes_reserve.evaluation.replicates import amounts_again
from tests.books import make_book, with_recoveries_and_reopenings, with_settlements
from tests.helpers import assert_mean, assert_same_likelihood, coarsen, evaluate, plant, stated
from tests.slow_dynamic import linear, states

MODEL = br.Model(development=br.development.Dynamic(), severity=br.severity.Dynamic())
AT_REPORT = br.Model(arrivals=br.arrivals.Poisson(), severity=br.severity.Dynamic())


@pytest.fixture(scope="module")
def claims():
    frame = with_recoveries_and_reopenings(make_book(years=2, per_year=200, duration=120))
    frame.loc[frame.amount.notna().idxmax(), "amount"] = 1e6
    return br.read_claims(coarsen(frame, "W"), valuation_date="2022-12-31")


def payments(plan):
    rows = states(plan.history, plan.layouts["severity"].bands).query("pays")
    return rows.assign(kind=rows.closes + 2 * rows.is_closed)


def test_the_chance_of_a_recovery_is_that_of_each_payment(claims):
    plan, found = evaluate(MODEL, claims, "recovery")
    rows = payments(plan)

    def slow(values):
        rate = np.exp(linear(plan.layouts["severity"].chances["recovery"], values, rows))
        return np.where(rows.amount < 0, np.log(1 - np.exp(-rate)), -rate).sum()

    assert_same_likelihood(found, slow, 0.01)


def test_simulated_amounts_follow_the_body_and_tail_and_inflate():
    values = {
        "claims_per_year": 20_000,
        "delay_median": 0,
        "amount_level": 5,
        "amount_shape": 2,
        "amount_inflation": 0.1,
    }
    tail = {"amount_tail_probability": 0.02, "amount_tail_scale": 0.3, "amount_tail_index": 0.1}
    frame = AT_REPORT.simulate(values | tail, start="2020-01-01", end="2022-12-31", random_seed=1)
    years = (frame.payment_date - np.datetime64("2023-01-01")).dt.days / 365.25
    ratio = (frame.amount / np.exp(5 + 0.1 * years)).to_numpy()
    assert_mean(ratio, 0.98 + 0.02 * 10 * (1 + 0.3 / 0.9))
    for x in (0.3, 1, 3, 12, 20):
        beyond = 0.98 * stats.gamma.sf(x, 2, scale=0.5) + 0.02 * stats.genpareto.sf(x, 0.1, 10, 3)
        assert (ratio > x).mean() == pytest.approx(beyond, abs=4 * np.sqrt(beyond / len(ratio)))


def test_each_stage_of_a_claims_life_is_priced_with_its_own_shape():
    claims = br.read_claims(make_book(payments=0), valuation_date="2022-12-31")
    model = br.Model(development=br.development.PiecewiseHazards(), severity=br.severity.Dynamic())
    values = stated(model, claims, {"hazard": 1, "amount_level": 5, "amount_shape": 8})
    fit = plant(model, claims, **values | {"amount_shape_ratio": [[1 / 4], [1 / 8]]})
    history, layout = fit.plan.history, fit.plan.layouts["severity"]
    age = history.payments.tick - history.report[history.payments.claim]
    stage = layout.sizes["amount"].stage_of[np.searchsorted(layout.bands.age, age, "right") - 1]
    assert np.bincount(stage).cumsum() / len(stage) == pytest.approx([0.7, 0.9, 1], abs=0.06)  # stages end with bands
    ratio = amounts_again(fit)[1] / np.exp(5)
    assert [ratio[:, stage == i].var() for i in range(3)] == pytest.approx([1 / 8, 1 / 2, 1], rel=0.1)


def test_simulated_amounts_and_recoveries_follow_every_effect_of_the_likelihood(claims, monkeypatch):
    monkeypatch.setattr("bayes_reserve.regression.amount_form.HIGHEST_SHAPE", 1e100)
    claims = claims.as_of("2022-12-25")  # in a cut week, the two date the price level up to some days apart
    plan, rng = MODEL._plan(claims).lay_out(), np.random.default_rng(0)
    layout, values = plan.layouts["severity"], {}
    for name, size in layout.sizes.items():
        groups = len(size.groups)
        values[f"{name}_shape"] = np.full(groups, 1e8)  # so that an amount is its mean
        values[f"{name}_shape_ratio"] = np.ones((len(size.thresholds) // groups - 1, groups))
        values |= {f"{name}_tail_probability": 0, f"{name}_tail_scale": 1, f"{name}_tail_index": 0.1}
        values |= {f"{name}_tail_ratio": np.ones(2), f"{name}_skew": np.zeros((3, len(size.skewed)))}
    for part in (*(size.mean for size in layout.sizes.values()), *layout.chances.values()):
        values |= StatedValues({}).effects(part)
        values |= {term.name: rng.normal(0, 0.2, values[term.name].shape) for term in part.terms}
    drawn = amounts_again(plant(MODEL, claims, 2, **values | {"leaping_level": -30}))[1]
    rows = payments(plan)
    means = layout.sizes["amount"].mean, layout.sizes["recovered"].mean
    paid, back = (np.exp(linear(mean, values, rows) - mean.offset) for mean in means)
    np.testing.assert_allclose(drawn, np.where(drawn < 0, -back, paid), rtol=1e-3)
    chance = 1 - np.exp(-np.exp(linear(layout.chances["recovery"], values, rows)))
    for which in (chance < np.median(chance), chance >= np.median(chance)):
        assert_mean(drawn[:, which] < 0, chance[which].mean())


def pilot_of(claims):
    return MODEL._plan(claims).lay_out().parts()["amount"].keywords["found"]


def test_a_leap_starts_a_band_in_every_part_and_none_is_simulated_after_another():
    frame = coarsen(with_settlements(make_book(years=3, per_year=200)), "W")
    claims = br.read_claims(frame, valuation_date="2022-12-31")
    layouts, given = MODEL._plan(claims).lay_out().layouts, {"leap_level": 25, "leaping_level": 0}
    values = stated(MODEL, claims, {f"{part}_level": 0 for part in OPEN_PARTS} | {"amount_level": 0, "amount_shape": 9})
    severity = layouts["severity"]
    for part in (severity.sizes["leap"].mean, severity.chances["leaping"]):
        values |= StatedValues(given).effects(part)
    values |= {name.replace("amount", "leap"): values[name] for name in values if "_tail" in name}
    n_groups = len(severity.sizes["leap"].groups)
    values |= {"leap_shape": np.full(n_groups, 9), "leap_shape_ratio": np.ones((2, n_groups))}
    fit = plant(MODEL, claims, draws=40, **values)
    for role in ("development", "severity"):
        assert 3 in fit.plan.layouts[role].bands.jump
    assert "closing_after_leap" in [term.name for term in fit.plan.layouts["development"].parts["closing"].terms]
    rows = payments(fit.plan)
    after_leap = fit.plan.layouts["severity"].bands.jump[rows.jump] >= 3
    leaps = amounts_again(fit)[1] > 1e6
    assert after_leap.sum() > 50
    assert not leaps[:, after_leap].any()
    assert_mean(leaps[:, ~after_leap & (rows.paid == 1)], 1 - np.exp(-1))


def test_first_payments_keep_an_effect_of_the_delay_that_later_ones_do_not_show():
    frame = make_book(per_year=600)
    delay = (frame.report_date - frame.accident_date).dt.days + 1
    size = frame.groupby("claim_id").amount.transform("first") * delay**-0.4
    frame["amount"] = size * np.random.default_rng(0).gamma(50, 1 / 50, len(frame))
    found = pilot_of(br.read_claims(frame, valuation_date="2022-12-31"))
    first = pd.DataFrame({key: found.cells[key][found.cell] for key in ("paid", "delay")}).assign(ratio=found.ratio)
    assert first.query("paid == 0").groupby("delay").ratio.mean().to_numpy() == pytest.approx(1, abs=0.15)
