"""The payments that a severity block learns from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayes_reserve.arrays import Array, geometric_edges
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.blocks.layout import Layout
from bayes_reserve.claims.history import SIMULATED_DELAY_YEARS, History, Payments
from bayes_reserve.errors import InputError

LEAST_PAYMENTS = 3
BIN_WIDTH = 0.05  # on the log scale


@dataclass(frozen=True, kw_only=True, eq=False)
class AmountsLayout(Layout):
    typical: float  # the median payment, on which the priors centre


@dataclass(frozen=True, kw_only=True, eq=False)
class BinnedLayout(AmountsLayout):
    edges: Array  # of the bins of amounts


def sized_payments(history: History) -> Payments:
    """The payments of known, positive size."""
    payments = history.payments.take(history.payments.amount > 0)
    if history.n_claims and len(payments.amount) < LEAST_PAYMENTS:
        raise InputError(
            f"Only {len(payments.amount)} payments of known size are there to learn amounts from, and at least "
            f"{LEAST_PAYMENTS} are needed. Check the amount column, or choose a later valuation date."
        )
    return payments


def typical_amount(history: History) -> float:
    amounts = sized_payments(history).amount
    return float(np.median(amounts)) if len(amounts) else 1.0


def delay_scale(history: History, delays: Array) -> tuple[Array, Array]:
    """Narrow bands up to the longest of ``delays``, and log(1 + days) in each, less its mean over them."""
    stop = int(delays.max()) + 1 if len(delays) else int(SIMULATED_DELAY_YEARS * history.clock.per_year)
    edges = geometric_edges(stop, 1.08)
    x = np.log1p((edges[:-1] + edges[1:] - 1) / 2 * history.clock.days)
    return edges[:-1], x - (np.log1p(delays * history.clock.days).mean() if len(delays) else 0)


def binned_layout(history: History) -> BinnedLayout:
    """Bins so narrow that their counts hold nearly all that the amounts say."""
    typical = typical_amount(history)
    steps = np.log(np.append(sized_payments(history).amount, typical) / typical) / BIN_WIDTH
    edges = typical * np.exp(BIN_WIDTH * (np.arange(round(steps.min()) - 1, round(steps.max()) + 1) + 0.5))
    return BinnedLayout(typical=typical, edges=edges)


def observe_binned(graph: Graph, name: str, values: Array, edges: Array, survival: Callable[[Tensor], Tensor]) -> None:
    """Observe the counts between ``edges``, with an open bin at each end."""
    above = pt.concatenate([[1.0], survival(graph.data(f"{name}_edges", edges)), [0.0]])
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1).astype(float)
    graph.observe_table(
        f"{name}_counts", counts, [graph.dim(f"{name}_bin", np.append(0, edges))], above[:-1] - above[1:]
    )
