"""Adding up a claim's rows, after Klüppelberg and Severin (2001). Rows are sorted by claim and date."""

import numpy as np

from bayes_reserve.arrays import Array, first_of_run

ROUNDING = 1e-12  # the speck left where a payment and its reversal meet, relative to their size


def merge_same_date(claim: Array, date: Array, amount: Array) -> tuple[Array, Array, Array]:
    """One payment a claim and date. It is unknown if all its rows are, and gone if they cancel."""
    first = first_of_run(claim, date)
    if first.all():
        return claim, date, amount
    group = np.cumsum(first) - 1
    known = ~np.isnan(amount)
    net, gross = (np.bincount(group, np.where(known, values, 0)) for values in (amount, np.abs(amount)))
    net = np.where(np.bincount(group, known) > 0, net, np.nan)
    keep = ~(np.abs(net) <= ROUNDING * gross)
    return claim[first][keep], date[first][keep], net[keep]


def net_recoveries(claim: Array, amount: Array) -> Array:
    """Clear each negative amount against its claim's earlier payments, the latest first.

    What they cannot absorb is cleared against later ones.
    The result is never negative, so a claim that recovered more than it paid ends at zero.
    """
    netted = amount.copy()
    affected = np.unique(claim[amount < 0])
    for first, stop in zip(np.searchsorted(claim, affected), np.searchsorted(claim, affected, "right"), strict=True):
        known = first + np.flatnonzero(~np.isnan(amount[first:stop]))
        paid = np.cumsum(amount[known])
        # What finally stays paid at each date is the lowest cumulative amount from then on.
        lasting = np.maximum(np.minimum.accumulate(paid[::-1])[::-1], 0)
        steps = np.diff(lasting, prepend=0)
        netted[known] = np.where(steps > ROUNDING * np.abs(amount[known]).max(), steps, 0)
    return netted
