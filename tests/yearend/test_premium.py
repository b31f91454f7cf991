"""The premium of the exposure table."""

import numpy as np
import pandas as pd
import pytest

import bayes_reserve as br
from bayes_reserve.claims.exposure import earned
from bayes_reserve.storage import read_fit, write_fit
from tests.helpers import open_claims, plant

YEARS = pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01"]).to_numpy()


def read(date="2022-12-31", **columns):
    exposure = pd.DataFrame({"year": [2022, 2020, 2021], "exposure": [30, 10, 20], **columns})
    return br.read_claims(open_claims(2), valuation_date=date, exposure=exposure, resolution="day")


def test_the_premium_is_earned_by_the_day_up_to_the_valuation_date():
    claims = read("2022-12-21", premium=[3650, 366, 730])
    assert earned(claims, "premium", YEARS) == pytest.approx([366, 730, 3550])
    fiscal = pd.to_datetime(["2019-07-01", "2020-07-01", "2021-07-01", "2022-07-01"]).to_numpy()
    assert earned(claims, "premium", fiscal) == pytest.approx([182, 184 + 362, 368 + 1810, 1740])
    assert earned(claims, "premium", YEARS, until=pd.Timestamp("2021-01-10")) == pytest.approx([366, 20, 0])
    assert earned(claims, "premium", YEARS, segment="glass") is None
    assert earned(read(), "premium", YEARS) is None


def test_the_earned_premium_is_chosen_and_a_written_one_is_not():
    claims = read(**{"Premium": [9, 9, 9], "Earned Premiums": ["$3,000.50", "$1.00", None]})
    np.testing.assert_allclose(earned(claims, "premium", YEARS), [1, np.nan, 3000.5])
    claims = read(written_premium=[3, 1, 2])
    assert earned(claims, "premium", YEARS) is None
    assert any("'written_premium'] is not taken" in note for note in claims.audit.assumptions)


@pytest.mark.parametrize("bad", ["soon", -5])
def test_a_bad_premium_is_named_and_does_not_stop_the_reading(bad):
    with pytest.warns(br.ReserveWarning, match=f"premium is left out.*'{bad}'"):
        assert earned(read(premium=[3, bad, 2]), "premium", YEARS) is None


def test_a_saved_fit_keeps_the_premium(tmp_path):
    claims = read(premium=[3, 1, 2])
    write_fit(tmp_path / "fit.nc", plant(br.Model.load("marked-poisson"), claims, 4, x=1).idata, claims, {})
    assert earned(read_fit(tmp_path / "fit.nc")[1], "premium", YEARS) == pytest.approx([1, 2, 3])
