"""Whether the sampler can be trusted, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayes_reserve.arrays import Array

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
SUSPECTS = 12


def _suspects(draws: Array) -> Array:
    """The parameters most likely to be the worst: those whose half-chains differ most, or which move slowest.

    Ranking the draws of a thousand parameters, as ArviZ does, would take as long as sampling them.
    """
    half = draws.shape[1] // 2
    centred = (draws[:, : 2 * half] - draws.mean((0, 1))).reshape(-1, half, draws.shape[-1])

    def mean_product(first: Array, second: Array) -> Array:
        return np.einsum("cdp,cdp->p", first, second) / (first.shape[0] * first.shape[1])

    folded = np.sqrt(np.abs(centred))
    folded -= folded.mean((0, 1))
    variance = mean_product(centred, centred)
    scores = [
        centred.mean(1).var(0) / variance,
        folded.mean(1).var(0) / mean_product(folded, folded),
        mean_product(centred[:, 1:], centred[:, :-1]) / variance,
    ]
    return np.unique([np.argsort(score)[-SUSPECTS:] for score in scores])


@dataclass(frozen=True)
class Convergence:
    max_r_hat: float
    worst_r_hat: str
    min_ess: float
    worst_ess: str
    divergences: int
    draws: int

    @classmethod
    def of(cls, idata: xr.DataTree | Mapping[str, xr.Dataset]) -> "Convergence":
        names, columns = [], []
        for name, variable in idata["posterior"].data_vars.items():
            values = variable.to_numpy().reshape(*variable.shape[:2], -1)
            # Constants have no R-hat, and the levels past the data repeat the last one.
            varies = (values != values[0, 0]).any((0, 1)) & (np.diff(values[0, 0], prepend=np.nan) != 0)
            values = values if varies.all() else values.compress(varies, -1)
            names += [str(name)] * values.shape[-1]
            columns.append(values)
        draws = np.concatenate(columns, -1)
        diverging = idata["sample_stats"]["diverging"]
        if not names:
            return cls(np.inf, "every parameter", 1.0, "every parameter", int(diverging.sum()), diverging.size)
        if len(names) > 3 * SUSPECTS and draws.shape[1] >= 4:
            suspects = _suspects(draws)
            draws, names = draws[..., suspects], [names[i] for i in suspects]
        draws = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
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

    @staticmethod
    def worst_of(parts: list["Convergence"], divergences: int) -> "Convergence":
        apart, slowest = max(parts, key=lambda part: part.max_r_hat), min(parts, key=lambda part: part.min_ess)
        return replace(apart, min_ess=slowest.min_ess, worst_ess=slowest.worst_ess, divergences=divergences)

    def warnings(self) -> list[str]:
        messages = []
        if self.divergences:
            messages.append(
                f"The sampler diverged in {self.divergences:,} of {self.draws:,} draws, so it may have missed "
                "part of the posterior and the reserve may be biased. Refit with more tuning, and target_accept=0.99."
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
