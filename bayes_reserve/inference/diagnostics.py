"""Whether the sampler can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


@dataclass(frozen=True)
class Convergence:
    max_r_hat: float
    worst_r_hat: str
    min_ess: float
    worst_ess: str
    divergences: int
    draws: int

    @classmethod
    def of(cls, idata: xr.DataTree) -> "Convergence":
        names, columns = [], []
        for name, variable in idata["posterior"].data_vars.items():
            # Basis coefficients matter only through the named effects that they make up.
            if not str(name).endswith("_coefficients"):
                values = variable.to_numpy().reshape(*variable.shape[:2], -1)
                values = values[..., np.ptp(values, axis=(0, 1)) != 0]
                names += [str(name)] * values.shape[-1]
                columns.append(values)
        draws = np.ascontiguousarray(np.moveaxis(np.concatenate(columns, -1), -1, 0))
        diverging = idata["sample_stats"]["diverging"]
        if not names:
            return cls(np.inf, "every parameter", 1.0, "every parameter", int(diverging.sum()), diverging.size)
        with np.errstate(all="ignore"):
            r_hat = np.nan_to_num(array_stats.rhat(draws), nan=np.inf, posinf=np.inf)
            ess = np.nan_to_num(array_stats.ess(draws))
        worst, fewest = r_hat.argmax(), ess.argmin()
        return cls(
            float(r_hat[worst]),
            names[worst],
            float(ess[fewest]),
            names[fewest],
            int(diverging.sum()),
            diverging.size,
        )

    def warnings(self) -> list[str]:
        messages = []
        if self.divergences:
            messages.append(
                f"The sampler diverged in {self.divergences:,} of {self.draws:,} draws, so it may have missed "
                "part of the posterior and the reserve may be biased. Refit with target_accept=0.99."
            )
        if not np.isfinite(self.max_r_hat):
            messages.append("Convergence could not be checked by R-hat. Refit with more draws and several chains.")
        elif self.max_r_hat > HIGHEST_R_HAT:
            messages.append(
                f"The chains disagree: R-hat is {self.max_r_hat:.3f} for {self.worst_r_hat}, and should be at "
                f"most {HIGHEST_R_HAT}. Refit with more draws and tuning before you rely on the reserve."
            )
        if self.min_ess < LOWEST_ESS:
            messages.append(
                f"The draws of {self.worst_ess} are worth only {self.min_ess:.0f} independent ones (ESS), and "
                f"{LOWEST_ESS} are needed for stable quantiles. Refit with more draws."
            )
        return messages

    def __str__(self) -> str:
        return f"R-hat at most {self.max_r_hat:.3f}, ESS at least {self.min_ess:,.0f}, {self.divergences} divergences"
