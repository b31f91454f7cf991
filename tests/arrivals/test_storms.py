"""Many accidents on a day or two, at the posterior mode."""

import numpy as np
import pytest

import bayes_reserve as br
from tests.arrivals.test_weekly import MODEL, at_the_mode, late_counts
from tests.books import END, make_book


def with_storm(days_ago):
    frame = make_book(years=3, delay=10, payments=0, extra=np.full(1200, 0.5 - days_ago))
    return frame, br.read_claims(frame, valuation_date=str(END))


def layout_of(claims):
    return MODEL._plan(claims).lay_out().layouts["arrivals"]


@pytest.mark.parametrize("days_ago", [22, 46, 51, 59])
def test_the_late_count_holds_whichever_day_of_its_week_a_storm_falls_on(days_ago):
    frame, claims = with_storm(days_ago)
    _, layout, values = at_the_mode(claims)
    outcome = (frame.report_date > END).sum()
    assert late_counts(claims, values).mean() == pytest.approx(outcome, abs=0.15 * outcome + 2 * np.sqrt(outcome))
    assert not layout.warnings


def test_a_storm_that_is_mostly_unreported_gets_a_warning():
    [warning] = layout_of(with_storm(4)[1]).warnings
    assert "week from 2022-12-24 look like a catastrophe's" in warning


def test_busy_weeks_with_quiet_weekends_are_no_storms():
    frame = make_book(years=2, per_year=20_000, delay=10, payments=0, thin=lambda t: np.where(t * 52 % 5 > 4, 1, 0.4))
    frame = frame[frame.accident_date.dt.weekday < 5]
    layout = layout_of(br.read_claims(frame, valuation_date=str(END)))
    assert (np.diff(layout.tick_factors) != 0).mean() < 1 / 6
    assert not layout.warnings
