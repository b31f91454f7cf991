"""The default fits, simulates and scores amounts with one density."""

from dataclasses import replace

import numpy as np
import pytest
from pymc_extras.prior import Prior
from scipy import integrate

import bayes_reserve as br
from bayes_reserve.evaluation.replicates import amounts_again
from bayes_reserve.regression import amount_watch
from bayes_reserve.regression.amount_likelihood import log_likelihood
from bayes_reserve.regression.amount_mode import coefficient_spread, find_mode
from bayes_reserve.regression.amount_watch import bounded_data, exact_data, in_reach, mean_variances, thinned
from bayes_reserve.regression.ratios import Body, draw_ratios, tail_mean
from tests.books import make_book, with_recoveries_and_reopenings
from tests.helpers import assert_gradient, assert_same_likelihood, coarsen, evaluate, plant, stated
from tests.severity import slow_amounts
from tests.slow_dynamic import linear, states

MODEL = br.Model(development=br.development.Dynamic(), severity=br.severity.Dynamic())
SIMPLE = br.Model(development=br.development.PiecewiseHazards(), severity=br.severity.Dynamic())


def read(frame):
    return br.read_claims(frame, valuation_date="2022-12-31")


def one_payment_each(amounts, **options):
    frame = make_book(payments=0, nil=0, **options)
    return read(frame.assign(amount=amounts(np.random.default_rng(0), len(frame))))


def lognormal(rng, count):
    return rng.lognormal(5, 0.9, count)


def pilot_of(claims):
    return SIMPLE._plan(claims).lay_out().parts()["amount"].keywords["found"]


def to_watch(found):
    return in_reach(found, mean_variances(found), amount_watch.EXACT_REACH)


def mixed_book():
    """With skewed closing payments, plain interim ones, recoveries, and a tail that crowds its threshold."""
    frame, rng = make_book(years=2, per_year=1200, duration=60), np.random.default_rng(0)
    amounts = np.where(frame.payment_date == frame.close_date, lognormal(rng, len(frame)), rng.gamma(3, 50, len(frame)))
    amounts *= np.where(rng.random(len(frame)) < 0.01, 3 * rng.lognormal(0.5, 1, len(frame)), 1)
    frame = frame.assign(amount=np.where(frame.amount.isna(), np.nan, amounts))
    return read(coarsen(with_recoveries_and_reopenings(frame), "W"))


@pytest.fixture(scope="module")
def claims():
    return mixed_book()


def slow_log_densities(plan, part):
    """A function from the parameters to the log density of each payment of this size."""
    size, rows = (
        plan.layouts["severity"].sizes[part],
        states(plan.history, plan.layouts["severity"].bands).query("pays"),
    )
    rows = rows.assign(kind=rows.closes + 2 * rows.is_closed)[rows.amount > 0 if part == "amount" else rows.amount < 0]
    stage, group = size.stage_of[rows.age], size.group_of[rows.kind * 2 + rows.paid]

    def slow(values):
        mean, logs = np.exp(linear(size.mean, values, rows) - size.mean.offset), np.zeros(len(rows))
        for each in set(zip(stage, group, strict=True)):
            own = (stage == each[0]) & (group == each[1])
            density = slow_amounts.density(part, size, values, *each)
            logs[own] = np.log(density(rows.amount.abs()[own] / mean[own]) / mean[own])
        return logs

    return slow


@pytest.mark.parametrize("part", ["amount", "recovered"])
def test_the_likelihood_is_the_density_of_each_payment(claims, part, monkeypatch):
    monkeypatch.setattr(amount_watch, "SAMPLE_RANGE", (np.inf, np.inf))
    plan, found = evaluate(MODEL, claims, part, spread=3)  # further out than any posterior draw
    slow = slow_log_densities(plan, part)
    assert_same_likelihood(found, lambda values: slow(values).sum(), 1e-3)
    assert_gradient(MODEL, claims, part)


def test_that_book_has_every_kind_of_payment(claims):
    found = MODEL._plan(claims).lay_out().parts()["amount"].keywords["found"]
    watched, is_skewed = to_watch(found), found.skews[found.group] > 0
    in_thresholds = found.ratio / found.form.thresholds[found.group]
    for chosen in (~watched & ~is_skewed, ~watched & is_skewed & (found.ratio < 0.3), watched & is_skewed):
        assert chosen.sum() > 10
    assert (~watched & is_skewed & (found.ratio > 1)).any()
    assert (in_thresholds > 1).sum() > 5 and ((in_thresholds > 0.7) & (in_thresholds < 1)).sum() > 2


@pytest.mark.parametrize(("stage", "shape", "skew"), [(0, 0.6, 0.5), (1, 3, 0), (2, 150, 0.3)])
def test_the_simulator_and_the_replicates_draw_from_that_density(stage, shape, skew):
    claims = one_payment_each(lognormal, per_year=1500)
    given = {"hazard": 1, "amount_level": 0, "amount_shape": shape, "amount_skew": skew * np.eye(3)[:, [stage]]}
    tail = {"probability": 0.1, "scale": 0.3, "index": 0.2, "ratio": [0.5, 3]}
    values = stated(SIMPLE, claims, given | {f"amount_tail_{key}": value for key, value in tail.items()})
    fit = plant(SIMPLE, claims, **values)
    history, layout = fit.plan.history, fit.plan.layouts["severity"]
    size, age = layout.sizes["amount"], history.payments.tick - history.report[history.payments.claim]
    simulated = amounts_again(fit)[1][:, size.stage_of[np.searchsorted(layout.bands.age, age, "right") - 1] == stage]
    body = Body.of(np.full(3, shape), values["amount_skew"].ravel(), size.highest_shape)
    tail = np.array([0.3, 0.2, 1 / 10, 1 / 19, 1 / 4])
    replicated = draw_ratios(np.random.default_rng(0), size, body, tail, np.full(200_000, stage))
    density, threshold = slow_amounts.density("amount", size, values, stage, 0), size.thresholds[stage]
    edges = [0, 0.3, 0.9, 1, 1.1, 2, *(threshold * np.array([2 / 3, 0.9, 1, 1.3, 2.5, np.inf]))]
    expected = np.array([integrate.quad(density, *edges[i : i + 2])[0] for i in range(len(edges) - 1)])
    assert expected.sum() == pytest.approx(1, abs=1e-5)
    for ratios in (simulated, replicated):
        counts = np.histogram(ratios, edges)[0]
        assert (np.abs(counts - ratios.size * expected) < 4 * np.sqrt(ratios.size * expected) + 1).all()


def test_a_sample_of_the_watched_payments_keeps_the_mode_and_nearly_the_curvature():
    found = pilot_of(one_payment_each(lognormal, per_year=10_000))
    exact, bounded = exact_data(found), bounded_data(found)[0]
    assert len(bounded[6]) <= 2001 and len(bounded[6]) < len(exact[6]) / 3  # the amounts scored one by one
    mode, spread = find_mode(found, exact)[0], found.design.basis @ coefficient_spread(found)
    for wanted, got in zip(log_likelihood(*mode, *exact), log_likelihood(*mode, *bounded), strict=True):
        assert got == pytest.approx(wanted, abs=0.02)
    rng, values = np.random.default_rng(0), []
    for _ in range(50):  # about as far as the posterior goes
        rest = (each * rng.lognormal(0, sd, len(each)) for each, sd in zip(mode[1:], (0.02, 0.03, 0.15), strict=True))
        point = (mode.levels + spread @ rng.normal(size=spread.shape[1]), *rest)
        values.append([log_likelihood(*point, *data)[0][0] for data in (exact, bounded)])
    assert np.std(values, axis=0)[0] > 3
    assert np.sqrt(np.mean(np.diff(values) ** 2)) < 0.3


def test_the_sampler_is_centred_on_the_mode_and_not_on_the_pilot():
    found = pilot_of(one_payment_each(lognormal, per_year=10_000))
    (data, moved), design = bounded_data(found), found.design
    precision = np.diag(np.repeat(found.mode.scales, np.diff(design.coefficient_bounds)) ** -2.0)
    rest = find_mode(found, exact_data(found))[0][1:]

    def sds_from_the_mode(pilot):
        centre = np.linalg.solve(pilot.information + precision, pilot.linear)
        by_level = log_likelihood(design.mean + design.basis @ centre, *rest, *data)[1]
        return np.linalg.norm((design.basis.T @ by_level - precision @ centre) @ coefficient_spread(found))

    assert sds_from_the_mode(moved.mode) < 0.3 and sds_from_the_mode(found.mode) > 2


def test_a_thinned_sample_keeps_the_most_influential_and_stands_for_the_rest():
    influence = np.append(np.random.default_rng(0).uniform(1, 3, 5000), [1000, 5000])
    weights = thinned(influence, 200)
    assert np.count_nonzero(weights) == 200 and (weights[-2:] == 1).all()
    assert weights @ influence == pytest.approx(influence.sum())
    assert weights.sum() == pytest.approx(len(influence), rel=0.1)


def test_a_skew_of_one_or_more_is_refused():
    model = replace(SIMPLE, priors={"amount_skew": Prior("HalfNormal", sigma=1)})
    with pytest.raises(br.InputError, match="between -1 and 1"):
        model.build(one_payment_each(lognormal))


@pytest.mark.parametrize(
    ("amounts", "is_long"),
    [
        (lambda rng, n: np.maximum(rng.gamma(1, size=n), 1), True),
        (lambda rng, n: rng.choice([500, 1200], n, p=[0.97, 0.03]), False),
    ],
    ids=["on a floor", "of two amounts"],
)
def test_the_ramp_has_the_length_that_better_keeps_the_total(amounts, is_long):
    form = pilot_of(one_payment_each(amounts, per_year=2000)).form
    assert (form.ramp > 0.4) == is_long
    ratios = draw_ratios(
        np.random.default_rng(0),
        form,
        Body.of(*np.ones((2, 1)) / 2, 200),
        np.array([0.2, 0.1, 1]),
        np.zeros(40_000, int),
    )
    assert ratios.mean() == pytest.approx(tail_mean(form, 0.2, 0.1)[0], rel=0.005)
