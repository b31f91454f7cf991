"""A model's blocks, adapted to one set of claims."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.names import Names
from bayes_reserve.blocks.payments import LEAST_PAYMENTS
from bayes_reserve.blocks.protocol import Arrivals, Block, Development, Part, Severity
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.history import History
from bayes_reserve.claims.movements import Dated
from bayes_reserve.claims.placement import PLACED
from bayes_reserve.cores import on_all_cores
from bayes_reserve.development.dynamic import Dynamic as DynamicDevelopment
from bayes_reserve.development.settled import SettledAtReport
from bayes_reserve.errors import InputError
from bayes_reserve.severity.dynamic import Dynamic as DynamicSeverity
from bayes_reserve.stepwise.blocks import Inflation, Steps
from bayes_reserve.stepwise.choosing import Decision, decide
from bayes_reserve.stepwise.layout import Basis

ROLES = {"arrivals": Arrivals, "development": Development, "severity": Severity}
MANY_OPEN = 0.15  # the share of open claims above which closed ones misrepresent amounts


@dataclass
class Plan:
    """Blocks, with the history that each one sees and the layout that it chose, all by role."""

    arrivals: Arrivals | None
    development: Development
    severity: Severity
    history: History
    histories: dict[str, History]
    layouts: dict[str, Any] = field(default_factory=dict)  # each of its block's layout_type
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # On a ledger with estimates, these blocks draw the reserve. The others still explain its single payments.
    steps: "Plan | None" = None
    claim_ids: pd.Index = field(default_factory=lambda: pd.Index([]))
    left_out: tuple[int, ...] = ()  # the positions of claims that are reserved, but not learnt from

    def positions(self, ids: Sequence[str]) -> Array:
        """Where these claims are in the history."""
        if ids and len(self.claim_ids) != self.history.n_claims:
            raise InputError("A judgement on named claims cannot be applied to another set of claims; leave it out.")
        return _positions(self.claim_ids, ids)

    @cached_property
    def learnt(self) -> dict[str, History]:
        """What each block learns from. A claim that is left out still counts as an arrival."""
        others = {id(each): _without(each, self.left_out) for each in self.histories.values()}
        return {role: each if role == "arrivals" else others[id(each)] for role, each in self.histories.items()}

    @property
    def forecasting(self) -> "Plan":
        """The plan whose blocks draw the reserve."""
        if self.steps is None:
            return self
        histories, layouts = self.histories | self.steps.histories, self.layouts | self.steps.layouts
        return replace(self.steps, arrivals=self.arrivals, histories=histories, layouts=layouts)

    @property
    def is_stepwise(self) -> bool:
        return isinstance(self.development, Steps)

    @property
    def draws_estimates(self) -> bool:
        block = self.forecasting.development
        return isinstance(block, Steps) and block.basis.has_estimates

    @property
    def blocks(self) -> dict[str, Block]:
        blocks = {"arrivals": self.arrivals, "development": self.development, "severity": self.severity}
        return {role: block for role, block in blocks.items() if block is not None}

    @property
    def has_rbns(self) -> bool:
        return not isinstance(self.development, SettledAtReport)

    @property
    def has_plain_blocks(self) -> bool:
        return any(block._is_plain() for block in self.blocks.values())

    def lay_out(self, roles: Collection[str] = ROLES) -> "Plan":
        _require_amounts(self)
        plans = filter(None, (self, self.steps))
        jobs = [(plan, role, plan.learnt[role]) for plan in plans for role in plan.blocks if role in roles]
        layouts = on_all_cores(lambda job: job[0].blocks[job[1]]._layout(job[2]), jobs)
        for (plan, role, _), layout in zip(jobs, layouts, strict=True):
            plan.layouts[role] = layout
        return self

    def stored_layouts(self) -> dict[str, Any]:
        own = {role: each.to_stored() for role, each in self.layouts.items()}
        return own | ({"steps": self.steps.stored_layouts()} if self.steps else {})

    def restore_layouts(self, stored: dict[str, Any]) -> None:
        self.layouts = {role: block.layout_type.from_stored(stored[role]) for role, block in self.blocks.items()}
        if self.steps is not None:
            self.steps.restore_layouts(stored["steps"])

    def all_notes(self) -> list[str]:
        layouts = self.forecasting.layouts.values()
        return list(dict.fromkeys(self.notes + [note for layout in layouts for note in layout.notes]))

    def all_warnings(self) -> list[str]:
        return self.warnings + [warning for layout in self.layouts.values() for warning in layout.warnings]

    def parts(self, roles: Collection[str] = ROLES) -> dict[str, Part]:
        names = Names()
        return (self.steps.parts(roles) if self.steps else {}) | {
            name: names.watched(role, part) if self.has_plain_blocks else part
            for role, block in self.blocks.items()
            if role in roles
            for name, part in block._parts(self.learnt[role], self.layouts[role]).items()
        }


def make_plan(
    arrivals: Arrivals | None,
    development: Development | None,
    severity: Severity,
    data: Claims | History,
    priors: Collection[str] = (),
    stored: dict[str, Any] | None = None,
    left_out: Sequence[str] = (),
) -> Plan:
    """Adapt the blocks to the data. A saved fit's ``stored`` layouts settle how, whatever would be chosen today."""
    history = data if isinstance(data, History) else History.of(data)
    ids = pd.Index(data._claims["claim_id"] if isinstance(data, Claims) else [])
    unlearnt = tuple(_positions(ids, left_out).tolist())
    if unlearnt:
        _require_leaving_out({"development": development, "severity": severity}, len(ids) - len(unlearnt))
    decision = Decision()
    if stored is not None:
        basis = stored.get("steps", stored)["development"].get("basis")
        decision = Decision(basis and Basis.from_stored(basis))
    elif type(development) is DynamicDevelopment and type(severity) is DynamicSeverity and isinstance(data, Claims):
        learnt = _without(history, unlearnt)
        decision = decide(learnt, data._snapshot_date is not None, development.use_estimates, priors)
    steps = None
    if decision.basis is not None:
        blocks = Steps(basis=decision.basis), Inflation(prices=decision.basis.prices)
        steps = Plan(None, *blocks, history, dict.fromkeys(("development", "severity"), history))
    if steps is not None and isinstance(data, Claims) and data.evaluation_dates:
        plan = replace(steps, arrivals=arrivals, histories=steps.histories | {"arrivals": history})
    else:
        plan = replace(_by_payment(arrivals, development, severity, data, history), steps=steps)
    plan.notes, plan.warnings = decision.notes + plan.notes, plan.warnings + decision.warnings
    for each in filter(None, (plan, plan.steps)):
        each.claim_ids, each.left_out = ids, unlearnt
    if unlearnt:
        plan.notes.append(
            f"Development and amounts are not learnt from claim{'s' * (len(left_out) > 1)} {', '.join(left_out)}. "
            "The reserve of the other claims therefore makes no allowance for such a claim."
        )
    return plan


def _positions(known: pd.Index, ids: Sequence[str]) -> Array:
    if not ids:
        return np.empty(0, np.int64)
    positions = known.astype(str).get_indexer(pd.Index(ids))
    if unknown := [claim for claim, position in zip(ids, positions, strict=True) if position < 0]:
        raise InputError(
            f"The judgement names claim {unknown[0]!r}{f' and {len(unknown) - 1:,} more' * (len(unknown) > 1)}, not "
            f"among those reported by the valuation date. Correct the id; these look like {str(known[0])!r}."
        )
    return positions


def _require_leaving_out(blocks: dict[str, Block | None], n_others: int) -> None:
    if not n_others:
        raise InputError("Every claim is left out of the fitting; keep some to learn from.")
    for role, block in blocks.items():
        if block is not None and block._is_plain():
            raise InputError(
                f"No claim can be left out of the fitting with the plain {role} block {block.kind!r}, which may know "
                "claims by their positions. Use a shipped block, or only set the claim's ultimate by hand."
            )


def _without(history: History, claims: tuple[int, ...]) -> History:
    if not claims:
        return history
    kept, movements = np.delete(np.arange(history.n_claims), claims), history.movements

    def of_kept(dated: Dated) -> Dated:
        rows = ~np.isin(dated.claim, claims)
        return Dated(np.searchsorted(kept, dated.claim[rows]), dated.day[rows], dated.value[rows])

    if movements is not None:
        movements = replace(
            movements,
            report=movements.report[kept],
            payments=of_kept(movements.payments),
            statuses=movements.statuses and of_kept(movements.statuses),
            estimates=movements.estimates and of_kept(movements.estimates),
        )
    return replace(history.subset(kept), movements=movements)


def _by_payment(
    arrivals: Arrivals | None,
    development: Development | None,
    severity: Severity,
    data: Claims | History,
    history: History,
) -> Plan:
    """Give each block the view of the history that it can explain, and say what that leaves out."""
    seen = history
    notes: list[str] = []
    warnings: list[str] = []
    if isinstance(data, Claims) and development is not None and not data._has_closing and not data._has_payment_dates:
        if arrivals is None:
            raise InputError(
                "RBNS needs payment or closing dates, and the ledger has neither; add one of those columns."
            )
        development = None
        warnings.append(
            "The ledger has neither payment nor closing dates, so further payments on reported claims (RBNS) "
            "cannot be modelled. The reserve is IBNR alone, with each claim's amount taken as final."
        )
    if development is None:
        development = SettledAtReport(by_delay=getattr(severity, "by_delay", False))
        seen = history.settled_at_report()
        warnings += _open_claims_warning(history)
        amounts = "the totals of closed claims" if history.has_closing else "what each claim has paid so far"
        notes.append(f"Amounts are {amounts}, and a horizon means reported within it.")
    else:
        if isinstance(data, Claims) and data.evaluation_dates:
            _require_no_exact_dates({"arrivals": arrivals, "development": development, "severity": severity})
            warnings.append(PLACED)
        seen = _netted(seen, severity, isinstance(data, Claims) and data._net_recoveries, notes, warnings)
        if not development.handles_reopenings:
            seen = _without_reopenings(seen, warnings)
    plan = Plan(arrivals, development, severity, history, {}, notes=notes, warnings=warnings)
    plan.histories = {role: history if role == "arrivals" else seen for role in plan.blocks}
    if len(history.profiles.segments) > 1 or len(history.profiles.labels) > 1:
        blind = [role for role, block in plan.blocks.items() if not block.uses_profiles]
        if blind:
            notes.append(f"Segments and covariates are treated alike in: {', '.join(blind)}.")
    return plan


def _require_no_exact_dates(blocks: dict[str, Block | None]) -> None:
    for role, block in blocks.items():
        if block is not None and block.needs_exact_dates:
            raise InputError(
                f"The {role} block {block.kind!r} needs the exact date of each payment, and loss runs show only "
                "the change from one run to the next. Use the model dynamic, or read a ledger of payments."
            )


def _open_claims_warning(history: History) -> list[str]:
    if not history.n_claims:
        return []
    if not history.has_closing:
        return _unfinished_claims_warning(history)
    share = 1 - history.is_closed.mean()
    if share <= MANY_OPEN:
        return []
    return [
        f"{share:.0%} of the claims are still open, and this IBNR-only model learns amounts from closed claims. "
        "Large claims close late, so its amounts run low, perhaps by half. Use a model with a development "
        "block, such as dynamic."
    ]


def _unfinished_claims_warning(history: History) -> list[str]:
    """With closure unknown, the older half of the claims shows how long payments go on."""
    age = history.last - history.report
    spans = np.sort((history.last_payment - history.report)[age >= np.median(age)])
    share = 1 - np.searchsorted(spans, age, side="right").mean() / len(spans)
    if share <= MANY_OPEN:
        return []
    return [
        f"Closure is unknown, so this IBNR-only model takes what each claim has paid as final. To judge by the older "
        f"claims, {share:.0%} or more have payments to come, so its amounts run low. Use a model with a development "
        "block, such as dynamic."
    ]


def _require_amounts(plan: Plan) -> None:
    """Where the ledger has payments and the severity block is shown too few, name what hides them."""
    history = plan.history
    if plan.is_stepwise or plan.severity.counts_payments:
        return
    prepaid, closed = int((history.prepaid > 0).sum()), int(history.is_closed.sum())
    held = int((history.payments.amount > 0).sum()) + prepaid
    shown = int((plan.learnt["severity"].payments.amount > 0).sum())
    if shown >= LEAST_PAYMENTS or held < LEAST_PAYMENTS:
        return
    closings = f"{closed:,} of the {history.n_claims:,} claims have closed"
    if (plan.histories["severity"].payments.amount > 0).sum() >= LEAST_PAYMENTS:
        cause = "The others are on claims that are left out of the fitting. Leave out fewer."
    elif prepaid:
        cause = (
            f"With no payment dates, amounts are learnt from closed claims, and {closings}. Export the payment "
            "dates or the missing closings, or choose a later valuation date."
        )
    elif not plan.has_rbns and history.has_closing and closed < history.n_claims:
        cause = (
            f"An IBNR-only model learns from the known, positive totals of closed claims, and {closings}. Export "
            "any missing closings, or use a model with a development block, such as dynamic."
        )
    elif not plan.has_rbns:
        cause = (
            "An IBNR-only model learns from each claim's total, and the others are on claims whose total is unknown "
            "or not positive. Check the amount column, or use a model with a development block, such as dynamic."
        )
    elif history.is_reopening.any() and not plan.development.handles_reopenings:
        cause = (
            f"It has no reopenings, and {history.is_reopening.sum():,} payments follow their claims' closings. Check "
            "the closing dates, or use the model dynamic."
        )
    else:
        cause = "Recoveries are netted against the others, and cancel them. Check the signs in the amount column."
    raise InputError(
        f"The ledger has {held:,} payments, but this model can learn only {shown} amounts from them, and needs "
        f"{LEAST_PAYMENTS}. {cause}"
    )


def _netted(history: History, severity: Severity, asked: bool, notes: list[str], warnings: list[str]) -> History:
    amount = history.payments.amount
    if not (amount < 0).any() or (severity.handles_recoveries and not asked):
        return history
    netted = history.netted()
    notes.append(f"{(amount < 0).sum():,} recoveries of {-amount[amount < 0].sum():,.2f} are netted against payments.")
    excess = np.nansum(netted.payments.amount) - np.nansum(amount)
    if excess > 1e-9 * np.nansum(np.abs(amount)):
        warnings.append(f"Recoveries of {excess:,.2f} exceed their claims' payments, and netting leaves them out.")
    return netted


def _without_reopenings(history: History, warnings: list[str]) -> History:
    late = history.is_reopening
    if not late.any():
        return history
    size = np.abs(np.nan_to_num(history.payments.amount))
    warnings.append(
        f"{late.sum():,} payments, {size[late].sum() / max(size.sum(), 1e-300):.1%} of the money, were made after "
        "their claims closed. This model has no reopenings, so it leaves them out and its reserve runs low. "
        "The dynamic model has them."
    )
    return history.with_payments(~late)
