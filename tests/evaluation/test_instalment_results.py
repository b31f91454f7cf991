"""Table 2, the Q-Q plots and Corollary 3.6 of Klüppelberg and Severin (2001)."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import bayes_reserve as br
from bayes_reserve.evaluation.instalment_payout import instalment_payout
from bayes_reserve.evaluation.instalment_waits import instalment_quantiles, instalment_rates
from tests.helpers import assert_mean, claim_histories, coarsen, ledger, plant

MODEL = br.Model.load("instalment-hmm")
NO_ARRIVALS = br.Model(development=MODEL.development, severity=MODEL.severity)
TRUE = br.papers.parameters("klueppelberg-severin-2001") | {
    "no_instalment_probability": 0.2,
    "amount_sigma": [0.2, 0.5],
}
VALUES = {name: value for name, value in TRUE.items() if name.startswith(("wait", "amount", "instalment", "no_"))}
MONTH = 365.25 / 12


def rate(n, k):
    return (TRUE["wait_a"] + TRUE["wait_b"] * k + TRUE["wait_c"] * n) ** 2


def run_off(frame):
    return br.read_claims(frame, valuation_date=frame.close_date.max() + pd.offsets.MonthEnd(0))


@pytest.fixture(scope="module")
def frame():
    return MODEL.simulate(TRUE, start="1985-01-01", end="1985-12-31", random_seed=1)


@pytest.fixture(scope="module")
def few(frame):
    return frame[frame.claim_id.isin(frame.claim_id.unique()[::25])]


def test_the_rates_and_quantiles_are_those_that_made_the_book(frame):
    claims = run_off(frame)
    table = instalment_rates(claims).query("n <= 7").reset_index()
    errors = np.log(table.rate / rate(table.n, table.k)) * np.sqrt(table.waits)
    assert len(table) == 28 and stats.chi2.sf((errors**2).sum(), 28) > 0.001
    first = instalment_quantiles(claims).loc[1, 1]
    middle = first.iloc[len(first) // 4 : -len(first) // 10]
    assert middle.observed.to_numpy() == pytest.approx(middle.exponential.to_numpy(), rel=0.2)


def test_on_months_the_rate_maximises_the_likelihood_of_the_ticks(few):
    claims = run_off(coarsen(few, "M"))
    ages = np.array([paid for _, _, paid in claim_histories(claims) if len(paid) == 2])
    assert (ages[:, 0] == 0).any()
    gap = ages[:, 1] - ages[:, 0]
    for k, (low, high) in {1: (np.maximum(ages[:, 0] - 0.5, 0), ages[:, 0] + 0.5), 2: (gap - 1, gap)}.items():
        best = optimize.minimize_scalar(
            lambda r, low, high: -np.log(np.exp(-r * low) - np.exp(-r * high)).sum(), bounds=(0.01, 3), args=(low, high)
        )
        assert instalment_rates(claims).rate[2, k] * MONTH == pytest.approx(best.x, rel=1e-3)


def test_waits_that_are_all_alike_leave_the_diagonal():
    rows = [(i, "2020-01-01", "2020-01-02", "2020-03-01", "2020-02-01", 5.0) for i in range(50)]
    table = instalment_quantiles(br.read_claims(ledger(*rows), valuation_date="2020-12-31"))
    assert (table.observed == 30).all()
    assert table.exponential.to_numpy() == pytest.approx(stats.expon.ppf(np.arange(0.01, 1, 0.02), scale=30), rel=1e-3)


def test_a_recovery_is_no_instalment_and_an_open_claim_is_left_out_with_a_warning():
    payments = [("2020-01-02", 5.0), ("2020-01-12", 9.0), ("2020-02-01", -2.0)]
    rows = [(1, "2020-01-01", "2020-01-02", "2020-03-01", *payment) for payment in payments]
    rows.append((2, "2020-01-01", "2020-01-03", None, "2020-02-01", 5.0))
    with pytest.warns(br.ReserveWarning, match="1 of 2"):
        table = instalment_rates(br.read_claims(ledger(*rows), valuation_date="2020-12-31"))
    assert table.rate.to_dict() == {(2, 1): np.inf, (2, 2): pytest.approx(np.log(10 / 9))}


def test_the_waits_need_claims_with_closing_and_payment_dates(few):
    with pytest.raises(br.InputError, match="read_claims"):
        instalment_rates(few)
    for column, remedy in {"close_date": "closing dates", "payment_date": "payment_date"}.items():
        rows = few.drop_duplicates("claim_id").drop(columns=column)
        claims = br.read_claims(rows, valuation_date=few.close_date.max())
        with pytest.raises(br.InputError, match=remedy):
            instalment_quantiles(claims)


def test_the_payout_is_corollary_3_6(few):
    """In continuous time. Days allow one payment each, which holds the busiest claims back."""
    months, q, nil = [12, np.inf, 3], TRUE["instalment_q"], TRUE["no_instalment_probability"]
    shares = np.array([TRUE["amount_low_share"], 1 - TRUE["amount_low_share"]])
    laws = [stats.lognorm(s, scale=np.exp(mu)) for mu, s in zip(TRUE["amount_mu"], TRUE["amount_sigma"], strict=True)]
    size, square = (shares @ [law.moment(power) for law in laws] for power in (1, 2))
    table = instalment_payout(plant(NO_ARRIVALS, run_off(few), 2, **VALUES), months=months)
    for age in months:
        count = second = 0
        for n in range(1, 49):
            rates, alpha = rate(n, np.arange(1, n + 1)), (1 - nil) * q ** (n - 1) * (1 - q) / (1 - q**48)
            generator = np.diag(rates[:-1], 1) - np.diag(rates)
            paid_by = np.ones(n) if age == np.inf else 1 - linalg.expm(generator * age * MONTH)[0].cumsum()
            count += alpha * paid_by.sum()
            second += alpha * (square + 2 * np.arange(n) * size**2) @ paid_by
        expected = [count, count * size, np.sqrt(second - (count * size) ** 2)]
        assert table.loc[age].to_numpy() == pytest.approx(expected, rel=1e-9 if age == np.inf else 0.05)


def test_the_simulator_pays_what_the_corollary_says(frame, few):
    table = instalment_payout(plant(NO_ARRIVALS, run_off(few), 2, **VALUES), months=[90.5 / MONTH, 365.5 / MONTH])
    age = (frame.payment_date - frame.report_date).dt.days
    for days, (_, row) in zip([90, 365], table.iterrows(), strict=True):
        paid = frame.amount.where(age <= days, 0).groupby(frame.claim_id).sum()
        assert_mean(paid.to_numpy(), row["mean"])
        assert paid.std() == pytest.approx(row["sd"], rel=0.1)


def test_on_months_the_reports_own_month_counts_half(few):
    level = VALUES | {"instalment_q": 1e-12, "wait_a": 0.2, "wait_b": 0, "wait_c": 0}
    months = pd.Series([0.25, 0.5, 1.5, 2.2])
    fit = plant(NO_ARRIVALS, run_off(coarsen(few, "M")), 2, **level)
    expected = 0.8 * stats.expon.cdf(months * MONTH, scale=25)
    assert instalment_payout(fit, months=months).instalments.to_numpy() == pytest.approx(expected)
    # One payment a tick: by the end of the second tick, two instalments need one in each.
    fit = plant(NO_ARRIVALS, fit.claims, 2, **level | {"instalment_q": 0.5})
    half, whole = stats.expon.cdf([MONTH / 2, MONTH], scale=25)
    assert instalment_payout(fit, months=[1.5]).instalments.item() == pytest.approx(expected[2] + 0.4 * half * whole)
    for bad in (12, [], [0], [-np.inf], [np.nan], ["12"], [1e9]):
        with pytest.raises(br.InputError, match="months"):
            instalment_payout(fit, months=bad)
