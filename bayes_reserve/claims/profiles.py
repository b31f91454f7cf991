"""Profiles: the distinct combinations of segment and covariates."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.errors import InputError

MISSING_LABEL = "(missing)"
MOST_LEVELS = {"segment": 60, "covariate": 300}
NUMERIC_BANDS = 8


@dataclass(frozen=True)
class Profiles:
    of_claim: Array = field(default_factory=lambda: np.empty(0, np.int64))
    labels: dict[str, list[str]] = field(default_factory=lambda: {"segment": ["all"]})
    levels: dict[str, Array] = field(default_factory=lambda: {"segment": np.zeros(1, np.int64)})  # by profile
    ordered: frozenset[str] = frozenset()
    has_segments: bool = False

    @property
    def count(self) -> int:
        return len(self.levels["segment"])

    @property
    def segments(self) -> list[str]:
        return self.labels["segment"]

    @property
    def segment_of_claim(self) -> Array:
        return self.levels["segment"][self.of_claim]


def find_profiles(claims: pd.DataFrame, covariates: tuple[str, ...]) -> Profiles:
    columns = {"segment": claims["segment"] if "segment" in claims else pd.Series("all", claims.index)}
    for name in covariates:
        key = "covariate_" + re.sub(r"\W", "_", name)  # it becomes part of parameters' names
        columns[f"{key}_{len(columns)}" if key in columns else key] = claims[name]
    codes, labels, ordered = {}, {}, set()
    combined = np.zeros(len(claims), np.int64)
    for name, values in columns.items():
        if pd.api.types.is_float_dtype(values):
            codes[name], labels[name] = _numeric_bands(values.to_numpy())
            ordered.add(name)
        else:
            codes[name], found = pd.factorize(values, sort=True)
            labels[name] = list(found)
        limit = MOST_LEVELS[name.partition("_")[0]]
        if len(labels[name]) > limit:
            raise InputError(
                f"Column {values.name!r} has {len(labels[name]):,} distinct values, and the limit is {limit}; "
                "group them, or leave the column out."
            )
        combined = pd.factorize(combined * len(labels[name]) + codes[name], sort=True)[0]
    example = np.unique(combined, return_index=True)[1]
    levels = {name: code[example] for name, code in codes.items()}
    return Profiles(combined, labels, levels, frozenset(ordered), "segment" in claims)


def _numeric_bands(values: Array) -> tuple[Array, list[str]]:
    known = ~np.isnan(values)
    edges = np.unique(values[known])
    if len(edges) > NUMERIC_BANDS:
        edges = np.unique(np.quantile(values[known], np.arange(NUMERIC_BANDS) / NUMERIC_BANDS, method="lower"))
    labels = [f"from {edge:.12g}" for edge in edges] + [MISSING_LABEL] * (not known.all())
    return np.where(known, band_of(values, edges), len(edges)), labels
