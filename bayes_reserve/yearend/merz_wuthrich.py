"""Merz and Wüthrich's (2008) standard error of the chain ladder's one-year claims development result."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.claims import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.triangles import has_estimate_history, increments_of, levels

LEAST_YEARS = 4  # the last variance is extrapolated from the two before it


class ChainLadderRisk(NamedTuple):
    reserve: float  # the ultimate less the latest diagonal, with no tail
    standard_error: float
    by_origin: Array  # each one's own standard error


def merz_wuthrich(cumulative: Array) -> ChainLadderRisk:
    """Of a square triangle by origin and development year. What lies below its diagonal is not read."""
    size = len(cumulative)
    if size < LEAST_YEARS:
        raise InputError(f"It needs {LEAST_YEARS} accident years, and the triangle has {size}.")
    age = size - 1 - np.arange(size)
    latest = cumulative[np.arange(size), age]
    if (cumulative[np.arange(size) <= age[:, None]] < 0).any():
        raise InputError("It needs cumulative amounts that are not negative.")
    factor, variance, volume = np.ones((3, size - 1))
    for j in range(size - 1):
        before, after = cumulative[: size - 1 - j, j], cumulative[: size - 1 - j, j + 1]
        if not before.any() or not after.any():
            raise InputError(f"It needs a factor from development year {j + 1}, where the triangle has nothing.")
        volume[j], factor[j], has_ratio = before.sum(), after.sum() / before.sum(), before > 0
        if has_ratio.sum() > 1:
            variance[j] = ((after - factor[j] * before)[has_ratio] ** 2 / before[has_ratio]).sum() / (
                has_ratio.sum() - 1
            )
        elif j < 2:
            raise InputError(f"It needs two accident years with amounts in development year {j + 1}.")
        else:  # Mack's rule
            earlier, last = variance[j - 2 : j]
            variance[j] = min(last**2 / earlier, earlier, last) if earlier else 0.0
    relative = np.append(variance / factor**2, 0)
    to_ultimate = np.append(np.cumprod(factor[::-1])[::-1], 1)[age]
    ultimate = latest * to_ultimate
    # Next year a factor gains one ratio, and moves by that ratio's share of its volume.
    error, diagonal = relative / np.append(volume, 1), latest[::-1]
    revised = error * diagonal / (np.append(volume, 1) + diagonal)
    estimation = (error + revised[::-1].cumsum()[::-1] - revised)[age]
    process = ultimate * to_ultimate * relative[age]
    own = process + ultimate**2 * estimation
    younger = ultimate[::-1].cumsum()[::-1] - ultimate
    total = own.sum() + 2 * (ultimate * younger * estimation).sum()
    return ChainLadderRisk(float((ultimate - latest).sum()), float(np.sqrt(total)), np.sqrt(own))


def cross_check(claims: Claims) -> tuple[pd.DataFrame, list[str]]:
    """The figures on the book's yearly triangles, and why any is missing."""
    rows, notes = {}, []
    for kind in ("paid", "incurred")[: 1 + has_estimate_history(claims)]:
        try:
            found = merz_wuthrich(levels(increments_of(claims, kind, "year")))
        except InputError as error:
            # The triangles' own remedy is a shorter period, which a one-year figure cannot use.
            reason = "It needs a loss run at the end of each year." if "loss run" in str(error) else str(error)
            notes.append(f"There is no Merz-Wüthrich figure for the {kind} triangle. {reason}")
            continue
        standing = (claims.case_reserve or 0.0) * (kind == "incurred")
        rows[f"Merz-Wüthrich, {kind}"] = found.reserve + standing, found.standard_error
    return pd.DataFrame(list(rows.values()), list(rows), ["reserve", "sd"], float), notes
