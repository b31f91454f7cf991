from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.arrays import band_of
from bayes_reserve.blocks import features
from bayes_reserve.blocks.effects import PAID, Effects
from bayes_reserve.blocks.paths import PATH, carry_on
from bayes_reserve.claims.history import PAYMENT, History, Payments
from bayes_reserve.regression.counts import hazard_family
from bayes_reserve.regression.design import Design
from bayes_reserve.regression.laplace import find_pilot
from tests.books import make_book, with_settlements
from tests.helpers import coarsen


def history_of(frame):
    return History.of(br.read_claims(coarsen(frame, "W"), valuation_date="2022-12-31"))


@pytest.fixture(scope="module")
def settling():
    history = history_of(with_settlements(make_book(years=3, per_year=200)))
    return history, replace(features.find_bands(history, np.arange(9), np.arange(9), fine=True), price_trend=0.0)


def jump_bands(history, bands, amounts):
    """Before each of one claim's payments and after the last: as fitted, as simulated, and as resumed at the end."""
    one = history.subset(np.array([0]))
    one = replace(one, payments=Payments(np.zeros(len(amounts), int), one.report + np.arange(len(amounts)), amounts))
    lookups, paths, resumed = features.HistoryLookups.of(bands), np.zeros(1, PATH), np.zeros(1, PATH)
    simulated = [features.history_bands(paths[0], *lookups)[2]]
    for amount in amounts:
        paths["event"], paths["amount"], paths["real"] = PAYMENT, amount, max(amount, 0)
        carry_on(paths, False)
        simulated.append(features.history_bands(paths[0], *lookups)[2])
    features.resume(one, bands, resumed)
    fitted = features.past_features(one, bands, np.arange(len(amounts) + 1))["jump"]
    return fitted.tolist(), simulated, features.history_bands(resumed[0], *lookups)[2]


def test_a_claim_that_has_leapt_is_never_taken_for_one_that_has_not(settling):
    history, bands = settling
    fitted, simulated, resumed = jump_bands(history, bands, np.array([100.0, 110, 5000, 600, -300, 900]))
    assert simulated == fitted
    assert resumed == fitted[-1]
    assert bands.after_leap["jump"][fitted].tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert bands.earlier_leap["jump"][fitted].tolist() == [0, 0, 0, 0, 1, 1, 1]


def test_stored_bands_without_an_earlier_leap_follow_the_last_payment_alone(settling):
    history, bands = settling
    stored = replace(bands, jump=bands.jump[:-1])
    fitted, simulated, _ = jump_bands(history, stored, np.array([100.0, 110, 5000, 600]))
    assert simulated == fitted
    assert stored.after_leap["jump"][fitted].tolist() == [0, 0, 0, 1, 0]


def test_slopes_stay_level_past_the_bands_that_a_part_has_seen_except_in_age(settling):
    history, bands = settling
    band = np.repeat(np.arange(4), 30)
    cells = {"size": band, "age": band, "payments": band[::-1] + 1, "paid": np.ones_like(band)}
    effects = Effects("leap", history, bands, cells, np.ones(len(band)))
    effects.curve("size", "size", 0.2, slope=0.5, only=PAID)
    effects.varying_slope("size_by_payments", "size", "payments", 0.1, PAID)
    effects.curve("age", "age", 0.2, slope=0.5)
    terms = {term.name: term for term in effects.terms}
    for name in ("leap_size_slope", "leap_size_by_payments"):
        steps = np.diff(terms[name].times["size"])
        assert (steps[:3] > 0).all()
        assert len(steps) > 3
        assert not steps[3:].any()
    assert (np.diff(terms["leap_age_slope"].times["age"])[3:6] > 0).all()


@pytest.mark.parametrize("inflation", [0.0, 0.05])
def test_growth_with_age_does_not_pass_for_inflation_on_a_young_book(inflation):
    frame = make_book(years=4, per_year=2000, duration=700)
    age = (frame.payment_date - frame.report_date).dt.days + 7
    years = (frame.payment_date - pd.Timestamp("2022-12-31")).dt.days / 365.25
    amount = age * np.exp(inflation * years) * np.random.default_rng(0).gamma(20, size=len(frame))
    assert features.price_trend(history_of(frame.assign(amount=amount))) == pytest.approx(inflation, abs=0.005)


def test_claims_larger_than_any_that_leapt_add_little_to_the_expected_leaps():
    frame = with_settlements(make_book(years=3, per_year=600))
    least = frame.groupby("claim_id").amount.transform("min")
    frame["amount"] = frame.amount.where((least < 700) | (frame.amount < 3 * least), least)
    history = history_of(frame)
    block = br.severity.Dynamic()
    layout = block._layout(history)
    given = block._parts(history, layout)["leaping"].keywords
    design = Design(given["regression"], given["cells"])
    rate = np.exp(find_pilot(design, hazard_family(given["events"], given["exposure"])).predictor)
    size = np.exp(layout.bands.x["size"])[given["cells"]["size"]]
    large = given["cells"]["size"] > given["cells"]["size"][given["events"]].max()
    assert large.sum() > 200
    assert rate[large] @ size[large] < 0.07 * size[given["events"]].sum()  # 0.14 with the smooth curve alone


@pytest.mark.parametrize("n_edges", [1, 7, 30])
def test_many_values_fall_in_the_bands_that_a_search_finds(n_edges):
    edges = np.arange(n_edges) / 4
    values = np.append(np.random.default_rng(0).uniform(-1, 9, 20_000), [*edges, np.nan, np.inf])
    assert (band_of(values, edges) == np.maximum(np.digitize(values, edges) - 1, 0)).all()
