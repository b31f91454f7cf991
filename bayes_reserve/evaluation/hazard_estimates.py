"""Zhang's maximum-likelihood hazards, and the events that given hazards lead one to expect. Neither needs a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import add_months
from bayes_reserve.claims.history import EVENT_TYPES, History
from bayes_reserve.development.ages import outcome_counts, require_closings
from bayes_reserve.development.piecewise import PiecewiseHazards
from bayes_reserve.development.pools import pooled_ages, pools_of
from bayes_reserve.display import annotate
from bayes_reserve.errors import InputError, require_count


def hazard_estimates(claims: Claims, cuts_months: Sequence[float]) -> pd.DataFrame:
    """Return Zhang's estimates of piecewise-constant hazards (16) and of their integrals (17).

    Parameters
    ----------
    claims : Claims
        With closing dates.
    cuts_months : sequence of float
        The cut points, in months since the report. The last interval is open.

    Returns
    -------
    pandas.DataFrame
        By event type and the interval's first month: ``events``, ``years_at_risk``, the ``hazard`` a year, its
        standard error ``se``, and the ``cumulative`` hazard at the interval's start. An interval with no time at risk
        takes the hazard of the intervals that `development.PiecewiseHazards` would pool it with.
    """
    history, edges, months = _grid(claims, cuts_months)
    require_closings(history, "hazard_estimates")
    counts = outcome_counts(history, edges)
    # A report and a closing each fall, on average, in the middle of their tick.
    ticks = counts.sum(1) - counts[:, 2:].sum(1) / 2 - (edges == 0) * history.n_claims / 2
    # A claim that is reported and closed in one tick was still open for part of it.
    ticks[0] = max(ticks[0], history.n_claims / 6)
    events, years, pools = counts[:, 1:].T, ticks / history.clock.per_year, pools_of(counts)
    sources = np.where(years > 0, np.eye(len(edges)), pools[:, None] == pools)
    hazard, se = (events @ sources) / (years @ sources), np.sqrt(events @ sources) / (years @ sources)
    widths = np.diff(np.maximum(edges - 0.5, 0)) / history.clock.per_year
    cumulative = np.column_stack([np.zeros(3), np.cumsum(hazard[:, :-1] * widths, axis=1)])
    columns = {"events": events, "years_at_risk": np.tile(years, 3), "hazard": hazard, "se": se}
    table = pd.DataFrame(
        {name: values.ravel() for name, values in (columns | {"cumulative": cumulative}).items()},
        pd.MultiIndex.from_product([EVENT_TYPES, months], names=["event_type", "from_month"]),
    )
    notes, warnings = [], []
    if (years == 0).any():
        notes.append(f"No claim has reached month {months[years == 0][0]:g}; later hazards are those of earlier ages.")
    if len(np.unique(pools[years > 0])) < (years > 0).sum():
        warnings.append(f"There are too few events for separate hazards {pooled_ages(pools, months)}; use fewer cuts.")
    if late := history.is_reopening.sum():
        warnings.append(f"{late:,} payments were made after their claims closed, and are left out.")
    return annotate(table, notes=notes, warnings=warnings)


def expected_events(
    claims: Claims, hazards: ArrayLike, cuts_months: Sequence[float], *, years: int = 5
) -> pd.DataFrame:
    """Return the events to expect of the open claims under given hazards: the mean of Zhang's simulation, exactly.

    Parameters
    ----------
    claims : Claims
    hazards : array_like
        Events a year, by interval, in three rows: payments, closings with payment and closings without.
    cuts_months : sequence of float
        The cut points between the intervals. The last interval is open.
    years : int
        How far to look ahead.

    Returns
    -------
    pandas.DataFrame
        One row a year after the valuation date, and one column a type of event. The first two columns add up to
        the cash flow (30) of unit payments.
    """
    require_count("years", years)
    history, edges, _ = _grid(claims, cuts_months)
    rates = np.asarray(hazards, float) / history.clock.per_year
    if rates.shape != (3, len(edges)) or not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError(
            f"hazards has shape {rates.shape}; give finite values of zero or more in the shape (3, {len(edges)}), "
            "by type of event and interval."
        )
    reports, n_open = np.unique(history.report[~history.is_closed], return_counts=True)
    ends = [history.clock.end_of(add_months(claims.valuation_date, 12 * year)) for year in range(1, years + 1)]
    ages = np.array([history.now, *ends])[:, None, None] - reports[:, None]
    # By date, tick of report and interval: the ticks passed there since the valuation date.
    passed = np.clip(ages, edges, np.append(edges[1:], np.inf))
    passed -= passed[0]
    closing = np.maximum(rates[1:].sum(0), 1e-100)
    spent = passed * closing
    ticks_open = np.exp(spent - spent.cumsum(-1)) * -np.expm1(-spent) / closing
    expected = np.diff(n_open @ ticks_open @ rates.T, axis=0)
    return pd.DataFrame(expected, pd.RangeIndex(1, years + 1, name="year"), pd.Index(EVENT_TYPES, name="event_type"))


def _grid(claims: Claims, cuts_months: Sequence[float]) -> tuple[History, Array, Array]:
    """The history, and the intervals' lower edges in ticks and in months."""
    if not isinstance(claims, Claims):
        raise InputError(f"Expected claims and got a {type(claims).__name__}; pass the ledger to read_claims first.")
    if claims.evaluation_dates:
        raise InputError(
            "Zhang's estimates need the date of each event, which loss runs lack; read a ledger of payments."
        )
    block, history = PiecewiseHazards(cuts_months=cuts_months), History.of(claims)  # type: ignore[arg-type]
    if block.cuts_months is None:
        raise InputError("cuts_months is None; give the cut points, such as range(6, 61, 6).")
    if not history.has_closing:
        raise InputError("Zhang's hazards need closing dates, and the ledger has none; add a close_date column.")
    return history, block._intervals(history), np.array([0, *block.cuts_months])
