"""The movement of a book that runs like clockwork, so that every step can be worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_reserve as br
from bayes_reserve.errors import quietly
from bayes_reserve.reporting.movement_plot import plot_movement
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.yearend.movement import movement
from tests.helpers import ledger, plant

START, END = "2022-12-31", "2023-12-31"
DECEMBERS = np.array(["2022-12-01", "2023-12-01"], "datetime64[D]").astype(int)


class TwoEachDecember(br.Arrivals):
    """One is reported the next January, and one the January after."""

    def declare(self, claims): ...

    def draw(self, posterior, claims, rng):
        return np.repeat(DECEMBERS, 2), (DECEMBERS[:, None] + [60, 425]).ravel()


class ThreePayments(br.Development):
    """100, 500 and 900 days after the report."""

    needs_exact_dates = False

    def declare(self, waits): ...

    def draw(self, posterior, claims, rng):
        wait = np.maximum(100 + 400 * claims.payment_count - claims.age_ticks, 0)
        return wait, np.where(claims.payment_count < 2, self.PAYMENT, self.CLOSING_WITH_PAYMENT)


class LikeTheLast(br.Severity):
    """A first payment is of the fitted size, and a later one is the mean of those before it."""

    def declare(self, payments): ...

    def draw(self, posterior, claims, rng):
        return np.where(claims.payment_count > 0, claims.paid / np.maximum(claims.payment_count, 1), posterior.first)


MODEL = br.Model(arrivals=TwoEachDecember(), development=ThreePayments(), severity=LikeTheLast())
RBNS_ONLY = replace(MODEL, arrivals=None)


def rows(a=100.0, b=100.0, extra=()):
    """The book as the model expects it, unless claim a or b pays another amount."""
    return ledger(
        ("old", "2020-01-02", "2020-01-03", "2020-04-12", "2020-04-12", 100.0),
        ("a", "2022-05-20", "2022-06-01", None, "2022-09-09", a),
        ("a", "2022-05-20", "2022-06-01", None, "2023-10-14", a),
        ("b", "2022-10-11", "2022-11-01", None, "2023-02-09", b),
        ("late", "2022-12-01", "2023-01-30", None, "2023-05-10", 100.0),
        *((name, accident, report, None, None, None) for name, accident, report in extra),
    )


def reserve(date, frame=None, first=100, model=MODEL, **options):
    with quietly():
        claims = br.read_claims(rows() if frame is None else frame, valuation_date=date, resolution="day")
        return plant(model, claims, draws=2, first=first).predict(random_seed=1, **options)


def moved(earlier, later):
    with quietly():
        found = movement(earlier, later)
    amounts = found.steps["amount"]
    assert amounts.iloc[[0, -1]].tolist() == pytest.approx([float(each.total().mean()) for each in (earlier, later)])
    assert amounts.iloc[:-1].sum() == pytest.approx(amounts.iloc[-1], rel=1e-9)
    assert found.by_accident_period.sum().tolist() == pytest.approx(amounts.tolist(), abs=1e-9 * amounts.max())
    return found


def steps_of(found):
    """The steps that are not zero."""
    return {name: amount for name, amount in found.steps["amount"].iloc[1:-1].items() if abs(amount) > 1e-9}


# At the start a owes 200, and b and the two unreported claims 300 each. Of them a, b and "late" pay 100 in the year.
AS_EXPECTED = {"expected payments": -300, "new accidents": 600}
LATE, NEW = ("x", "2022-03-01", "2023-11-01"), ("x", "2023-10-01", "2023-11-01")
BACKDATED = ("x", "2022-12-02", "2022-12-20")


@pytest.mark.parametrize(
    ("later", "steps", "cost"),
    [
        ({}, {}, {}),
        ({"frame": rows(a=160)}, {"restated history": 60}, {"restated history": 120, "experience on known claims": 60}),
        ({"frame": rows(b=250)}, {"experience on known claims": 300}, {"experience on known claims": 450}),
        ({"frame": rows(extra=[LATE])}, {"late reports": 300}, {"late reports": 300}),
        ({"frame": rows().iloc[:-1]}, {"late reports": -200}, {"late reports": -300}),
        ({"frame": rows(extra=[NEW])}, {"new accidents": 900}, {"new accidents": 900}),
        ({"first": 120}, {"refit": 60, "new accidents": 720}, {"refit": 60, "new accidents": 720}),
    ],
)
def test_one_change_shows_in_its_own_step(later, steps, cost):
    found = moved(reserve(START), reserve(END, **later))
    assert found.steps["amount"].iloc[0] == 1100 and steps_of(found) == pytest.approx(AS_EXPECTED | steps)
    costs = found.result["cost"].drop(["earlier accidents", "total"])
    assert dict(costs[costs != 0]) == pytest.approx({"new accidents": 600} | cost)
    assert found.result.loc["total", "cost"] == pytest.approx(costs.sum())


def test_backdated_and_vanished_claims_are_restated_history():
    # The backdated claim would have paid once by the end, and has not; claim b would still have owed 200.
    found = moved(reserve(START), reserve(END, rows(extra=[BACKDATED])))
    assert steps_of(found) == pytest.approx(AS_EXPECTED | {"restated history": 200, "experience on known claims": 100})
    assert found.claims.loc["x", "kind"] == "backdated" and "same id, accident date" in found.warnings[0]
    found = moved(reserve(START), reserve(END, rows().query("claim_id != 'b'")))
    assert steps_of(found) == pytest.approx(AS_EXPECTED | {"restated history": -200})
    assert found.claims.iloc[[0, 1]][["kind", "change"]].to_numpy().tolist().count(["removed", -300]) == 1


def test_payments_are_set_against_those_expected_and_the_claims_are_named():
    found = moved(reserve(START), reserve(END, rows(a=160, b=250, extra=[NEW])))
    assert found.payments[["actual", "expected", "difference"]].to_numpy().tolist() == [
        [410, 200, 210],
        [100, 100, 0],
        [510, 300, 210],
    ]
    assert found.claims.index[0] == "b"
    assert dict(found.claims["change"]) == {"b": 450, "late": 300, "x": 300, "a": 180, "old": 0}
    assert found.claims.loc["a"].tolist() == ["known", 200, 0, 60, 160, 160, 180]
    assert found.by_accident_period.loc["2023"].tolist() == [0, 0, 0, 0, 0, 0, 0, 900, 0, 900]
    assert next(iter(found.tables().values())) is found.steps
    assert "late report" in repr(found) and "Result for the period" in found._repr_html_()


def worth(dates, today, rate):
    """Of 100 at noon on each date."""
    days = (pd.DatetimeIndex(dates) - pd.Timestamp(today)).days.to_numpy()
    return (100 * (1 + rate) ** -((days - 0.5) / 365.25)).sum()


def test_the_discount_unwinds_on_the_earlier_curve_and_a_new_one_is_an_assumption():
    frame, by_month = rows().iloc[:-1], {"model": RBNS_ONLY, "period": "month"}
    earlier, later = reserve(START, frame, **by_month), reserve(END, frame, **by_month)
    due, left = ["2023-02-09", "2023-10-14"], ["2024-03-15", "2024-11-17", "2025-04-19"]
    unwinding = 200 + worth(left, END, 0.05) - worth(due + left, START, 0.05)
    expected = {"expected payments": -200, "unwinding of the discount": unwinding}
    assert steps_of(moved(earlier.discount(0.05), later.discount(0.05))) == pytest.approx(expected)
    found, change = moved(earlier.discount(0.05), later.discount(0.02)), worth(left, END, 0.02) - worth(left, END, 0.05)
    assert steps_of(found) == pytest.approx(expected | {"changed assumptions": change})
    assert dict(found.assumptions["amount"]) == pytest.approx({"discount curve": change})


def test_net_amounts_count_what_each_claim_has_paid_and_a_new_layer_is_an_assumption():
    # Each claim keeps its first 150. So a has 50 left to keep, all in the year, and b and "late" 50 after it.
    earlier = reserve(START, layer=(150, None)).net
    found = moved(earlier, reserve(END, layer=(150, None)).net)
    assert steps_of(found) == pytest.approx({"expected payments": -250, "new accidents": 300})
    assert found.payments.loc["total", "actual"] == 250
    found = moved(earlier, reserve(END, layer=(180, None)).net)  # 30 more on each claim but a
    assert dict(found.assumptions["amount"]) == pytest.approx({"layer": 150})
    assert dict(moved(earlier, reserve(END)).assumptions["amount"]) == pytest.approx({"layer": 1400 - 550})
    assert moved(reserve(START), reserve(END, layer=(150, None))).assumptions.empty  # both are gross


def test_inflation_is_changed_only_if_the_years_to_come_have_other_rates():
    earlier = reserve(START, inflation=[0.2, 0.0])
    assert moved(earlier, reserve(END, inflation=0.0)).assumptions.empty
    later = reserve(END, inflation=[0.2, 0.0])
    change = float(later.total().mean()) - 1400
    assert change > 100 and dict(moved(earlier, later).assumptions["amount"]) == pytest.approx({"inflation": change})


def judged(kind, **item):
    return Judgement(**{kind: [item | {"reason": "A test"}]})


def test_a_standing_limit_shapes_each_step_and_a_new_one_is_an_assumption():
    # At 250 a claim, each of the six that are still to finish pays 50 less.
    limit = judged("limits", amount=250)
    found = moved(reserve(START, judgement=limit), reserve(END, rows(b=120), judgement=limit))
    assert steps_of(found) == pytest.approx(AS_EXPECTED | {"new accidents": 500, "experience on known claims": -20})
    found = moved(reserve(START), reserve(END, judgement=limit))
    assert steps_of(found) == pytest.approx(AS_EXPECTED | {"changed assumptions": -300})
    assert list(found.assumptions.index) == ["judgement"]


def test_a_claim_set_by_hand_runs_down_by_its_payments_until_they_pass_it():
    def at(ultimate):
        return judged("large_claims", claim="b", ultimate=ultimate, settles="2025-06-30")

    earlier, steps = reserve(START, judgement=at(400)), {"expected payments": -200, "new accidents": 600}
    steps["experience on known claims"] = -100
    assert steps_of(moved(earlier, reserve(END, judgement=at(400)))) == pytest.approx(steps)
    found = moved(earlier, reserve(END, judgement=at(900)))
    assert steps_of(found) == pytest.approx(steps | {"changed assumptions": 500})
    found = moved(earlier, reserve(END, rows(b=450)))  # the model then expects 900 more, where 400 was held
    assert steps_of(found) == pytest.approx(steps | {"experience on known claims": 500})


def test_a_part_that_only_one_reserve_models_is_an_assumption():
    found = moved(reserve(START, model=RBNS_ONLY), reserve(END))
    steps = {"expected payments": -200, "late reports": 200, "new accidents": 600, "changed assumptions": 300}
    assert steps_of(found) == pytest.approx(steps) and list(found.assumptions.index) == ["IBNR added"]
    found = moved(reserve(START), reserve(END, model=RBNS_ONLY))
    assert steps_of(found) == pytest.approx({"expected payments": -300, "changed assumptions": -300})


def test_accidents_are_new_if_the_earlier_reserve_left_them_out():
    found = moved(reserve(START, accidents_until="2022-06-30"), reserve(END, accidents_until=START))
    assert steps_of(found) == pytest.approx({"expected payments": -100, "new accidents": 700})
    assert found.result.loc["new accidents", "payments"] == 200


@settings(max_examples=5, deadline=None)
@given(st.floats(1, 999), st.floats(1, 999), st.floats(1, 999), st.integers(0, 700), st.floats(0, 0.2))
def test_the_cost_is_the_change_in_the_reserve_and_in_all_that_was_paid(a, b, first, days, rate):
    date = pd.Timestamp(START) + pd.Timedelta(days=days)
    earlier, later = reserve(START).discount(rate), reserve(date, rows(a, b), first, period="quarter").discount(0.03)
    paid = later.fit.claims.total_paid - earlier.fit.claims.total_paid
    cost = paid + float(later.total().mean() - earlier.total().mean())
    assert moved(earlier, later).result.loc["total", "cost"] == pytest.approx(cost, abs=1e-6)


def test_reserves_that_cannot_be_compared_are_refused():
    earlier, later = reserve(START), reserve(END)
    same_ids = rows().assign(accident_date="2019-03-04")
    for first, second, message in [
        (later, earlier, "swap them"),
        (earlier, reserve(END, rows().assign(claim_id=lambda frame: frame.claim_id + "2")), "different books"),
        (earlier, reserve(END, same_ids), "different books"),
        (reserve(START, horizon_months=12), later, "earlier reserve stops at a horizon"),
        (earlier, reserve(END, horizon_months=12), "later reserve stops at a horizon"),
        (earlier, reserve(END, accidents_until="2022-06-30"), "same accidents_until"),
        (earlier.fit, later, "earlier is a Fit"),
        (replace(earlier, simulated=earlier.simulated * 2), later, "simulating it again gives 1,100"),
    ]:
        with pytest.raises(br.InputError, match=message):
            movement(first, second)


def test_each_bar_of_the_waterfall_starts_where_the_last_one_ended():
    panel = plot_movement(moved(reserve(START), reserve(END, rows(b=250)))).axes[0]
    assert [bar.get_x() for bar in panel.patches] == [0, 1100, 800, 800, 800, 1100, 1100, 1100, 1700, 0]
    assert [text.get_text() for text in panel.texts][:3] == ["1.10k", "−0.30k", "none"]
    with pytest.raises(br.InputError, match="Expected a Movement"):
        plot_movement(reserve(START))
