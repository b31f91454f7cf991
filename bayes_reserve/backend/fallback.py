"""Sampling one part by the first route that works."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pytensor

from bayes_reserve.backend.compiled import BUILD_LOCK
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.internals.hooks import briefly, report_compiling
from bayes_reserve.backend.nuts import SAMPLERS, Attempt, Draws, Route, starting_point
from bayes_reserve.errors import InputError
from bayes_reserve.progress import COMPILER

report_compiling(COMPILER.start, COMPILER.end)


class PartSampler:
    """For each attempt: `prepare`, `start`, and then `wait` or `cancel`. A route that fails is not tried again."""

    def __init__(self, name: str, graph: Graph, nuts_sampler: str, seed: int) -> None:
        self.name, self.graph, self.seed = name, graph, seed
        self.routes = list(SAMPLERS[nuts_sampler])
        self.first_failure = ""
        self._route: Route | None = None
        self._started = False
        if discrete := [rv.name for rv in graph.model.free_RVs if not rv.dtype.startswith("float")]:
            raise InputError(
                f"The parameter {discrete[0]!r} is discrete, and NUTS cannot sample it; sum it out of the "
                "likelihood, as pm.Mixture does."
            )

    def prepare(self, attempt: Attempt) -> None:
        self._attempt, self._started = attempt, False
        self._falling_back(self._compiled)

    def start(self) -> None:
        self._falling_back(self._running)

    def wait(self) -> Draws:
        return self._falling_back(lambda: self._running().wait())

    def cancel(self) -> None:
        if self._route is not None:
            with suppress(Exception):  # a sampler that has failed may refuse, and would hide the first error
                self._route.cancel()

    def _compiled(self) -> Route:
        if self._route is None:
            self._route = self.routes[0](self.graph, self.seed)
        return self._route

    def _running(self) -> Route:
        route = self._compiled()
        if not self._started:
            route.start(self._attempt)
            self._started = True
        return route

    def _falling_back[Result](self, step: Callable[[], Result]) -> Result:
        while True:
            try:
                return step()
            except BaseException as error:
                # A panic in nutpie's Rust code is not an Exception, and its class cannot be imported.
                is_failure = isinstance(error, Exception) or type(error).__name__ == "PanicException"
                if not is_failure or isinstance(error, MemoryError):
                    raise
                self.cancel()
                if not self.first_failure:
                    self._require_a_finite_start()
                    self.first_failure = f"{self.routes[0].description} failed ({briefly(error)})"
                if len(self.routes) == 1:
                    error.add_note(f"No sampler could run the part {self.name!r}. First, {self.first_failure}.")
                    raise
                self.routes.pop(0)
                self._route, self._started = None, False

    def _require_a_finite_start(self) -> None:
        """If the model is at fault, say so at once: no other route would do better."""
        model = self.graph.model
        variables = [*model.basic_RVs, *model.potentials]
        with BUILD_LOCK, np.errstate(all="ignore"):
            try:
                terms = model.logp(variables, sum=False)
                mode = pytensor.compile.Mode("py", "fast_compile").including("local_check_parameter_to_ninf_switch")
                function = pytensor.function(model.value_vars, terms, mode=mode, on_unused_input="ignore")
                found = function(*starting_point(self.graph)[0])
            except Exception:
                return  # the last route will report it
        for variable, term in zip(variables, found, strict=True):
            if not np.isfinite(term).all():
                raise InputError(
                    f"The log density of {variable.name!r} is not finite where sampling starts. Check that its data "
                    "are possible under its distribution and priors, or give the parameters an initval."
                )
