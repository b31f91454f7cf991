"""The exposure: how much was at risk in each period."""

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import Clock, day_number, to_days
from bayes_reserve.claims.tables import ClaimTables
from bayes_reserve.errors import InputError


def exposure_by_tick(exposure: pd.DataFrame, clock: Clock, first: int, stop: int) -> Array:
    """Exposure in each tick from ``first`` up to ``stop``. Past the table, its last rate carries on."""
    bounds = clock.first_day(np.arange(first, stop + 1))
    total = np.zeros(stop - first)
    for _, periods in exposure.groupby("segment") if "segment" in exposure else [("", exposure)]:
        knots = np.append(to_days(periods["start"]), to_days(periods["end"])[-1] + 1)
        volume = periods["exposure"].to_numpy()
        beyond = np.maximum(bounds - knots[-1], 0) * volume[-1] / (knots[-1] - knots[-2])
        total += np.diff(np.interp(bounds, knots, np.append(0, np.cumsum(volume))) + beyond)
    return total


def earned(
    claims: ClaimTables, column: str, starts: Array, *, segment: str | None = None, until: pd.Timestamp | None = None
) -> Array | None:
    """The ``"premium"`` or ``"exposure"`` earned in each accident period, given the periods' first dates.

    The last period ends with ``until``, by default the valuation date. A period with a blank premium is NaN.
    The result is None if the table lacks the column, or if a segment is asked of a table without segments.
    """
    table = claims._exposure
    if table is None or column not in table or (segment is not None and "segment" not in table):
        return None
    if segment is not None:
        table = table[table["segment"] == segment]
    stop = day_number(claims.valuation_date if until is None else until) + 1
    edges = np.minimum(np.append(to_days(starts), stop), stop)[:, None]
    first, following = to_days(table["start"]), to_days(table["end"]) + 1
    share = np.diff(np.clip(edges, first, following), axis=0) / (following - first)
    return np.where(share > 0, share * table[column].to_numpy(), 0.0).sum(1)


def check_exposure(exposure: pd.DataFrame, claims: pd.DataFrame, date: pd.Timestamp, clock: Clock) -> None:
    if "segment" in exposure and "segment" not in claims:
        raise InputError("The exposure table has segments and the ledger has none; add them up, or map one.")
    for name, group in claims.groupby("segment") if "segment" in exposure else [(None, claims)]:
        periods = exposure if name is None else exposure[exposure["segment"] == name]
        where = "" if name is None else f" for segment {name!r}"
        if periods.empty or periods["end"].max() < date:
            raise InputError(
                f"The exposure{where} does not reach the valuation date {date:%Y-%m-%d}; add the missing "
                "periods, with exposure 0 if nothing was at risk."
            )
        ticks = clock.tick(to_days(group["accident_date"]))
        at_risk = exposure_by_tick(periods, clock, ticks.min(), int(clock.tick(day_number(date))) + 1) > 0
        bare = group[~at_risk[ticks - ticks.min()]]
        if len(bare):
            raise InputError(
                f"{len(bare):,} claims have an accident_date with no exposure{where}, the first being claim "
                f"{bare['claim_id'].iloc[0]!r} on {bare['accident_date'].iloc[0]:%Y-%m-%d}; extend the "
                "exposure table or correct the date."
            )
