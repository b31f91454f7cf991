"""The steps that the data show, as rows for the regressions."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.history import History
from bayes_reserve.stepwise.panel import Panel
from bayes_reserve.stepwise.states import KEYS, Scales, bands_of, measures_of, new_states, profile_levels, states_at

MOST_OF_A_SIZE = 2500  # steps, of those whose size is within a factor of two
LEAST_FIRST_STEPS, MOST_FIRST_STEPS = 20, 30_000


@dataclass(frozen=True)
class Moves:
    """Each is one claim's state at the start of a step, and what the step did."""

    states: Array
    measures: Array
    period: Array
    payment: Array
    total: Array  # the payment, plus the estimate at the end
    is_open: Array
    left_out: int = 0

    def features(self, edges: Array, history: History) -> dict[str, Array]:
        banded = bands_of(self.states, self.measures, edges, profile_levels(history)).T
        return dict(zip([*KEYS, *history.profiles.levels], banded, strict=True)) | {"period": self.period}


def later_moves(panel: Panel, history: History, stride: int, scales: Scales) -> Moves:
    """Those of open claims, and of closed ones that paid or reopened.

    Small claims abound and hold little money, so only some are kept. Choosing by the state at the start, and not by
    the outcome, leaves the likelihood true.
    """
    rows = np.flatnonzero(panel.has_next & np.roll(panel.moves & ~np.isnan(panel.payment), -1))
    size = np.log2(1 + (panel.estimate if panel.estimate.any() else np.abs(panel.paid))[rows] / scales.floor).astype(
        int
    )
    kept = rows[np.random.default_rng(0).random(len(rows)) * np.bincount(size)[size] < MOST_OF_A_SIZE]
    return _moves(panel, kept + 1, states_at(panel, kept, history, stride), history, scales, len(rows) - len(kept))


def first_moves(panel: Panel, history: History, stride: int, scales: Scales) -> Moves:
    """From the report to the end of its step. In a book that has closed, the last claims to come stand in."""
    is_recent = ~panel.is_lump | (np.arange(len(panel.report)) >= len(panel.report) - LEAST_FIRST_STEPS)
    rows = panel.first_row[is_recent & ~np.isnan(panel.payment[panel.first_row])]
    kept = rows[:: len(rows) // MOST_FIRST_STEPS + 1]
    return _moves(panel, kept, new_states(panel.claim[kept] * stride, history), history, scales, len(rows) - len(kept))


def _moves(panel: Panel, rows: Array, states: Array, history: History, scales: Scales, left_out: int) -> Moves:
    measures = measures_of(states, history.clock.ends_of(panel.ends)[panel.step[rows]], scales)
    payment = panel.payment[rows]
    return Moves(
        states, measures, panel.step[rows], payment, payment + panel.estimate[rows], panel.is_open[rows], left_out
    )


def quiet_steps(panel: Panel, paid_edges: Array, floor: float) -> tuple[Array, Array]:
    """Closed claims that stayed quiet and that moved, by band of paid and the steps since they last moved."""
    n_steps, rows = len(panel.ends), np.flatnonzero(~panel.is_open)
    band = np.searchsorted(paid_edges, 1 + np.maximum(panel.paid[rows], 0) / floor, "right") - 1
    counts = np.zeros((2, len(paid_edges), n_steps + 1))
    seen = panel.has_next[rows]
    np.add.at(counts, (panel.moves[rows[seen] + 1].astype(int), band[seen], panel.quiet[rows[seen]]), 1)
    # After its last row, a claim stays quiet to the end.
    since = np.zeros(counts.shape[1:])
    np.add.at(since, (band[~seen], n_steps - 1 - panel.step[rows[~seen]]), 1)
    counts[0, :, :-1] += since[:, :0:-1].cumsum(1)[:, ::-1]
    return counts[0], counts[1]
