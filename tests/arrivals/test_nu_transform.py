import arviz as az
import numpy as np
import pytest
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.reserve.options import Options
from tests.helpers import QUICK, assert_mean, assert_same_likelihood, evaluate, plant, stated

PAPER = br.Model.load("nu-transform")
FAMILIES = {
    "lognormal": lambda location, spread: stats.lognorm(spread, scale=np.exp(location)),
    "gamma": lambda location, spread: stats.gamma(spread**-2, scale=np.exp(location) * spread**2),
    "weibull": lambda location, spread: stats.weibull_min(1 / spread, scale=np.exp(location)),
}


@pytest.fixture(scope="module")
def claims():
    return br.read_claims(PAPER.simulate(random_seed=1), valuation_date="2018-12-31", reported_from="2017-01-01")


def stated_simulation(claims, model=PAPER, **changes):
    return plant(model, claims, 1000, **stated(model, claims, br.papers.parameters("hrbacova-2023") | changes))


def test_the_papers_figures(claims):
    fit = stated_simulation(claims)
    table = br.papers.accident_intensity(fit, period="year", draws=2)
    assert table.loc[["2017", "2018"], "mean"].tolist() == pytest.approx([1986.9, 2273.1], rel=0.005)
    assert table.loc[["2017", "2018"], "unreported"].tolist() == pytest.approx([17.25, 206.60], rel=0.005)
    assert table["unreported"].sum() == pytest.approx(237.76, rel=0.005)
    projection = fit._simulation(Options(seed=0)).projection("arrivals", range(1))
    assert PAPER.arrivals._mean_reports(projection, projection.history.last + 1).sum() == pytest.approx(
        4235.7, rel=0.005
    )
    reserve = fit.predict(random_seed=1)
    assert_mean(reserve.late_count(), 237.76)
    assert_mean(reserve.draws["ibnr"].sel(accident_period="2018").sum("payment_period"), 11.09e6)
    paid = claims.to_frame().query("accident_date >= '2018'").amount.sum()
    assert_mean(br.papers.subtraction_reserve(fit, random_seed=1)["2018"] + paid, 21.31e6 + 100_706_878)


def test_a_rising_trend_levels_off_past_the_window(claims):
    rising = stated_simulation(claims, report_polynomial=[1.5, 0, 1e-6])
    assert 200 < rising.predict(random_seed=1).late_count().mean() < 700


def test_the_likelihood_of_reports_is_formula_2_2(claims):
    _, found = evaluate(PAPER, claims, "reports")
    times = (claims._claims.report_date - np.datetime64("2017-01-01")).dt.days.to_numpy()

    def slow(values):
        def rate(t):
            trend = np.polynomial.Legendre([values["report_level"], *values["report_trend"]], domain=[0, 730])
            return np.exp(
                trend(t) + values["report_season"] @ [np.cos(t * 2 * np.pi / 365.25), np.sin(t * 2 * np.pi / 365.25)]
            )

        return np.log(rate(times + 0.5)).sum() - integrate.quad(rate, 0, 730)[0]

    assert_same_likelihood(found, slow, 0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_of_delays_integrates_each_claim_over_its_day(claims, family):
    block = br.arrivals.NuTransform(delay=family, delay_trend=True, delay_spread_trend=True)
    few = claims.as_of("2017-03-31")
    plan, found = evaluate(br.Model(arrivals=block, severity=PAPER.severity), few, "delays")
    edges, history = plan.layouts["arrivals"].delay_edges, plan.history
    years = (np.array([15.5, 45, 74.5]) - 45)[few._claims.report_date.dt.month - 1] / 365.25
    within = (np.arange(400) + 0.5) / 400

    def slow(values):
        total = 0
        for delay, year in zip(history.delay, years, strict=True):
            location = values["delay_location"] + values["delay_location_timing"][0] * year
            law = FAMILIES[family](location, values["delay_spread"] * np.exp(values["delay_spread_timing"][0] * year))
            low, high = edges[edges <= delay].max(), edges[edges > delay].min()
            total += np.log((law.sf(low - 1 + within) - law.sf(high - 1 + within)).mean())
        return total

    assert_same_likelihood(found, slow, 0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_at_a_steady_rate_the_unreported_count_is_rate_times_mean_delay(claims, family):
    model = br.Model(arrivals=br.arrivals.NuTransform(delay=family), severity=PAPER.severity)
    fit = stated_simulation(claims, model, report_polynomial=[np.log(5), 0, 0], report_season=0, delay_spread=0.8)
    assert_mean(fit.predict(max_age_years=5, random_seed=1).late_count(), 5 * FAMILIES[family](2.427, 0.8).mean())


def test_a_fit_recovers_the_delay_passes_its_test_and_prefers_the_true_amounts(claims):
    fits = {
        name: br.Model(arrivals=PAPER.arrivals, severity=getattr(br.severity, name)()).fit(claims, **QUICK)
        for name in ("Lognormal", "Gamma", "Pareto")
    }
    posterior = fits["Lognormal"].idata["posterior"].mean()
    assert [posterior["delay_location"], posterior["delay_spread"]] == pytest.approx([2.427, 1.664], abs=0.08)
    test = br.papers.chi_square_test(fits["Lognormal"], random_seed=1)
    assert test["degrees_of_freedom"] == 19 and 0.01 < test["p_value"] < 0.99
    assert test["posterior_predictive_p_value"] == pytest.approx(test["p_value"], abs=0.25)
    assert br.papers.chi_square_test(stated_simulation(claims, report_season=[0.3, 0]))["p_value"] < 1e-6
    ranking = az.compare({name: fit.compute_log_likelihood() for name, fit in fits.items()}, var_name="amounts")
    assert ranking.index[0] == "Lognormal"
