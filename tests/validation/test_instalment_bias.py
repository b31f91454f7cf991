"""Why `wait_a` runs high on books without nil claims: the bound on their share, and no fault of the likelihood."""

import numpy as np
import pytest

import bayes_reserve as br
from bayes_reserve.claims.history import History
from bayes_reserve.development.instalment_likelihood import log_likelihood
from bayes_reserve.development.instalments import SCALARS, statistics

MODEL = br.Model.load("instalment-hmm")
BOOKS = 100


def mode(rows, true, free):
    """The mode in the first ``free`` parameters and its covariance, by Newton's method from the truth."""

    def score(values):
        return log_likelihood(np.r_[values, true[free:], [0.5] * 4], rows, np.array([48, 0]))[1][:free]

    values = true[:free]
    for _ in range(8):
        slope = score(values)
        covariance = np.linalg.inv([(slope - score(values + step)) / 1e-7 for step in 1e-7 * np.eye(free)])
        values = values + covariance @ slope
    assert (np.abs(covariance @ slope) < 0.01 * np.sqrt(np.diag(covariance))).all()
    return values, covariance


@pytest.mark.parametrize(("nil", "free"), [(1e-12, 4), (0.1, 5)], ids=["the paper's model", "with nil claims"])
def test_the_mode_is_unbiased_where_the_nil_share_is_known_or_off_its_bound(nil, free):
    values = br.papers.parameters("klueppelberg-severin-2001") | {"no_instalment_probability": nil}
    true, errors = np.array([values[name] for name in SCALARS]), []
    for seed in range(1, BOOKS + 1):
        frame = MODEL.simulate(values, start="1985-01-01", end="1985-12-31", random_seed=seed)
        claims = br.read_claims(frame.drop(columns="close_date"), valuation_date="1985-12-31")
        found, covariance = mode(statistics(History.of(claims)), true, free)
        errors.append((found - true[:free]) / np.sqrt(np.diag(covariance)))
    print(dict(zip(SCALARS, np.mean(errors, 0).round(2).tolist(), strict=False)))
    assert np.abs(np.mean(errors, 0)).max() < 3.5 / np.sqrt(BOOKS)
    assert np.std(errors, 0) == pytest.approx(1, abs=0.25)
