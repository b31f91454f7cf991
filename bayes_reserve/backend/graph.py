"""What a block uses to write its share of a PyMC model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_reserve.arrays import Array
from bayes_reserve.backend.ops import Stored, Tensor
from bayes_reserve.backend.rounding import Rounding
from bayes_reserve.errors import InputError

TINY = 1e-300
PRIOR_DRAWS = 1000  # enough to place a user's prior

type PriorSpec = dict[str, Any]  # pymc_extras' Prior.to_dict()


class Graph:
    """Declares priors, data and observations in ``model``, honouring the user's priors."""

    def __init__(self, priors: Mapping[str, PriorSpec]) -> None:
        self.model = pm.Model(model=None)
        self.starts: dict[str, Array] = {}  # by the name of a free variable
        self.origin_starts: dict[str, int] = {}  # the sizes of free vectors whose transform centres them on zero
        self.is_skewed = False  # whether its likelihood is far from normal
        self.roundings: dict[str, Rounding] = {}  # by name, for the variables whose draws need not be kept in full
        self.replaceable: list[str] = []
        self._priors = priors
        self._draws: dict[str, Array | None] = {}

    def add(self, part: Callable[["Graph"], None]) -> "Graph":
        # PyTensor would record the call stack of every variable, which is a third of the time to build.
        with self.model, pytensor.config.change_flags(traceback__limit=0):
            part(self)
        return self

    @property
    def n_whitened(self) -> int:
        return sum(self.origin_starts.values())

    def dim(self, name: str, labels: Sequence[Any] | Array) -> str:
        if name not in self.model.coords:
            self.model.add_coord(name, list(labels))
        return name

    def data(self, name: str, value: Any, dims: Any = None) -> Tensor:
        """Data that a reader of the model should see. Like `fixed`, they let one compiled graph serve any book."""
        return pm.Data(name, np.array(value, order="C"), dims=dims)

    @staticmethod
    def fixed(value: Any) -> Tensor:
        """An array of the machinery, such as a basis, which the model's graph does not show.

        Unlike `data` it is no input of ``pm.sample``'s function, which takes minutes to compile with dozens of them.
        """
        return Stored(np.array(value, order="C"))()

    def user_prior(self, name: str) -> PriorSpec | None:
        if name not in self.replaceable:
            self.replaceable.append(name)
        return self._priors.get(name)

    def prior_draws(self, name: str, dims: Sequence[str] = ()) -> Array | None:
        """Draws from the user's prior for a continuous parameter; none if it is improper."""
        if name not in self._draws:
            with pm.Model(coords={dim: self.model.coords[dim] for dim in dims}, model=None):
                variable = self._from_spec(name, self._priors[name], tuple(dims))
            try:
                draws = pm.draw(variable, PRIOR_DRAWS, random_seed=0, mode="FAST_COMPILE")
            except NotImplementedError:
                draws = None
            except (ValueError, AssertionError) as error:
                reason = str(error).splitlines()[0]
                raise InputError(
                    f"The prior for {name!r} cannot be drawn ({reason}); correct its parameters."
                ) from error
            if draws is not None:
                self._check_draws(name, draws, dims)
            self._draws[name] = draws
        return self._draws[name]

    def _check_draws(self, name: str, draws: Array, dims: Sequence[str]) -> None:
        shape = tuple(len(self.model.coords[dim] or ()) for dim in dims)
        if draws.shape[1:] != shape:
            raise InputError(f"The prior for {name!r} has shape {draws.shape[1:]}; give one of shape {shape}.")
        if draws.dtype.kind != "f" or not np.subtract(*np.quantile(draws, [0.75, 0.25])) > 0:
            raise InputError(f"{name!r} is continuous; give it a continuous prior with a spread above zero.")

    def user_variable(self, name: str, dims: Sequence[str], *, named: str, near: Any) -> Tensor:
        """The user's prior for ``name`` as the variable ``named``, which starts as near to ``near`` as it allows."""
        spec, draws = self._priors[name], self.prior_draws(name, dims)
        is_nested = any(isinstance(value, dict) for value in spec.get("kwargs", {}).values())
        if draws is not None and not is_nested:  # a nested prior's support may move with its parents
            self.starts[named] = np.asarray(np.clip(near, *np.quantile(draws, [0.01, 0.99], axis=0)))
        return self._from_spec(named, spec, tuple(dims))

    def prior(self, name: str, family: Any, *, start: Any, dims: Sequence[str] = (), **parameters: Any) -> Tensor:
        spec = self.user_prior(name)
        if spec is not None:
            return self._from_spec(name, spec, tuple(dims))
        given = {key: self.data(f"{name}_prior_{key}", np.asarray(value, float)) for key, value in parameters.items()}
        shape = [len(self.model.coords[dim]) for dim in dims]
        self.starts[name] = np.broadcast_to(np.asarray(start, float), shape).copy()
        return family(name, **given, dims=tuple(dims) or None)

    def observe(
        self,
        name: str,
        value: Array,
        dims: Sequence[str],
        parameters: Sequence[Tensor],
        *,
        logp: Callable[..., Tensor],
        draw: Callable[..., Array],
        family: str = "CustomDist",
    ) -> None:
        """Observe an array jointly. ``draw(rng, *parameters)`` returns one replicate, and ``family`` labels it."""

        def random(*values: Array, rng: Any, size: Any) -> Array:
            cores = [v.reshape(v.shape[v.ndim - p.ndim :]) for v, p in zip(values, parameters, strict=True)]
            return np.asarray(draw(rng, *cores), float)

        def core(prefix: str, ndim: int) -> str:
            return "(" + ",".join(f"{prefix}{axis}" for axis in range(ndim)) + ")"

        observed = self.data(f"{name}_observed", value, dims=tuple(dims))
        shaped = core("out", value.ndim)
        signature = ",".join([shaped, *(core(f"p{i}_", p.ndim) for i, p in enumerate(parameters))])
        # The first parameter only tells PyMC the shape of a replicate.
        pm.CustomDist(
            name,
            observed,
            *parameters,
            logp=lambda value, _, *given: logp(value, *given),
            random=lambda _, *given, rng, size: random(*given, rng=rng, size=size),
            signature=f"{signature}->{shaped}",
            dtype=str(value.dtype),
            class_name=family,
            observed=observed,
            dims=tuple(dims),
        )

    def observe_table(self, name: str, counts: Array, dims: Sequence[str], probabilities: Tensor) -> None:
        """Observe multinomial counts along the last axis. They may be fractional, and a probability zero."""

        def draw(rng: np.random.Generator, table: Array) -> Array:
            table = np.maximum(table, 0)
            return rng.multinomial(counts.sum(-1).round().astype(np.int64), table / table.sum(-1, keepdims=True))

        def logp(counts: Tensor, table: Tensor) -> Tensor:
            return (counts * pt.log(pt.maximum(table, TINY))).sum()

        self.observe(name, counts, dims, [probabilities], logp=logp, draw=draw, family="Multinomial")

    def _from_spec(self, name: str, spec: PriorSpec, dims: tuple[str, ...]) -> Tensor:
        from pymc_extras.prior import Prior

        try:
            return Prior.from_dict({**spec, "dims": dims}).create_variable(name)
        except Exception as error:
            raise InputError(f"The prior for {name!r}, of dimensions {dims}, cannot be built: {error}") from error
