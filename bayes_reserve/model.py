"""`Model`: three blocks, and how to fit them."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import arviz_base  # noqa: F401  It inspects every module loaded so far, which takes half a second after PyMC's.
import pandas as pd
import pymc as pm

from bayes_reserve.arrays import resolve_seed
from bayes_reserve.arrivals import Poisson
from bayes_reserve.backend.compiled import BUILD_LOCK
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.nuts import SAMPLERS, Sampling
from bayes_reserve.backend.sampler import sample
from bayes_reserve.blocks.protocol import Arrivals, Development, Part, Severity
from bayes_reserve.catalogue import DEFAULT_MODEL, MODEL_FORMAT, read_model_file
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DateLike
from bayes_reserve.claims.history import History
from bayes_reserve.cores import single_threaded_blas
from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import InputError, require_between, require_choice, require_count
from bayes_reserve.files import PathLike
from bayes_reserve.garbage import rare_collections
from bayes_reserve.plan import ROLES, Plan, make_plan
from bayes_reserve.progress import Progress, showing
from bayes_reserve.provenance import add_checksums
from bayes_reserve.reserve.claim_rules import ClaimRules
from bayes_reserve.reserve.judgement import Judgement, as_judgement
from bayes_reserve.reserve.ledger import simulated_ledger
from bayes_reserve.spec import block_spec, model_arguments, prior_spec, to_toml
from bayes_reserve.stages import CHECKING, PREPARING, Learning

if TYPE_CHECKING:
    from bayes_reserve.fit import Fit


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Displayed):
    """A reserving model: how claims arrive, how each develops, and how large its payments are.

    Parameters
    ----------
    arrivals : block from `bayes_reserve.arrivals`, optional
        Without it the model gives RBNS alone.
    development : block from `bayes_reserve.development`, optional
        Without it the model gives IBNR alone.
    severity : block from `bayes_reserve.severity`
    priors : mapping, optional
        A ``pymc_extras.prior.Prior`` for each parameter whose default prior is to be replaced.
    name, description : str, optional
    """

    arrivals: Arrivals | None = None
    development: Development | None = None
    severity: Severity | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)
    name: str = "custom"
    description: str = ""

    def __post_init__(self) -> None:
        for role, kind in ROLES.items():
            block = getattr(self, role)
            if block is not None and not isinstance(block, kind):
                raise InputError(
                    f"{role} is {block!r}; give a block from bayes_reserve.{role}, or an instance of your own subclass "
                    f"of bayes_reserve.{role.title()}."
                )
        if self.severity is None or (self.arrivals is None and self.development is None):
            raise InputError(
                "A model needs a severity block, and an arrivals or a development block; add what is missing."
            )
        object.__setattr__(self, "priors", {name: prior_spec(name, prior) for name, prior in self.priors.items()})

    @classmethod
    def load(cls, name: PathLike = DEFAULT_MODEL, *, priors: Mapping[str, Any] | None = None) -> "Model":
        """Load a model file.

        Parameters
        ----------
        name : str or path
            The name of a model that ships with the package, or the path of a TOML file.
        priors : mapping, optional
            Priors that replace the defaults, or the file's own.

        Returns
        -------
        Model
        """
        arguments = model_arguments(read_model_file(name))
        return cls(**arguments | {"priors": arguments.get("priors", {}) | dict(priors or {})})

    def to_toml(self) -> str:
        """Return the text of a model file that loads as this model."""
        return to_toml(self._spec())

    def build(self, claims: Claims, *, judgement: Judgement | None = None) -> pm.Model:
        """Return the PyMC model of these claims, with all its blocks.

        Parameters
        ----------
        claims : Claims
        judgement : Judgement, optional
            For the claims that it leaves out of the fitting. Give `Fit.from_idata` the same.

        Returns
        -------
        pymc.Model
        """
        return self._joint(self._laid_out(claims, judgement))

    def fit(
        self,
        claims: Claims,
        *,
        draws: int = 1000,
        tune: int = 200,
        chains: int = 4,
        random_seed: int | None = None,
        progressbar: bool = True,
        nuts_sampler: str = "nutpie",
        target_accept: float = 0.8,
        judgement: Judgement | None = None,
    ) -> "Fit":
        """Sample the posterior with NUTS.

        Parameters
        ----------
        claims : Claims
        draws, tune, chains : int
            Kept draws and tuning steps in each chain, and the number of chains.
        random_seed : int, optional
            Without one, a fresh seed is used and recorded.
        progressbar : bool
            Show one line that says what the fit is doing. A log gets a plain line for each stage.
        nuts_sampler : {"nutpie", "pymc"}
        target_accept : float
            At the default, a large part first tries short trajectories, with half the default tuning, and keeps
            them if they converge.
            A part of the model that diverges, or whose chains disagree, is sampled again with twice the tuning
            at 0.95. If it still diverges it is sampled at 0.99, and if its chains still disagree they are run
            for longer and thinned.
        judgement : Judgement, optional
            Development and amounts are not learnt from the claims that it leaves out, which are still reserved.
            The fit keeps the whole judgement, and `Fit.predict` applies it unless given another.

        Returns
        -------
        Fit
        """
        check_sampling(
            {
                "draws": draws,
                "tune": tune,
                "chains": chains,
                "nuts_sampler": nuts_sampler,
                "target_accept": target_accept,
            }
        )
        settings = Sampling(int(draws), int(tune), int(chains), float(target_accept), nuts_sampler, bool(progressbar))
        with showing(PREPARING, wanted=settings.progressbar, finished="Fitted") as progress:
            fit = self._sample(claims, judgement, settings, resolve_seed(random_seed), progress)
        fit._warn()
        return fit

    def simulate(
        self,
        parameters: str | Mapping[str, Any] | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        random_seed: int | None = None,
    ) -> pd.DataFrame:
        """Generate a ledger from parameter values, with every claim run off.

        A model with no arrivals block gets its claims from `arrivals.Poisson`.

        Parameters
        ----------
        parameters : str or mapping, optional
            Values by name, the name of a set in ``models/parameters``, or the path of such a file.
            By default, the set that ships for this model. Any of ``case_adequacy``, ``case_noise``,
            ``case_standard_share``, ``case_reviews_per_year`` and ``case_convergence`` adds a history of case
            estimates, and ``claim_size_spread`` a size that all of a claim's payments share.
        start, end : str or date, optional
            The first and last accident date. A named set brings its own.
        random_seed : int, optional

        Returns
        -------
        pandas.DataFrame
            A standard ledger, to be cut by `read_claims`.
        """
        chosen = self.name if parameters is None else parameters
        whole = replace(self, arrivals=self.arrivals or Poisson())
        return simulated_ledger(whole._plan, chosen, start, end, resolve_seed(random_seed))

    def _plan(
        self, data: Claims | History, stored: dict[str, Any] | None = None, judgement: Judgement | None = None
    ) -> Plan:
        assert self.severity is not None
        left_out = () if judgement is None else judgement.left_out
        return make_plan(self.arrivals, self.development, self.severity, data, self.priors, stored, left_out)

    def _laid_out(self, claims: Claims, judgement: Judgement | None) -> Plan:
        return self._judged(claims, judgement).lay_out()

    def _judged(self, claims: Claims, judgement: Judgement | None) -> Plan:
        judgement = as_judgement(judgement)
        plan = self._plan(require_claims(claims), judgement=judgement)
        if judgement is not None:
            ClaimRules.of(judgement, plan.forecasting)  # so that a mistake shows before the wait for the sampler
        return plan

    def _sample(
        self, claims: Claims, judgement: Judgement | None, settings: Sampling, seed: int, progress: Progress
    ) -> "Fit":
        from bayes_reserve.fit import Fit

        plan = self._judged(claims, judgement)

        def built(names: list[str]) -> dict[str, Graph]:
            with BUILD_LOCK:
                return {name: Graph(self.priors).add(parts[name]) for name in names}

        def lay_out(roles: Collection[str]) -> None:
            plan.lay_out(roles)
            with BUILD_LOCK:
                parts.update(plan.parts(roles))

        def the_rest() -> Iterator[dict[str, Graph]]:
            if arrivals_lead:
                lay_out(("development", "severity"))
                learning.begin(parts)
            names = [name for name in parts if name not in graphs]
            yield from map(built, [names] if arrivals_lead else [names[:1], names[1:]])

        # Most parts are built while the chains run, but a mistake in the user's priors or blocks must show at once.
        at_once = bool(self.priors) or plan.has_plain_blocks
        # The arrivals are quick to lay out, and keep a core busy meanwhile. The steps' parts take too long to wait for.
        arrivals_lead = not (at_once or plan.arrivals is None or plan.forecasting.is_stepwise)
        parts: dict[str, Part] = {}
        learning = Learning(progress, plan.draws_estimates)
        with single_threaded_blas(), rare_collections():
            lay_out(["arrivals"] if arrivals_lead else ROLES)
            graphs = built(list(parts)[: None if at_once else 1])
            self._check_priors(list(graphs.values()))
            if not arrivals_lead:
                learning.begin(parts)
            sampled = sample(graphs, settings, seed, the_rest(), learning)
        if sampled.is_rounded:
            add_checksums(sampled.idata, self._origin(claims))
        if Fit._is_replayed(self, plan):
            progress.stage(CHECKING)
        return Fit._sampled(self, claims, plan, sampled, asdict(settings) | {"random_seed": seed}, judgement)

    def _joint(self, plan: Plan) -> pm.Model:
        with BUILD_LOCK:
            graph = Graph(self.priors)
            for part in plan.parts().values():
                graph.add(part)
        self._check_priors([graph])
        return graph.model

    def _check_priors(self, graphs: list[Graph]) -> None:
        known = [name for graph in graphs for name in graph.replaceable]
        for name in self.priors:
            require_choice("The name of a prior", name, known)

    def _spec(self) -> dict[str, Any]:
        blocks = {role: block_spec(getattr(self, role)) for role in ROLES if getattr(self, role) is not None}
        about = {"format_version": MODEL_FORMAT, "name": self.name, "description": self.description}
        return about | blocks | {"priors": dict(self.priors)}

    def _origin(self, claims: Claims) -> str:
        """All that a posterior rests on. The ids are no part of it, and are slow to hash."""
        stated = {key: value for key, value in self._spec().items() if key in (*ROLES, "priors")}
        nameless = replace(claims, _claims=claims._claims.drop(columns="claim_id"))
        return json.dumps(stated, sort_keys=True, default=str) + nameless._hash()

    def _card(self) -> Card:
        facts = {role: repr(getattr(self, role) or "not modelled").strip("'") for role in ROLES}
        facts |= {f"prior of {name}": f"{spec['dist']} {spec.get('kwargs', '')}" for name, spec in self.priors.items()}
        return Card(f"Model {self.name}" + f": {self.description}" * bool(self.description), facts)


def require_claims(claims: Claims) -> Claims:
    if not isinstance(claims, Claims):
        raise InputError(f"Expected claims and got a {type(claims).__name__}; pass the ledger to read_claims first.")
    return claims


def as_model(model: Model | PathLike) -> Model:
    return model if isinstance(model, Model) else Model.load(model)


def check_sampling(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        require_choice("A sampling option", name, ("draws", "tune", "chains", "target_accept", "nuts_sampler"))
        if name == "nuts_sampler":
            require_choice(name, value, SAMPLERS)
        elif name == "target_accept":
            require_between(name, value, 0, 1)
        else:
            require_count(name, value)
