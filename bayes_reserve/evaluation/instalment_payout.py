"""What a new claim pays as it ages, under Klüppelberg and Severin's (2001) model."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import TICK_DAYS
from bayes_reserve.development.instalment_kernels import NIL, A, B, C, Q
from bayes_reserve.development.instalments import thetas
from bayes_reserve.errors import InputError, require_between
from bayes_reserve.evaluation.payment_processes import amount_moments, instalment_projection
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options

MOST_MONTHS = 1200
VANISHED = 1e-200  # a smaller chance is set to zero before it turns denormal, which is slow


def instalment_payout(
    fit: FittedModel, *, months: Iterable[float] = (3, 6, 12, 24, 36, 60, np.inf), draws: int = 100
) -> pd.DataFrame:
    """Return the moments of what one new claim has paid by each age, in closed form by Corollary 3.6.

    Parameters
    ----------
    fit : Fit
        Of a model with `InstalmentHMM` development and `LognormalMixture` amounts.
    months : iterable of float
        Ages since the report. ``numpy.inf`` gives the ultimate.
    draws : int
        How many posterior draws to average over.

    Returns
    -------
    pandas.DataFrame
        By age: the expected number of ``instalments``, and the ``mean`` and ``sd`` of the amount paid.
        The ``sd`` includes the uncertainty of the parameters.
    """
    ages = list(months) if isinstance(months, Iterable) else []
    if not ages:
        raise InputError(f"months is {months!r}; give a list of ages, such as [12, 24].")
    for age in ages:
        if not (isinstance(age, float) and age == np.inf):
            require_between("An age in months", age, 0, MOST_MONTHS)
    projection = instalment_projection(fit, Options(seed=0, draws=draws))
    size, square = amount_moments(fit, projection)
    history, index = projection.history, pd.Index(ages, name="months")
    ticks = index.to_numpy(float) * TICK_DAYS["month"] / history.clock.days
    count, pairs = _counts_by_age(thetas(history, projection.values), projection.layout.most, ticks)
    mean, second = (count * size).mean(1), (count * square + pairs * size**2).mean(1)
    return pd.DataFrame({"instalments": count.mean(1), "mean": mean, "sd": np.sqrt(second - mean**2)}, index)


def _counts_by_age(theta: Array, most: int, ages: Array) -> tuple[Array, Array]:
    """E[M] and E[M(M − 1)] for the number M of instalments paid, by age in ticks and by draw."""
    n, paid = np.tril_indices(most + 1)  # the states, so ordered that a payment leads to the next one
    q, a, b, c, nil = (theta[:, [place]] for place in (Q, A, B, C, NIL))
    alpha = np.where(n == 0, nil, (1 - nil) * (1 - q) / (1 - q**most) * q ** np.maximum(n - 1, 0))
    rate = (paid < n) * (a + b * (paid + 1) + c * n) ** 2
    whole_tick = -np.expm1(-rate)

    def after(chances: Array, pays: Array) -> Array:
        moved = chances * pays
        chances = chances - moved
        chances[:, 1:] += moved[:, :-1]
        chances[chances < VANISHED] = 0
        return chances

    moments = np.empty((2, len(ages), len(theta)))
    chances, reached = alpha * (paid == 0), 0.0
    for i in np.argsort(ages):
        if np.isinf(ages[i]):
            at_age = alpha * (paid == n)
        else:
            if reached == 0 and ages[i] >= 0.5:  # the report falls in the middle of its tick
                chances, reached = after(chances, -np.expm1(-rate / 2)), 0.5
            while reached + 1 <= ages[i]:
                chances, reached = after(chances, whole_tick), reached + 1
            at_age = after(chances, -np.expm1(-rate * (ages[i] - reached)))
        moments[:, i] = at_age @ paid, at_age @ (paid * (paid - 1))
    return moments[0], moments[1]
