import numpy as np
import pytest

import bayes_reserve as br
from models import zhang_2019 as paper
from tests.development.plain import assert_same_density
from tests.helpers import QUICK, assert_same_likelihood, claim_histories, evaluate, open_claims, plant

MODEL = br.Model(development=br.development.WeibullHazards(), severity=br.severity.Unit())
DATA1 = br.papers.parameters("zhang-2019-data1")


def zhang(name, seed=1, **changes):
    values = br.papers.parameters(f"zhang-2019-{name}") | changes
    return br.Model.load("weibull-hazards").simulate(values, start="2014-01-01", end="2018-12-31", random_seed=seed)


def continuous_claims(rng, gamma, p, count):
    """Closing times in months, and whether a payment fell on the closing day, by the paper's own recipe."""
    paid, unpaid = ((rng.exponential(size=count) / gamma[i]) ** (1 / p[i]) for i in (1, 2))
    offset, end = rng.random(count), np.minimum(paid, unpaid)
    day = np.floor(offset + end * 30.4375)
    dawn = np.maximum(day - offset, 0) / 30.4375
    return day, (paid < unpaid) | (rng.poisson(gamma[0] * (end ** p[0] - dawn ** p[0])) > 0)


@pytest.mark.parametrize("name", ["data1", "data2"])
def test_each_days_probabilities_are_those_of_the_continuous_process(name):
    values = {k: np.array([v]) for k, v in br.papers.parameters(f"zhang-2019-{name}").items()}
    layout = MODEL._plan(br.read_claims(open_claims(1), valuation_date="2022-12-31")).lay_out().layouts["development"]
    table = MODEL.development._table(layout, values)[0]
    day, paid = continuous_claims(
        np.random.default_rng(0), values["weibull_gamma"][0], values["weibull_p"][0], 2_000_000
    )
    for age in (0, 1, 3, 4, 20):
        at_risk = (day >= age).sum()
        seen = np.array([((day == age) & paid).sum(), ((day == age) & ~paid).sum()])
        assert (np.abs(table[age, 2:] * at_risk - seen) < 4 * np.sqrt(seen)).all()


def test_the_collapsed_likelihood_is_that_of_each_claim_and_of_the_plain_file():
    """The plain file has no bands, and integrates the first ticks less finely: hence its tolerance."""
    claims = br.read_claims(
        zhang("data1", claims_per_year=12, weibull_gamma=[0.05, 0.02, 0.02], weibull_p=1.1), valuation_date="2018-12-31"
    )
    plan, found = evaluate(MODEL, claims, "development")
    histories, layout = list(claim_histories(claims)), plan.layouts["development"]

    def by_tick(values):
        table, total = MODEL.development._table(layout, {k: v[None] for k, v in values.items()})[0], 0
        for end, closed, paid in histories:
            for age in range(end + 1):
                outcome = (2 if age in paid else 3) if closed and age == end else int(age in paid)
                total += np.log(table[(layout.bands <= age).sum() - 1, outcome])
        return total

    assert_same_likelihood(found, by_tick)
    assert_same_density(MODEL, paper.weibull_model, claims, "development", {"development": 0.1})


def test_simulated_payments_have_the_closed_form_mean():
    fit = plant(
        MODEL,
        br.read_claims(open_claims(200), valuation_date="2022-12-31"),
        **{k: DATA1[k] for k in ("weibull_gamma", "weibull_p")},
    )
    t = np.linspace(30.5, 395.5, 5000)[:, None] / 30.4375
    cumulative = np.array(DATA1["weibull_gamma"]) * t ** np.array(DATA1["weibull_p"])
    still_open = np.exp(cumulative[0, 1:].sum() - cumulative[:, 1:].sum(1))
    expected = 200 * np.trapezoid(still_open, cumulative[:, :2].sum(1))
    # Two payments on one day count as one, which takes off about half a percent.
    assert float(fit.predict(horizon_months=12, random_seed=1).total().mean()) == pytest.approx(expected, rel=0.008)


def test_data1_settles_as_in_table_2():
    claims = zhang("data1").drop_duplicates("claim_id")
    years = ((claims.close_date - claims.report_date).dt.days / 365.25).fillna(99)
    shares = 100 * np.histogram(years, [0, 1, 2, 3, 4, 5, 100])[0] / len(claims)
    assert shares == pytest.approx([61.9, 15.6, 7.7, 4.5, 3, 7.3], abs=1)


def test_data2s_parameters_are_recovered_though_most_claims_settle_within_a_day():
    ledger = zhang("data2")
    assert ((ledger.close_date - ledger.report_date).dt.days <= 1).mean() > 0.5
    posterior = MODEL.fit(br.read_claims(ledger, valuation_date="2018-12-31"), **QUICK).idata["posterior"]
    for name in ("weibull_gamma", "weibull_p"):
        mean, sd, true = (
            posterior[name].mean(("chain", "draw")),
            posterior[name].std(("chain", "draw")),
            br.papers.parameters("zhang-2019-data2")[name],
        )
        assert (np.abs(mean - true) < 3.5 * sd).all() and (sd < 0.06 * mean).all()


def test_the_smoother_the_roughness_and_the_reserve_error():
    assert br.papers.smooth_by_doubling([8, 4, 4]) == pytest.approx([9, 7, 4.5, 3.5, 4, 4])
    assert br.papers.smooth_by_doubling([0.1, 9]) == pytest.approx([0, 0.2, 6.775, 11.225])
    assert br.papers.roughness([8, 4, 4, 4]) == 16
    fit = plant(
        MODEL,
        br.read_claims(open_claims(9), valuation_date="2022-12-31"),
        20,
        weibull_gamma=[0, 50, 0],
        weibull_p=[1] * 3,
    )
    reserve = fit.predict(random_seed=1)
    assert br.papers.reserve_error(reserve, 10)["mean"] == pytest.approx(-10)
    assert reserve.summary("event_type", part="event_count")["mean"].tolist() == [0, 9, 0]
