"""What a simulation's payments are worth on each of two valuation dates, and how much falls between them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import RBNS, ceded_part, kernel, pays
from bayes_reserve.claims.clock import DAYS_PER_YEAR, day_number
from bayes_reserve.cores import on_all_cores
from bayes_reserve.reserve.basis import SHARES, Basis
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.finance import Curve
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.tables import summed
from bayes_reserve.reserve.tally import Axes, tally

# A payment's three measures: its worth on the earlier date, its amount if it falls between, its worth on the later.
OPENING, PAID, CLOSING, N_MEASURES = range(4)
# The claims' groups. The first three are of the accidents that the earlier reserve covers.
KNOWN, LATE, UNREPORTED, NEW_REPORTED, NEW_UNREPORTED, N_GROUPS = range(6)
MOST_JOBS = 16


@dataclass(frozen=True)
class Amount:
    """One figure. Figures from the same fit share their random numbers, so that their difference is precise."""

    draws: dict[str, Array]  # by chain and draw, from each fit that it rests on
    by_accident: pd.Series  # the mean, by the first day of the accident's tick

    def __add__(self, other: "Amount") -> "Amount":
        draws = {fit: np.add(self.draws.get(fit, 0), other.draws.get(fit, 0)) for fit in self.draws | other.draws}
        return Amount(draws, self.by_accident.add(other.by_accident, fill_value=0))

    def __neg__(self) -> "Amount":
        return Amount({fit: -draws for fit, draws in self.draws.items()}, -self.by_accident)

    def __sub__(self, other: "Amount") -> "Amount":
        return self + -other

    @property
    def mean(self) -> float:
        return float(sum(draws.mean() for draws in self.draws.values()))


@dataclass(frozen=True)
class Values:
    fit: str  # "earlier" or "later"
    by_draw: Array  # chain × draw × group × measure
    by_accident: Array  # the mean, by tick × group × measure
    days: Array  # the first of each of those ticks
    by_claim: Array  # the mean, by reported claim × measure

    def of(self, measure: int, *groups: int) -> Amount:
        """Of these groups; of none, it is zero."""
        chosen = list(groups)
        by_accident = pd.Series(self.by_accident[..., measure][:, chosen].sum(1), self.days)
        return Amount({self.fit: self.by_draw[..., measure][..., chosen].sum(2)}, by_accident)


class Tables(NamedTuple):
    """By tick from ``start`` on, but for the claims' own."""

    start: int
    weights: Array  # by measure
    is_old: Array  # the share of a tick's accidents that the earlier reserve covers
    is_between: Array  # the share of a tick's future that lies before the later date
    group: Array  # by reported claim


@dataclass(frozen=True)
class Valuer:
    """Values any simulation of the book on the dates of these two reserves."""

    earlier: Prediction
    later: Prediction
    last_accident: pd.Timestamp  # that the earlier reserve covers

    def value(self, fit: str, simulation: Simulation, basis: Basis, group: Array, seeds: Array | None = None) -> Values:
        """By reported claim: its ``group``, and in ``seeds`` any earlier position, whose random numbers it keeps."""
        tables, history, n_draws = self._tables(simulation, basis, group), simulation.history, len(simulation.keys)
        reported = simulation.reported
        seeded = reported.copy()
        seeded["claim"] = reported["claim"] if seeds is None else seeds[reported["claim"]]
        by_draw, n_ticks = np.zeros((n_draws, N_GROUPS, N_MEASURES)), history.last + 1 - history.start

        def run(chunks: list[range]) -> tuple[Array, Array]:
            by_accident = np.zeros((n_ticks, N_GROUPS, N_MEASURES))
            by_claim = np.zeros((history.n_claims, N_MEASURES))
            for draws in chunks:
                paths = simulation.with_reported(draws, simulation.unreported(draws), seeded)
                paths["claim"][: len(reported) * len(draws)] = np.tile(reported["claim"], len(draws))
                for moved in simulation.events(draws, paths):
                    sums = by_draw[draws.start :], by_accident, by_claim
                    _add(moved, tables, SHARES[basis.share], simulation.layer, *sums)
            return by_accident, by_claim

        # Each job holds a row for every claim, so the chunks share a few jobs.
        chunks = simulation.chunks()
        found = on_all_cores(run, [chunks[i::MOST_JOBS] for i in range(min(MOST_JOBS, len(chunks)))])
        by_accident, by_claim = (np.sum(each, axis=0) / n_draws for each in zip(*found, strict=True))
        days = history.clock.first_day(history.start + np.arange(n_ticks))
        return Values(fit, by_draw.reshape(*simulation.shape, N_GROUPS, N_MEASURES), by_accident, days, by_claim)

    def with_bulk(self, values: Values, simulation: Simulation, basis: Basis, simulated: xr.Dataset) -> Values:
        """Add the IBNR that priors on the ultimate put in ``simulated`` and in no simulated claim."""
        share, dims = Basis(basis.share), ["accident_period", "payment_period"]
        bulk = (summed(share.view(simulated), "ibnr", dims) - summed(share.view(tally(simulation)), "ibnr", dims)).data
        axes, tables = Axes(simulation), self._tables(simulation, basis, np.empty(0))
        ticks = simulation.history.start + np.arange(len(axes.payment))

        def mean_by(period: Array, by_tick: Array, weights: Array, count: int) -> Array:
            sums = np.bincount(period, by_tick[: len(ticks)] * weights, count)[:count]
            return sums / np.maximum(np.bincount(period, weights, count)[:count], 1e-9)

        ahead, behind = np.clip(ticks + 1 - simulation.since, 0, 1), np.clip(simulation.accidents_until - ticks, 0, 1)
        weights = np.column_stack([mean_by(axes.payment, each, ahead, bulk.shape[3]) for each in tables.weights.T])
        worth, is_old = bulk @ weights, mean_by(axes.accident, tables.is_old, behind, bulk.shape[2])
        by_draw, by_accident = values.by_draw.copy(), values.by_accident.copy()
        first_ticks = np.searchsorted(axes.accident, np.arange(bulk.shape[2]))
        for group, part in ((UNREPORTED, is_old), (NEW_UNREPORTED, 1 - is_old)):
            by_draw[:, :, group] += (worth * part[:, None]).sum(2)
            by_accident[first_ticks, group] += worth.mean((0, 1)) * part[:, None]
        return replace(values, by_draw=by_draw, by_accident=by_accident)

    def _tables(self, simulation: Simulation, basis: Basis, group: Array) -> Tables:
        history, clock = simulation.history, simulation.history.clock
        ticks = np.arange(history.start, int(np.ceil(simulation.until)) + 1)
        begins = np.maximum(ticks, simulation.since)
        left = np.maximum(ticks + 1 - begins, 1e-9)
        between = np.clip((clock.end_of(self.later.fit.claims.valuation_date) - begins) / left, 0, 1)
        # The latest tick holds accidents only up to the last date that the simulation covers.
        held, until = np.clip(simulation.accidents_until - ticks, 1e-9, 1), clock.end_of(self.last_accident)
        is_old = np.clip((until - ticks) / held, float(until >= simulation.accidents_until), 1)
        opening, closing = (
            _discount(reserve, basis.curve, clock.first_day(ticks)) for reserve in (self.earlier, self.later)
        )
        weights = np.column_stack([opening, between, (1 - between) * closing])
        return Tables(history.start, weights, is_old, between, group.astype(np.int64))


def _discount(reserve: Prediction, curve: Curve | None, days: Array) -> Array:
    """To this reserve's date, and as it discounts: each payment period at its own mean time."""
    options, today = reserve.simulation.options, day_number(reserve.fit.claims.valuation_date)
    periods, days = options.periods, np.maximum(days, today + 1)
    own, period = reserve.simulated["years_to_payment"].to_numpy(), periods.of(days) - periods.of(np.array(today + 1))
    years = np.where(period < len(own), own[np.minimum(period, len(own) - 1)], (days - today) / DAYS_PER_YEAR)
    return (curve or Curve()).factor(years)


@kernel
def _add(
    paths: Array, tables: Tables, share: tuple[float, float], layer: tuple[float, float], by_draw: Array,
    by_accident: Array, by_claim: Array,
) -> None:  # fmt: skip
    start, weights, is_old, is_between, group = tables
    for path in paths:
        if not pays(path):
            continue
        amount = share[0] * path.amount + share[1] * ceded_part(path, layer[0], layer[1])
        accident = min(max(path.accident - start, 0), len(by_accident) - 1)
        for measure in range(N_MEASURES):
            worth = amount * weights[path.tick - start, measure]
            if path.part == RBNS:
                by_claim[path.claim, measure] += worth
                by_draw[path.draw, group[path.claim], measure] += worth
                by_accident[accident, group[path.claim], measure] += worth
                continue
            old, late = is_old[accident], is_between[path.report - start]
            if path.tick == path.report and 0 < late < 1 and measure != OPENING:  # a tick that the later date cuts
                late = 1.0 * (measure == PAID)
            for each, part in ((LATE, old * late), (UNREPORTED, old * (1 - late)), (NEW_UNREPORTED, 1 - old)):
                by_draw[path.draw, each, measure] += worth * part
                by_accident[accident, each, measure] += worth * part
