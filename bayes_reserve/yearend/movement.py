"""Why the reserve moved between two valuations of one book."""

from dataclasses import dataclass

import pandas as pd

from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import warn
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.yearend import movement_tables as tables
from bayes_reserve.yearend.movement_books import Restatement, check_one_book, require_successive, restatement
from bayes_reserve.yearend.movement_steps import measure

CLAIMS_SHOWN = 10
REDRAWN = (
    "A reserve whose small claims took turns was drawn again with every claim in every draw, so its figure here "
    "differs by Monte Carlo error. Predict with every_claim=True to make them agree."
)
NOISY = 0.02  # a step's Monte Carlo error, as a share of the larger reserve


@dataclass(frozen=True, repr=False, eq=False)
class Movement(Displayed):
    """The steps from one mean reserve to the next. Make one with `movement`.

    Attributes
    ----------
    title : str
    steps : pandas.DataFrame
        The opening reserve, eight steps and the closing reserve: each ``amount``, and its Monte Carlo error ``mcse``.
    payments : pandas.DataFrame
        The period's ``actual`` and ``expected`` payments on the accidents that the earlier reserve covered.
    result : pandas.DataFrame
        The period's ``cost`` by source, in ``payments`` beyond those expected and in the ``reserve``. A gain is
        negative.
    assumptions : pandas.DataFrame
        The step of changed assumptions, item by item.
    by_accident_period : pandas.DataFrame
        A column for each row of ``steps``.
    claims : pandas.DataFrame
        Every reported claim, in order of the ``change`` in its cost, up or down.
    notes, warnings : list of str
    """

    title: str
    steps: pd.DataFrame
    payments: pd.DataFrame
    result: pd.DataFrame
    assumptions: pd.DataFrame
    by_accident_period: pd.DataFrame
    claims: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables by their headings, the steps first."""
        most = self.claims[self.claims["change"] != 0].head(CLAIMS_SHOWN)
        idle = [name for name in ("unwinding", "restated_paid") if not most[name].any()]
        found = {
            "Movement of the reserve": self.steps,
            "Changed assumptions": self.assumptions,
            "Actual against expected payments": self.payments,
            "Result for the period": self.result,
            "Claims that moved most": most.drop(columns=idle),
            "Movement by accident period": self.by_accident_period,
        }
        return {name: table for name, table in found.items() if len(table)}

    def _card(self) -> Card:
        shown = {name: table for name, table in self.tables().items() if table is not self.by_accident_period}
        return Card(self.title, {}, shown, self.notes, self.warnings)


def movement(earlier: Prediction, later: Prediction) -> Movement:
    """Lead from one mean reserve to the next, in steps that add up exactly.

    Each step is the difference between two valuations that differ in one thing, so none is a remainder. Nothing is
    refitted, and the reserves' own draws and seeds are used.

    Parameters
    ----------
    earlier, later : Reserve
        Of one book, each to the end of run-off. They may differ in model, inflation, layer, discounting and
        judgement, and may share a valuation date.

    Returns
    -------
    Movement

    Raises
    ------
    InputError
        If the reserves are of different books, in the wrong order, or stop at a horizon.
    """
    require_successive(earlier, later)
    before, after = earlier.fit.claims, later.fit.claims
    warnings = check_one_book(before, after)
    redrawn = [REDRAWN] * any(reserve.simulation.rota is not None for reserve in (earlier, later))
    earlier, later = earlier._with_every_claim(), later._with_every_claim()
    restated = restatement(before, after)
    chain = measure(earlier, later, restated)
    steps = tables.amounts_table(chain.steps, "step")
    paid = tables.Paid.of(earlier, later, restated.claims, chain.group)
    payments = tables.payments_table(chain, paid)
    warnings += restated.warnings + chain.warnings + _noise(steps)
    for message in warnings:
        warn(message)
    return Movement(
        f"Movement of the reserve from {before.valuation_date:%Y-%m-%d} to {after.valuation_date:%Y-%m-%d}",
        steps,
        payments,
        tables.result_table(chain, paid, payments),
        tables.amounts_table(chain.assumptions, "assumption"),
        tables.by_accident_period(chain, later),
        tables.claims_table(chain, paid, earlier, later),
        _notes(earlier, later, restated) + redrawn,
        warnings,
    )


def _noise(steps: pd.DataFrame) -> list[str]:
    errors, size = steps["mcse"].iloc[1:-1], steps["amount"].iloc[[0, -1]].abs().max()
    if not errors.max() > NOISY * size:
        return []
    return [
        f"The step '{errors.idxmax()}' has a Monte Carlo error of {errors.max():,.0f}, over {NOISY:.0%} of the "
        "reserve. Predict both reserves with more draws before reading much into the steps."
    ]


def _notes(earlier: Prediction, later: Prediction, restated: Restatement) -> list[str]:
    plan, bases = earlier.fit.plan, [str(reserve.basis) for reserve in (earlier, later)]
    notes = [
        f"Amounts are {bases[0]}." if bases[0] == bases[1] else f"The opening is {bases[0]}; the closing, {bases[1]}.",
        "Restated history, experience and late reports are what the earlier fit makes of the later claims, less what "
        "it expected to hold for them by now. The refit is the later fit's view of the same accidents, less the "
        "earlier fit's. All steps but the last are under the earlier assumptions.",
        "The steps add up exactly, but each is a mean of draws: one within twice its Monte Carlo error (mcse) may be "
        "nothing but that.",
        "In the result and in a claim's change, a positive amount is a cost and a negative one a release.",
    ]
    if len(restated.changed):
        notes.append(f"The later data tell the earlier history of {len(restated.changed):,} claims differently.")
    if earlier.basis.curve is not None:
        notes.append("The discount unwinds on the earlier spot rates, with their terms counted from the later date.")
    if (models := [_described(reserve) for reserve in (earlier, later)])[0] != models[1]:
        notes.append(f"The refit includes the change from {models[0]} to {models[1]}.")
    if earlier.prior_effects:
        notes.append("What the earlier priors added stays as it was until the refit, which weighs them again.")
    if len({reserve.fit.judgement.left_out if reserve.fit.judgement else () for reserve in (earlier, later)}) > 1:
        notes.append("The two fits left out different claims, and the refit includes what that does.")
    notes += [
        f"The {name} reserve has warnings of its own, which bear on these steps too."
        for name, reserve in {"earlier": earlier, "later": later}.items()
        if reserve.warnings
    ]
    if plan.severity.counts_payments:
        notes.append("Amounts are numbers of payments, and not money.")
    elif later.fit.claims._payments["amount"].isna().any():
        notes.append("Some payments are of unknown size, and the actual payments leave them out.")
    if not plan.has_rbns:
        notes.append(
            "The earlier reserve is IBNR alone, which a claim leaves when it is reported. So the expected payments are "
            "the whole cost of the period's late reports, while the actual ones are only what those have paid so far."
        )
    if plan.arrivals is None:
        notes.append("The earlier reserve has no IBNR, so it expected no late reports and their whole cost shows.")
    return notes


def _described(reserve: Prediction) -> str:
    plan = reserve.fit.plan
    engine = " in steps" * plan.forecasting.is_stepwise + " on case estimates" * plan.draws_estimates
    return f"the model {reserve.fit.model.name}{engine}"
