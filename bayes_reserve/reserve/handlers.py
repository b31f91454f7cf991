"""Adding a history of case estimates to a simulated ledger, as claims handlers would keep it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.clock import to_dates, to_days


@dataclass(frozen=True)
class Handlers:
    """How estimates are set. With w = (1 − convergence) ^ (reviews so far), a review sets a claim's estimate to

        adequacy ^ w × (w s × the book's median cost + (1 − w s) × what it has left to pay) × a lognormal error,

    where s is the standard share, and the error has a mean of 1 and a log sd of w × noise.
    """

    case_adequacy: float = 0.8
    case_noise: float = 0.8
    case_standard_share: float = 0.3
    case_reviews_per_year: float = 2.0
    case_convergence: float = 0.25

    @classmethod
    def stated(cls, values: Mapping[str, Any]) -> "Handlers | None":
        """None unless a parameter of the estimates is given."""
        if not any(name in values for name in NAMES):
            return None
        given = StatedValues(values)
        ranges = ((0.01, 100), (0, 5), (0, 1), (0, 52), (0, 1))
        return cls(
            *(
                float(given.take(name, default=getattr(cls, name), low=low, high=high))
                for name, (low, high) in zip(NAMES, ranges, strict=True)
            )
        )

    def estimate(self, left: Array, standard: float, reviews: Array, error: Array) -> Array:
        weight = (1 - self.case_convergence) ** reviews
        share, sd = weight * self.case_standard_share, weight * self.case_noise
        return self.case_adequacy**weight * (share * standard + (1 - share) * left) * np.exp(sd * error - sd**2 / 2)


NAMES = tuple(field.name for field in fields(Handlers))


def with_estimates(ledger: pd.DataFrame, handlers: Handlers, rng: np.random.Generator) -> pd.DataFrame:
    """The same claims and payments, with ``case_reserve`` after each row, and rows of 0 that only revise it."""
    if ledger.empty:
        return ledger.assign(case_reserve=0.0)
    claims = ledger.drop_duplicates("claim_id").drop(columns=["payment_date", "amount"]).reset_index(drop=True)
    paid = ledger.dropna(subset="payment_date")
    position = pd.Index(claims["claim_id"]).get_indexer(paid["claim_id"])
    payments = pd.DataFrame({"claim": position, "day": to_days(paid["payment_date"]), "amount": paid["amount"].array})
    # With no closing date, the estimate is released at the last payment.
    last = ledger.groupby("claim_id", sort=False)["payment_date"].max().reset_index(drop=True)
    end = to_days(claims.get("close_date", last).fillna(last).fillna(claims["report_date"]))
    reviews = _reviews(to_days(claims["report_date"]), end, handlers.case_reviews_per_year, rng)
    rows = payments.merge(reviews, how="outer", on=["claim", "day"], sort=True, indicator=True)
    rows = rows.assign(amount=rows["amount"].fillna(0.0), is_review=rows["_merge"] != "left_only")
    claim, day = rows["claim"].to_numpy(), rows["day"].to_numpy()
    estimates = np.where(day < end[claim], _follow(rows, handlers, rng), 0.0)
    whole = claims.iloc[claim].reset_index(drop=True)
    whole = whole.assign(payment_date=to_dates(day), amount=rows["amount"], case_reserve=estimates)
    return whole[[*ledger.columns, "case_reserve"]]


def _reviews(report: Array, end: Array, per_year: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each claim is looked at on its first and last day, and at random between them."""
    each = np.arange(len(report))
    claim = np.repeat(each, rng.poisson(per_year * np.maximum(end - report, 0) / 365.25))
    days = [report, end, rng.integers(report[claim], end[claim], endpoint=True)]
    return pd.DataFrame({"claim": np.concatenate([each, each, claim]), "day": np.concatenate(days)}).drop_duplicates()


def _follow(rows: pd.DataFrame, handlers: Handlers, rng: np.random.Generator) -> Array:
    """The estimate after each row. A payment comes out of it, and one that uses it up prompts a review."""
    claim, amount, is_review = (rows[name].to_numpy() for name in ("claim", "amount", "is_review"))
    by_claim = rows.groupby("claim")["amount"]
    cost, left = by_claim.sum(), (by_claim.transform("sum") - by_claim.cumsum()).clip(lower=0).to_numpy()
    standard = float(cost[cost > 0].median()) if (cost > 0).any() else 0.0
    standing, reviews, error = np.zeros(len(cost)), np.zeros(len(cost)), rng.standard_normal(len(cost))
    # As when evidence builds up, an error's correlation with the one before is the ratio of their sds.
    kept, after = 1 - handlers.case_convergence, np.zeros(len(rows))
    for at in rows.groupby(by_claim.cumcount()).indices.values():
        standing[claim[at]] -= amount[at]
        due = at[is_review[at] | (standing[claim[at]] <= 0)]
        own = claim[due]
        standing[own] = handlers.estimate(left[due], standard, reviews[own], error[own])
        reviews[own] += 1
        error[own] = kept * error[own] + np.sqrt(1 - kept**2) * rng.standard_normal(len(own))
        after[at] = standing[claim[at]]
    return after
