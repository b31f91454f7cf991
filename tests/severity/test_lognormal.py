import numpy as np
from scipy import stats

import bayes_reserve as br
from tests.helpers import assert_same_likelihood, evaluate


def test_the_collapsed_likelihood_is_that_of_each_payment(claims):
    _, found = evaluate(br.Model.load("marked-poisson"), claims, "severity")
    amounts = claims.to_frame().amount.dropna()

    def slow(values):
        return stats.lognorm.logpdf(amounts, values["amount_sigma"], scale=np.exp(values["amount_mu"])).sum()

    assert_same_likelihood(found, slow)
