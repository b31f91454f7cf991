"""The payments that a severity block learns from."""

import numpy as np

from bayes_reserve.arrays import Array, geometric_edges
from bayes_reserve.claims.history import History, Payments
from bayes_reserve.errors import InputError

LEAST_PAYMENTS = 3
SIMULATED_DELAY_YEARS = 40


def sized_payments(history: History) -> Payments:
    """The payments of known, positive size."""
    payments = history.payments.take(history.payments.amount > 0)
    if history.n_claims and len(payments.amount) < LEAST_PAYMENTS:
        raise InputError(
            f"Only {len(payments.amount)} payments of known size are there to learn amounts from, and at least "
            f"{LEAST_PAYMENTS} are needed. Check the amount column, or choose a later valuation date."
        )
    return payments


def typical_amount(history: History) -> float:
    amounts = sized_payments(history).amount
    return float(np.median(amounts)) if len(amounts) else 1.0


def delay_scale(history: History, delays: Array) -> tuple[Array, Array]:
    """Narrow bands up to the longest of ``delays``, and log(1 + days) in each, less its mean over them."""
    stop = int(delays.max()) + 1 if len(delays) else int(SIMULATED_DELAY_YEARS * history.clock.per_year)
    edges = geometric_edges(stop, 1.08)
    x = np.log1p((edges[:-1] + edges[1:] - 1) / 2 * history.clock.days)
    return edges[:-1], x - (np.log1p(delays * history.clock.days).mean() if len(delays) else 0)
