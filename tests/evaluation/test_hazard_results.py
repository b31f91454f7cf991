import numpy as np
import pytest

import bayes_reserve as br
from bayes_reserve.evaluation.hazard_estimates import expected_events, hazard_estimates
from bayes_reserve.evaluation.hazard_forecasts import event_errors, smoothed_forecast
from tests.helpers import assert_mean, book, claim_histories, coarsen, ledger, open_claims, plant

HAZARD = np.array([[8.0, 2.0, 1.0], [1.6, 0.4, 0.2], [0.4, 0.8, 0.4]])


def planted(claims, cuts=(6, 12), hazard=HAZARD, draws=400):
    model = br.Model(development=br.development.PiecewiseHazards(cuts_months=cuts), severity=br.severity.Unit())
    return plant(model, claims, draws, hazard=hazard)


@pytest.fixture(scope="module")
def young():
    return br.read_claims(open_claims(300, "2022-10-01"), valuation_date="2022-12-31")


def test_the_estimates_are_events_over_exposure_claim_by_claim():
    claims = br.read_claims(book(), valuation_date="2022-12-31")
    events, days = np.zeros((3, 2)), np.zeros(2)
    for end, closed, paid in claim_histories(claims):
        age = end if closed else end + 0.5
        days += [min(age, 182.5), max(age - 182.5, 0)]
        for day in set(paid) | ({end} if closed else set()):
            events[(1 if end in paid else 2) if closed and day == end else 0, int(day >= 183)] += 1
    table = hazard_estimates(claims, [6, 48])
    hazard, se, cumulative = (table[name].to_numpy().reshape(3, 3) for name in ("hazard", "se", "cumulative"))
    # No claim is 48 months old, so the last interval repeats the second.
    assert hazard == pytest.approx((events / days * 365.25)[:, [0, 1, 1]])
    assert se == pytest.approx((np.sqrt(events) / days * 365.25)[:, [0, 1, 1]])
    assert cumulative == pytest.approx(events / days @ [[0, 182.5, 182.5], [0, 0, 1278]])
    assert "month 48" in table.attrs["notes"][0] and not table.attrs["warnings"]
    assert "from month 0 to 6.03" in hazard_estimates(claims, [6, 6.03]).attrs["warnings"][0]


def test_expected_events_have_the_closed_form(young):
    # The claims are a quarter old: a year under the first hazards, and then the second.
    found = expected_events(young, [[2.0, 0.5], [0.6, 0.3], [0.4, 0.2]], [15], years=2)
    first, second = 1 - np.exp(-1), np.exp(-1) * (1 - np.exp(-0.5)) / 0.5
    expected = 300 * np.array([first * np.array([2, 0.6, 0.4]), second * np.array([0.5, 0.3, 0.2])])
    assert found.to_numpy() == pytest.approx(expected, rel=0.005)


def test_the_smoothed_forecast_is_that_of_the_halved_intervals(young):
    reserve = planted(young).predict(horizon_months=24, random_seed=1)
    smoothed = smoothed_forecast(reserve)
    by_hand = [[9.5, 6.5, 2.875, 1.125, 1], [1.9, 1.3, 0.575, 0.225, 0.2], [0.3, 0.5, 0.8, 0.8, 0.4]]
    same = planted(young, (2.99, 6, 9, 12), by_hand).predict(horizon_months=24, random_seed=1)
    assert smoothed.total().values == pytest.approx(same.total().values)
    # Two payments on one day count as one, which takes off about half a percent.
    assert_mean(
        smoothed.total(), 0.994 * expected_events(young, by_hand, (3, 6, 9, 12), years=2).iloc[:, :2].values.sum()
    )
    assert smoothed.total().mean() < 0.95 * reserve.total().mean()
    assert "smoothed" in " ".join(smoothed.fit.notes) and reserve.fit.idata["posterior"]["hazard"].shape[-1] == 3
    with pytest.raises(br.InputError, match="smoothed already"):
        smoothed_forecast(smoothed)


def test_errors_by_type_count_only_the_known_claims_within_the_horizon():
    day = "2022-12-01"
    frame = ledger(
        *open_claims(0).to_numpy(),
        *(("a", day, day, "2023-03-01", paid, 1.0) for paid in ("2022-12-31", "2023-01-01", "2023-03-01")),
        ("b", day, day, "2023-12-31", "2023-12-31", 1.0),
        ("c", day, day, "2024-01-01", "2024-01-01", 1.0),
        ("late", day, "2023-01-05", "2023-02-01", None, None),
    )
    fit = planted(br.read_claims(frame, valuation_date="2022-12-31"), (), [[0], [1e3], [0]], 4)
    reserve = fit.predict(horizon_months=12, random_seed=1)
    table = event_errors(reserve, br.read_claims(frame, valuation_date="2024-06-30"))
    assert table["actual"].tolist() == [1, 2, 0]
    assert table["mean"].tolist() == pytest.approx([-100, 50, np.nan], nan_ok=True)
    with pytest.raises(br.InputError, match="2023-12-31 or after"):
        event_errors(reserve, fit.claims)
    with pytest.raises(br.InputError, match="same book"):
        event_errors(reserve, br.read_claims(frame[frame.claim_id != "b"], valuation_date="2024-06-30"))
    with pytest.raises(br.InputError, match="horizon_months"):
        event_errors(fit.predict(random_seed=1), fit.claims)


def test_bad_grids_and_hazards_are_refused(young):
    with pytest.raises(br.InputError, match="equal intervals"):
        smoothed_forecast(planted(young, (6, 18), draws=4).predict(horizon_months=12))
    monthly = br.read_claims(coarsen(book(), "M"), valuation_date="2022-12-31")
    with pytest.raises(br.InputError, match="cannot be halved"):
        smoothed_forecast(planted(monthly, (3, 6), draws=4).predict(horizon_months=12))
    with pytest.raises(br.InputError, match=r"shape \(3, 2\)"):
        expected_events(young, HAZARD, [6])
    with pytest.raises(br.InputError, match="read_claims"):
        hazard_estimates(book(), [6])


def test_the_smoother_leaves_five_sixteenths_of_the_roughness_of_a_first_jump():
    jump = np.array([9.0, 5, 5, 5, 5])
    assert br.papers.roughness(br.papers.smooth_by_doubling(jump)) == 5 / 16 * br.papers.roughness(jump)
