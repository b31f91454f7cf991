"""The likelihood that a block declares, as a function of its parameters, and split by claim or by payment."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph import graph_replace

from bayes_reserve.arrays import Array
from bayes_reserve.backend.compiled import BUILD_LOCK, UNCOMPILED
from bayes_reserve.backend.graph import Graph
from bayes_reserve.blocks.declaring import PlainLayout, declare
from bayes_reserve.blocks.frames import frame_of
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims.history import NEVER, NOTHING, History, Payments

MOST_AGES = 1000  # tried in testing that a likelihood is a probability
ROUGHLY_ONE = 1.05
FEW_DRAWS = 50  # which take less time than compiling would


class NotPointwiseError(Exception):
    """Why a likelihood cannot be set beside those of other blocks."""


class Likelihood:
    """The observed variables and potentials of a block in plain PyMC, on one history."""

    def __init__(self, block: Any, history: History, layout: PlainLayout, window: Window | None = None) -> None:
        self.block, self.history, self.layout, self.window = block, history, layout, window or Window._of(history)
        with BUILD_LOCK:
            self.model = model = Graph({}).add(lambda graph: declare(block, graph, history, layout, window)).model
            self.names = [variable.name for variable in model.observed_RVs + model.potentials]
            self._inputs = {variable: variable.type(variable.name) for variable in model.free_RVs}
            data = {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
            terms = [pm.logp(variable, value, warn_rvs=False) for variable, value in data.items()]
            self._terms = graph_replace(terms + model.potentials, self._inputs | data, strict=False)

    def function(self, *, compiled: bool = False) -> Callable[[Mapping[str, Array]], list[Array]]:
        """From one draw of the parameters to the terms of each of ``names``. It is for one thread at a time."""
        with BUILD_LOCK:
            inputs, mode = list(self._inputs.values()), None if compiled else UNCOMPILED
            terms = pytensor.function(inputs, self._terms, mode=mode, on_unused_input="ignore")

        def evaluate(values: Mapping[str, Array]) -> list[Array]:
            with np.errstate(all="ignore"):
                return terms(*(np.asarray(values[each.name]) for each in inputs))

        return evaluate


def by_payment(likelihood: Likelihood, values: Mapping[str, Array], points: Array) -> Array:
    """By draw, the log density in currency of these rows of a severity block's frame."""
    model, amount = likelihood.model, frame_of("severity", likelihood.history, likelihood.window)["amount"].to_numpy()
    if model.potentials or len(model.observed_RVs) != 1:
        raise NotPointwiseError("its likelihood is not one observed variable")
    with BUILD_LOCK:
        observed = np.asarray(model.rvs_to_values[model.observed_RVs[0]].eval(mode=UNCOMPILED))
    if observed.shape != amount.shape or observed.dtype.kind != "f":
        raise NotPointwiseError(f"{likelihood.names[0]!r} is not a density with one term a payment")
    draws = _draws(values)
    jacobian, terms = _log_jacobian(amount, observed)[points], likelihood.function(compiled=len(draws) > FEW_DRAWS)
    if terms(draws[0])[0].shape != amount.shape:
        raise NotPointwiseError(f"{likelihood.names[0]!r} does not have one term a payment")
    return np.array([terms(draw)[0][points] + jacobian for draw in draws])


def _log_jacobian(amount: Array, observed: Array) -> Array:
    if np.allclose(ratio := observed / amount, ratio[0], rtol=1e-9, atol=0):
        return np.log(np.abs(ratio))
    if (amount > 0).all() and np.ptp(observed - np.log(amount)) < 1e-9:
        return -np.log(amount)
    raise NotPointwiseError("what it observes is not the amounts, a multiple of them or their logarithm")


def by_claim(likelihood: Likelihood, values: Mapping[str, Array], points: Array) -> Array:
    """By draw, the log probability of the dates of these claims under a development block."""
    draws = _draws(values)
    _claim_sums(likelihood, compiled=False)(draws[0])
    # A density by the year would beat any probability by the tick, whatever its fit.
    others = _exclusive_histories(likelihood.history)
    try:
        trial = Likelihood(likelihood.block, others, likelihood.layout, likelihood.window)
        total = np.exp(_claim_sums(trial, compiled=False)(draws[0])).sum()
    except Exception as error:  # a user's code, on claims unlike any that it was written for
        raise NotPointwiseError(f"its units could not be checked on made-up claims ({error})") from error
    if not total < ROUGHLY_ONE:
        raise NotPointwiseError("its terms are not probabilities of the ticks seen")
    sums = _claim_sums(likelihood, compiled=len(draws) > FEW_DRAWS)
    return np.array([sums(draw)[points] for draw in draws])


def _claim_sums(likelihood: Likelihood, *, compiled: bool) -> Callable[[Mapping[str, Array]], Array]:
    waits, count = frame_of("development", likelihood.history, likelihood.window), likelihood.history.n_claims
    claim, terms = waits["claim"].to_numpy(), likelihood.function(compiled=compiled)
    ways = [claim, claim[waits["event"] != NOTHING], np.arange(count)]

    def sums(values: Mapping[str, Array]) -> Array:
        total = np.zeros(count)
        for name, term in zip(likelihood.names, terms(values), strict=True):
            owners = [way for way in ways if term.shape[:1] == way.shape]
            if not owners or any((way != owners[0]).any() for way in owners):
                raise NotPointwiseError(f"{name!r} does not plainly have one term a wait, an event or a claim")
            total += np.bincount(owners[0], term.sum(tuple(range(1, term.ndim))), count)
        return total

    return sums


def _exclusive_histories(history: History) -> History:
    """The oldest claim with one event, of each type at each age. At most one of these can happen."""
    oldest = int(history.report.argmin())
    ticks = np.arange(history.report[oldest], history.last + 1)[:MOST_AGES]
    n_types = 3 if history.is_closed.any() else 1
    event, tick = np.repeat(np.arange(n_types), len(ticks)), np.tile(ticks, n_types)
    same, paying = np.full(len(tick), oldest), np.flatnonzero(event < 2)
    return replace(
        history,
        **{name: getattr(history, name)[same] for name in ("accident", "report", "paid", "prepaid")},
        close=np.where(event > 0, tick, NEVER),
        payments=Payments(paying, tick[paying], np.ones(len(paying))),
        profiles=replace(history.profiles, of_claim=history.profiles.of_claim[same]),
    )


def _draws(values: Mapping[str, Array]) -> list[dict[str, Array]]:
    return [dict(zip(values, draw, strict=True)) for draw in zip(*values.values(), strict=True)]
