"""Zhang's smoother of piecewise-constant hazards, and the thesis's two scores."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError, require_between
from bayes_reserve.reserve.prediction import Prediction


def smooth_by_doubling(hazards: ArrayLike) -> Array:
    """Halve equal intervals, tilting each by its neighbours' slope and keeping its integral: Zhang's (19).

    Parameters
    ----------
    hazards : array_like
        At least two, along the last axis.

    Returns
    -------
    numpy.ndarray
        Twice as many.
    """
    h = np.asarray(hazards, float)
    if h.ndim == 0 or h.shape[-1] < 2 or not (h >= 0).all():
        raise InputError("The smoother needs at least two hazards, none of them negative.")
    # Each end gets a phantom neighbour that continues the line through it.
    padded = np.concatenate([2 * h[..., :1] - h[..., 1:2], h, 2 * h[..., -1:] - h[..., -2:-1]], axis=-1)
    tilt = np.clip((padded[..., 2:] - padded[..., :-2]) / 8, -h, h)
    return np.stack([h - tilt, h + tilt], axis=-1).reshape(*h.shape[:-1], -1)


def roughness(hazards: ArrayLike) -> Array:
    """Return Zhang's z (18): the sum of squared second differences along the last axis."""
    return (np.diff(np.asarray(hazards, float), 2) ** 2).sum(-1)


def reserve_error(reserve: Prediction, outcome: float, *, part: str | None = None) -> pd.Series:
    """Return the percentage reserve error, 100 × (reserve − outcome) / outcome.

    Parameters
    ----------
    reserve : Reserve
    outcome : float
    part : {"rbns", "ibnr"}, optional

    Returns
    -------
    pandas.Series
        Its ``mean``, ``sd``, ``q5`` and ``q95`` over the draws.
    """
    require_between("outcome", outcome, 0, np.inf)
    errors = 100 * (reserve.total(part).to_numpy() / outcome - 1)
    return pd.Series([errors.mean(), errors.std(), *np.quantile(errors, [0.05, 0.95])], ["mean", "sd", "q5", "q95"])
