"""The run-off of a large book by rota: when it is safe, and its sums joined to those of the other claims."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import sparse, special

from bayes_reserve.arrays import Array, seed_for
from bayes_reserve.blocks.paths import IBNR, RBNS
from bayes_reserve.cores import single_threaded_blas
from bayes_reserve.reserve.engine import Simulation
from bayes_reserve.reserve.rota import Rota
from bayes_reserve.reserve.rota_noise import Turns, margins_of, not_below_zero
from bayes_reserve.reserve.tally import MOST_BYTES, Axes, Sums, add_up, as_draws, bytes_of_a_part, tally

WORKING_COPIES = 10  # of the draws of one part
MOST_NOISE = 1.5  # the variance that is taken out of the total, over that which stays
LEVEL = 0.995
MOST_SHIFT = 0.005  # how far the noise's quantile at LEVEL may lie from a normal's, as a share of the mean reserve


def run_off(simulation: Simulation) -> tuple[Simulation, xr.Dataset]:
    """The draws, and the simulation with the rota that made them, if any."""
    axes = Axes(simulation)
    most_groups = np.inf if _may_take_turns(simulation, axes) else 0
    while rota := Rota.of(simulation.reported, simulation.history, len(simulation.keys), most_groups):
        exact, *halves = add_up(simulation.but(rota=rota), axes)
        turns = Turns.of(_columns(halves[0]), _columns(halves[1]), len(rota.groups))
        size = exact.paid[0, RBNS, 0].size
        others = exact.paid[0].sum((0, 2, 3, 4))
        total, noise = others + turns.deviations[:, :size].sum(1), turns.noise[:, :size].sum(1)
        most_groups = _safe_groups(total + turns.mean[:size].sum(), noise, turns)
        if most_groups >= turns.count:
            with single_threaded_blas():
                joined = _joined(exact, halves, turns, simulation.options.seed)
            ratio = total.std() / max(joined.paid[0].sum((0, 2, 3, 4)).std(), 1e-300)
            return simulation.but(rota=replace(rota, error_ratio=ratio)), as_draws(simulation, axes, joined)
    return simulation, tally(simulation)


def _may_take_turns(simulation: Simulation, axes: Axes) -> bool:
    """Any claim may reach a layer or a limit, and a plain block's claims share their random numbers."""
    options = simulation.options
    if options.every_claim or options.layer is not None or options.judgement is not None:
        return False
    return not simulation.shares_generators and WORKING_COPIES * bytes_of_a_part(simulation, axes) < MOST_BYTES


def _safe_groups(total: Array, noise: Array, turns: Turns) -> float:
    """The most groups whose noise can be taken out faithfully. A leap in one small claim counts once for each."""
    leaps = np.quantile(np.abs(noise), LEVEL) - special.ndtri((1 + LEVEL) / 2) * noise.std()
    # Leaps that are rarer still raise the sd and not the quantile.
    if abs(leaps) > MOST_SHIFT * abs(total.mean()):
        return 0
    process, true = noise.var() / turns.count, total.var() - turns.excess * noise.var()
    return 1 + MOST_NOISE * max(true, process) / process if process else np.inf


def _fields(sums: Sums) -> list[Array]:
    """Those that reported claims add to, by draw."""
    return [sums.paid[0, RBNS], sums.events, sums.estimates, sums.extrapolated]


def _columns(sums: Sums) -> Array:
    return np.hstack([each.reshape(len(each), -1) for each in _fields(sums) if len(each)], dtype=float)


def _joined(exact: Sums, halves: list[Sums], turns: Turns, seed: int) -> Sums:
    """Adds the small claims to ``exact``, in place."""
    fields = [each for each in _fields(exact) if len(each)]
    bounds = np.cumsum([0, *(each[0].size for each in fields)])
    means = np.split(turns.mean, bounds[1:-1])
    # The money has its margins, and each of the rest its total.
    margins = [margins_of(means[0].reshape(fields[0].shape[1:])), *(np.ones((len(each), 1)) for each in means[1:])]
    margins[-1] *= 0  # only the mean of the extrapolated amount is used
    summing = sparse.csr_array(sparse.block_diag(margins))
    unreported = exact.paid[0, IBNR].sum((1, 2, 3))
    drawn = turns.rescaled(summing, np.column_stack([_columns(exact) @ summing, unreported]))
    is_positive = np.all([_columns(half).min(0) >= 0 for half in halves], axis=0)
    drawn[:, is_positive] = not_below_zero(drawn[:, is_positive], turns.mean[is_positive])
    rng = np.random.default_rng(seed_for(seed, "rounding"))
    for field, small in zip(fields, np.split(drawn, bounds[1:-1], axis=1), strict=True):
        # Counts are rounded at random, which keeps their means.
        whole = small if field.dtype.kind == "f" else np.floor(small + rng.random(small.shape))
        field += whole.reshape(field.shape).astype(field.dtype)
    return exact._replace(timing=exact.timing + turns.count * (halves[0].timing + halves[1].timing))
