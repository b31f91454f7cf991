"""The distribution of an amount's ratio to its mean, which the fit, the simulator and LOO all use.

The body is a gamma or, if it is skewed, two gammas that meet where the log amount is likeliest. The small amounts
then set the shape below that point, and the large ones the shape above it. With a small probability the ratio is
instead in the tail: ``threshold × (1 + GPD)``, or on a ramp up to the threshold that keeps the density continuous.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayes_reserve.arrays import Array
from bayes_reserve.records import Record
from bayes_reserve.regression.terms import Values

GROUP = "shape_group"  # counts the groups stage by stage
STAGES = ["early", "middle", "late"]  # of a claim's life; each group has a shape and any skew in each
RAMP = 1 / 3
HIGHEST_SHAPE = 200.0
NO_HIGHEST = 1e100


@dataclass(frozen=True, kw_only=True, eq=False)
class Form(Record):
    """What is fixed before the fit. The defaults give a plain gamma, and a tail that starts at its threshold."""

    groups: list[str]
    thresholds: Array  # in means, by `GROUP`
    skewed: list[str] = field(default_factory=list)  # the groups whose body has two shapes
    tail_by_stage: bool = False  # whether each stage has its own chance of the tail
    ramp: float = 0.0  # its width, in thresholds
    highest_shape: float = NO_HIGHEST

    @property
    def skew_of(self) -> Array:
        """The matrix that takes the skews, stage by stage, to those of each `GROUP`."""
        is_skewed = np.resize([group in self.skewed for group in self.groups], len(self.thresholds))
        return np.eye(len(is_skewed))[:, is_skewed].copy()


class Body(NamedTuple):
    """With ``r`` the ratio to the peak, the density of log r is ``exp(−shape × (r − 1 − log r)) / area``."""

    lower: Array  # the shape below the peak
    upper: Array
    area: Array
    below: Array  # the chance of a ratio below the peak
    peak: Array  # in means

    @classmethod
    def of(cls, shape: Array, skew: Array, highest: float) -> "Body":
        """``shape`` stays near that of a plain gamma for the same data, so it hardly trades off against the skew."""
        shape = shape * np.exp(-2 * skew / np.sqrt(shape + 0.25))
        lower, upper = (_held_under(shape / (1 + sign * skew) ** 2, highest) for sign in (-1, 1))
        left = _whole_area(lower) * special.gammainc(lower, lower)
        area = left + _whole_area(upper) * special.gammaincc(upper, upper)
        return cls(lower, upper, area, left / area, 1 / (1 + (1 / upper - 1 / lower) / area))

    def at(self, group: Array) -> "Body":
        return Body(*(each[..., group] for each in self))

    def log_density(self, ratio: Array) -> Array:
        r = ratio / self.peak
        return -np.where(r < 1, self.lower, self.upper) * (r - 1 - np.log(r)) - np.log(self.area * ratio)

    def exceeded_with(self, chance: float) -> Array:
        """For a chance so small that the ratio lies above the peak."""
        return self.peak * special.gammainccinv(self.upper, chance * self.area / _whole_area(self.upper)) / self.upper

    def draw(self, rng: np.random.Generator) -> Array:
        is_below = rng.random(self.below.shape) < self.below
        shape = np.where(is_below, self.lower, self.upper)
        ratio = rng.gamma(shape) / shape
        while (again := (self.lower != self.upper) & ((ratio < 1) != is_below)).any():
            ratio[again] = rng.gamma(shape[again]) / shape[again]
        return ratio * self.peak


def _whole_area(shape: Array) -> Array:
    return np.exp(shape - shape * np.log(shape) + special.gammaln(shape))


def _held_under(shape: Array, highest: float) -> Array:
    """Equal amounts would raise a shape without end. It is itself up to half of ``highest``, and then levels off."""
    return np.where(shape <= highest / 2, shape, highest - highest**2 / 4 / np.maximum(shape, highest / 2))


def body_of(name: str, form: Form, values: Values) -> Body:
    """By draw and `GROUP`. A fit of format 1 has the early stage alone."""
    early, ratio = values[f"{name}_shape"], values.get(f"{name}_shape_ratio")
    shape = early if ratio is None else np.hstack([early, (early[:, None] * ratio).reshape(len(early), -1)])
    skew = values[f"{name}_skew"].reshape(len(early), -1) @ form.skew_of.T if form.skewed else np.zeros(1)
    return Body.of(shape, skew, form.highest_shape)


def tail_of(name: str, form: Form, values: Values) -> tuple[Array, Array, Array]:
    """Its probability, scale and index, each by draw and `GROUP`."""
    chance, scale, index = (values[f"{name}_tail_{key}"][:, None] for key in ("probability", "scale", "index"))
    if form.tail_by_stage:
        chance = np.hstack([chance, with_odds_times(chance, values[f"{name}_tail_ratio"])]).repeat(len(form.groups), 1)
    chance, scale, index, _ = np.broadcast_arrays(chance, scale, index, form.thresholds)
    return chance, scale, index


def with_odds_times(chance: Any, ratio: Any) -> Any:
    """For arrays and tensors alike."""
    return chance * ratio / (1 - chance + chance * ratio)


def ramp_share(ramp: float, scale: Array) -> Array:
    """Of the tail. The ramp rises as a square to the height at which the generalised Pareto starts."""
    return ramp / (ramp + 3 * scale)


def tail_mean(form: Form, scale: Array, index: Array) -> Array:
    """By `GROUP`, in means of the body."""
    on_ramp = ramp_share(form.ramp, scale)
    return form.thresholds * (1 - on_ramp * form.ramp / 4 + (1 - on_ramp) * scale / (1 - index))


def log_density(name: str, form: Form, values: Values, ratio: Array, group: Array) -> Array:
    """Of body and tail together, by draw and amount."""
    chance, scale, index = (each[:, group] for each in tail_of(name, form, values))
    body = np.log1p(-chance) + body_of(name, form, values).at(group).log_density(ratio)
    with np.errstate(divide="ignore"):
        return np.logaddexp(body, np.log(chance) + tail_log_density(form, scale, index, ratio, group))


def tail_log_density(form: Form, scale: Array, index: Array, ratio: Array, group: Array) -> Array:
    threshold = form.thresholds[group]
    excess = ratio / threshold - 1
    with np.errstate(divide="ignore"):
        rising = 2 * np.log(np.maximum(1 + excess / form.ramp, 0)) if form.ramp else -np.inf
    height = np.where(excess < 0, rising, stats.genpareto.logpdf(excess / scale, index))
    return height - np.log((scale + form.ramp / 3) * threshold)


def unpack_tail(form: Form, tail: Array, group: Array) -> tuple[Array, Array, Array]:
    """The probability for each of ``group``, the scale and the index, from the likelihood's one vector."""
    return tail[2 + group // len(form.groups)], tail[0], tail[1]


def draw_ratios(rng: np.random.Generator, form: Form, body: Body, tail: Array, group: Array) -> Array:
    """One for each of ``group``."""
    chance, scale, index = unpack_tail(form, tail, group)
    which, u = rng.random((2, len(group)))
    on_ramp = which < chance * ramp_share(form.ramp, scale)
    excess = np.where(on_ramp, form.ramp * (np.cbrt(u) - 1), scale * np.expm1(-index * np.log1p(-u)) / index)
    return np.where(which < chance, form.thresholds[group] * (1 + excess), body.at(group).draw(rng))
