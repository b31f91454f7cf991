import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_reserve as br
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.development.dynamic import OPEN_PARTS
from bayes_reserve.evaluation.replicates import amounts_again
from tests.books import make_book, with_recoveries_and_reopenings, with_settlements
from tests.helpers import assert_gradient, assert_mean, assert_same_likelihood, coarsen, evaluate, plant, stated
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


@pytest.mark.parametrize("part", ["amount", "recovered"])
def test_the_collapsed_likelihood_is_the_gamma_density_of_each_payment_in_the_body(claims, part):
    plan, found = evaluate(MODEL, claims, part)
    size, rows = plan.layouts["severity"].sizes[part], payments(plan)
    rows = rows[rows.amount > 0 if part == "amount" else rows.amount < 0]
    in_body = int(MODEL.build(claims)[f"{part}_tail_counts_observed"].get_value()[0])
    assert len(rows) - in_body <= 2
    rows = rows.assign(group=size.group_of[rows.kind * 2 + rows.paid], stage=size.stage_of[rows.age])
    assert part != "amount" or set(rows.stage) == {0, 1, 2}
    limits = size.thresholds.reshape(3, -1)[rows.stage, rows.group]
    ratio = rows.amount.abs() / np.exp(linear(size.mean, found[0][0], rows)) / limits
    rows = rows.loc[ratio.nsmallest(in_body).index]
    penalty = MODEL.build(claims)[f"{part}_shape_penalties"].get_value().reshape(3, -1)[rows.stage, rows.group]

    def slow(values):
        mean = np.exp(linear(size.mean, values, rows) - size.mean.offset)
        shape = values[f"{part}_shape"][rows.group]
        shape = shape * np.where(rows.stage > 0, values[f"{part}_shape_ratio"][rows.stage - 1, rows.group], 1)
        return stats.gamma.logpdf(rows.amount.abs(), shape, scale=mean / shape).sum() - penalty @ shape

    assert_same_likelihood(found, slow, 1e-3)
    assert_gradient(MODEL, claims, part)


def test_the_chance_of_a_recovery_is_that_of_each_payment(claims):
    plan, found = evaluate(MODEL, claims, "recovery")
    rows = payments(plan)

    def slow(values):
        rate = np.exp(linear(plan.layouts["severity"].chances["recovery"], values, rows))
        return np.where(rows.amount < 0, np.log(1 - np.exp(-rate)), -rate).sum()

    assert_same_likelihood(found, slow, 0.01)


def test_the_tail_is_a_binomial_times_a_generalised_pareto(claims):
    _, found = evaluate(MODEL, claims, "amount_tail")
    counts = MODEL.build(claims)["amount_tail_counts_observed"].get_value()
    edges = np.concatenate([[0], np.geomspace(0.01, 1000, 48), [np.inf]])
    assert counts[1:].sum() >= 1

    def slow(v):
        bins = -np.diff(stats.genpareto.sf(edges, v["amount_tail_index"], scale=v["amount_tail_scale"]))
        return stats.binom.logpmf(counts[1:].sum(), counts.sum(), v["amount_tail_probability"]) + counts[1:] @ np.log(
            bins + 1e-300
        )

    assert_same_likelihood(found, slow)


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


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_the_shape_of_closing_payments_matches_their_variance(family):
    frame, rng = make_book(per_year=2000, payments=0, nil=0), np.random.default_rng(0)
    amounts = rng.gamma(2, size=len(frame)) if family == "gamma" else rng.lognormal(0, 0.9, len(frame))
    claims = br.read_claims(frame.assign(amount=amounts), valuation_date="2022-12-31")
    model, paid = MODEL.build(claims), claims.to_frame().amount.dropna().to_numpy()
    body = np.sort(paid)[: int(model["amount_tail_counts_observed"].get_value()[0])]
    # The shape at which the penalised likelihood peaks.
    gap = np.log(body.mean()) - np.log(body).mean() + model["amount_shape_penalties"].get_value()[0]
    shape = optimize.brentq(lambda k: np.log(k) - special.digamma(k) - gap, 0.01, 100)
    assert shape == pytest.approx(body.mean() ** 2 / body.var(), rel=0.06)
    assert (shape < 0.8 * stats.gamma.fit(body, floc=0)[0]) == (family == "lognormal")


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


def test_simulated_amounts_and_recoveries_follow_every_effect_of_the_likelihood(claims):
    claims = claims.as_of("2022-12-25")  # in a cut week, the two date the price level up to some days apart
    plan, rng = MODEL._plan(claims).lay_out(), np.random.default_rng(0)
    layout, values = plan.layouts["severity"], {}
    for name, size in layout.sizes.items():
        groups = len(size.groups)
        values[f"{name}_shape"] = np.full(groups, 1e8)  # so that an amount is its mean
        values[f"{name}_shape_ratio"] = np.ones((len(size.thresholds) // groups - 1, groups))
        values |= {f"{name}_tail_probability": 0, f"{name}_tail_scale": 1, f"{name}_tail_index": 0.1}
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
    values |= {name.replace("amount", "leap"): values[name] for name in values if "_shape" in name or "_tail" in name}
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


def test_equal_amounts_have_a_likeliest_shape_and_a_note():
    claims = br.read_claims(make_book(payments=0).eval("amount = 0 * amount + 500"), valuation_date="2022-12-31")
    found = pilot_of(claims)
    large = np.bincount(found.cells["shape_group"][found.cell], minlength=len(found.shapes)) > 100
    # With no scatter, the likelihood peaks where this equals the penalty.
    assert large.any()
    assert np.log(found.shapes[large]) - special.digamma(found.shapes[large]) == pytest.approx(
        found.penalties[large], rel=0.05
    )
    assert "100% of the payments are of just one amount" in " ".join(MODEL._plan(claims).lay_out().all_notes())
