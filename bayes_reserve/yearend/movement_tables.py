"""The tables of a movement: its steps, the period's payments and result, and each claim's change."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import to_days
from bayes_reserve.evaluation.scores import percentile
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import summarise
from bayes_reserve.yearend.movement_books import claim_ids, paid_to_date
from bayes_reserve.yearend.movement_steps import OLD, Chain
from bayes_reserve.yearend.movement_values import CLOSING, KNOWN, LATE, NEW_REPORTED, OPENING, PAID, UNREPORTED, Amount
from bayes_reserve.yearend.ultimates_known import last_accident

KINDS = {KNOWN: "known", LATE: "late report", NEW_REPORTED: "new accident"}


def error_of(amount: Amount) -> float:
    """The Monte Carlo error of its mean. Two fits' draws may share their seeds, so they are paired if they can be."""
    parts = list(amount.draws.values())
    parts = [np.sum(parts, axis=0)] if parts[0].shape == parts[-1].shape else parts
    errors = [summarise(draws[None], pd.RangeIndex(1), ())["mcse_mean"].iloc[0] for draws in parts]
    return float(np.sqrt(np.square(errors).sum()))


def amounts_table(amounts: Mapping[str, Amount], name: str) -> pd.DataFrame:
    columns = {"amount": [each.mean + 0.0 for each in amounts.values()], "mcse": list(map(error_of, amounts.values()))}
    return pd.DataFrame(columns, pd.Index(list(amounts), name=name), dtype=float)


def by_accident_period(chain: Chain, later: Prediction) -> pd.DataFrame:
    periods = later.simulation.options.periods
    table = pd.DataFrame({name: step.by_accident for name, step in chain.steps.items()}).fillna(0.0)
    table = table.groupby(periods.of(table.index.to_numpy())).sum() + 0.0
    return table.set_axis(pd.Index(periods.labels(table.index.to_numpy()), name="accident_period"))


@dataclass(frozen=True)
class Paid:
    """By claim id, in the earlier reserve's terms, and only on the claims that either reserve is for."""

    restated: pd.Series  # the change in what was paid by the earlier date
    since: pd.Series  # of the later claims, in their order

    @classmethod
    def of(cls, earlier: Prediction, later: Prediction, restated: Claims, group: Array) -> "Paid":
        def paid_by_claim(claims: Claims) -> pd.Series:
            clock, table = later.simulation.history.clock, claims._claims
            last_tick = np.ceil(clock.end_of(last_accident(later)))
            is_covered = clock.tick(to_days(table["accident_date"])) < last_tick
            return pd.Series(paid_to_date(claims, earlier) * is_covered, claim_ids(claims))

        before, then, now = map(paid_by_claim, (earlier.fit.claims, restated, later.fit.claims))
        changed, since = then.sub(before, fill_value=0), now - then.reindex(now.index, fill_value=0)
        if not earlier.fit.plan.has_rbns:  # it holds nothing for the claims that it knew
            return cls(changed * 0, since * (group != KNOWN))
        return cls(changed, since)


def payments_table(chain: Chain, paid: Paid) -> pd.DataFrame:
    rows = {}
    for name, groups in {"known claims": [KNOWN], "late reports": [LATE, UNREPORTED], "total": list(OLD)}.items():
        drawn = chain.first.of(PAID, *groups).draws["earlier"].ravel()
        actual = float(paid.since[np.isin(chain.group, groups)].sum())
        rows[name] = [actual, drawn.mean(), actual - drawn.mean(), *np.quantile(drawn, [0.05, 0.95])]
        rows[name].append(100 * percentile(drawn, actual) if drawn.any() else np.nan)
    columns = ["actual", "expected", "difference", "q05", "q95", "percentile"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("claims")
    table.attrs["not_money"] = ["percentile"]
    return table


def result_table(chain: Chain, paid: Paid, payments: pd.DataFrame) -> pd.DataFrame:
    """What the period cost beyond the opening reserve: in payments, and in what is still held."""
    step, over = {name: amount.mean + 0.0 for name, amount in chain.steps.items()}, payments["difference"]
    old = {
        "restated history": (paid.restated.sum(), step["restated history"]),
        "experience on known claims": (over["known claims"], step["experience on known claims"]),
        "late reports": (over["late reports"], step["late reports"]),
        "refit": (0.0, step["refit"]),
    }
    rest = {
        "new accidents": (paid.since[chain.group == NEW_REPORTED].sum(), step["new accidents"]),
        "unwinding of the discount": (0.0, step["unwinding of the discount"]),
        "changed assumptions": (0.0, step["changed assumptions"]),
    }
    rows = old | {"earlier accidents": np.sum(list(old.values()), axis=0)} | rest
    rows["total"] = np.sum([*old.values(), *rest.values()], axis=0)
    table = pd.DataFrame(np.array(list(rows.values())), pd.Index(list(rows), name="source"), ["payments", "reserve"])
    return table.assign(cost=table.sum(axis=1))


def claims_table(chain: Chain, paid: Paid, earlier: Prediction, later: Prediction) -> pd.DataFrame:
    """Each reported claim, with the largest change in its cost first."""
    before, after = claim_ids(earlier.fit.claims), claim_ids(later.fit.claims)
    opening, expected, carried = chain.first.by_claim[:, [OPENING, PAID, CLOSING]].T
    unwinding = (carried + expected - opening) * (earlier.basis.curve is not None)
    columns = {
        "opening": pd.Series(opening, before),
        "unwinding": pd.Series(unwinding, before),
        "restated_paid": paid.restated,
        "paid": paid.since,
        "closing": pd.Series(chain.last.by_claim[:, CLOSING], after),
    }
    table = pd.DataFrame(columns).fillna(0.0).rename_axis("claim_id") + 0.0
    table["change"] = table.eval("restated_paid + paid + closing - opening - unwinding")
    kind = pd.Series(chain.group, after).map(KINDS)
    kind[(chain.group == KNOWN) & ~after.isin(before)] = "backdated"
    table.insert(0, "kind", kind.reindex(table.index).fillna("removed"))
    table = table.iloc[np.argsort(-table["change"].abs().to_numpy(), kind="stable")]
    table.attrs["not_money"] = ["kind"]
    return table
