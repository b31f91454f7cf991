"""Whether the sampler can be trusted, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special

from bayes_reserve.arrays import Array

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
TAILS = (0.05, 0.95)  # the quantiles whose ESS is the tail ESS
SUSPECTS = 12


def records_divergences(idata: xr.DataTree | Mapping[str, xr.Dataset]) -> bool:
    return "sample_stats" in idata and "diverging" in idata["sample_stats"]


def _suspects(draws: Array) -> Array:
    """The parameters most likely to be the worst: those whose half-chains differ most, or which move slowest,
    in their level or in their distance from the mean.

    Ranking the draws of a thousand parameters, as ArviZ does, would take as long as sampling them.
    """
    half = draws.shape[1] // 2
    centred = (draws[:, : 2 * half] - draws.mean((0, 1))).reshape(-1, half, draws.shape[-1])

    def mean_product(first: Array, second: Array) -> Array:
        return np.einsum("cdp,cdp->p", first, second) / (first.shape[0] * first.shape[1])

    folded = np.sqrt(np.abs(centred))
    folded -= folded.mean((0, 1))
    variance, folded_variance = mean_product(centred, centred), mean_product(folded, folded)
    scores = [
        centred.mean(1).var(0) / variance,
        folded.mean(1).var(0) / folded_variance,
        mean_product(centred[:, 1:], centred[:, :-1]) / variance,
        mean_product(folded[:, 1:], folded[:, :-1]) / folded_variance,
    ]
    return np.unique([np.argsort(score)[-SUSPECTS:] for score in scores])


def _normal_scores(draws: Array) -> Array:
    """Each parameter's ranks as normal quantiles, with ties averaged: ArviZ's, but for all parameters at once."""
    flat = draws.reshape(len(draws), -1)
    count, order = flat.shape[1], np.argsort(flat)
    is_first = np.diff(np.take_along_axis(flat, order, 1), prepend=np.nan) != 0
    firsts = np.flatnonzero(is_first)
    ties = np.diff(firsts, append=flat.size)
    by_half_rank = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(
        scores, order, np.repeat(by_half_rank[firsts % count * 2 + ties - 1], ties).reshape(flat.shape), 1
    )
    return scores.reshape(draws.shape)


def _r_hat_and_ess(draws: Array) -> tuple[Array, Array]:
    """ArviZ's rank R-hat and bulk ESS, which share their ranking here. The draws are by parameter, chain and draw."""
    half = draws.shape[2] // 2
    if draws.shape[1] < 2 or half < 4 or not np.isfinite(draws).all():
        return array_stats.rhat(draws), array_stats.ess(draws)
    split = np.concatenate([draws[..., :half], draws[..., -half:]], 1)
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, (1, 2), keepdims=True)))
    r_hat = np.fmax(array_stats.rhat(bulk, method="identity"), array_stats.rhat(folded, method="identity"))
    return r_hat, array_stats.ess(bulk, method="identity")


@dataclass(frozen=True)
class Convergence:
    max_r_hat: float
    worst_r_hat: str
    min_ess: float
    worst_ess: str
    divergences: int
    draws: int
    min_tail_ess: float | None = None  # None in fits stored before it was checked
    worst_tail_ess: str = ""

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
        total = draws.shape[0] * draws.shape[1]
        divergences = int(idata["sample_stats"]["diverging"].sum()) if records_divergences(idata) else 0
        if not names:
            return cls(np.inf, "every parameter", 1.0, "every parameter", divergences, total, 1.0, "every parameter")
        if len(names) > 3 * SUSPECTS and draws.shape[1] >= 4:
            suspects = _suspects(draws)
            draws, names = draws[..., suspects], [names[i] for i in suspects]
        draws = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
        with np.errstate(all="ignore"):
            r_hat, ess = _r_hat_and_ess(draws)
            r_hat, ess = np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess)
            tail_ess = np.nan_to_num(array_stats.ess(draws, method="tail", prob=TAILS))
        return cls(
            max_r_hat=float(r_hat.max()),
            worst_r_hat=names[r_hat.argmax()],
            min_ess=float(ess.min()),
            worst_ess=names[ess.argmin()],
            divergences=divergences,
            draws=total,
            min_tail_ess=float(tail_ess.min()),
            worst_tail_ess=names[tail_ess.argmin()],
        )

    @staticmethod
    def worst_of(parts: list["Convergence"], divergences: int) -> "Convergence":
        apart, slowest = max(parts, key=lambda part: part.max_r_hat), min(parts, key=lambda part: part.min_ess)
        slowest_tail = min(parts, key=lambda part: part.min_tail_ess or 0)
        return replace(
            apart,
            min_ess=slowest.min_ess,
            worst_ess=slowest.worst_ess,
            min_tail_ess=slowest_tail.min_tail_ess,
            worst_tail_ess=slowest_tail.worst_tail_ess,
            divergences=divergences,
        )

    @property
    def has_low_ess(self) -> bool:
        """In the bulk or in the tails."""
        return self.min_ess < LOWEST_ESS or (self.min_tail_ess is not None and self.min_tail_ess < LOWEST_ESS)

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
        elif self.has_low_ess:
            messages.append(
                f"In its tails, the draws of {self.worst_tail_ess} are worth only {self.min_tail_ess:.0f} independent "
                f"ones (tail ESS), and {LOWEST_ESS} are needed for stable quantiles. Refit with more draws."
            )
        return messages

    def __str__(self) -> str:
        tails = "" if self.min_tail_ess is None else f" ({self.min_tail_ess:,.0f} in the tails)"
        ess = f"ESS at least {self.min_ess:,.0f}{tails}"
        return f"R-hat at most {self.max_r_hat:.3f}, {ess}, {self.divergences} divergences"
