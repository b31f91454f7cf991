"""Dates for the changes that loss runs show, each somewhere within its interval."""

import zlib

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import day_number, to_dates, to_days

PLACED = (
    "Loss runs do not show when each payment was made, so this fit takes a claim's change between two runs as one "
    "payment on an arbitrary date between them, and dates closings likewise where the runs do not. The timing of "
    "payments is therefore rough, and the reserve's range leaves that doubt out."
)


def place_changes(claims: Claims) -> tuple[pd.Series, pd.DataFrame]:
    """The closing dates and the payments, with those that are dated at a run moved into its interval.

    Left at the runs, they would teach a model that nothing happens for months and then everything at once.
    """
    runs = np.array([day_number(run) for run in claims.evaluation_dates])
    ids = np.array([zlib.crc32(str(name).encode()) for name in claims._claims["claim_id"]], np.uint64)

    def placed(claim: Array, day: Array) -> Array:
        start = np.minimum(claims._interval_start(claim, day), day)
        within = start + (_uniform(ids[claim], day) * (day + 1 - start)).astype(np.int64)
        return np.where(np.isin(day, runs), within, day)

    close = claims._claims["close_date"].copy()
    closed = np.flatnonzero(close.notna())
    close.iloc[closed] = to_dates(placed(closed, to_days(close.iloc[closed])))

    claim, day = claims._payments["claim"].to_numpy(), to_days(claims._payments["payment_date"])
    # A payment shares its random number with a closing at the same run, so only exact closings need looking up.
    closing = _exact_closings(claims, runs).reindex(pd.MultiIndex.from_arrays([claim, day])).to_numpy(float)
    day = np.where(np.isnan(closing), placed(claim, day), closing).astype(np.int64)
    return close, claims._payments.assign(payment_date=to_dates(day)).iloc[np.lexsort((day, claim))]


def _exact_closings(claims: Claims, runs: Array) -> pd.Series:
    """The day of each closing that has a date of its own, by claim and the run that follows it."""
    dates = claims._claims["close_date"].dropna()
    if (changes := claims._reopenings) is not None:
        dates = pd.concat([dates, changes[~changes["is_open"]].set_index("claim")["date"]])
    day = to_days(dates)
    run = runs[np.minimum(np.searchsorted(runs, day), len(runs) - 1)]
    return pd.Series(day).groupby([dates.index.to_numpy(), run]).min()[lambda first: ~first.isin(runs)]


def _uniform(ids: Array, days: Array) -> Array:
    """A number in [0, 1) from the claim and the run alone, by SplitMix64. Saved fits rely on it never changing."""
    x = (ids << np.uint64(32)) + days.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return ((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
