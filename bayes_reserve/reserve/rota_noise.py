"""Taking out the noise that a rota adds, so that the small claims' sums keep their true spread.

One group in n, multiplied by n, has the mean of all the small claims and their full response to the parameters and
shocks. But it has n times their process variance. The difference of the group's two halves is pure noise of that same
size, so it tells how much of each sum's variance to remove. Deviations from the mean are shrunk to match.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_reserve.arrays import Array

MOST_BANDS = 8  # along one axis; the covariances of many more sums would be estimated badly


@dataclass(frozen=True)
class Turns:
    """The small claims' sums, by draw and cell."""

    mean: Array  # by cell: each claim's mean over its own draws, summed
    deviations: Array
    noise: Array  # distributed as the process noise in the deviations
    count: int  # of groups

    @classmethod
    def of(cls, first: Array, second: Array, count: int) -> "Turns":
        """From the two halves of each draw's group."""
        deviations, noise, mean = first + second, first - second, np.zeros(first.shape[1])
        for group in range(count):
            own = deviations[group::count]
            mean += own.mean(0)
            # How one group differs from another is no uncertainty, so each is centred on its own mean.
            for each in (own, noise[group::count]):
                each -= each.mean(0)
                each *= count * np.sqrt(len(own) / (len(own) - 1))
        return cls(mean, deviations, noise, count)

    @property
    def excess(self) -> float:
        """The share of the noise's variance that the rota added."""
        return 1 - 1 / self.count

    def rescaled(self, margins: sparse.csr_array, exact: Array) -> Array:
        """Draws in which each sum in ``margins`` (cells × sums) has its true variance and covariances.

        ``exact`` holds sums of the other claims, by draw, with which these keep their covariance too.
        """
        exact = exact - exact.mean(0)
        sums = np.hstack([self.deviations @ margins, exact])
        sums_noise = np.hstack([self.noise @ margins, 0 * exact])
        to_factors, noise_shares = _factors(sums, sums_noise)
        factors = sums @ to_factors
        loadings = factors.T @ self.deviations / len(sums)
        rest, rest_noise = self.deviations - factors @ loadings, self.noise - sums_noise @ to_factors @ loadings
        shares = (rest_noise**2).sum(0) / np.maximum((rest**2).sum(0), 1e-300)
        rest *= np.sqrt(1 - self.excess * np.minimum(shares, 1))
        # Each cell was shrunk alone, so the rest no longer cancels in the margins until this is taken off.
        spilt = np.hstack([rest @ margins, 0 * exact]) @ to_factors
        rest += (factors * np.sqrt(np.maximum(1 - self.excess * noise_shares, 0)) - spilt) @ loadings
        return np.add(rest, self.mean, out=rest)


def _factors(sums: Array, noise: Array) -> tuple[Array, Array]:
    """The mixtures of the sums that have unit variance and share neither variance nor noise; and their noise."""
    scale = np.maximum(sums.std(0), 1e-300)
    _, sizes, directions = np.linalg.svd(sums / scale / np.sqrt(len(sums)), full_matrices=False)
    is_real = sizes > 1e-6  # margins that add up to the same total repeat each other
    whitening = (directions[is_real] / sizes[is_real, None] * (scale > 1e-300) / scale).T
    white = noise @ whitening
    shares, rotation = np.linalg.eigh(white.T @ white / len(sums))
    return whitening @ rotation, shares


def margins_of(mean: Array) -> sparse.csr_array:
    """Cells × sums: along each axis of ``mean``, a few bands of neighbours that hold like amounts."""
    found = []
    for axis, level in enumerate(np.indices(mean.shape).reshape(mean.ndim, -1)):
        held = np.bincount(level, np.abs(mean).ravel(), mean.shape[axis])
        band = np.arange(len(held))
        if len(held) > MOST_BANDS:
            held = np.sqrt(held)  # so that the thin end gets bands too
            band = (MOST_BANDS * (np.cumsum(held) - held) / (held.sum() * (1 + 1e-9) + 1e-300)).astype(int)
        found.append(sparse.csr_array((np.ones(mean.size), (np.arange(mean.size), band[level]))))
    return sparse.csr_array(sparse.hstack(found))


def not_below_zero(draws: Array, mean: Array) -> Array:
    """A cell that is nearly always empty can be shrunk to just under zero. It keeps its mean."""
    draws = np.maximum(draws, 0)
    return draws * (mean / np.maximum(draws.mean(0), 1e-300))
