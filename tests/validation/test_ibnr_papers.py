"""The files of Hrbáčová (2023) and Marko (2018) as a user runs them, on a few thousand claims."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from models import hrbacova_2023, marko_2018

EXPOSURE = pd.DataFrame({"year": [2014, 2015, 2016], "exposure": [1.0, 1.1, 1.0]})


@pytest.fixture(scope="module")
def books():
    reports = br.Model.load("nu-transform").simulate(random_seed=1)
    values = br.papers.parameters("marko-2018") | {"claims_per_year": 1000}
    accidents = br.Model.load("truncation").simulate(values, start="2014-01-01", end="2016-12-31", random_seed=1)
    return {
        "reports": br.read_claims(reports, valuation_date="2018-12-31", reported_from="2017-01-01"),
        "accidents": br.read_claims(accidents, valuation_date="2016-12-31"),
        "exposure": br.read_claims(accidents, valuation_date="2016-12-31", exposure=EXPOSURE),
    }


@pytest.mark.parametrize(
    ("block", "book"),
    [
        (hrbacova_2023.Reports(), "reports"),
        (hrbacova_2023.Reports(delay="weibull", delay_trend=True), "reports"),
        *((hrbacova_2023.Amounts(family=family), "reports") for family in ("lognormal", "gamma", "pareto")),
        (marko_2018.Accidents(), "exposure"),
        (marko_2018.Accidents(known_G=False), "accidents"),
        (marko_2018.Amounts(), "accidents"),
    ],
)
def test_each_block_draws_what_it_declares(books, block, book):
    assert br.check_block(block, books[book], replicates=10, random_seed=1)["agrees"].all()


def test_gamma_delays_are_drawn_as_declared(books):
    # With every parameter stated there is no search for the mode, which is slow for the gamma's shape.
    values = {"report_level": 1.7, "report_trend": 0, "report_season": 0, "delay_location": 3.5, "delay_spread": 1.4}
    block = hrbacova_2023.Reports(delay="gamma")
    assert br.check_block(block, books["reports"], parameters=values, replicates=10, random_seed=1)["agrees"].all()


@pytest.mark.parametrize(
    ("shipped", "plain", "book"),
    [
        ("nu-transform", hrbacova_2023.model, "reports"),
        ("truncation", marko_2018.model, "accidents"),
        ("truncation-nonparametric", marko_2018.model_with_unknown_G, "accidents"),
    ],
    ids=["nu-transform", "truncation", "truncation-nonparametric"],
)
def test_each_file_converges_and_gives_the_shipped_reserve(books, shipped, plain, book, tmp_path):
    theirs, ours = (m.fit(books[book], random_seed=1, progressbar=False) for m in (br.Model.load(shipped), plain))
    assert ours.diagnostics["max_r_hat"] < 1.01 and ours.diagnostics["divergences"] <= 4
    ours.save(tmp_path / "fit.nc")
    # Marko's file has its own prior for delays longer than those seen, so only the near future need agree.
    reach = {"max_age_years": 10} if shipped == "nu-transform" else {"horizon_months": 12}
    fits = theirs, br.load_fit(tmp_path / "fit.nc")
    expected, found = (np.ravel(fit.predict(**reach, random_seed=1).total()) for fit in fits)
    assert abs(found.mean() - expected.mean()) < 0.15 * expected.std()
    assert found.std() == pytest.approx(expected.std(), rel=0.1)
