"""Whether two reserves are of one book, and what its claims paid between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import month_of, to_days
from bayes_reserve.errors import InputError, quietly
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.ultimates_known import last_accident, on_basis

LEAST_SHARED, USUALLY_SHARED = 0.5, 0.9  # of the claims that were reported by the earlier date


def require_successive(earlier: Prediction, later: Prediction) -> None:
    for name, reserve in {"earlier": earlier, "later": later}.items():
        if not isinstance(reserve, Prediction):
            raise InputError(f"{name} is a {type(reserve).__name__}; give a reserve, as from fit.predict().")
        options = reserve.simulation.options
        if options.has_horizon:
            raise InputError(
                f"The {name} reserve stops at a horizon, so the two do not cover the same payments; predict both "
                "without horizon_months. For payments alone, use fit.actual_vs_expected."
            )
    start, end = earlier.fit.claims.valuation_date, later.fit.claims.valuation_date
    if end < start:
        raise InputError(
            f"The earlier reserve is as of {start:%Y-%m-%d}, after the later one's {end:%Y-%m-%d}; swap them."
        )
    if last_accident(later) < last_accident(earlier):
        raise InputError(
            f"The earlier reserve covers accidents up to {last_accident(earlier):%Y-%m-%d}, and the later only up to "
            f"{last_accident(later):%Y-%m-%d}; predict both with the same accidents_until."
        )
    if earlier.fit.plan.severity.counts_payments != later.fit.plan.severity.counts_payments:
        raise InputError("One reserve is a number of payments and the other is money; give two of the same kind.")


def claim_ids(claims: Claims) -> pd.Index:
    """As text, since one file may give numbers where another gives text."""
    return pd.Index(claims._claims["claim_id"].astype(str), name="claim_id")


def check_one_book(earlier: Claims, later: Claims) -> list[str]:
    """Two books may number their claims alike, so a claim must keep its dates as well as its id."""

    def marks(claims: Claims) -> pd.MultiIndex:
        days = [to_days(claims._claims[name]) for name in ("accident_date", "report_date")]
        dates = days if earlier.resolution == later.resolution else map(month_of, days)
        return pd.MultiIndex.from_arrays([claim_ids(claims), *dates])

    then = marks(later)[(later._claims["report_date"] <= earlier.valuation_date).to_numpy()]
    shared, most = int(marks(earlier).isin(then).sum()), max(earlier.n_claims, len(then))
    found = (
        f"By {earlier.valuation_date:%Y-%m-%d} the earlier data have {earlier.n_claims:,} claims and the later have "
        f"{len(then):,}, of which {shared:,} have the same id, accident date and report date in both."
    )
    if shared < LEAST_SHARED * most:
        raise InputError(
            f"These reserves are of different books. {found} Give two reserves of one book, with the same claim ids."
        )
    doubt = f"{found} The rest count as restated history. Check that both extracts cover the same business."
    return [doubt] * (shared < USUALLY_SHARED * most)


@dataclass(frozen=True)
class Restatement:
    """The earlier date, as the later data tell it."""

    claims: Claims
    changed: pd.Index  # the ids of the claims that the two tell differently
    warnings: list[str]


def restatement(earlier: Claims, later: Claims) -> Restatement:
    date = earlier.valuation_date
    if later.valuation_date == date:
        then = later
    elif not later._has_payment_dates:
        return _unseen(earlier, "do not date their payments")
    elif later.evaluation_dates and date not in later.evaluation_dates:
        return _unseen(earlier, f"have no loss run on {date:%Y-%m-%d}")
    elif later.resolution == "month" and not date.is_month_end:
        return _unseen(earlier, "are dated by the month")
    else:
        with quietly():
            then = later.as_of(date)
    # A snapshot of the estimates reaches no model, and the later data no longer hold the earlier one.
    before, after = _fingerprints(earlier), _fingerprints(then)
    return Restatement(then, before.symmetric_difference(after).unique("claim_id"), [])


def _unseen(earlier: Claims, cause: str) -> Restatement:
    warning = (
        f"The later data {cause}, so they cannot be cut back to the earlier date. Any restated history is then "
        "counted with the period's own payments and experience."
    )
    return Restatement(earlier, claim_ids(earlier)[:0], [warning])


def _fingerprints(claims: Claims) -> pd.MultiIndex:
    """Each claim's id, and a hash of all that a model may read of it."""
    marks = pd.util.hash_pandas_object(claims._claims.drop(columns="claim_id"), index=False).to_numpy().copy()
    estimates = claims._estimates if claims._snapshot_date is None else None
    for table in (claims._payments, estimates, claims._reopenings):
        if table is not None:
            rows = pd.util.hash_pandas_object(table.drop(columns="claim"), index=False).to_numpy()
            np.add.at(marks, table["claim"].to_numpy(), rows)
    return pd.MultiIndex.from_arrays([claim_ids(claims), marks])


def gross_paid(claims: Claims) -> Array:
    """By claim. A payment of unknown size counts as 0."""
    return np.bincount(claims._payments["claim"], claims._payments["amount"].fillna(0), claims.n_claims).astype(float)


def paid_to_date(claims: Claims, reserve: Prediction) -> Array:
    """By claim, in the reserve's own terms: gross, ceded or net, or a number of payments."""
    if reserve.fit.plan.severity.counts_payments:
        return on_basis(reserve, np.bincount(claims._payments["claim"], minlength=claims.n_claims).astype(float))
    return on_basis(reserve, gross_paid(claims))
