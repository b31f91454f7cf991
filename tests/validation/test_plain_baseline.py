"""marked-poisson's collapsed likelihood against the term for each claim and event that the benchmark times."""

import pytest

from tests.benchmarks.plain import efficiency
from tests.books import END, make_book


def test_the_two_posteriors_agree():
    comparison = efficiency(make_book(), str(END))["comparison"]  # it fails if the means differ
    assert comparison["median ratio of sds"] == pytest.approx(1, abs=0.05)
