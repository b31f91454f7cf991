"""Drawing new claims from the expected counts of the arrivals' grid."""

from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import kernel, last_reached
from bayes_reserve.errors import InputError


def require_manageable(expected: Array) -> None:
    if not expected.max() < 5e7:
        raise InputError(
            f"One draw expects {expected.max():.3g} new claims, too many to simulate. The data do not pin down "
            "the arrivals: check the fit's warnings and reported_from, or choose a shorter horizon."
        )


class Candidates(NamedTuple):
    """The cells from which new claims are drawn."""

    means: Array  # by draw and cell, before the report period's factor
    group: Array  # of `Origins`
    shortest: Array  # delay
    longest: Array


class AccidentTicks(NamedTuple):
    """The ticks of each group of `Origins`, end to end."""

    stops: Array  # where each group starts, and the last one ends
    ticks: Array
    cumulative: Array  # exposure


class ReportFactors(NamedTuple):
    edges: Array
    factors: Array  # by draw and period


class Window(NamedTuple):
    since: float
    until: float
    accidents_until: float


@kernel
def thin(
    seeds: Array, candidates: Candidates, origins: AccidentTicks, by_report: ReportFactors, window: Window
) -> tuple[Array, Array, Array, Array]:
    """Draw claims at the highest report factor, and keep each in proportion to its own: draw, cell and both dates."""
    means, group, shortest, longest = candidates
    stops, ticks, cumulative = origins
    report_edges, shocks = by_report
    since, until, accidents_until = window
    draws = []
    cells = []
    accidents = []
    reports = []
    for draw, seed in enumerate(seeds):
        np.random.seed(seed)
        highest = 0.0
        for shock in shocks[draw]:
            highest = max(highest, shock)
        for cell, mean in enumerate(means[draw]):
            first, stop = stops[group[cell]], stops[group[cell] + 1]
            for _ in range(np.random.poisson(mean * highest)):
                pick = np.random.uniform(cumulative[first], cumulative[stop])
                tick = ticks[first + last_reached(cumulative[first:stop], pick)]
                accident, report = (
                    tick + np.random.random(),
                    tick + np.random.uniform(shortest[cell], longest[cell]),
                )
                if since <= report < until and accident < accidents_until:
                    period = last_reached(report_edges, report)
                    if np.random.random() * highest < shocks[draw, period]:
                        draws.append(draw)
                        cells.append(cell)
                        accidents.append(accident)
                        reports.append(int(np.floor(report)))
    return np.array(draws), np.array(cells), np.array(accidents), np.array(reports)
