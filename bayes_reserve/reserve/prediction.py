"""The record of a prediction, which evaluations and reports read."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pandas as pd
import xarray as xr

from bayes_reserve.display import annotate
from bayes_reserve.errors import require_choice
from bayes_reserve.reserve import judgement_effects as effects
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.case_check import check_against_case_reserves
from bayes_reserve.reserve.checks import check_draws, describe
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.period_priors import PriorEffect, with_priors
from bayes_reserve.reserve.shortcut import run_off
from bayes_reserve.reserve.tables import MISSING, RESERVE_PARTS, summed


@dataclass(repr=False, eq=False)
class Prediction:
    """The draws of a `Reserve`, which adds the tables, the figures to book and the exports."""

    fit: FittedModel
    warnings: list[str]
    simulation: Simulation
    simulated: xr.Dataset  # gross and undiscounted, whatever the basis
    basis: Basis = field(default_factory=Basis)
    prior_effects: tuple[PriorEffect, ...] = ()

    @classmethod
    def _of(cls, fit: FittedModel, simulation: Simulation) -> Self:
        judgement = simulation.options.judgement
        if judgement is not None and judgement.priors:
            simulation, simulated, priors = with_priors(fit.claims, simulation)
        else:
            (simulation, simulated), priors = run_off(simulation), ()
        reserve = cls(fit, list(fit.warnings), simulation, simulated, prior_effects=priors)
        reserve.warnings += check_draws(summed(simulated, "total"), reserve.extrapolated_share, simulation)
        reserve.warnings += check_against_case_reserves(fit, simulation, simulated)
        reserve.warnings += effects.judgement_warnings(simulation, priors)
        about = {
            "model": fit.model.name,
            "valuation_date": f"{fit.claims.valuation_date:%Y-%m-%d}",
            "horizon_months": simulation.options.horizon_months,
            "max_age_years": simulation.max_age_years,
            "random_seed": simulation.options.seed,
            "notes": "\n".join(describe(simulation) + effects.judgement_notes(simulation, priors)),
            "judgement": None if judgement is None else json.dumps(judgement.to_stored()),
            "warnings": "\n".join(reserve.warnings) or None,
        }
        simulated.attrs = {name: value for name, value in about.items() if value is not None}
        return reserve

    @cached_property
    def draws(self) -> xr.Dataset:
        """The full breakdown, by chain, draw, any segment, accident period and payment period.

        It holds ``rbns``, ``ibnr`` and ``late_count`` (by the period of the report), and ``event_count``
        by type and payment period. With a layer, it also holds ``rbns_ceded`` and ``ibnr_ceded``. With a
        horizon, ``case_reserve`` is the estimates that stand at its end. A part that is not modelled is absent.
        """
        return self.basis.view(self.simulated)

    @property
    def extrapolated_share(self) -> float:
        """The share of the gross, undiscounted mean that comes from delays or ages beyond any in the data."""
        mean = float(summed(self.simulated, "total").mean())
        return float(self.simulated["extrapolated"].mean()) / mean if mean else 0.0

    def total(self, part: str | None = None) -> xr.DataArray:
        """Return the draws of the reserve, by chain and draw.

        Parameters
        ----------
        part : {"rbns", "ibnr", "upr", "ceded", "net", "case_reserve", "incurred"}, optional
            By default, the sum of RBNS and IBNR, as far as they are modelled. ``"case_reserve"`` is the estimates
            that will stand at the horizon, and ``"incurred"`` is those plus the payments up to it.

        Returns
        -------
        xarray.DataArray
        """
        require_choice("part", part, (None, "total", *RESERVE_PARTS, "upr", "ceded", "net", "case_reserve", "incurred"))
        return summed(self.draws, part or "total")

    def late_count(self) -> xr.DataArray:
        """Return the draws of the number of claims reported after the valuation date, within any horizon."""
        return summed(self.draws, "late_count")

    def judgement_table(self) -> pd.DataFrame | None:
        """Tabulate each item of judgement with what it does to the mean reserve, on this reserve's basis.

        The first call simulates the claims once more.

        Returns
        -------
        pandas.DataFrame or None
            By ``item``: the ``judgement`` and its ``reason``; the reserve of the claims that it governs, ``before``
            and ``after`` it; and the ``change``. The last row is the whole reserve. None if there is no judgement.
        """
        judgement = self.simulation.options.judgement
        if judgement is None:
            return None
        notes = [effects.TABLE_NOTE, *[f"Amounts are {self.basis}."] * (self.basis != Basis())]
        notes += [effect.note() for effect in self.prior_effects] + [effects.LEFT_OUT_NOTE] * bool(judgement.left_out)
        warnings = effects.judgement_warnings(self.simulation, self.prior_effects)
        table = annotate(self._judgement_table.copy(), notes=notes, warnings=warnings)
        table.attrs["not_money"] = ["judgement", "reason"]
        return table

    @cached_property
    def _judgement_table(self) -> pd.DataFrame:
        return effects.judgement_table(self.simulation, self.simulated, self.basis, self.prior_effects)

    def again(self, fit: FittedModel, seed: int) -> Self:
        """The same prediction, from another fit or with other random numbers."""
        return replace(self._of(fit, fit.simulation(replace(self.simulation.options, seed=seed))), basis=self.basis)

    def _with_every_claim(self) -> Self:
        """The same prediction with every claim in every draw, for work that follows claims draw by draw."""
        if self.simulation.rota is None:
            return self
        options = replace(self.simulation.options, every_claim=True)
        return replace(self._of(self.fit, self.fit.simulation(options)), basis=self.basis)

    def notes(self) -> list[str]:
        case = self.fit.claims.case_reserve
        use = (
            "The model learns from their history." if self.fit.plan.draws_estimates else "This model does not use them."
        )
        return [
            *describe(self.simulation),
            *effects.judgement_notes(self.simulation, self.prior_effects),
            *([f"Amounts are {self.basis}."] if self.basis != Basis() else []),
            f"{self.extrapolated_share:.1%} of the mean is extrapolated beyond the delays and ages in the data.",
            *(f"{MISSING[part]} The total leaves it out." for part in RESERVE_PARTS if part not in self.draws),
            *([] if case is None else [f"The case reserves are {case:,.2f} in all. {use}"]),
        ]
