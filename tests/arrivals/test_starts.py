"""Ledgers that start at an accident date, and windows of reports."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.arrivals.starts import find_start
from bayes_reserve.claims.history import History
from bayes_reserve.reserve.options import Options
from models import hrbacova_2023
from tests.helpers import assert_mean, assert_same_likelihood, coarsen, evaluate, plant, stated
from tests.ibnr_papers import assert_same_posterior, log_densities
from tests.steady_books import DAY_ONE, DELAY, steady_book

STEADY = {"report_polynomial": np.log(3), "delay_location": np.log(120), "delay_spread": 1}
FLAT = {"degree": 0, "harmonics": 0}


def read(frame, date="2022-12-31", **options):
    return br.read_claims(frame, valuation_date=date, **options)


def model_of(block):
    return br.Model(arrivals=block, severity=br.severity.Unit())


@pytest.mark.parametrize("period", "DWM")
@pytest.mark.parametrize("is_stated", [False, True])
def test_the_two_kinds_of_start_are_told_apart_and_said(period, is_stated):
    options = {"reported_from": DAY_ONE} if is_stated else {}
    for years_before, words in ((0, "start at an accident date"), (20, "window of reports")):
        claims = read(coarsen(steady_book(years_before=years_before), period), **options)
        plan = model_of(br.arrivals.NuTransform())._plan(claims).lay_out()
        layout = plan.layouts["arrivals"]
        assert layout.first_accident == (None if years_before else plan.history.start)
        assert len(layout.notes) == 1 and words in layout.notes[0]


def test_a_stray_old_accident_does_not_make_a_window():
    frame = steady_book()
    frame.loc[0, "accident_date"] = pd.Timestamp("2009-03-01")
    start = find_start(History.of(read(frame)))
    assert np.datetime64(start.first_accident, "D") == DAY_ONE and "those 1 claims" in start.notes[1]


def test_a_window_of_a_young_book_has_both_starts():
    start = find_start(History.of(read(steady_book(), reported_from="2019-05-01")))
    assert np.array(start[:2], "datetime64[D]").astype(str).tolist() == ["2019-05-01", "2019-01-01"]


@pytest.mark.parametrize("options", [{}, {"reported_from": "2019-05-01"}])
def test_the_likelihood_is_that_of_reports_thinned_to_the_accidents_held(options):
    block = br.arrivals.NuTransform(**FLAT, delay_trend=True)
    plan, found = evaluate(model_of(block), read(steady_book(), "2019-12-31", **options), "reports")
    history, layout = plan.history, plan.layouts["arrivals"]
    report, delay = (values[history.report >= layout.origin] for values in (history.report, history.delay))
    ticks, edges = np.arange(layout.origin, history.last + 1), layout.delay_edges
    band = np.searchsorted(edges, delay, side="right")

    def slow(values):
        def shorter(than, at):
            month = at.astype("datetime64[D]").astype("datetime64[M]")
            middle = sum((month + np.timedelta64(i, "M")).astype("datetime64[D]").astype(int) for i in (0, 1)) / 2
            years = (middle - (layout.origin + history.now) / 2) / 365.25
            median = np.exp(values["delay_location"] + values["delay_location_timing"] * years)
            days = than - 1 + np.arange(0.01, 1, 0.02)[:, None]
            return stats.lognorm.cdf(days, values["delay_spread"], scale=median).mean(0)

        top = np.minimum(edges[band], report - history.start + 1)
        each = values["report_level"] + np.log(shorter(top, report) - shorter(edges[band - 1], report))
        return each.sum() - np.exp(values["report_level"]) * shorter(ticks - history.start + 1, ticks).sum()

    assert_same_likelihood(found, slow, 0.05)


def test_the_papers_file_takes_an_accident_start_alike(monkeypatch):
    monkeypatch.setattr("bayes_reserve.arrivals.report_delays.geometric_edges", lambda stop, _: np.arange(stop + 1))
    claims, model = read(steady_book(), "2019-08-31"), model_of(br.arrivals.NuTransform())
    points = [values for values, _ in evaluate(model, claims, "reports")[1]]
    plain = log_densities(model_of(hrbacova_2023.Reports()), claims, "arrivals")
    assert_same_posterior(points, log_densities(model, claims, "reports"), plain, 0.1)


def test_excited_reports_after_an_accident_start_are_drawn_at_their_mean_intensity():
    model = model_of(br.arrivals.Hawkes(**FLAT, delay_trend=False, delay_seasons=()))
    claims = read(steady_book(), "2019-06-30")
    values = STEADY | {"report_branching": 0.5, "report_half_life": 5, "nil_probability": 0}
    fit = plant(model, claims, 200, **stated(model, claims, values))
    seen, kept = np.bincount(fit.plan.history.report - fit.plan.history.start, minlength=181), 0.5 ** (1 / 5)
    excitation = late = 0
    for day, share in enumerate(DELAY.cdf(np.arange(365) + 0.5)):
        count = seen[day] if day < 181 else 1.5 * share + excitation
        late += (day >= 181) * count * (1 - DELAY.cdf(day + 0.5 - 181) / share)
        excitation = kept * excitation + 0.5 * (1 - kept) * count
    assert_mean(fit.predict(horizon_months=6, random_seed=1).late_count(), late)


@pytest.mark.parametrize("period", "DM")
@pytest.mark.parametrize("kind", ["nu-transform", "hawkes"])
def test_a_young_book_reserves_no_accident_before_its_start(kind, period):
    if kind == "hawkes":
        block = br.arrivals.Hawkes(**FLAT, delay_trend=False, delay_seasons=())
    else:
        block = br.arrivals.NuTransform(**FLAT)
    claims = read(coarsen(steady_book(), period), "2019-06-30", resolution={"D": "day", "M": "month"}[period])
    values = STEADY | {"report_branching": 0, "report_half_life": 5, "nil_probability": 0}
    fit = plant(model_of(block), claims, 200, **stated(model_of(block), claims, values))
    # A month has its own number of days of reports, but as a delay it counts for a twelfth of a year.
    history, clock = fit.plan.history, fit.plan.history.clock
    times = history.now + np.arange(0.05, 10 * clock.per_year, 0.1)
    days = clock.first_day(times.astype(int) + 1) - clock.first_day(times.astype(int))
    late = 0.3 * days @ (DELAY.sf((times - history.now) * clock.days) - DELAY.sf((times - history.start) * clock.days))
    assert_mean(fit.predict(max_age_years=10, random_seed=1).late_count(), late)
    table = br.papers.accident_intensity(fit, period="quarter", draws=2)
    assert table["mean"].iloc[1:].tolist() == pytest.approx((3 * table["days"].iloc[1:]).tolist(), rel=0.01)
    assert table["unreported"].iloc[0] == pytest.approx(0, abs=1e-6)
    assert table["unreported"].sum() == pytest.approx(late, rel=0.01)

    projection = fit.simulation(Options(seed=0)).projection("arrivals", range(1))
    reports = np.array([projection.layout.origin, projection.history.last + 1])
    past = np.arange(reports[0], reports[1] + 1)
    cells = block._expected_reports(projection, reports, np.array([0, 60, 2**30]))[0, 0]
    assert cells.sum() == pytest.approx(
        3 * np.diff(clock.first_day(past)) @ DELAY.cdf((past[:-1] - past[0] + 0.5) * clock.days), rel=0.01
    )
    if period == "D":
        assert cells[0] == pytest.approx(3 * DELAY.cdf(np.minimum(np.arange(181) + 0.5, 59.5)).sum(), rel=0.01)
