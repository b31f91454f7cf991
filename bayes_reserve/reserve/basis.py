"""Which view of the simulated payments a reserve shows: gross, ceded or net, and discounted or not."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import PARTS
from bayes_reserve.reserve.finance import Curve

SHARES = {"gross": (1.0, 0.0), "ceded": (0.0, 1.0), "net": (1.0, -1.0)}  # of the gross and of the ceded amount


@dataclass(frozen=True)
class Basis:
    share: str = "gross"
    curve: Curve | None = None

    def view(self, simulated: xr.Dataset) -> xr.Dataset:
        draws = simulated.copy()
        if self == Basis():
            return draws
        for part in [part for part in PARTS if part in draws]:
            if self.share != "gross":
                ceded = simulated[f"{part}_ceded"]
                draws[part] = ceded if self.share == "ceded" else simulated[part] - ceded
                del draws[f"{part}_ceded"]
            for name in (part, f"{part}_ceded"):
                if self.curve is not None and name in draws:
                    draws[name] = draws[name] * self.curve.factor(draws["years_to_payment"].to_numpy())
        return draws.drop_vars(["extrapolated", "case_reserve"], errors="ignore").assign_attrs(basis=str(self))

    def discount_by_tick(self, simulated: xr.Dataset, payment_period: Array) -> Array:
        """Each tick takes the factor of its ``payment_period``, so that single payments add up to the `view`."""
        factors = (self.curve or Curve()).factor(simulated["years_to_payment"].to_numpy())
        return factors[np.minimum(payment_period, len(factors) - 1)]

    def __str__(self) -> str:
        return self.share + ("" if self.curve is None else f", discounted at {self.curve}")
