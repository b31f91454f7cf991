"""The record of a fitted model, which predictions, evaluations and reports read."""

from dataclasses import dataclass
from typing import Any, Protocol

import xarray as xr

from bayes_reserve.backend.attempts import AttemptRecord
from bayes_reserve.backend.diagnostics import Convergence
from bayes_reserve.claims.claims import Claims
from bayes_reserve.plan import Plan
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.judgement import Judgement
from bayes_reserve.reserve.options import Options


class ModelDescription(Protocol):
    """What a report says of the model. Its blocks are in the plan."""

    @property
    def name(self) -> str: ...

    def to_toml(self) -> str: ...


@dataclass(repr=False, eq=False)
class FittedModel:
    """The data of a `Fit`, which adds the methods that users call."""

    model: ModelDescription
    claims: Claims
    idata: xr.DataTree
    warnings: list[str]
    notes: list[str]
    plan: Plan
    convergence: Convergence
    settings: dict[str, Any]  # as asked of the sampler; `attempts` has what each part ran with
    versions: dict[str, str]
    attempts: tuple[AttemptRecord, ...] = ()
    judgement: Judgement | None = None  # as given to `Model.fit`; a simulation applies only that of its options

    def simulation(self, options: Options, plan: Plan | None = None) -> Simulation:
        """Of the blocks that draw the reserve, or of this posterior under another ``plan``."""
        plan = self.plan.forecasting if plan is None else plan
        return Simulation(plan, self.idata["posterior"].to_dataset(), self.claims.valuation_date, options)

    def explanation(self, options: Options) -> Simulation:
        """Of the blocks that explain single payments, for scores and replicates of the past."""
        return self.simulation(options, self.plan)
