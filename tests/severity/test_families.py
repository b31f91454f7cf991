import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_reserve as br
from bayes_reserve.arrays import geometric_edges
from models import hrbacova_2023, marko_2018
from tests.helpers import assert_mean, assert_same_likelihood, book, evaluate, plant
from tests.ibnr_papers import assert_same_posterior, log_densities


class Mixture:
    def __init__(self, values):
        self.shares = np.array([values["amount_low_share"], 1 - values["amount_low_share"]])
        self.laws = stats.lognorm(np.array(values["amount_sigma"])[:, None], scale=np.exp(values["amount_mu"])[:, None])

    def cdf(self, x):
        return self.shares @ self.laws.cdf(x)

    def logpdf(self, x):
        return np.log(self.shares @ self.laws.pdf(x))

    def mean(self):
        return (self.shares @ self.laws.mean()).item()


LAWS = {
    "LognormalMixture": Mixture,
    "Lognormal": lambda v: stats.lognorm(v["amount_sigma"], scale=np.exp(v["amount_mu"])),
    "Gamma": lambda v: stats.gamma(v["amount_shape"], scale=v["amount_mean"] / v["amount_shape"]),
    "Pareto": lambda v: stats.lomax(1 / v["amount_tail_index"], scale=v["amount_scale"] / v["amount_tail_index"]),
}
PLANTED = [
    ("LognormalMixture", {"amount_low_share": 0.2, "amount_mu": [1, 3], "amount_sigma": [0.2, 0.8]}),
    ("Lognormal", {"amount_mu": 2, "amount_sigma": 0.7}),
    ("Gamma", {"amount_mean": 9, "amount_shape": 0.4}),
    ("Gamma", {"amount_mean": 9, "amount_shape": 3}),
    ("Pareto", {"amount_scale": 5, "amount_tail_index": 0.2}),
]
ARRIVALS = {"claims_per_year": 20_000, "delay_median": 10, "delay_sigma": 1}


class BandedAmounts(marko_2018.Amounts):
    """The paper's file, with each delay moved to the middle of its band."""

    def powers(self, delay_ticks):
        edges = geometric_edges(delay_ticks.max() + 1, 1.08)
        band = np.searchsorted(edges, delay_ticks, side="right")
        return super().powers((edges[band - 1] + edges[band] - 1) / 2)


@pytest.mark.parametrize(
    ("shipped", "paper", "tolerance"),
    [
        (br.severity.Lognormal(), hrbacova_2023.Amounts(), 1e-6),
        (br.severity.Gamma(), hrbacova_2023.Amounts(family="gamma"), 1e-6),
        (br.severity.Pareto(), hrbacova_2023.Amounts(family="pareto"), 0.5),  # amounts in bins 5% wide
        (br.severity.Lognormal(by_delay=True), BandedAmounts(), 1e-6),
        (br.severity.Lognormal(by_delay=True), marko_2018.Amounts(), 1.5),  # delays in bands 8% wide
    ],
)
def test_the_posterior_is_that_of_the_papers_file(claims, shipped, paper, tolerance):
    models = [br.Model(arrivals=br.arrivals.Poisson(), severity=block) for block in (shipped, paper)]
    points = [values for values, _ in evaluate(models[0], claims, "severity")[1]]
    assert_same_posterior(points, *(log_densities(model, claims, "severity") for model in models), tolerance)


@pytest.mark.parametrize("name", LAWS)
def test_the_bins_and_the_pointwise_likelihood_follow_the_law(claims, name):
    model = br.Model(development=br.development.PiecewiseHazards(), severity=getattr(br.severity, name)())
    plan, found = evaluate(model, claims, "severity")
    amounts = claims.to_frame().amount.dropna().to_numpy()
    if hasattr(plan.layouts["severity"], "edges"):
        edges = plan.layouts["severity"].edges
        high = np.searchsorted(edges, amounts)
        assert_same_likelihood(
            found, lambda v: np.log(LAWS[name](v).cdf(edges[high]) - LAWS[name](v).cdf(edges[high - 1])).sum()
        )
    if name == "LognormalMixture":
        assert_same_likelihood(found, lambda v: LAWS[name](v).logpdf(amounts).sum(), 0.5)

    values = found[0][0]
    fit = plant(model, claims, 2, **values, hazard=lambda layouts: np.ones((3, len(layouts["development"].intervals))))
    assert fit.compute_log_likelihood()["log_likelihood"]["amounts"][0, 0].to_numpy() == pytest.approx(
        LAWS[name](values).logpdf(amounts)
    )


@pytest.mark.parametrize(("name", "values"), PLANTED)
def test_simulated_amounts_follow_their_law(name, values):
    model = br.Model(arrivals=br.arrivals.Poisson(), severity=getattr(br.severity, name)())
    amounts = model.simulate(ARRIVALS | values, start="2020-01-01", end="2020-12-31", random_seed=1).amount
    assert stats.kstest(amounts, LAWS[name](values).cdf).pvalue > 0.001
    assert_mean(amounts.to_numpy(), LAWS[name](values).mean())


def test_the_gamma_statistics_that_pymc_draws_follow_their_law(claims):
    model = br.Model(arrivals=br.arrivals.Poisson(), severity=br.severity.Gamma()).build(claims)
    fixed = pm.do(model, {"amount_mean": 9.0, "amount_shape": 3.0})
    means, mean_logs = pm.draw(fixed["amount_statistics"], 50, random_seed=1, mode="FAST_COMPILE").T
    assert_mean(means, 9)
    assert_mean(mean_logs, stats.gamma(3, scale=3).expect(np.log))


def test_lognormal_amounts_by_delay_and_report_date():
    claims = br.read_claims(
        book(delay_median=3, delay_sigma=0.4), valuation_date="2022-12-31", reported_from="2020-01-01"
    )
    severity = br.severity.Lognormal(by_delay=True, trend=True, seasons=[365.25])
    plan, found = evaluate(
        br.Model(development=br.development.PiecewiseHazards(), severity=severity), claims, "severity"
    )
    rows = claims.to_frame().dropna(subset="amount")
    x = np.log1p((rows.report_date - rows.accident_date).dt.days)
    x -= x.mean()
    origin = np.datetime64(plan.layouts["severity"].origin, "D")
    days = (rows.report_date - origin).dt.days - rows.report_date.dt.day + 1 + rows.report_date.dt.days_in_month / 2
    timing = np.column_stack([days / 365.25, np.cos(2 * np.pi * days / 365.25), np.sin(2 * np.pi * days / 365.25)])
    timing[:, 0] -= (np.datetime64("2023-01-01") - origin).astype(int) / 365.25 / 2

    def slow(v):
        mu = v["amount_mu"] + v["amount_delay"][0] * x + v["amount_delay"][1] * x**2 + timing @ v["amount_mu_timing"]
        return stats.lognorm.logpdf(
            rows.amount, v["amount_sigma"] * np.exp(timing @ v["amount_sigma_timing"]), scale=np.exp(mu)
        ).sum()

    assert_same_likelihood(found, slow)
