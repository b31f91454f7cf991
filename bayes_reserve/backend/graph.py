"""What a block uses to write its share of a PyMC model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.arrays import Array
from bayes_reserve.backend.ops import Tensor
from bayes_reserve.errors import InputError

TINY = 1e-300

type PriorSpec = dict[str, Any]  # pymc_extras' Prior.to_dict()


class Graph:
    """Declares priors, data and observations in ``model``, honouring the user's priors."""

    def __init__(self, priors: Mapping[str, PriorSpec]) -> None:
        self.model = pm.Model(model=None)
        self.starts: dict[str, Array] = {}  # by the name of a free variable
        self.origin_starts: dict[str, int] = {}  # the sizes of free vectors whose transform centres them on zero
        self.replaceable: list[str] = []
        self._priors = priors

    def add(self, part: Callable[["Graph"], None]) -> "Graph":
        with self.model:
            part(self)
        return self

    def dim(self, name: str, labels: Sequence[Any] | Array) -> str:
        if name not in self.model.coords:
            self.model.add_coord(name, list(labels))
        return name

    def data(self, name: str, value: Any, dims: Any = None) -> Tensor:
        """Data never enter as constants, so that one compiled graph serves any ledger."""
        return pm.Data(name, np.array(value, order="C"), dims=dims)

    def user_prior(self, name: str) -> PriorSpec | None:
        self.replaceable.append(name)
        return self._priors.get(name)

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
    ) -> None:
        """Observe an array jointly. ``draw(rng, *parameters)`` returns one replicate of it."""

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

        self.observe(name, counts, dims, [probabilities], logp=logp, draw=draw)

    def _from_spec(self, name: str, spec: PriorSpec, dims: tuple[str, ...]) -> Tensor:
        from pymc_extras.prior import Prior

        try:
            return Prior.from_dict({**spec, "dims": dims}).create_variable(name)
        except Exception as error:
            raise InputError(f"The prior for {name!r}, of dimensions {dims}, cannot be built: {error}") from error
