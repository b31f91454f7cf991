from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc_extras.prior import Prior
from scipy import stats

import bayes_reserve as br
from bayes_reserve.arrays import geometric_edges
from bayes_reserve.arrivals import report_delays
from bayes_reserve.claims.history import History
from bayes_reserve.reserve.options import Options
from models import maciak_okhrin_pesta_2021 as paper
from tests.development.plain import assert_same_density
from tests.helpers import (
    QUICK,
    assert_gradient,
    assert_limit,
    assert_mean,
    claim_histories,
    ledger,
    plant,
    stated,
)

MODEL = br.Model.load("hawkes")
VALUES = br.papers.parameters("hawkes")
SLOW = Prior("LogNormal", mu=4.5, sigma=0.3)  # a half-life of months, to which a day is small
PAYMENTS = br.Model(development=MODEL.development, severity=br.severity.Unit())


def portfolio(end="2019-12-31", **changes):
    frame = MODEL.simulate(VALUES | changes, start="2019-01-01", end=end, random_seed=1)
    return br.read_claims(frame, valuation_date=end, reported_from="2019-01-01")


def payment_intensity(values, paid, ticks):
    """One claim's intensity in each tick, summed over all its earlier payments."""
    ages, kept = np.arange(ticks), 0.5 ** (1 / values["payment_half_life"])
    rate = values["payment_rate"] / 365.25 * np.exp(-values["payment_decay"] * ages / 365.25) * np.where(ages, 1, 0.5)
    return rate + sum(
        values["payment_branching"] * (1 - kept) * kept ** np.maximum(ages - u - 1, 0) * (ages > u) for u in paid
    )


def report_intensity(values, counts):
    t = np.arange(len(counts)) + 0.5
    waves = values["report_season"] @ np.array([np.cos(2 * np.pi * t / 365.25), np.sin(2 * np.pi * t / 365.25)])
    level = np.exp(values["report_level"] + values["report_trend"][0] * (2 * t / len(t) - 1) + waves)
    branching, kept, lag = values["report_branching"], 0.5 ** (1 / values["report_half_life"]), t[:, None] - t - 1
    return level * (1 - branching) + branching * (1 - kept) * (kept ** np.maximum(lag, 0) * (lag >= 0)) @ counts


def daily_reports(claims):
    history = History.of(claims)
    return np.bincount(history.report - history.records_start, minlength=history.last + 1 - history.records_start)


@pytest.mark.parametrize("closing_hazard", [0, 2])
def test_the_log_density_of_payments_and_closings_is_that_of_the_plain_file(closing_hazard):
    claims = portfolio(report_polynomial=[-1, 0], closing_hazard=closing_hazard, closing_pays=0.5, payment_half_life=60)
    cuts = PAYMENTS._plan(claims).lay_out().layouts["development"].intervals[1:]
    plain = replace(PAYMENTS, development=paper.Payments(closing_cuts_days=tuple(cuts.tolist())))
    tolerances = {"payments": 1e-6} | ({"closing": 1e-6} if closing_hazard else {})
    assert_same_density(PAYMENTS, plain, claims, "development", tolerances)
    assert_gradient(PAYMENTS, claims, "payments")


def test_the_likelihood_of_payments_tends_to_the_papers_with_its_sign_corrected():
    def continuous(values, claims):
        rate, decay, total = values["payment_rate"] / 365.25, values["payment_decay"] / 365.25, 0
        branching, fade = values["payment_branching"], np.log(2) / values["payment_half_life"]
        for ticks, _, paid in claim_histories(claims):
            u, end = np.array(paid) * claims._clock.days, (ticks + 0.5) * claims._clock.days
            total -= rate * (1 - np.exp(-decay * end)) / decay + branching * (1 - np.exp(-fade * (end - u))).sum()
            total += sum(
                np.log(rate * np.exp(-decay * t) + branching * fade * np.exp(-fade * (t - u[u < t])).sum()) for t in u
            )
        return total

    frame = portfolio(report_polynomial=[-1.5, 0], payment_half_life=90).to_frame()
    assert_limit(
        replace(PAYMENTS, priors={"payment_half_life": SLOW}),
        frame,
        "payments",
        continuous,
        valuation_date="2019-12-29",
    )


def test_the_log_density_of_reports_and_delays_is_that_of_the_plain_file(monkeypatch):
    """The tuned block's bands of delay are narrowed from 40% to 5%. They and the quadratures set the tolerance."""
    monkeypatch.setattr(report_delays, "geometric_edges", lambda stop, _: geometric_edges(stop, 1.05))
    claims = portfolio(report_polynomial=[3, 0])
    assert daily_reports(claims).max() > 25
    assert_same_density(MODEL, paper.model, claims, "arrivals", {"reports": 1e-6, "delays": 4})
    assert_gradient(MODEL, claims, "reports")


def test_the_plain_file_agrees_on_a_ledger_that_starts_at_an_accident_date(monkeypatch):
    monkeypatch.setattr(report_delays, "geometric_edges", lambda stop, _: geometric_edges(stop, 1.05))
    frame = portfolio(report_polynomial=[3, 0]).to_frame()
    claims = br.read_claims(frame[frame.accident_date >= "2019-02-01"], valuation_date="2019-12-31")
    assert MODEL._plan(claims).lay_out().layouts["arrivals"].first_accident is not None
    assert_same_density(MODEL, paper.model, claims, "arrivals", {"reports": 4})


def test_the_log_density_of_amounts_is_that_of_the_plain_file():
    assert_same_density(MODEL, paper.model, portfolio(report_polynomial=[-1, 0]), "severity", {"severity": 1e-6})


def test_the_likelihood_of_reports_tends_to_the_papers():
    frame = portfolio("2023-12-31", report_polynomial=[-3, 0], report_half_life=90).to_frame()
    days = np.arange(1820) + 0.5
    z = (frame.drop_duplicates("claim_id").report_date - np.datetime64("2019-01-07")).dt.days.to_numpy() + 0.5
    z = z[z > 0]

    def continuous(values, claims):
        branching, fade = values["report_branching"], np.log(2) / values["report_half_life"]
        baseline = report_intensity(values | {"report_half_life": 1}, np.zeros(1820))
        excited = [branching * fade * np.exp(-fade * (t - z[z < t])).sum() for t in z]
        return (
            np.log(np.interp(z, days, baseline) + excited).sum()
            - baseline.sum()
            - branching * (1 - np.exp(-fade * (1820 - z))).sum()
        )

    early = frame.assign(
        accident_date=np.datetime64("2018-01-01") + frame.claim_id.astype(int) * np.timedelta64(1, "D")
    )
    assert_limit(
        replace(MODEL, priors={"report_half_life": SLOW}),
        early,
        "reports",
        continuous,
        valuation_date="2023-12-31",
        reported_from="2019-01-07",
    )


def rescaling_p_value(counts, rate):
    """The gaps between rescaled events are exponential, and as short where the intensity is high as where it is low."""
    # Spread each tick's events uniformly over its share of the compensator.
    within = np.random.default_rng(0).random(counts.sum())
    gaps = np.diff(np.sort(np.repeat(np.cumsum(rate), counts) - np.repeat(rate, counts) * within))
    height = np.log(rate) - np.average(np.log(rate), weights=rate)
    scores = [(counts - rate) @ weight / np.sqrt(rate @ weight**2) for weight in (np.ones(len(rate)), height)]
    return min(stats.kstest(gaps, "expon").pvalue, *2 * stats.norm.sf(np.abs(scores)))


# With several reports a day, most gaps lie within a day, where they are made up, and any intensity passes.
BURSTS = {"report_polynomial": [-0.5, 0], "report_branching": 0.75, "report_half_life": 1.5}


@pytest.mark.parametrize("fault", [{}, {"report_branching": 0}, {"report_branching": 0.4}, {"report_half_life": 15}])
def test_time_rescaling_passes_simulated_reports_and_none_with_other_excitation(fault):
    claims = portfolio("2023-12-31", **BURSTS | fault)
    counts = daily_reports(claims)
    found = rescaling_p_value(counts, report_intensity(stated(MODEL, claims, VALUES | BURSTS), counts))
    assert found < 1e-4 if fault else found > 0.01


@pytest.mark.parametrize("fault", [{}, {"payment_branching": 0}, {"payment_half_life": 60}, {"payment_decay": 2}])
def test_time_rescaling_passes_simulated_payments_and_none_with_another_intensity(fault):
    histories = list(claim_histories(portfolio("2020-12-31", report_polynomial=[-0.3, 0], **fault)))
    rate = np.concatenate([payment_intensity(VALUES, paid, end + 1) for end, _, paid in histories])
    pays = np.concatenate([np.bincount(paid, minlength=end + 1) > 0 for end, _, paid in histories])
    # A paying tick holds a Poisson number of events, given that it holds one.
    hidden, shares = np.zeros(len(rate), int), np.random.default_rng(1).random(pays.sum())
    hidden[pays] = stats.poisson.isf(shares * (1 - np.exp(-rate[pays])), rate[pays])
    found = rescaling_p_value(hidden, rate)
    assert found < 1e-4 if fault else found > 0.01


def test_time_rescaling_passes_the_reports_that_pymc_draws():
    claims = portfolio("2023-12-31", **BURSTS)
    model, values = MODEL.build(claims), stated(MODEL, claims, VALUES | BURSTS)
    fixed = pm.do(model, {name: value for name, value in values.items() if name.startswith("report_")})
    counts = pm.draw(fixed["report_counts"], random_seed=1, mode="FAST_COMPILE").astype(int)
    assert rescaling_p_value(counts, report_intensity(values, counts)) > 0.01


def test_reports_match_the_volterra_mean_and_the_history_carries_over():
    claims = portfolio("2019-03-31")
    values = stated(MODEL, claims, VALUES | {"report_half_life": 30, "report_branching": 0.7})
    fit = plant(MODEL, claims, 2000, **values)
    mean = br.papers.mean_intensity(fit, draws=2)["mean"].to_numpy()[:90]
    assert mean == pytest.approx(report_intensity(values, mean))
    simulation = fit.simulation(Options(seed=1, horizon_months=1, upr=True))

    def reports(since, stop):
        simulation.since = since
        new = simulation.unreported(range(2000))
        return np.bincount(new["draw"][new["report"] < stop], minlength=2000)

    now = simulation.history.last + 1
    given_history = MODEL.arrivals._mean_reports(simulation.projection("arrivals", range(1)), now + 30)[0]
    assert given_history[:90] == pytest.approx(report_intensity(values, daily_reports(claims)))
    assert_mean(reports(now, now + 30), given_history[90:].sum())
    assert_mean(reports(now - 90, now), mean.sum())


def test_a_claims_payments_have_the_branching_mean_and_none_follow_its_closing():
    rows = [(i, "2022-01-01", "2022-01-02", None, "2022-12-31", 1.0) for i in range(500)]
    claims = br.read_claims(ledger(*rows), valuation_date="2022-12-31")
    values = {"payment_rate": 1, "payment_decay": 1, "payment_branching": 0.5, "payment_half_life": 200}
    assert_mean(
        plant(PAYMENTS, claims, **values).predict(random_seed=1).total(), 500 * (np.exp(-364 / 365.25) + 0.5) / 0.5, 6
    )
    closed = br.read_claims(
        ledger(*rows).assign(close_date="2022-12-31", payment_date="2022-12-30"), valuation_date="2022-12-31"
    )
    hazard = {"closing_hazard": lambda layouts: np.ones(len(layouts["development"].intervals)), "closing_pays": 0.5}
    assert plant(PAYMENTS, closed, 10, **values, **hazard).predict(random_seed=1).total().max() == 0


def test_old_payments_excite_less_and_closing_ends_the_payments():
    dates = ["2022-09-01", "2022-10-15", "2022-11-01"]
    rows = [(i, "2022-01-01", "2022-01-02", None, date, 1.0) for i in range(200) for date in dates]
    closed = (200, "2022-01-01", "2022-01-02", "2022-06-01", "2022-06-01", 1.0)
    claims = br.read_claims(ledger(*rows, closed), valuation_date="2022-12-31")
    values = {"payment_rate": 1, "payment_decay": 1, "payment_branching": 0.5, "payment_half_life": 60}
    hazard = {"closing_hazard": lambda layouts: np.full(len(layouts["development"].intervals), 2), "closing_pays": 0.2}
    paid = (np.array(dates, "datetime64[D]") - np.datetime64("2022-01-02")).astype(int)
    kept, echo, expected = 0.5 ** (1 / 60), 0.0, 0.2
    for day, given in enumerate(payment_intensity(values, paid, 4000)[364:], 1):
        chance = 1 - np.exp(-given - echo)
        expected += np.exp(-2 * day / 365.25) * chance
        echo = kept * echo + 0.5 * (1 - kept) * chance
    assert_mean(plant(PAYMENTS, claims, 500, **values, **hazard).predict(random_seed=1).total(), 200 * expected)


def test_the_msep_is_that_of_a_branching_process_with_an_uncertain_ratio():
    rows = [(i, "2022-01-01", "2022-01-02", None, "2022-12-31", 1.0) for i in range(100)]
    claims = br.read_claims(ledger(*rows), valuation_date="2022-12-31")
    fit = plant(PAYMENTS, claims, 4000, payment_rate=1, payment_decay=1, payment_branching=1, payment_half_life=400)
    ratios = np.array([0.1, 0.6])  # one for each chain
    posterior = fit.idata["posterior"]
    posterior["payment_branching"] = posterior["payment_branching"] * ratios[:, None]

    def moments(ratio):
        """A Poisson number of payments comes of the baseline and the last payment, and each starts a family."""
        first = 100 * (np.exp(-364 / 365.25) + ratio)
        return first / (1 - ratio), first / (1 - ratio) ** 3

    (means, variances), (plug_in, process) = moments(ratios), moments(ratios.mean())
    error = br.papers.msep(fit.predict(random_seed=1))
    assert error["plug_in"] == pytest.approx(plug_in, rel=0.015)
    assert error["process_variance"] == pytest.approx(process, rel=0.08)
    assert error["bias"] == pytest.approx(means.mean() - plug_in, rel=0.08)
    assert error["variance"] == pytest.approx(variances.mean() + means.var(), rel=0.05)
    assert error["msep"] == pytest.approx((variances + (means - plug_in) ** 2).mean(), rel=0.05)


def test_a_fit_gives_the_three_reserves_and_the_msep():
    claims = portfolio("2021-12-31", closing_hazard=1.0, closing_pays=0.3)
    fit = MODEL.fit(claims, **QUICK)
    for name in ("payment_rate", "payment_decay", "payment_branching", "payment_half_life", "report_branching"):
        draws = fit.idata["posterior"][name]
        assert abs(draws.mean() - VALUES[name]) < 3.5 * draws.std(), name
    reserve = fit.predict(horizon_months=12, upr=True, random_seed=1)
    assert reserve.total("upr").mean() > reserve.total("rbns").mean() > reserve.total("ibnr").mean() > 0
    error = br.papers.msep(reserve)
    assert error["msep"] == pytest.approx(float(((reserve.total() - error["plug_in"]) ** 2).mean()))
    assert error["bias"] ** 2 < 0.1 * error["variance"]


def test_a_mixed_model_fits(claims, reserve):
    mixed = br.Model(
        arrivals=MODEL.arrivals, development=br.development.PiecewiseHazards(), severity=br.severity.Gamma()
    )
    assert float(mixed.fit(claims, **QUICK).predict(random_seed=1).total().mean()) == pytest.approx(
        float(reserve.total().mean()), rel=0.15
    )


def test_the_plain_file_draws_no_accident_before_an_accident_start():
    frame = portfolio("2019-03-31").to_frame()
    claims = br.read_claims(frame[frame.accident_date >= "2019-02-01"], valuation_date="2019-03-31")
    model = br.Model(arrivals=paper.Reports(), severity=br.severity.Unit())
    values = {"report_level": 3, "report_trend": [0], "report_season": [0, 0], "report_branching": 0}
    values |= {"report_half_life": 1, "delay_location": np.log(60), "delay_spread": 1}
    values |= {"delay_location_timing": [0] * 5, "delay_spread_timing": [0] * 5, "nil_probability": 0}
    # Reports come at e³ a day, so the late ones of 59 days' accidents number e³ × ∫ P(W > w) dw over those days.
    expected = np.exp(3) * stats.lognorm(1, scale=60).sf(np.arange(59) + 0.5).sum()
    assert_mean(plant(model, claims, 20, **values).predict(random_seed=1).late_count(), expected)


def test_a_simulated_ledger_in_which_no_claim_closes_says_that_all_are_open():
    frame = br.Model.load("hawkes").simulate(random_seed=1)
    claims = br.read_claims(frame, valuation_date="2020-12-31", reported_from="2019-01-01")
    assert claims.n_open == claims.n_claims > 20 and not claims.audit.warnings
