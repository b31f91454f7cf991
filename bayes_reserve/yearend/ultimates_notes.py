"""What a reader of the ultimates must be told."""

import pandas as pd

from bayes_reserve.reserve.prediction import Prediction

IBNR_MEANS = (
    "IBNR here is for unreported claims alone. IBNER is the reserve for reported claims (RBNS) less their case "
    'reserves, and may be negative. What many actuaries call "IBNR" is IBNER plus IBNR: the reserve less the case '
    "reserves."
)


def definitions(reserve: Prediction, table: pd.DataFrame) -> list[str]:
    claims, basis = reserve.fit.claims, reserve.basis
    notes = [
        IBNR_MEANS,
        "Paid is net of recoveries. The reserve and its parts are means, and the ultimate is paid plus the reserve, so "
        "it has the reserve's spread. Spreads and ratios do not add up over the rows. Counts include claims that cost "
        "nothing.",
    ]
    if claims.case_reserve is None:
        notes.append("There are no case estimates at the valuation date, so the RBNS is not split and IBNER is blank.")
    elif claims._snapshot_date is not None and claims._snapshot_date != claims.valuation_date:
        notes.append(
            f"The case estimates are those of {claims._snapshot_date:%Y-%m-%d}, and IBNER is set against them."
        )
    if not claims._has_closing:
        notes.append("The ledger does not say which claims are closed, so the open count is blank.")
    if claims.resolution == "week":
        notes.append("An accident belongs to the period in which its week begins.")
    if basis.share != "gross":
        notes.append(
            f"Paid and the case reserves are {basis.share} too: the layer is applied to each claim's paid, and to its "
            "paid plus estimate, whatever has been collected from the reinsurer. Counts are of all claims. The premium "
            "and the triangles are gross, so loss ratios and the triangle methods are only in the gross table."
        )
    if basis.curve is not None:
        notes.append(
            "The reserve, RBNS and IBNR are discounted, and paid and the case reserves are not, so IBNER bears the "
            "discount on the case reserves. The ultimate plus the discount is the undiscounted ultimate, which the "
            "average cost and any loss ratio use, and which is the one to set against the triangle methods."
        )
    return notes + _on_exposure(reserve, table)


def _on_exposure(reserve: Prediction, table: pd.DataFrame) -> list[str]:
    exposure, date = reserve.fit.claims._exposure, reserve.fit.claims.valuation_date
    if exposure is None:
        return ["Frequencies need an exposure table, and loss ratios a premium in it."]
    if "exposure" not in table:
        return ["The exposure table has no segments, so there is no frequency or loss ratio by segment."]
    notes = []
    if ((exposure["start"] <= date) & (date < exposure["end"])).any():
        notes.append(
            "A period of the exposure table runs past the valuation date, and only its share up to that date counts. "
            "If its figures are already those earned so far, give it that date as its 'end'."
        )
    if table.index.name == "segment" and (bare := sorted(set(exposure["segment"]) - set(table.index))):
        notes.append(f"The segments {bare} have no reported claim and no row, so their exposure is left out.")
    return notes


def gaps(reserve: Prediction) -> list[str]:
    """Warnings of what the ultimate leaves out."""
    claims, history = reserve.fit.claims, reserve.simulation.history
    found = []
    for part, missing in (("rbns", "all further payments on reported claims"), ("ibnr", "the unreported claims")):
        if part not in reserve.draws:
            found.append(
                f"This model has no {part.upper()}, so the reserve and the ultimate leave out {missing}. The ratios "
                "that need them are blank. For a whole ultimate, use a model with both parts, such as dynamic."
            )
    if history.records_start > history.start:
        found.append(
            f"The records begin on {claims.reported_from:%Y-%m-%d}. Earlier accident periods lack the claims reported "
            "before then, so their paid, ultimates and counts run low, and the triangle methods may be far out."
        )
    if unknown := int(claims._payments["amount"].isna().sum()):
        found.append(f"{unknown:,} payments have no amount and count as 0, so paid and the ultimate run low.")
    return found
