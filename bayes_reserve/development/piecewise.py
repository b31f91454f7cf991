"""Piecewise-constant hazards of a payment, a closing with payment and a closing without (Zhang 2019).

The same model in plain PyMC is ``models/zhang_2019.py``.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array, band_of, geometric_edges
from bayes_reserve.backend.graph import Graph, PriorSpec
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.protocol import Part
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.history import EVENT_TYPES, History
from bayes_reserve.development.ages import (
    AgeDevelopment,
    AgeLayout,
    age_layout,
    observe_outcomes,
    outcome_counts,
    outcome_table,
    require_closings,
)
from bayes_reserve.development.pools import LEAST_EVENTS, pooled_ages, pools_of
from bayes_reserve.errors import InputError, require_between, require_choice
from bayes_reserve.regression import terms as effects
from bayes_reserve.regression.counts import poisson_family
from bayes_reserve.regression.design import Design
from bayes_reserve.regression.laplace import find_pilot
from bayes_reserve.regression.priors import declare_effects, with_user_priors

LEAST_CLOSINGS = 25  # in an interval chosen from the data
STEEP_FALL = 4  # of the rate of closing, between the halves of the first interval


@dataclass(frozen=True, kw_only=True, eq=False)
class PiecewiseLayout(AgeLayout):
    intervals: Array  # their lower edges, in ticks; the bands are these, with the report's own tick apart
    pools: Array | None = None  # by interval, where some share their hazards; only the fitting reads it


class _Maps(NamedTuple):
    """What turns hazards a year, by type seen and interval, into hazards a tick, by type and band."""

    types: Any
    bands: Any
    report_tick: Any  # one for the band that is the report's own tick


@dataclass(frozen=True, kw_only=True)
class PiecewiseHazards(AgeDevelopment):
    """Three competing hazards, each constant between cut points on the clock since the report.

    Parameters
    ----------
    cuts_months : sequence of float, optional
        The cut points, in months. By default they widen with age and are chosen from the data.
        The last interval is open. An interval with too little data shares its neighbour's hazards, with a note.
    prior : {"independent", "smooth"}
        ``"smooth"`` ties neighbouring intervals together by a random walk on the log scale.
    """

    kind: ClassVar[str] = "piecewise-hazards"
    layout_type: ClassVar[type[PiecewiseLayout]] = PiecewiseLayout
    cuts_months: tuple[float, ...] | None = None
    prior: str = "independent"

    def __post_init__(self) -> None:
        require_choice("prior", self.prior, ("independent", "smooth"))
        if self.cuts_months is not None:
            cuts = np.atleast_1d(np.asarray(self.cuts_months, object)).tolist()
            for cut in cuts:
                require_between("A cut point in cuts_months", cut, -1e-9, 1200)
            if (np.diff(cuts) <= 0).any():
                raise InputError(f"cuts_months is {cuts}; give the cut points in increasing order.")
            object.__setattr__(self, "cuts_months", tuple(float(cut) for cut in cuts if cut > 0))

    def _layout(self, history: History) -> PiecewiseLayout:
        require_closings(history, "PiecewiseHazards")
        intervals = self._intervals(history)
        layout = PiecewiseLayout(intervals=intervals, **vars(age_layout(history, np.union1d(intervals, [1]))))
        if not history.n_claims or self.cuts_months is None:
            return layout
        layout.warnings.extend(_coarse_start(history, intervals))
        counts = outcome_counts(history, intervals)
        # The random walk carries a thin interval, but past the data it would only spread, and so raise the mean.
        pools = (counts.sum(1) > 0).cumsum() - 1 if self.prior == "smooth" else pools_of(counts)
        if pools[-1] == len(intervals) - 1:
            return layout
        note = (
            "Some intervals of cuts_months hold too little data for hazards of their own. One set of hazards serves "
            f"the ages {pooled_ages(pools, np.array([0, *self.cuts_months]))}"
        )
        note += "." if self.prior == "smooth" else ", unless a prior of yours for hazard is stated by interval."
        return replace(layout, pools=pools, notes=[*layout.notes, note])

    def _intervals(self, history: History) -> Array:
        if self.cuts_months is None:
            return data_intervals(history)
        edges = np.round(np.array([0, *self.cuts_months]) * history.clock.per_year / 12).astype(np.int64)
        if (np.diff(edges) == 0).any():
            raise InputError(
                f"cuts_months {list(self.cuts_months)} are closer than the ledger's dates, which are "
                f"{history.clock.resolution}s; space them further apart."
            )
        return edges

    def _parts(self, history: History, layout: PiecewiseLayout) -> dict[str, Part]:
        def declare(graph: Graph) -> None:
            intervals, seen = layout.intervals, layout.seen
            labels = {
                "event_type": list(np.array(EVENT_TYPES)[seen]),
                "age_interval": history.clock.band_labels(intervals),
            }
            dims = [graph.dim(*item) for item in labels.items()]
            counts = outcome_counts(history, intervals)
            happened, years = (
                counts[:, 1:].T[seen],
                (counts[:, 0] + counts[:, 1:].sum(1) / 2) * layout.tick_years,
            )
            typical = layout.typical[:, None] * np.ones(len(intervals))
            if self.prior == "smooth" and len(intervals) > 1:
                pools = np.arange(len(intervals)) if layout.pools is None else layout.pools
                walk = _smooth_hazards(graph, labels, typical, happened, years, np.diff(pools))
                hazard = pm.Deterministic("hazard", walk, dims=dims)
            elif layout.pools is not None and not _is_by_interval(graph.user_prior("hazard")):
                hazard = pm.Deterministic("hazard", _pooled_hazards(graph, labels, layout, happened, years), dims=dims)
            else:
                start = (happened + 1) / (years + 1 / typical)
                hazard = graph.prior("hazard", pm.LogNormal, start=start, dims=dims, mu=np.log(typical), sigma=2.5)
            maps = _Maps(*map(graph.fixed, _maps(layout)))
            observe_outcomes(graph, history, layout.bands, _outcomes(hazard, maps, xp=pt))

        return {"development": declare}

    def _from_stated(self, history: History, layout: PiecewiseLayout, given: StatedValues) -> dict[str, Array]:
        if np.ndim(given.get("hazard", 0)) < 2:
            return {"hazard": np.outer(given.take("hazard", 3, low=0), np.ones(len(layout.intervals)))}
        return {"hazard": given.take("hazard", 3, len(layout.intervals), low=0)}

    def _table(self, layout: PiecewiseLayout, values: effects.Values) -> Array:
        return _outcomes(values["hazard"], _maps(layout), xp=np)


def data_intervals(history: History) -> Array:
    """The report's own tick, then intervals that widen by 30%, merged until each holds enough closings."""
    if not history.n_claims:
        return np.array([0])
    ages = np.sort(history.last_age[history.is_closed])
    edges = [0, 1] if history.last_age.any() else [0]
    for edge in geometric_edges(int(ages[-1]) + 1, 1.3)[2:]:
        before, at = np.searchsorted(ages, [edges[-1], edge])
        if at - before >= LEAST_CLOSINGS and len(ages) - at >= LEAST_CLOSINGS:
            edges.append(edge)
    # Where nearly every claim closes in the tick of its report, the later ages may have no data of their own.
    if len(edges) == 2 and (ages == 0).sum() >= LEAST_EVENTS:
        return np.array(edges[: pools_of(outcome_counts(history, np.array(edges)))[-1] + 1])
    return np.array(edges)


def _coarse_start(history: History, intervals: Array) -> list[str]:
    """Warn of a first interval whose hazards are set by early closings, which the open claims have outlived."""
    if len(intervals) < 2 or intervals[1] < 2:
        return []
    counts = outcome_counts(history, np.array([0, intervals[1] // 2, intervals[1]]))[:2]
    (early, late), ticks = counts[:, 2:].sum(1), counts.sum(1)
    # The margin keeps chance in a small book from raising the warning.
    if early * ticks[1] <= STEEP_FALL * (late + 2 * np.sqrt(late) + 3) * ticks[0]:
        return []
    return [
        f"Claims close over {STEEP_FALL} times as fast in the first half of the first interval of cuts_months as in "
        "its second half. One hazard for both misstates the reserve of young claims, perhaps by a third. Add earlier "
        "cut points, or leave cuts_months out."
    ]


def _maps(layout: PiecewiseLayout) -> _Maps:
    return _Maps(
        types=np.eye(3)[:, layout.seen] * layout.tick_years,
        bands=np.eye(len(layout.intervals))[:, band_of(layout.bands, layout.intervals)],
        report_tick=(layout.bands == 0).astype(float),
    )


def _outcomes(hazard: Any, maps: _Maps, *, xp: Any) -> Any:
    """The probabilities of a tick's four outcomes, by age band."""
    per_tick, report_tick = maps.types @ hazard @ maps.bands, maps.report_tick
    unpaid = per_tick[..., 2, :]
    closing = per_tick[..., 1, :] + unpaid + 1e-100
    total = per_tick[..., 0, :] + closing

    def avoids(rate: Any) -> Any:
        # A claim is reported at a uniform time within its first tick.
        return report_tick * -xp.expm1(-rate) / rate + (1 - report_tick) * xp.exp(-rate)

    quiet = avoids(total)
    return outcome_table(quiet, avoids(closing), unpaid / total * (1 - quiet), xp=xp)


def _is_by_interval(prior: PriorSpec | None) -> bool:
    """Whether a user's prior tells the intervals apart, and so says what an empty one's hazards are."""
    return prior is not None and any(
        "age_interval" in (value.get("dims") or ()) if isinstance(value, dict) else np.shape(value)[-1:] > (1,)
        for value in prior.get("kwargs", {}).values()
    )


def _pooled_hazards(
    graph: Graph, labels: dict[str, list[str]], layout: PiecewiseLayout, events: Array, years: Array
) -> Tensor:
    assert layout.pools is not None
    firsts, name = np.unique(layout.pools, return_index=True)[1], "hazard_pooled"
    dims = ["event_type", graph.dim("age_pool", [labels["age_interval"][first] for first in firsts])]
    spread = np.eye(len(firsts))[:, layout.pools]
    typical = layout.typical[:, None] * np.ones(len(firsts))
    start = (events @ spread.T + 1) / (years @ spread.T + 1 / typical)
    if graph.user_prior("hazard") is None:
        pooled = graph.prior(name, pm.LogNormal, start=start, dims=dims, mu=np.log(typical), sigma=2.5)
    else:
        pooled = graph.user_variable("hazard", dims, named=name, near=start)
    return pooled @ graph.fixed(spread)


def _smooth_hazards(
    graph: Graph, labels: dict[str, list[str]], typical: Array, events: Array, years: Array, moves: Array
) -> Tensor:
    """``moves`` is one at each cut point where the walk takes a step, and zero where it stands still."""
    n_types, n_intervals = events.shape
    steps = effects.centred(np.tril(np.ones((n_intervals, n_intervals - 1)), -1) * moves, events.sum(0))
    terms = [
        effects.level("hazard_level", np.log(typical).mean(), 2.5),
        effects.fixed("hazard_type", "event_type", np.eye(n_types), 2.5),
        effects.pooled("hazard_age", list(labels), np.kron(np.eye(n_types), steps), 0.4),
    ]
    regression = effects.Regression(
        name="hazard", terms=terms, offset=0.0, labels=labels, groups=[list(labels), [], []]
    )
    cells = dict(zip(labels, np.indices(events.shape).reshape(2, -1), strict=True))
    design = Design(with_user_priors(graph, regression), cells)
    levels = declare_effects(graph, design, find_pilot(design, poisson_family(events.ravel(), np.tile(years, n_types))))
    by_cell = design.tables.toarray()[design.rows].sum(0).reshape(n_types, n_intervals, -1)
    return pt.exp((graph.fixed(by_cell) * levels).sum(-1))
