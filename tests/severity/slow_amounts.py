"""The default's density of an amount's ratio to its mean, from its definition and by numerical integration."""

import numpy as np
from scipy import integrate, stats


def held(shape):
    return shape if shape <= 100 else 200 - 100**2 / shape


def body(shape, skew):
    middle = shape / np.exp(4 * skew / np.sqrt(4 * shape + 1))
    lower, upper = held(middle / (1 - skew) ** 2), held(middle / (1 + skew) ** 2)

    def curve(r):
        """Two gamma densities of mean one, scaled to meet there."""
        low, high = (stats.gamma.pdf(r, k, scale=1 / k) / stats.gamma.pdf(1, k, scale=1 / k) for k in (lower, upper))
        return np.where(r < 1, low, high)

    def integral(function):
        return integrate.quad(function, 0, 1)[0] + integrate.quad(function, 1, np.inf)[0]

    area = integral(curve)
    mean = integral(lambda r: r * curve(r)) / area
    return lambda ratio: curve(ratio * mean) * mean / area


def tail(threshold, scale, index):
    def curve(x):
        return np.where(x < 1, np.maximum(3 * x - 2, 0) ** 2 / scale, stats.genpareto.pdf(x, index, 1, scale))

    area = 1 + integrate.quad(curve, 2 / 3, 1)[0]
    return lambda ratio: curve(ratio / threshold) / threshold / area


def density(part, size, values, stage, group):
    shape = values[f"{part}_shape"][group] * (values[f"{part}_shape_ratio"][stage - 1, group] if stage else 1)
    skews = dict(zip(size.skewed, values[f"{part}_skew"][stage] if size.skewed else [], strict=True))
    chance, scale, index = (float(values[f"{part}_tail_{key}"]) for key in ("probability", "scale", "index"))
    odds = chance / (1 - chance) * (values[f"{part}_tail_ratio"][stage - 1] if stage else 1)
    usual = body(shape, skews.get(size.groups[group], 0))
    rare = tail(size.thresholds.reshape(3, -1)[stage, group], scale, index)
    return lambda ratio: (usual(ratio) + odds * rare(ratio)) / (1 + odds)
