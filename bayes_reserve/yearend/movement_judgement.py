"""How much of the earlier judgement still stands when other data are valued under it."""

from dataclasses import replace

from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import to_date
from bayes_reserve.reserve.judgement import Judgement, as_judgement
from bayes_reserve.reserve.judgement_items import LargeClaim
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend.movement_books import claim_ids, gross_paid


def still_standing(earlier: Prediction, claims: Claims, *, with_priors: bool = False) -> Judgement | None:
    """An amount set by hand lapses once its claim has closed or has paid more; a date for it, once that is past."""
    judgement = earlier.simulation.options.judgement
    if judgement is None:
        return None
    ids, before = claim_ids(claims), earlier.fit.claims
    paid = gross_paid(claims)
    was_open = claim_ids(before)[before._claims["close_date"].isna().to_numpy()]
    has_closed = claims._claims["close_date"].notna().to_numpy() & ids.isin(was_open)

    def updated(item: LargeClaim) -> LargeClaim | None:
        if item.ultimate is None or item.claim not in ids:
            return None
        claim, (low, high) = ids.get_loc(item.claim), item.ultimate
        is_overdue = item.settles is not None and to_date(item.settles, "settles") <= claims.valuation_date
        if has_closed[claim] or paid[claim] > high + 0.005:
            return None
        ultimate = (min(max(low, paid[claim]), high), high)
        return replace(item, ultimate=ultimate, settles=None if is_overdue else item.settles)

    limits = []
    for limit in judgement.limits:
        if limit.claims is None:
            limits.append(limit)
        elif kept := tuple(pair for pair in limit.claims if pair[0] in ids):
            limits.append(limit if kept == limit.claims else replace(limit, claims=dict(kept)))  # type: ignore[arg-type]
    large = filter(None, map(updated, judgement.large_claims))
    return as_judgement(Judgement(priors=judgement.priors * with_priors, limits=limits, large_claims=large))


def acting(judgement: Judgement | None) -> set[object]:
    """The items that act on a simulation, whatever their reasons. Leaving a claim out acts on the fit."""
    judgement = judgement or Judgement()
    by_hand = [replace(item, leave_out=False) for item in judgement.large_claims if item.ultimate is not None]
    return {(item.name, item.statement, getattr(item, "claims", None)) for item in (*by_hand, *judgement.limits)} | {
        (prior.name, prior.ultimate, prior.loss_ratio, prior.sd) for prior in judgement.priors
    }
