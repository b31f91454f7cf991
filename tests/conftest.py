import gc

import matplotlib
import pytest
from hypothesis import settings

import bayes_reserve as br
from tests.helpers import QUICK, book

gc.set_threshold(100_000)  # PyMC's many objects make each collection slow
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def claims():
    return br.read_claims(book(), valuation_date="2022-12-31")


@pytest.fixture(scope="session")
def fit(claims):
    return br.Model.load("marked-poisson").fit(claims, **QUICK)


@pytest.fixture(scope="session")
def reserve(fit):
    return fit.predict(random_seed=1)
