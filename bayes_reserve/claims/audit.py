"""The record of what reading a ledger did."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayes_reserve.display import Card, Displayed

ABSENT = "claims of earlier runs are absent from the run"
RUN_COLUMNS = (
    "evaluation_date", "claims", "open", "paid", "case_reserve",
    "absent", "absent_paid", "absent_were_open", "absent_case_reserve",
)  # fmt: skip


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
    estimates : pandas.DataFrame
        The same for the case estimates, in money. Empty if there are none.
    runs : pandas.DataFrame
        For each loss run: the ``claims``, ``open``, ``paid`` and ``case_reserve`` that it lists, and the claims that
        are ``absent`` from it, with the paid that they keep and the open count and estimates that they lose.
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
    _estimate_steps: list[tuple[str, float]] = field(default_factory=list)
    _runs: list[list[Any]] = field(default_factory=list)  # RUN_COLUMNS, with the date as YYYY-MM-DD
    _options: dict[str, Any] = field(default_factory=dict)  # those of read_claims that the file itself settled

    @property
    def reconciliation(self) -> pd.DataFrame:
        table = pd.DataFrame(self._steps, columns=["step", "rows", "amount"]).set_index("step")
        table.loc["payments for the model"] = table.sum()
        return table.astype({"rows": int})

    @property
    def estimates(self) -> pd.DataFrame:
        table = pd.DataFrame(self._estimate_steps, columns=["step", "amount"]).set_index("step")
        if len(table):
            table.loc["case reserves at the valuation date"] = table.sum().round(6) + 0.0
        return table

    @property
    def runs(self) -> pd.DataFrame:
        table = pd.DataFrame(self._runs, columns=RUN_COLUMNS)
        return table.astype({"evaluation_date": "datetime64[s]"}).set_index("evaluation_date")

    @property
    def dropped(self) -> pd.DataFrame:
        return pd.DataFrame(self._dropped, columns=["table", "row", "claim_id", "reason", "amount"])

    def _record(self, step: str, rows: int, amount: float = 0.0) -> None:
        if rows or amount:
            self._steps.append((step, int(rows), float(amount) + 0.0))

    def _record_estimates(self, step: str, amount: float) -> None:
        if abs(amount) > 1e-6:
            self._estimate_steps.append((step, float(amount)))

    def _state_absences(self) -> None:
        """Say what is assumed of the claims that the latest run leaves out."""
        self.assumptions = [text for text in self.assumptions if ABSENT not in text]
        if self._runs and (run := dict(zip(RUN_COLUMNS, self._runs[-1], strict=True)))["absent"]:
            self.assumptions.append(
                f"{run['absent']:,} {ABSENT} of {run['evaluation_date']}. Each counts as closed, with no estimate, "
                f"and keeps its paid: {run['absent_paid']:,.2f} in all, beside the {run['paid']:,.2f} in the run."
            )

    def _until(self, date: pd.Timestamp) -> "Audit":
        """A copy for a cut at this date to add to."""
        return replace(
            self,
            assumptions=list(self.assumptions),
            warnings=[],
            _steps=list(self._steps),
            _estimate_steps=list(self._estimate_steps),
            _runs=[run for run in self._runs if run[0] <= f"{date:%Y-%m-%d}"],
        )

    def _card(self) -> Card:
        steps = self.reconciliation
        tables = {
            "Reconciliation": steps.assign(
                rows=steps["rows"].map("{:,}".format), amount=steps["amount"].map("{:,.2f}".format)
            ).rename_axis(None)
        }
        if self._estimate_steps:
            tables["Case estimates"] = self.estimates.map("{:,.2f}".format).rename_axis(None)
        if self._runs:
            runs = self.runs.dropna(axis=1, how="all").rename_axis(None)
            tables["Loss runs"] = runs if runs["absent"].any() else runs.filter(regex="^(?!absent)")
        if self._dropped:
            tables["Dropped rows"] = self.dropped.set_index(["table", "row"])
        facts = {name: f"from {source!r}" for name, source in self.columns.items()}
        return Card(f"Audit of {self.source}", facts, tables, self.assumptions, self.warnings)
