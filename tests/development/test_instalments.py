import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bayes_reserve as br
from bayes_reserve.blocks.declaring import bound
from bayes_reserve.development.instalment_kernels import filtered
from bayes_reserve.development.instalment_likelihood import log_likelihood
from bayes_reserve.severity.mixture import _best_start
from models import klueppelberg_severin_2001 as paper
from tests.development.plain import assert_same_density
from tests.helpers import (
    QUICK,
    assert_gradient,
    assert_limit,
    assert_mean,
    claim_histories,
    coarsen,
    evaluate,
    ledger,
    plant,
)

MODEL = br.Model.load("instalment-hmm")
PAPER = br.papers.parameters("klueppelberg-severin-2001")
LAGGED = {"no_instalment_probability": 0.2, "closing_at_once": [0.3, 0.5], "closing_rate": [6, 9]}
FITTED = {name: value for name, value in PAPER.items() if name.startswith(("wait", "amount", "instalment"))}


def portfolio(closing, **changes):
    frame = MODEL.simulate(PAPER | changes, start="1985-01-01", end="1985-12-31", random_seed=1)
    return frame if closing else frame.drop(columns="close_date")


def formula_5_25(values, end, paid):
    """In continuous time, with its index corrected."""
    q, k, n = values["instalment_q"], len(paid), np.arange(max(len(paid), 1), 49)
    rate = (values["wait_a"] + values["wait_b"] * np.arange(1, k + 2)[:, None] + values["wait_c"] * n) ** 2
    waits = np.diff([0, *paid, end])
    terms = rate[:k].prod(0) * np.exp(-waits[:k] @ rate[:k] - (n > k) * rate[k] * waits[k])
    nil = values["no_instalment_probability"]
    return nil * (k == 0) + (1 - nil) * (1 - q) / (1 - q**48) * q ** (n - 1) @ terms


@pytest.mark.parametrize(("closing", "period"), [(False, "D"), (True, "D"), (True, "W")])
def test_the_log_density_and_the_filter_are_those_of_the_plain_file(closing, period):
    frame = coarsen(portfolio(closing, claims_per_year=150, **LAGGED), period)
    claims = br.read_claims(frame, valuation_date="1985-12-31")
    assert_same_density(MODEL, paper.model, claims, "development", {"development": 1e-6})
    assert_gradient(MODEL, claims, "development")

    values, plan = evaluate(MODEL, claims, "development", 1)[1][0][0], paper.model._plan(claims).lay_out()
    history, pay = plan.history, plan.history.payments
    block = bound(plan.development, br.Window._of(history), plan.layouts["development"].constants)
    end = np.where(history.is_closed, history.close + 1, history.now)
    logs = block.log_joint(values, paper.past_of(history.report, pay.claim, pay.tick, end, history.is_closed), np)
    table = br.papers.instalment_distribution(plant(MODEL, claims, 2, **values))
    assert table.to_numpy() == pytest.approx(special.softmax(logs, axis=1), abs=1e-9)


def test_the_amounts_log_density_is_that_of_the_plain_file():
    """The tuned block counts amounts in bins 5% wide: hence a tolerance of 1% of the range between the points."""
    claims = br.read_claims(portfolio(False, claims_per_year=150), valuation_date="1985-12-31")
    assert_same_density(MODEL, paper.model, claims, "severity", {"severity": 1.0})


@given(corners=st.lists(st.floats(0.005, 3), min_size=3, max_size=3), q=st.floats(0.01, 0.99), seed=st.integers(0, 999))
def test_open_claims_weighed_in_blocks_match_those_weighed_in_logarithms(corners, q, seed):
    """Long waits at high rates drive the blocks' products to their floor and their ceiling."""
    rng = np.random.default_rng(seed)
    count = rng.choice([0, 1, 2, 47, 48], 400)
    waits, idle = rng.exponential(40, 400) * count, rng.exponential(500, 400)
    rows = np.column_stack(
        [count, 0 * count, waits, waits * (count + 1) / 2, waits * (count + 1) ** 2 / 3, idle, 0 * count]
    )
    plane = np.linalg.solve([[1, 1, 1], [1, 1, 48], [1, 48, 48]], corners)
    theta, settings = np.array([q, *plane, 0.1, 0.3, 0.5, 0.4, 0.2]), np.array([48, 1])
    value, gradient = log_likelihood(theta, rows, settings)
    assert value[0] == pytest.approx(filtered(theta, rows, 48, True)[0].sum(), rel=1e-9)
    assert gradient == pytest.approx(
        sum(log_likelihood(theta, row[None], settings)[1] for row in rows), rel=1e-6, abs=1e-6
    )


def test_rounding_gives_no_gain_to_a_plane_that_is_steep_where_no_claim_lies():
    rows = np.tile([1.0, 0, 700, 700, 700, 0, 1], (1000, 1))

    def value(far_corner):
        plane = np.linalg.solve([[1, 1, 1], [1, 1, 48], [1, 48, 48]], [0.04, 0.04, far_corner])
        return log_likelihood(np.array([0.01, *plane, 0.1, 0.3, 0.5, 0.4, 0.2]), rows, np.array([48, 1]))[0][0]

    assert value(1e3) == pytest.approx(value(0.04), abs=1e-3)
    assert max(value(far_corner) for far_corner in np.geomspace(1e3, 1e100, 200)) < value(0.04) + 0.1


def test_the_likelihood_tends_to_formula_5_25():
    def continuous(values, claims):
        days = claims._clock.days
        return sum(
            np.log(formula_5_25(values, (end + 0.5) * days, np.array(paid) * days))
            for end, _, paid in claim_histories(claims)
        )

    assert_limit(
        MODEL,
        portfolio(False, claims_per_year=100, wait_c=0.011),
        "development",
        continuous,
        valuation_date="1985-12-29",
    )


@pytest.mark.parametrize(("closing", "horizon"), [(False, 12), (True, 3), (True, None)])
def test_the_simulator_matches_theorem_3_5(closing, horizon):
    claims = br.read_claims(portfolio(closing, claims_per_year=200, **LAGGED), valuation_date="1985-12-31")
    model = br.Model(development=MODEL.development, severity=MODEL.severity)
    fit = plant(model, claims, 4000, **FITTED | LAGGED | {"amount_sigma": [0.2, 0.5]})
    closed_form = br.papers.instalment_moments(fit, horizon_months=horizon, draws=2).iloc[0]
    total = fit.predict(horizon_months=horizon, random_seed=1).total()
    assert_mean(total, closed_form["mean"])
    assert float(total.var()) == pytest.approx(closed_form["variance"], rel=0.1)


def test_simulated_claims_pay_in_half_their_first_day_and_close_as_stated():
    frame = portfolio(True, claims_per_year=20_000, instalment_q=0.01, wait_a=1, wait_b=0, wait_c=0, **LAGGED)
    claims = frame.groupby("claim_id").agg(
        report=("report_date", "first"),
        first=("payment_date", "min"),
        last=("payment_date", "max"),
        close=("close_date", "first"),
    )
    paid = claims["last"].notna()
    assert_mean((claims["first"] == claims.report)[paid].to_numpy(), -np.expm1(-0.5))
    lag = (claims.close - claims["last"].fillna(claims.report)).dt.days
    for lags, at_once, rate in zip(
        (lag[~paid], lag[paid]), LAGGED["closing_at_once"], LAGGED["closing_rate"], strict=True
    ):
        assert_mean((lags == 0).to_numpy(), at_once)
        assert_mean(lags[lags > 0].to_numpy(), -1 / np.expm1(-rate / 365.25))


def test_the_amounts_start_at_the_better_of_two_modes():
    """Of three clusters, the far one deserves its own component, but EM from a low share gives it to the first."""
    cluster = special.ndtri(np.arange(0.005, 1, 0.01)) / 5
    share, centres, _ = _best_start(np.concatenate([cluster, cluster + 4, cluster + 10]))
    assert [share, *centres] == pytest.approx([2 / 3, 2, 10], abs=0.05)


def test_the_nine_parameters_are_recovered_and_the_second_year_is_covered():
    frame = portfolio(closing=False)
    assert frame.claim_id.nunique() == pytest.approx(5681, abs=230)
    assert (frame.payment_date < "1986").sum() == pytest.approx(13_400, rel=0.05)
    fit = MODEL.fit(br.read_claims(frame, valuation_date="1985-12-31"), **QUICK)
    for name, true in FITTED.items():
        draws = fit.idata["posterior"][name]
        assert (np.abs(draws.mean(("chain", "draw")) - true) < 3.5 * draws.std(("chain", "draw"))).all(), name
    total = fit.predict(horizon_months=12, random_seed=1).total()
    assert total.quantile(0.025) < frame.amount[frame.payment_date.dt.year == 1986].sum() < total.quantile(0.975)


def test_a_claim_may_have_more_instalments_than_the_papers_48():
    weekly = np.datetime64("2020-01-07") + 7 * np.arange(70).astype("timedelta64[D]")
    claims = br.read_claims(
        ledger(*((1, "2020-01-01", "2020-01-02", None, day, 5.0) for day in weekly)), valuation_date="2021-05-04"
    )
    fit = plant(MODEL, claims, 2, **FITTED | {"wait_a": 0.38, "wait_b": 0, "wait_c": 0}, no_instalment_probability=0.1)
    assert br.papers.instalment_distribution(fit).loc["1", 71:].sum() == pytest.approx(0.7642, abs=0.001)
    with pytest.raises(br.InputError, match="70 payments"):
        br.Model(development=br.development.InstalmentHMM(max_instalments=48), severity=MODEL.severity).build(claims)


def test_the_kernel_can_first_be_compiled_inside_fast_math(tmp_path):
    """As in a user's first fit. A failure aborts the interpreter, so this runs in a process of its own."""
    program = (
        "import numba, numpy as np; from bayes_reserve.development.instalment_kernels import tables; "
        "call = numba.njit(fastmath=True)(lambda theta, most: tables(theta, most, 2)); "
        "print(np.exp(call(np.full(5, 0.5), 2)[0, 0]).round(4).tolist())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "[0.5, 0.3333, 0.1667]", done.stderr
