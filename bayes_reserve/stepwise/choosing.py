"""Whether the default draws its reserve in steps, and what to tell the user of that."""

from collections.abc import Collection
from dataclasses import dataclass, field

from bayes_reserve.claims.history import History
from bayes_reserve.stepwise.layout import Basis, find_basis

OWN_NAMES = ("revision_", "settlement_", "first_", "revival_", "future_inflation", "tail_fade")
SNAPSHOT = (
    "The case estimates are today's alone. With no history of them, the model cannot learn how they relate to later "
    "payments or how they are revised, so it rests on the payments and only checks its total against them. Earlier "
    "loss runs, or a ledger of revisions, would let it learn."
)


@dataclass(frozen=True)
class Decision:
    basis: Basis | None = None  # None to go payment by payment
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def decide(history: History, has_snapshot: bool, use_estimates: bool, priors: Collection[str]) -> Decision:
    """Loss runs go in steps unless they are too few, and a ledger does if its estimates have earned some trust."""
    movements, notes = history.movements, [SNAPSHOT] * (has_snapshot and use_estimates)
    if movements is None:
        return Decision(notes=notes)
    if movements.estimates is not None and not use_estimates:
        notes.append("The case estimates are switched off.")
    if not len(movements.runs):
        of_payments = [name for name in priors if not name.startswith(("arrivals_", *OWN_NAMES))]
        if not use_estimates:
            return Decision(notes=notes)
        if of_payments and not any(name.startswith(OWN_NAMES) for name in priors):
            unused = (
                f"The prior for {of_payments[0]!r} is of the model of single payments, so that model draws the reserve "
                "and the case estimates are not used. Leave the prior out to use them."
            )
            return Decision(warnings=[unused])
    basis, trust = find_basis(movements, use_estimates)
    notes += [trust.in_words(basis.months if basis else 0)] if trust and (basis or not trust.is_earned) else []
    return Decision(basis if basis and (basis.has_estimates or len(movements.runs)) else None, notes)
