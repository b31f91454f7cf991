"""The ultimates under every shipped model."""

import pytest

from bayes_reserve.catalogue import model_names
from tests.test_stored_models import opened
from tests.yearend.test_ultimates import assert_adds_up


@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
@pytest.mark.parametrize("name", ["fit-format-3", *(f"models/{name}" for name in model_names())])
def test_the_columns_add_up_to_the_book(name, tmp_path):
    assert_adds_up(opened(name, tmp_path).predict(random_seed=1, year_end=3))
