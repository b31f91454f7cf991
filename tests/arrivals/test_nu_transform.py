import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.reserve.options import Options
from models import hrbacova_2023
from tests.helpers import QUICK, assert_mean, assert_same_likelihood, coarsen, evaluate, plant, stated
from tests.ibnr_papers import assert_same_posterior, log_densities

PAPER = br.Model.load("nu-transform")
FAMILIES = {
    "lognormal": lambda location, spread: stats.lognorm(spread, scale=np.exp(location)),
    "gamma": lambda location, spread: stats.gamma(spread**-2, scale=np.exp(location) * spread**2),
    "weibull": lambda location, spread: stats.weibull_min(1 / spread, scale=np.exp(location)),
}


@pytest.fixture(scope="module")
def claims():
    return br.read_claims(PAPER.simulate(random_seed=1), valuation_date="2018-12-31", reported_from="2017-01-01")


def planted(claims, model=PAPER, **changes):
    return plant(model, claims, 1000, **stated(model, claims, br.papers.parameters("hrbacova-2023") | changes))


def test_the_papers_figures(claims):
    fit = planted(claims)
    table = br.papers.accident_intensity(fit, period="year", draws=2)
    assert table.loc[["2017", "2018"], "mean"].tolist() == pytest.approx([1986.9, 2273.1], rel=0.005)
    assert table.loc[["2017", "2018"], "unreported"].tolist() == pytest.approx([17.25, 206.60], rel=0.005)
    assert table["unreported"].sum() == pytest.approx(237.76, rel=0.005)
    projection = fit.simulation(Options(seed=0)).projection("arrivals", range(1))
    assert PAPER.arrivals._mean_reports(projection, projection.history.last + 1).sum() == pytest.approx(
        4235.7, rel=0.005
    )
    reserve = fit.predict(random_seed=1)
    assert_mean(reserve.late_count(), 237.76)
    assert_mean(reserve.draws["ibnr"].sel(accident_period="2018").sum("payment_period"), 11.09e6)
    paid = claims.to_frame().query("accident_date >= '2018'").amount.sum()
    assert_mean(br.papers.subtraction_reserve(fit, random_seed=1)["2018"] + paid, 21.31e6 + 100_706_878)


def test_the_coefficients_come_back_on_the_papers_scale(claims):
    found = br.papers.report_coefficients(planted(claims))["mean"]
    assert found.tolist() == pytest.approx(hrbacova_2023.ESTIMATES["rho"], rel=1e-9)


def test_next_years_accidents_are_the_integral_of_the_transformed_intensity(claims):
    table = br.papers.accident_intensity(planted(claims), period="year", draws=2, horizon_months=12)
    t, delay, rho = np.arange(730, 6000) + 0.5, FAMILIES["lognormal"](2.427, 1.664), hrbacova_2023.ESTIMATES["rho"]
    rate = np.exp(rho @ np.array([t**0, t, t**2, np.cos(2 * np.pi * t / 365), np.sin(2 * np.pi * t / 365)]))
    expected = rate @ (delay.cdf(t - 730) - delay.cdf(t - 1095))
    assert table.loc["2019"].iloc[1:].tolist() == pytest.approx([365, 0, *[expected] * 4], rel=0.002)
    assert table.loc["2018", "mean"] == pytest.approx(2273.1, rel=0.005)


def test_free_frequencies_move_the_delays_season_in_the_likelihood_and_the_simulator(claims):
    block = br.arrivals.NuTransform(delay_trend=True, delay_season=True, delay_free_frequencies=True)
    model = br.Model(arrivals=block, severity=PAPER.severity)
    plan, found = evaluate(model, claims, "delays")
    history, edges = plan.history, plan.layouts["arrivals"].delay_edges
    month = history.report.astype("datetime64[D]").astype("datetime64[M]")
    t = (
        sum((month + np.timedelta64(i, "M")).astype("datetime64[D]").astype(int) for i in (0, 1)) / 2
        - history.records_start
    )
    band = np.searchsorted(edges, history.delay, side="right")

    def location(values):
        (trend, a, b), (f, g) = values["delay_location_timing"], values["delay_frequencies"]
        waves = a * np.cos(f * 2 * np.pi * t / 365.25) + b * np.sin(g * 2 * np.pi * t / 365.25)
        return values["delay_location"] + trend * (t - 365) / 365.25 + waves

    def slow(values):
        law, u = FAMILIES["lognormal"](location(values), values["delay_spread"]), np.arange(0.01, 1, 0.02)[:, None]
        return np.log((law.cdf(edges[band] - 1 + u) - law.cdf(edges[band - 1] - 1 + u)).mean(0)).sum()

    assert_same_likelihood(found, slow, 0.002 * np.ptp([logp for _, logp in found]))
    values = {"delay_location": 2.4, "delay_location_timing": [0.1, 0.3, -0.2], "delay_frequencies": [1.3, 0.8]}
    projection = planted(claims, model, **values).simulation(Options(seed=0)).projection("arrivals", range(1))
    assert block._delay.parameters(projection, history.report)[0][0] == pytest.approx(location(values))
    with pytest.raises(br.InputError, match="set delay_season"):
        br.arrivals.NuTransform(delay_free_frequencies=True)


def test_a_rising_trend_levels_off_past_the_window(claims):
    rising = planted(claims, report_polynomial=[1.5, 0, 1e-6])
    assert 200 < rising.predict(random_seed=1).late_count().mean() < 700


class BandedReports(hrbacova_2023.Reports):
    """The paper's file, knowing each delay only to its band."""

    edges: tuple = ()

    def log_chance(self, low, high, location, spread):
        edges, band = np.array(self.edges), np.searchsorted(self.edges, low, side="right")
        return super().log_chance(edges[band - 1], edges[band], location, spread)


@pytest.mark.parametrize(
    ("family", "trend", "period"),
    [("lognormal", False, "D"), ("lognormal", False, "W"), *((family, True, "D") for family in FAMILIES)],
)
def test_the_posterior_is_that_of_the_papers_file(claims, family, trend, period):
    date = "2017-03-31" if trend else "2018-12-28"  # a Friday, which cuts a week
    frame = claims.to_frame().query("report_date <= @date")
    few = br.read_claims(coarsen(frame, period), valuation_date=date, reported_from="2017-01-01")
    block = br.arrivals.NuTransform(delay=family, delay_trend=trend, delay_spread_trend=trend)
    model = br.Model(arrivals=block, severity=PAPER.severity)
    (plan, reports), (_, delays) = (evaluate(model, few, part) for part in ("reports", "delays"))
    points = [first | second for (first, _), (second, _) in zip(reports, delays, strict=True)]
    shipped = log_densities(model, few, "reports", "delays")

    def plain(block, **more):
        arrivals = block(delay=family, delay_trend=trend, **more)
        return log_densities(br.Model(arrivals=arrivals, severity=PAPER.severity), few, "arrivals")

    banded = plain(BandedReports, edges=tuple(plan.layouts["arrivals"].delay_edges.tolist()))
    assert_same_posterior([values | delays[0][0] for values in points], shipped, banded, 1e-6)
    if trend:
        assert_same_posterior(points, shipped, banded, 0.15)  # on the same bands, only the quadrature differs
    else:
        # The points are thousands of units of log-likelihood apart on this book. The shipped block's quadrature
        # moves that by under 0.2%, and its bands of delay, which are 40% wide, by under 2.5%.
        span = np.ptp([logp for _, logp in delays])
        assert_same_posterior(points, shipped, banded, 0.002 * span)
        assert_same_posterior(points, shipped, plain(hrbacova_2023.Reports), 0.025 * span)


def test_the_papers_file_gives_the_papers_figures(claims):
    fit = plant(hrbacova_2023.model, claims, 200, **hrbacova_2023.ESTIMATES, nil_probability=0)
    reserve = fit.predict(random_seed=1)
    assert_mean(reserve.late_count(), 237.76)
    assert_mean(reserve.draws["ibnr"].sel(accident_period="2018").sum("payment_period"), 11.09e6)


@pytest.mark.parametrize("family", FAMILIES)
def test_at_a_steady_rate_the_unreported_count_is_rate_times_mean_delay(claims, family):
    model = br.Model(arrivals=br.arrivals.NuTransform(delay=family), severity=PAPER.severity)
    fit = planted(claims, model, report_polynomial=[np.log(5), 0, 0], report_season=0, delay_spread=0.8)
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
    assert test["corrected_degrees_of_freedom"] == 20
    assert test["corrected_p_value"] == pytest.approx(stats.chi2.sf(test["statistic"], 20))
    assert test["posterior_predictive_p_value"] == pytest.approx(test["p_value"], abs=0.25)
    assert br.papers.chi_square_test(planted(claims, report_season=[0.3, 0]))["p_value"] < 1e-6
    ranking = az.compare({name: fit.compute_log_likelihood() for name, fit in fits.items()}, var_name="amounts")
    assert ranking.index[0] == "Lognormal"
