"""`check_block`: whether a block's simulator agrees with its likelihood.

If data are drawn from the law that the likelihood states, the likelihood's slope in each parameter has mean zero
at the values that they were drawn with. Its variance is the mean curvature there.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pymc.logprob.utils import ParameterValueError
from scipy import optimize, stats

from bayes_reserve import arrivals, development, severity
from bayes_reserve.arrays import Array, resolve_seed
from bayes_reserve.backend.compiled import BUILD_LOCK, UNCOMPILED
from bayes_reserve.blocks.likelihood import Likelihood
from bayes_reserve.blocks.protocol import Arrivals, Block, Development, Projection, Severity
from bayes_reserve.blocks.replicas import REPLICAS
from bayes_reserve.blocks.stated import StatedValues
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError, require_count, warn
from bayes_reserve.plan import make_plan

FALSE_ALARMS = 0.001  # the chance that a sound block fails
SMALL_BEND = 0.01  # of the log-likelihood over a step, which keeps the step to a tenth of a standard error

type Draw = dict[str, Array]


def check_block(
    block: Arrivals | Development | Severity,
    claims: Claims,
    *,
    parameters: Mapping[str, Any] | None = None,
    replicates: int = 20,
    random_seed: int | None = None,
) -> pd.DataFrame:
    """Check that a block's ``draw`` simulates what its ``declare`` states. It needs no sampling.

    It simulates books like these claims, and tests whether the likelihood would pull any parameter away from the
    value that they were simulated with. A fault that moves no parameter goes unseen.

    Parameters
    ----------
    block : Arrivals, Development or Severity
        One that is written with ``declare`` and ``draw``.
    claims : Claims
    parameters : mapping, optional
        Values to simulate with. Any that is left out is at the posterior mode on these claims.
    replicates : int
        How many books to simulate.
    random_seed : int, optional

    Returns
    -------
    pandas.DataFrame
        A row for each parameter in the likelihood. ``pull`` is how far it is pulled, in standard errors of one
        book with the others held fixed; ``z`` is the evidence over all the books; and ``agrees`` is the verdict.
        If any row disagrees, there is also a `ReserveWarning`.
    """
    if not isinstance(block, Block) or not block._is_plain():
        raise InputError(f"block is {block!r}; give an instance of a block that is written with declare and draw.")
    if not isinstance(claims, Claims):
        raise InputError(f"Expected claims and got a {type(claims).__name__}; pass the ledger to read_claims first.")
    require_count("replicates", replicates, 5)
    rng, history = np.random.default_rng(resolve_seed(random_seed)), _history_for(block, claims)
    real = Likelihood(block, history, block._layout(history))
    labels, centre, draw_at = _coordinates(real.model, parameters or {})
    truth, steps = draw_at(centre), _steps(_total(real), centre, draw_at)
    either_side = [(draw_at(centre + step), draw_at(centre - step)) for step in np.diag(steps)]
    projection = Projection(
        history, real.layout, {name: value[None] for name, value in truth.items()}, np.zeros(1, np.uint64),
        history.now, history.now, history.now, np.inf, window=real.window,
    )  # fmt: skip
    slopes, bends = np.empty((2, replicates, len(labels)))
    for i in range(replicates):
        total = _total(Likelihood(block, REPLICAS[block.role](block, projection, rng), real.layout, real.window))
        if not np.isfinite(middle := total(truth)):
            warn(f"{type(block).__name__}.draw gives data that its likelihood says cannot happen.")
            return pd.DataFrame({"pull": np.nan, "z": np.inf, "agrees": False}, pd.Index(labels, name="parameter"))
        above, below = np.array([[total(draw) for draw in pair] for pair in either_side]).T
        slopes[i], bends[i] = (above - below) / 2, 2 * middle - above - below
    table = _verdicts(labels, slopes, bends)
    if not table["agrees"].all():
        worst = table["z"].abs().fillna(np.inf).idxmax()
        warn(f"{type(block).__name__}.draw disagrees with its likelihood, most of all in {worst}.")
    return table


def _history_for(block: Block, claims: Claims) -> History:
    """What the block would see in a model."""
    blocks: dict[str, Any] = {
        "arrivals": arrivals.Poisson(),
        "development": development.Dynamic(),
        "severity": severity.Gamma(),
    }
    blocks[block.role] = block
    plan = make_plan(**blocks, data=claims)
    if plan.blocks[block.role] is not block:
        raise InputError("A development block needs payment or closing dates; add one of those columns.")
    return plan.histories[block.role]


def _verdicts(labels: list[str], slopes: Array, bends: Array) -> pd.DataFrame:
    # The slopes' own spread is too small for a parameter whose events are too rare to have been drawn.
    mean, variance = slopes.mean(0), np.maximum(slopes.var(0, ddof=1), bends.mean(0))
    used = (slopes != 0).any(0)  # a parameter of the prior alone has no slope
    pull = mean[used] / np.sqrt(np.maximum(variance[used], 1e-18))
    z = pull * np.sqrt(len(slopes))
    limit = stats.t.isf(FALSE_ALARMS / 2 / max(len(z), 1), len(slopes) - 1)
    return pd.DataFrame(
        {"pull": pull, "z": z, "agrees": np.abs(z) < limit}, pd.Index(np.array(labels)[used], name="parameter")
    )


def _total(likelihood: Likelihood) -> Callable[[Draw], float]:
    terms = likelihood.function()

    def total(draw: Draw) -> float:
        try:
            return float(sum(term.sum() for term in terms(draw)))
        except ParameterValueError:
            return -np.inf
        except TypeError as error:
            raise InputError(
                f"A parameter of {type(likelihood.block).__name__} has another shape on simulated claims; "
                f"fix its shape in prepare. ({error})"
            ) from error

    return total


def _steps(total: Callable[[Draw], float], centre: Array, draw_at: Callable[[Array], Draw]) -> Array:
    """For each coordinate, a step over which the log-likelihood is nearly a parabola."""
    if not np.isfinite(middle := total(draw_at(centre))):
        raise InputError("The block's likelihood says that these claims cannot happen; correct it or the parameters.")
    steps = np.full(len(centre), 0.01)
    for i, unit in enumerate(np.eye(len(centre))):
        while steps[i] > 1e-12:
            bend = 2 * middle - sum(total(draw_at(centre + side * steps[i] * unit)) for side in (1, -1))
            if abs(bend) < SMALL_BEND:
                break
            steps[i] /= 4
    return steps


def _coordinates(model: pm.Model, stated: Mapping[str, Any]) -> tuple[list[str], Array, Callable[[Array], Draw]]:
    """The sampler's coordinates: their labels, the point to simulate at, and the way from a point to a draw."""
    with BUILD_LOCK:
        named, values = model.free_RVs + model.deterministics, model.value_vars
        natural = pytensor.function(
            values, model.replace_rvs_by_values(named), mode=UNCOMPILED, on_unused_input="ignore"
        )
        start = model.initial_point(0)
    shapes = [start[value.name].shape for value in values]
    bounds = np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1]

    def joined(point: Mapping[str, Array]) -> Array:
        return np.concatenate([point[value.name].ravel() for value in values])

    def split(point: Array) -> list[Array]:
        return [piece.reshape(shape) for piece, shape in zip(np.split(point, bounds), shapes, strict=True)]

    def draw_at(point: Array) -> Draw:
        return {variable.name: np.array(value) for variable, value in zip(named, natural(*split(point)), strict=True)}

    def cost(point: Array) -> tuple[float, Array]:
        logp, slope = density(*split(point))
        return (-float(logp), -slope) if np.isfinite(logp) and np.isfinite(slope).all() else (1e15, 0 * point)

    centre, given = joined(start), StatedValues(stated)
    if any(variable.name not in given for variable in model.free_RVs):
        with BUILD_LOCK:
            density = model.compile_fn(
                [model.logp(), model.dlogp()], inputs=values, mode="FAST_COMPILE", point_fn=False
            )
        with np.errstate(all="ignore"):
            centre = optimize.minimize(cost, centre, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x
    if given:
        mode = draw_at(centre)
        for variable in model.free_RVs:
            given.setdefault(variable.name, mode[variable.name])
            model.set_initval(variable, given.take(variable.name, *mode[variable.name].shape))
        given.refuse_unused()
        with BUILD_LOCK, np.errstate(all="ignore"):
            centre = joined(model.initial_point(0))
        if not np.isfinite(centre).all():
            raise InputError("Some of the parameters lie outside the range of their priors; correct them.")
    labels = [
        model.values_to_rvs[value].name + (str(list(index)) if index else "")
        for value, shape in zip(values, shapes, strict=True)
        for index in np.ndindex(shape)
    ]
    return labels, centre, draw_at
