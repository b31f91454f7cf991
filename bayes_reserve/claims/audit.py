"""The record of what reading a ledger did."""

from dataclasses import dataclass, field, replace

import pandas as pd

from bayes_reserve.display import Card, Displayed


@dataclass(repr=False)
class Audit(Displayed):
    """What was read, assumed and left out on the way from a file to the claims.

    Attributes
    ----------
    source : str
        The file's name.
    columns : dict
        For each standard column, the column that was taken for it.
    assumptions, warnings : list of str
        Every assumption made, and what may bias a reserve.
    reconciliation : pandas.DataFrame
        Rows and money, step by step, from the file to the model.
    dropped : pandas.DataFrame
        The impossible rows that were dropped on request.
    """

    source: str = "a DataFrame"
    columns: dict[str, str] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _doubts: list[str] = field(default_factory=list)  # warnings about the file, which hold at any cut
    _steps: list[tuple[str, int, float]] = field(default_factory=list)
    _dropped: list[tuple[str, int, str, str, float]] = field(default_factory=list)

    @property
    def reconciliation(self) -> pd.DataFrame:
        table = pd.DataFrame(self._steps, columns=["step", "rows", "amount"]).set_index("step")
        table.loc["payments for the model"] = table.sum()
        return table.astype({"rows": int})

    @property
    def dropped(self) -> pd.DataFrame:
        return pd.DataFrame(self._dropped, columns=["table", "row", "claim_id", "reason", "amount"])

    def _record(self, step: str, rows: int, amount: float = 0.0) -> None:
        if rows or amount:
            self._steps.append((step, int(rows), float(amount) + 0.0))

    def _copy(self) -> "Audit":
        return replace(self, assumptions=list(self.assumptions), warnings=[], _steps=list(self._steps))

    def _card(self) -> Card:
        steps = self.reconciliation
        tables = {
            "Reconciliation": steps.assign(
                rows=steps["rows"].map("{:,}".format), amount=steps["amount"].map("{:,.2f}".format)
            ).rename_axis(None)
        }
        if self._dropped:
            tables["Dropped rows"] = self.dropped.set_index(["table", "row"])
        facts = {name: f"from {source!r}" for name, source in self.columns.items()}
        return Card(f"Audit of {self.source}", facts, tables, self.assumptions, self.warnings)
