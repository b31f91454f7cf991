"""Periods, trends and seasons in calendar time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_reserve.arrays import Array, damped
from bayes_reserve.blocks.protocol import Projection
from bayes_reserve.claims.clock import DAYS_PER_YEAR, first_day_of
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError, require_between
from bayes_reserve.regression.terms import Regression, Values, carry_forward

PAPER_TREND_YEARS = 2.0  # past the data, a paper's trend adds at most this many years of change


def periods_back(history: History, first: int, plan: Sequence[tuple[float, int]]) -> Array:
    """Period edges from ``first`` to the end of the last tick, counted back so that the last is whole.

    ``plan`` gives lengths in months and how many of each; the last length repeats as far as needed.
    """
    stop, per_month = history.last + 1, history.clock.per_year / 12
    lengths = [months for months, count in plan for _ in range(count) if months * per_month >= 0.99]
    lengths += [plan[-1][0]] * int((stop - first) / per_month / plan[-1][0] + 1)
    edges = stop - np.round(np.cumsum(lengths) * per_month).astype(np.int64)
    whole_enough = edges - first >= np.array(lengths) * per_month / 2
    return np.unique([first, *edges[whole_enough], stop])


def periods_ahead(history: History, until: float, months: int) -> Array:
    """Period edges from the end of the last tick, reaching ``until``."""
    length = months * history.clock.per_year / 12
    count = max(1, int(np.ceil((until + 1 - history.last) / length)))
    return history.last + 1 + np.round(np.arange(count + 1) * length).astype(np.int64)


def years_from_valuation(history: History, ticks: Array) -> Array:
    return (ticks - history.last - 1) / history.clock.per_year


def carried_on(
    projection: Projection, regression: Regression, key: str, past: Array, ahead: Array
) -> tuple[Regression, Values]:
    """The regression and its values, with the terms over ``key`` continued through the periods ``ahead``."""
    values = dict(projection.values)
    before, after = (years_from_valuation(projection.history, edges) for edges in (past, ahead))
    for term in regression.terms:
        if key in term.keys:
            effect = values[term.name]
            # Drawn period by period, so that a longer horizon extends the same future.
            noise = np.moveaxis(projection.normals(term.name, len(ahead) - 1, *effect.shape[1:-1]), 1, -1)
            values[term.name] = np.concatenate(
                [effect, carry_forward(regression, term, values, before, after, noise)], -1
            )
    labels = regression.labels | {key: regression.labels[key] + projection.history.clock.labels(ahead[:-1])}
    return replace(regression, labels=labels), values


def check_periods(periods: Sequence[float]) -> tuple[float, ...]:
    if not isinstance(periods, list | tuple) or len(periods) > 2:
        raise InputError(f"seasons is {periods!r}; give a list of up to two lengths in days, such as [365.25].")
    for period in periods:
        require_between("A season's length in days", period, 60, 3660)
    return tuple(map(float, periods))


def timing_labels(trend: bool, seasons: Sequence[float]) -> list[str]:
    return ["trend a year"] * trend + [f"{wave} {days:g} days" for days in seasons for wave in ("cos", "sin")]


def timing_basis(
    history: History, origin: int, ticks: Array, trend: bool, seasons: Sequence[float], carry_on: bool = True
) -> Array:
    """A trend in years from midway between ``origin`` and now, and harmonics; both constant within a month."""
    clock, month = history.clock, history.clock.month(ticks)
    days = (first_day_of(month) + first_day_of(month + 1)) / 2 - clock.first_day(origin)
    window = (history.now - origin) / clock.per_year
    past_end = np.maximum(days / DAYS_PER_YEAR, 0) - window
    years = (damped(past_end, PAPER_TREND_YEARS) if carry_on else np.minimum(past_end, 0)) + window / 2
    return np.array([years] * trend + harmonics(days, seasons)).reshape(-1, len(ticks)).T


def harmonics(days: Array, seasons: Sequence[float]) -> list[Array]:
    return [wave(2 * np.pi * days / period) for period in seasons for wave in (np.cos, np.sin)]
