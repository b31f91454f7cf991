"""`Reserve`: the predictive distribution of future payments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.display import Card, Displayed, annotate
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.files import PathLike
from bayes_reserve.reserve.checks import check_draws
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.export import draws_table, export_draws
from bayes_reserve.reserve.summary import QUANTILES, summarise
from bayes_reserve.reserve.tally import tally

if TYPE_CHECKING:
    from bayes_reserve.fit import Fit

RESERVE_PARTS = ("rbns", "ibnr")
MISSING = {
    "rbns": "RBNS is not modelled: it needs a development block, and payment or closing dates.",
    "ibnr": "IBNR is not modelled: it needs an arrivals block.",
    "late_count": "Late reports are not modelled: they need an arrivals block.",
    "event_count": "Events are not modelled: they need a development block, and payment or closing dates.",
    "upr": "Payments on future accidents were not drawn: predict with upr=True and a horizon.",
}


@dataclass(repr=False, eq=False)
class Reserve(Displayed):
    """Posterior predictive draws of the payments still to come. Make one with `Fit.predict`.

    Attributes
    ----------
    draws : xarray.Dataset
        ``rbns``, ``ibnr`` and ``late_count`` by chain, draw, any segment, accident period and payment
        period (for counts, the period of the report); ``event_count`` by type and payment period; and the
        ``extrapolated`` amount. A part that is not modelled is absent.
    fit : Fit
    warnings : list of str
        The fit's warnings, and any about these draws.
    """

    draws: xr.Dataset
    fit: "Fit"
    warnings: list[str]
    _simulation: Simulation

    @classmethod
    def _simulated(cls, fit: "Fit", simulation: Simulation) -> "Reserve":
        reserve = cls(tally(simulation), fit, list(fit.warnings), simulation)
        reserve.warnings += check_draws(reserve.total(), reserve.extrapolated_share, simulation)
        about = {
            "model": fit.model.name,
            "valuation_date": f"{fit.claims.valuation_date:%Y-%m-%d}",
            "horizon_months": simulation.options.horizon_months,
            "max_age_years": simulation.max_age_years,
            "random_seed": simulation.options.seed,
            "warnings": "\n".join(reserve.warnings) or None,
        }
        reserve.draws.attrs = {name: value for name, value in about.items() if value is not None}
        return reserve

    @property
    def extrapolated_share(self) -> float:
        """The share of the mean that comes from reporting delays or claim ages beyond any in the data."""
        mean = float(self.total().mean())
        return float(self.draws["extrapolated"].mean()) / mean if mean else 0.0

    def total(self, part: str | None = None) -> xr.DataArray:
        """Return the draws of the reserve, by chain and draw.

        Parameters
        ----------
        part : {"rbns", "ibnr", "upr"}, optional
            By default, the sum of RBNS and IBNR, as far as they are modelled.

        Returns
        -------
        xarray.DataArray
        """
        require_choice("part", part, (None, "total", *RESERVE_PARTS, "upr"))
        return self._by(part or "total", [])

    def late_count(self) -> xr.DataArray:
        """Return the draws of the number of claims reported after the valuation date, within any horizon."""
        return self._by("late_count", [])

    def summary(
        self,
        by: str | Sequence[str] | None = None,
        *,
        part: str | None = None,
        quantiles: Sequence[float] = QUANTILES,
    ) -> pd.DataFrame:
        """Tabulate the mean, sd and quantiles, with their Monte Carlo errors (``mcse_``).

        Parameters
        ----------
        by : str or sequence of str, optional
            ``"accident_period"``, ``"payment_period"`` or ``"segment"``, or for event counts
            ``"event_type"``. By default there is one row for each part.
        part : {"total", "rbns", "ibnr", "upr", "late_count", "event_count"}, optional
            What to tabulate; with ``by``, the total by default.
        quantiles : sequence of float

        Returns
        -------
        pandas.DataFrame
            Its ``attrs`` hold the notes and warnings that display beneath it.
        """
        require_choice("part", part, (None, "total", *MISSING))
        if by is None:
            totals = self._totals() if part is None else {part: self._by(part, [])}
            absent = np.full(self._simulation.shape, np.nan)
            values = np.array([absent if total is None else total.to_numpy() for total in totals.values()])
            index = pd.Index(list(totals), name="part")
        else:
            dims = [by] if isinstance(by, str) else list(by)
            grouped = self._by(part or "total", dims).transpose(*dims, "chain", "draw")
            values = grouped.to_numpy().reshape(-1, *self._simulation.shape)
            labels = [grouped[dim].to_numpy() for dim in dims]
            index = (
                pd.Index(labels[0], name=dims[0]) if len(dims) == 1 else pd.MultiIndex.from_product(labels, names=dims)
            )
        return annotate(summarise(values, index, quantiles), notes=self._notes(), warnings=self.warnings)

    def export(self, path: PathLike) -> None:
        """Write the draws.

        Parameters
        ----------
        path : str or path
            ``.csv`` and ``.parquet`` get one row a draw; ``.nc`` gets the full breakdown.
        """
        export_draws(path, self.draws, draws_table(self._totals(), self.draws.attrs))

    def _again(self, fit: "Fit") -> "Reserve":
        """The same prediction from another fit."""
        return Reserve._simulated(fit, fit._simulation(self._simulation.options))

    def _by(self, part: str, dims: list[str]) -> xr.DataArray:
        if part == "total":
            first, *rest = (self._by(name, dims) for name in RESERVE_PARTS if name in self.draws)
            return sum(rest, first).rename("total")
        if part not in self.draws:
            raise InputError(MISSING[part])
        values = self.draws[part]
        for dim in dims:
            require_choice("by", dim, values.dims[2:])
        return values.sum([dim for dim in values.dims[2:] if dim not in dims], skipna=False).drop_attrs()

    def _totals(self) -> dict[str, xr.DataArray | None]:
        names = [*RESERVE_PARTS, "total", "late_count", *(["upr"] if "upr" in self.draws else [])]
        return {name: self._by(name, []) if name in (*self.draws, "total") else None for name in names}

    def _long_summary(self) -> pd.DataFrame:
        """Every part, in total and by each dimension."""
        tables = [pd.DataFrame(self.summary()).reset_index().assign(by="all", group="all")]
        for dim in ("segment", "accident_period", "payment_period"):
            for part, total in self._totals().items():
                if dim in self.draws.dims and total is not None:
                    table = pd.DataFrame(self.summary(dim, part=part))
                    tables.append(table.rename_axis("group").reset_index().assign(part=part, by=dim))
        return pd.concat(tables).set_index(["part", "by", "group"]).reset_index()

    def _notes(self) -> list[str]:
        horizon = self._simulation.options.horizon_months
        reach = "to the end of run-off" if horizon is None else f"within {horizon} months"
        if (last := self._simulation.options.accidents_until) is not None:
            reach += f", for accidents up to {str(last)[:10]} only"
        return [
            f"Payments {reach}, on claims up to {self._simulation.max_age_years:g} years after their accident.",
            f"{self.extrapolated_share:.1%} of the mean is extrapolated beyond the delays and ages in the data.",
            *(self.fit._plan.layouts["severity"]["notes"] if "unit" in self.fit._plan.layouts["severity"] else []),
            *(f"{MISSING[part]} The total leaves it out." for part in RESERVE_PARTS if part not in self.draws),
        ]

    def _card(self) -> Card:
        title = f"Reserve by {self.fit.model.name} as of {self.fit.claims.valuation_date:%Y-%m-%d}"
        table = pd.DataFrame(self.summary()).rename_axis(None)
        return Card(title, {}, {f"{self.total().size:,} draws": table}, self._notes(), self.warnings)
