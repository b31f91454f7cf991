"""Development that depends on the age since the report alone.

In each tick an open claim does one of four things: nothing, a payment, a closing with payment or a closing
without. A block supplies their probabilities by age band; the likelihood and the simulator are here.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_reserve.arrays import Array, band_of
from bayes_reserve.backend.graph import TINY, Graph
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.layout import DevelopmentLayout
from bayes_reserve.blocks.paths import exponential, happen, inline, kernel, last_reached, uniform
from bayes_reserve.blocks.protocol import Development, Projection, Step
from bayes_reserve.claims.history import EVENT_TYPES, NOTHING, PAYMENT, History
from bayes_reserve.errors import InputError
from bayes_reserve.regression.terms import Values

NO_INTERIM_PAYMENTS = "The data hold no payment before closing, so none is forecast."


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeLayout(DevelopmentLayout):
    bands: Array  # the lower edges of the age bands, in ticks; the last band is open
    seen: Array  # whether each type of event occurs in the data
    typical: Array  # the crude rate a year of each type that does
    tick_years: float


class BandedHazard(NamedTuple):
    """A hazard a tick that is constant within each age band."""

    bands: Array  # their lower edges
    rate: Array  # by draw and band
    cumulative: Array  # by draw, at the start of each band


def require_closings(history: History, name: str) -> None:
    if history.n_claims and not history.is_closed.any():
        raise InputError(
            f"{name} needs closing dates, and no claim in the ledger has closed. Add a close_date column, or "
            "use a model that needs none: dynamic, instalment-hmm or hawkes."
        )


def age_layout(history: History, bands: Array) -> AgeLayout:
    """Which types of event occur, and how often a year. A type never seen must not rest on its prior."""
    totals, per_year = outcome_counts(history, np.array([0]))[0], history.clock.per_year
    seen = totals[1:] > 0 if history.n_claims else np.ones(3, bool)
    return AgeLayout(
        bands=bands,
        seen=seen,
        typical=(totals[1:][seen] + 0.5) / (totals.sum() - history.n_claims / 2 + 1) * per_year,
        tick_years=1 / per_year,
        notes=[f"The data hold no {event}, so none is forecast." for event in np.array(EVENT_TYPES)[~seen]],
    )


def ticks_at_risk(history: History, lower_edges: Array) -> Array:
    """Ticks that claims began open, by age band. An uneventful tick that the valuation cuts counts in part."""
    reached = np.bincount(history.last_age, minlength=lower_edges[-1] + 1)[::-1].cumsum()[::-1].astype(float)
    reached -= history.unseen_share * np.bincount(history.last_age, cut_short(history), len(reached))
    return np.add.reduceat(reached, lower_edges)


def cut_short(history: History) -> Array:
    """Whether each claim is open and has done nothing in the tick that holds the valuation date."""
    return ~history.is_closed & ((history.last_payment < history.last) | (history.n_payments == 0))


def events(history: History) -> tuple[Array, Array, Array]:
    """The claim, age and type of every event."""
    interim = history.payments.take(~history.is_closing_payment & ~history.is_reopening)
    closed = np.flatnonzero(history.is_closed)
    return (
        np.append(interim.claim, closed),
        np.append(interim.tick - history.report[interim.claim], history.last_age[closed]),
        np.append(np.full(len(interim.claim), PAYMENT), history.closing_event[closed]),
    )


def outcome_counts(history: History, lower_edges: Array) -> Array:
    """Ticks by age band and outcome."""
    _, age, event = events(history)
    counts = (
        np.bincount(band_of(age, lower_edges) * 4 + event, minlength=4 * len(lower_edges)).reshape(-1, 4).astype(float)
    )
    counts[:, NOTHING] = ticks_at_risk(history, lower_edges) - counts.sum(1)
    return counts


def counts_by_claim(history: History, lower_edges: Array) -> Array:
    """Ticks by claim, age band and outcome."""
    claim, age, event = events(history)
    counts = np.zeros((history.n_claims, len(lower_edges), 4))
    np.add.at(counts, (claim, band_of(age, lower_edges), event), 1)
    end = history.last_age + 1 - history.unseen_share * cut_short(history)
    counts[..., NOTHING] = np.diff(np.minimum(np.append(lower_edges, np.inf), end[:, None])) - counts.sum(-1)
    return counts


def outcome_table(stays_quiet: Any, stays_open: Any, closes_unpaid: Any, *, xp: Any) -> Any:
    return xp.stack([stays_quiet, stays_open - stays_quiet, 1 - stays_open - closes_unpaid, closes_unpaid], axis=-1)


def observe_outcomes(graph: Graph, history: History, lower_edges: Array, probabilities: Tensor) -> None:
    counts = outcome_counts(history, lower_edges)
    dims = [
        graph.dim("age_band", history.clock.band_labels(lower_edges)),
        graph.dim("outcome", ["nothing", *EVENT_TYPES]),
    ]

    graph.observe_table("development_outcomes", counts, dims, probabilities)


@dataclass(frozen=True, kw_only=True)
class AgeDevelopment(Development):
    """A block whose layout is an `AgeLayout`."""

    def _table(self, layout: Any, values: Values) -> Array:
        """Probabilities by draw, age band and outcome."""
        raise NotImplementedError

    def _log_probability(self, projection: Projection, claims: Array) -> Array:
        logs = np.log(np.maximum(self._table(projection.layout, projection.values), TINY))
        counts = counts_by_claim(projection.history.subset(claims), projection.layout.bands)
        return logs.reshape(len(logs), -1) @ counts.reshape(len(claims), -1).T

    def _stepper(self, projection: Projection) -> Step:
        table = np.maximum(self._table(projection.layout, projection.values), 0)
        rate = np.maximum(-np.log(np.maximum(table[..., NOTHING], 1e-16)), 1e-16)
        any_event, shares = banded_hazard(projection.layout.bands, rate), np.cumsum(table[..., 1:], axis=-1)
        return lambda paths: _next_event(paths, any_event, shares)


def banded_hazard(bands: Array, rate: Array) -> BandedHazard:
    edges = bands.astype(float)
    return BandedHazard(edges, rate, cumulative_hazard(edges, rate))


def cumulative_hazard(bands: Array, rate: Array) -> Array:
    """By draw, at the start of each band."""
    return np.column_stack([np.zeros(len(rate)), np.cumsum(rate[:, :-1] * np.diff(bands), axis=1)])


@inline
def hazard_reached(bands: Array, rate: Array, cumulative: Array, age: float, spent: float) -> tuple[float, int]:
    """The age, and its band, at which a piecewise-constant hazard has spent so much since ``age``."""
    band = last_reached(bands, age)
    target = cumulative[band] + rate[band] * (age - bands[band]) + spent
    band = last_reached(cumulative, target)
    return max(age, bands[band] + (target - cumulative[band]) / rate[band]), band


@inline
def next_age(path: Any, hazard: BandedHazard) -> tuple[float, int]:
    """Draw the age at which this hazard next strikes the path, and give its band."""
    draw, age = path.draw, path.time - path.report
    return hazard_reached(hazard.bands, hazard.rate[draw], hazard.cumulative[draw], age, exponential(path))


@kernel
def _next_event(paths: Array, any_event: BandedHazard, shares: Array) -> None:
    """``shares`` accumulates the probabilities of the three types of event, by draw and band."""
    for path in paths:
        draw = path.draw
        age, band = next_age(path, any_event)
        pick = uniform(path) * shares[draw, band, 2]
        happen(path, path.report + age, PAYMENT + (pick > shares[draw, band, 0]) + (pick > shares[draw, band, 1]))
