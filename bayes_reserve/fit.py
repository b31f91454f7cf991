"""`Fit`: a sampled posterior, with the model and the claims that it belongs to."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

from bayes_reserve._version import __version__
from bayes_reserve.arrays import resolve_seed
from bayes_reserve.backend.attempts import AttemptRecord, attempts_table
from bayes_reserve.backend.diagnostics import Convergence
from bayes_reserve.backend.sampler import Sampled, adopt
from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.clock import DateLike
from bayes_reserve.densities import log_densities
from bayes_reserve.development.dynamic import Dynamic
from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import InputError, warn
from bayes_reserve.evaluation.experience import actual_vs_expected
from bayes_reserve.evaluation.replay import DRAWS, SEED, replay, replay_warnings
from bayes_reserve.files import PathLike
from bayes_reserve.model import Model, require_claims
from bayes_reserve.notes import printed
from bayes_reserve.plan import Plan
from bayes_reserve.pointwise import SINGLE_PAYMENTS, log_likelihood
from bayes_reserve.provenance import checked_draws
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.finance import Curve, Layer, Rates
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.judgement import Judgement, as_judgement, in_force
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserves import Reserve
from bayes_reserve.spec import model_arguments
from bayes_reserve.storage import read_fit, write_fit
from bayes_reserve.yearend.one_year import OneYear, one_year_under

LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "pandas")


@dataclass(repr=False, eq=False)
class Fit(FittedModel, Displayed):
    """A fitted model. Make one with `Model.fit`, `Fit.from_idata` or `load_fit`.

    Attributes
    ----------
    model : Model
    claims : Claims
    idata : xarray.DataTree
        The posterior, as ArviZ expects it.
    warnings : list of str
        What may make the reserve wrong: in the data, the model or the sampling.
    notes : list of str
        What the model adapted to these claims. A printed fit or reserve shows those that matter to the reserve.
    judgement : Judgement or None
        As given to `Model.fit`.
    """

    model: Model

    @classmethod
    def from_idata(
        cls, model: Model, claims: Claims, idata: xr.DataTree, *, judgement: Judgement | None = None
    ) -> "Fit":
        """Make a fit from the result of ``pm.sample`` on ``model.build(claims)``.

        Parameters
        ----------
        model : Model
        claims : Claims
        idata : xarray.DataTree
            With every variable and the sampler's statistics. It is copied, without any warm-up draws.
        judgement : Judgement, optional
            As given to `Model.build`.

        Returns
        -------
        Fit

        Raises
        ------
        InputError
            If the draws are incomplete, or of another model, other priors, other claims or another valuation date.
        """
        if not isinstance(model, Model):
            raise InputError(f"Expected a Model and got a {type(model).__name__}; pass the one whose build you called.")
        plan = model._laid_out(claims, judgement)
        pymc = model._joint(plan)
        sampled = adopt(pymc, checked_draws(pymc, idata, model._origin(claims)))
        sizes = sampled.idata["posterior"].sizes
        fit = cls._sampled(model, claims, plan, sampled, {"chains": sizes["chain"], "draws": sizes["draw"]}, judgement)
        fit.notes.append("The posterior was sampled outside this package, which has no record of its seed.")
        fit._warn()
        return fit

    @classmethod
    def _sampled(
        cls,
        model: Model,
        claims: Claims,
        plan: Plan,
        sampled: Sampled,
        sampling: dict[str, Any],
        judgement: Judgement | None = None,
    ) -> "Fit":
        warnings = claims.audit.warnings + plan.all_warnings() + sampled.convergence.warnings()
        notes = plan.all_notes() + list(sampled.notes)
        versions = {"bayes_reserve": __version__} | {name: version(name) for name in LIBRARIES}
        fit = cls(
            model,
            claims,
            sampled.idata,
            warnings,
            notes,
            plan,
            sampled.convergence,
            sampling,
            versions,
            sampled.attempts,
            as_judgement(judgement),
        )
        if cls._is_replayed(model, plan):
            fit.warnings += replay_warnings(fit)
        return fit

    @staticmethod
    def _is_replayed(model: Model, plan: Plan) -> bool:
        """The default's replay is quick. Other models leave theirs to the report, as a plain block's may be slow."""
        return isinstance(model.development, Dynamic) and plan.has_rbns and not plan.has_plain_blocks

    @property
    def diagnostics(self) -> dict[str, float]:
        """``max_r_hat``, ``min_ess`` (bulk), ``min_tail_ess`` (if it was recorded) and the ``divergences``."""
        found = asdict(self.convergence)
        names = ("max_r_hat", "min_ess", "min_tail_ess", "divergences")
        return {name: found[name] for name in names if found[name] is not None}

    @property
    def sampling(self) -> pd.DataFrame:
        """The settings and statistics of each run of the sampler, a row for each ``part`` and ``attempt``.

        The posterior holds the attempts marked ``kept``, and ``reason`` says why each was made. The table is empty
        if the draws came from elsewhere, or from a release that kept no such record.
        """
        return attempts_table(self.attempts)

    def predict(
        self,
        *,
        horizon_months: int | None = None,
        draws: int | None = None,
        period: str = "year",
        year_end: int | str = 12,
        upr: bool = False,
        layer: Layer | None = None,
        inflation: float | Sequence[float] | None = None,
        max_age_years: float | None = None,
        accidents_until: DateLike | None = None,
        judgement: Judgement | None = None,
        every_claim: bool = False,
        random_seed: int | None = None,
    ) -> Reserve:
        """Draw the future payments from their posterior predictive distribution.

        Parameters
        ----------
        horizon_months : int, optional
            Count payments within this many months. By default, to the end of run-off.
        draws : int, optional
            The number of draws over all chains, rounded up to fill them equally. By default, the posterior's.
        period : {"year", "quarter", "month"}
            The length of the accident and payment periods.
        year_end : int or str
            The month in which the fiscal year ends, such as ``6`` or ``"June"``.
        upr : bool
            Also draw payments on accidents after the valuation date. They need a horizon, and never enter
            the reserve.
        layer : (float, float or None), optional
            The retention and the limit of a per-claim excess-of-loss layer, which counts what each claim has
            paid already. The reserve then has `Reserve.ceded` and `Reserve.net`.
        inflation : float or sequence of float, optional
            Future inflation a year, such as ``0.03``, in place of the fitted one. Of several years' rates,
            the last goes on.
        max_age_years : float, optional
            Run-off ends this long after each accident. By default 30 years, or 10 past the oldest accident.
        accidents_until : str or date, optional
            Reserve only for accidents up to this date.
        judgement : Judgement, optional
            Priors on ultimates, policy limits and claims set by hand, in place of any that the fit was given. An
            empty one gives the model's own reserve. `Reserve.judgement_table` shows what each item does.
        every_claim : bool
            Simulate every claim in every draw. Otherwise, on a book with some 40,000 open claims or more, the small
            ones take turns, and the reserve's notes say so. With a layer or a judgement they never do.
        random_seed : int, optional

        Returns
        -------
        Reserve
        """
        options = Options(
            horizon_months=horizon_months, draws=draws, period=period, year_end=year_end, upr=upr, layer=layer,
            inflation=inflation,
            max_age_years=max_age_years, accidents_until=accidents_until,
            judgement=in_force(self.judgement, judgement), every_claim=every_claim, seed=resolve_seed(random_seed),
            progressbar=self.settings.get("progressbar", False),
        )  # fmt: skip
        reserve = Reserve._of(self, self.simulation(options))
        for message in reserve.warnings[len(self.warnings) :]:
            warn(message)
        return reserve

    def one_year(
        self,
        *,
        draws: int | None = None,
        period: str = "year",
        year_end: int | str = 12,
        layer: Layer | None = None,
        inflation: float | Sequence[float] | None = None,
        max_age_years: float | None = None,
        discount: Rates | None = None,
        judgement: Judgement | None = None,
        random_seed: int | None = None,
    ) -> OneYear:
        """Draw the claims development result of the twelve months after the valuation date.

        Parameters
        ----------
        draws, period, year_end, inflation, max_age_years
            As for `Fit.predict`.
        layer : (float, float or None), optional
            The retention and the limit of a per-claim excess-of-loss layer. The result is then net of it.
        discount : float, mapping or pandas.Series, optional
            As for `Reserve.discount`. Every amount is then a present value at the valuation date.
        judgement : Judgement, optional
            In place of any that the fit was given. Limits, and claims left out or set to one amount, are honoured. A
            prior and a claim set to a range are refused, as nothing says how they would be revised in a year.
        random_seed : int, optional

        Returns
        -------
        OneYear
        """
        options = Options(
            draws=draws, period=period, year_end=year_end, layer=layer, inflation=inflation,
            max_age_years=max_age_years, judgement=in_force(self.judgement, judgement), seed=resolve_seed(random_seed),
        )  # fmt: skip
        basis = Basis("gross" if layer is None else "net", None if discount is None else Curve.of(discount))
        return one_year_under(self, options, basis)

    def actual_vs_expected(
        self, later: Claims, *, draws: int | None = None, random_seed: int | None = None
    ) -> pd.DataFrame:
        """Set what has happened since the valuation date against this fit's forecast.

        Parameters
        ----------
        later : Claims
            The same book, read at a later valuation date.
        draws, random_seed : int, optional

        Returns
        -------
        pandas.DataFrame
            For each part: ``actual``, ``expected``, ``q05``, ``q95`` and the outcome's ``percentile``.
        """
        return actual_vs_expected(self, require_claims(later), draws, resolve_seed(random_seed))

    def replay(
        self, dates: DateLike | Iterable[DateLike] | None = None, *, draws: int = DRAWS, random_seed: int | None = SEED
    ) -> pd.DataFrame:
        """Run the fitted simulator forward from earlier dates, and set it against what the book then did.

        Nothing is refitted. It compares the payments on the claims reported by each date, and their case
        estimates if the model draws those. For a model of IBNR alone, it compares the number of late reports.
        It warns of a miss that is both beyond chance and material.

        Parameters
        ----------
        dates : date or sequence of dates, optional
            Where to start. By default one, two and four years back, or shorter periods on a short book. On loss
            runs each must be a run's date. Where dates stand for weeks or months, it is moved back to the end of one.
        draws : int
            At least 100.
        random_seed : int or None
            The default gives the table that the report and `plots.replay` show. None takes a fresh seed.

        Returns
        -------
        pandas.DataFrame
            By ``start``, period ``end`` and ``measure``: ``actual``, ``expected``, ``q05``, ``q95``, the outcome's
            ``percentile``, and whether it was ``missed``. On a large book these are for a sample of the claims.
        """
        table = replay(self, dates, draws, resolve_seed(random_seed))
        for message in table.attrs["warnings"]:
            warn(message)
        return table

    def compute_log_likelihood(self) -> xr.DataTree:
        """Add the pointwise log-likelihood that ``az.loo`` needs to ``idata``.

        Its variables are ``arrivals`` (a term for each cell of report month and delay), ``development``
        (each claim's history) and ``amounts`` (each payment). Beyond 2,000 terms, each is a seeded
        subsample that is the same for every model. Loss runs show no single payments, so the default has only
        ``arrivals`` on them.

        Returns
        -------
        xarray.DataTree
            ``idata``.
        """
        self.idata["log_likelihood"] = terms = log_likelihood(self.explanation(Options(seed=0)))
        for message in terms.attrs.get("left_out", "").splitlines():
            warn(message)
        if self.plan.steps is not None:
            warn(SINGLE_PAYMENTS)
        return self.idata

    def sensitivity_data(self) -> xr.DataTree:
        """Return what ``az.psense_summary`` needs to tell how far the posterior rests on the priors.

        The terms of `compute_log_likelihood` will not do for that: on a large book they are a subsample, which
        understates the weight of the data. So the result is a new tree, and ``idata`` is left as it is.

        Name the priors in question with ArviZ's ``prior_var_names``. Scaling all at once adds so much Monte Carlo
        noise that it flags parameters whose prior hardly matters.

        Returns
        -------
        xarray.DataTree
            ``posterior``, ``log_prior`` by parameter, and the whole ``log_likelihood`` that was sampled.
        """
        # The tuned blocks work on collapsed data, and compiling them would take longer than it saves.
        posterior = self.idata["posterior"].to_dataset()
        return log_densities(self._pymc_model(), posterior, compiled=self.plan.has_plain_blocks)

    def sample_posterior_predictive(self, *, random_seed: int | None = None) -> xr.DataTree:
        """Add replicates of the observed variables to ``idata``, for ArviZ's predictive checks.

        Parameters
        ----------
        random_seed : int, optional

        Returns
        -------
        xarray.DataTree
            ``idata``.
        """
        model = self._pymc_model()
        # The replicates are drawn by NumPy, so compiling them would gain nothing.
        drawn = pm.sample_posterior_predictive(
            self.idata, model=model, random_seed=random_seed, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
        )
        self.idata["posterior_predictive"] = drawn["posterior_predictive"]
        return self.idata

    def save(self, path: PathLike) -> None:
        """Write the fit, with its model and its claims, to one NetCDF file.

        Parameters
        ----------
        path : str or path
        """
        write_fit(path, self.idata, self.claims, self._record())

    def _warn(self) -> None:
        for message in self.warnings:
            if message not in self.claims.audit.warnings:  # those were given as the claims were read
                warn(message)

    def _pymc_model(self) -> pm.Model:
        model = self.model._joint(self.plan)
        # A stored fit keeps the priors it was made with, whatever the defaults are now.
        for name, stored in self.idata.children.get("constant_data", xr.DataTree()).data_vars.items():
            if name in model.named_vars:
                model[name].set_value(stored.to_numpy())
        return model

    def _record(self) -> dict[str, Any]:
        return {
            "model": self.model._spec(),
            "layouts": self.plan.stored_layouts(),
            "warnings": self.warnings,
            "notes": self.notes,
            "convergence": asdict(self.convergence),
            "sampling": self.settings,
            "attempts": [attempt.to_stored() for attempt in self.attempts],
            "versions": self.versions,
        } | ({} if self.judgement is None else {"judgement": self.judgement.to_stored()})

    def _card(self) -> Card:
        seed = self.settings.get("random_seed", "unknown")
        facts = {
            "claims": f"{self.claims.n_claims:,}, with {self.claims.total_paid:,.2f} paid",
            "sampling": f"{self.settings['chains']} chains of {self.settings['draws']:,} draws, seed {seed}",
            "convergence": str(self.convergence),
        }
        title = f"Fit of {self.model.name} as of {self.claims.valuation_date:%Y-%m-%d}"
        return Card(title, facts, notes=printed(self.notes), warnings=self.warnings)


def load_fit(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
    """
    idata, claims, record = read_fit(path)
    model = Model(**model_arguments(record["model"]))
    judgement = Judgement.from_stored(record["judgement"]) if "judgement" in record else None
    plan = model._plan(claims, record["layouts"], judgement)
    plan.restore_layouts(record["layouts"])
    convergence = Convergence(**record["convergence"])
    return Fit(
        model,
        claims,
        idata,
        record["warnings"],
        record["notes"],
        plan,
        convergence,
        record["sampling"],
        record["versions"],
        tuple(AttemptRecord.from_stored(attempt) for attempt in record.get("attempts", ())),
        judgement,
    )
