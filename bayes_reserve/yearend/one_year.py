"""`OneYear`: how far the best estimate may move in the coming year, as Solvency II measures reserve risk."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.display import Card, Displayed, number
from bayes_reserve.errors import InputError, require_between, warn
from bayes_reserve.reserve.basis import Basis
from bayes_reserve.reserve.checks import check_draws, describe
from bayes_reserve.reserve.finance import Curve
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.judgement import Judgement, in_force
from bayes_reserve.reserve.judgement_effects import judgement_notes, judgement_warnings
from bayes_reserve.reserve.options import Options
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import summarise
from bayes_reserve.reserve.tables import MISSING
from bayes_reserve.yearend.merz_wuthrich import cross_check
from bayes_reserve.yearend.one_year_learning import outcomes
from bayes_reserve.yearend.one_year_paths import NextYear

LEVEL = 0.995
LEAST_DRAWS, ENOUGH_DRAWS = 20, 2000
MAIN, CROSS_CHECK = "By accident period", "Against the chain ladder"


@dataclass(frozen=True, repr=False, eq=False)
class OneYear(Displayed):
    """Draws of the coming year's claims development result. Make one with `Fit.one_year`.

    Attributes
    ----------
    title : str
    paid : xarray.DataArray
        The year's payments on past accidents, by chain, draw and accident period.
    closing_reserve : xarray.DataArray
        The mean reserve that a refit would give for them at the year's end, likewise.
    merz_wuthrich : pandas.DataFrame
        The chain ladder's ``reserve`` and one-year ``sd`` on each of the book's yearly triangles that has them.
    notes, warnings : list of str
    """

    title: str
    paid: xr.DataArray
    closing_reserve: xr.DataArray
    merz_wuthrich: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    _run_off: xr.DataArray  # all future payments, as `paid`
    _flows: Array  # the mean payments of each coming year, at their present value
    _basis: Basis

    @property
    def reserve(self) -> float:
        """Today's mean reserve."""
        return float(self._run_off.sum("accident_period").mean())

    @property
    def cdr_by_accident_period(self) -> xr.DataArray:
        """The result by chain, draw and accident period. It adds up to `cdr`."""
        return (self._run_off.mean(("chain", "draw")) - self.paid - self.closing_reserve).transpose(*self.paid.dims)

    @property
    def cdr(self) -> xr.DataArray:
        """Today's mean reserve, less the year's payments and next year's mean reserve. A loss is negative."""
        return self.cdr_by_accident_period.sum("accident_period").rename("cdr")

    def loss(self, level: float = LEVEL) -> float:
        """Return the loss that the year stays within with probability ``level``: the capital for reserve risk."""
        require_between("level", level, 0, 1)
        return float(np.quantile(-self.cdr, level))

    def risk_margin(self, *, level: float = LEVEL, cost: float = 0.06) -> float:
        """Return the cost of holding the one-year capital until the claims have run off.

        Each year's capital is today's, in proportion to the best estimate that is expected at that year's start.
        Its cost is paid at the year's end, and discounted if this view is.

        Parameters
        ----------
        level : float
            Of the loss that the capital covers.
        cost : float
            The yearly cost of capital.

        Returns
        -------
        float
        """
        require_between("cost", cost, 0, 1)
        capital, to_come = max(self.loss(level), 0.0), self._flows[::-1].cumsum()[::-1]
        if not capital:
            return 0.0
        if to_come[0] <= 0:
            raise InputError(
                f"The reserve is {to_come[0]:,.2f}, so capital cannot run off in proportion to it; use loss() and a "
                "pattern of your own."
            )
        factor = (self._basis.curve or Curve()).factor(np.arange(len(to_come) + 1.0))
        held = np.maximum(to_come, 0) / factor[:-1] / to_come[0]
        return float(cost * capital * held @ factor[1:])

    def summary(self) -> pd.DataFrame:
        """Tabulate the risk by accident period and in total.

        Returns
        -------
        pandas.DataFrame
            Today's ``reserve``, the mean ``paid_in_year``, the result's ``sd`` and 99.5% ``loss``, the
            ``sd_to_ultimate``, and the ``emergence``: the first standard deviation over the second.
        """
        run_off, paid, cdr = (
            np.column_stack([flat := draws.to_numpy().reshape(-1, draws.shape[2]), flat.sum(1)])
            for draws in (self._run_off, self.paid, self.cdr_by_accident_period)
        )
        sd, to_ultimate = cdr.std(0, ddof=1), run_off.std(0, ddof=1)
        columns = {"reserve": run_off.mean(0), "paid_in_year": paid.mean(0), "sd": sd}
        columns |= {"loss": np.quantile(-cdr, LEVEL, axis=0) + 0.0, "sd_to_ultimate": to_ultimate}
        columns["emergence"] = sd / np.where(to_ultimate > 0, to_ultimate, np.nan)
        table = pd.DataFrame(columns, pd.Index([*self.paid["accident_period"].values, "total"], name="accident_period"))
        table.attrs["not_money"] = ["emergence"]
        return table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `summary`, and any comparison with the chain ladder, by their headings."""
        main = self.summary().rename(columns={"loss": "loss_99.5%"})
        if self.merz_wuthrich.empty:
            return {MAIN: main}
        both = pd.concat([main.loc[["total"], ["reserve", "sd"]].set_axis(["This model"]), self.merz_wuthrich])
        both["sd_over_reserve"] = both["sd"] / both["reserve"].where(both["reserve"] > 0)
        both.attrs["not_money"] = ["sd_over_reserve"]
        return {MAIN: main, CROSS_CHECK: both.rename_axis("method")}

    def _card(self) -> Card:
        facts = {"reserve": number(self.reserve), "99.5% loss": number(self.loss()), "draws": f"{self.cdr.size:,}"}
        return Card(self.title, facts, self.tables(), self.notes, self.warnings)


def one_year_of(reserve: Prediction) -> OneYear:
    """The one-year view with this reserve's options, seed and basis."""
    options = reserve.simulation.options
    if options.has_horizon:
        raise InputError("The one-year view revalues the whole run-off; predict with no horizon.")
    return one_year_under(reserve.fit, options, reserve.basis)


def one_year_before_opinions(reserve: Prediction) -> OneYear:
    """Likewise, but the priors and ranges that it cannot honour are set aside, with a warning."""
    judgement = reserve.simulation.options.judgement or Judgement()
    firm = [item for item in judgement.large_claims if item.ultimate is None or item.ultimate[0] == item.ultimate[1]]
    aside = [item.name for item in (*judgement.large_claims, *judgement.priors) if item not in firm]
    if not aside:
        return one_year_of(reserve)
    kept = in_force(reserve.fit.judgement, Judgement(limits=judgement.limits, large_claims=firm))
    view = one_year_under(reserve.fit, replace(reserve.simulation.options, judgement=kept), reserve.basis)
    said = f"It is measured without {', '.join(aside)}, since nothing says how that would be revised in a year."
    return replace(view, warnings=[*view.warnings, said])


def _require_no_revisions(judgement: Judgement) -> None:
    """Next year's reserve would depend on how the actuary revises these, which no model knows."""
    if judgement.priors:
        raise InputError(
            f"The one-year view cannot honour {judgement.priors[0].name!r}: nothing says how that prior would stand in "
            "a year. Give a judgement without priors, or an empty Judgement()."
        )
    for item in judgement.large_claims:
        if item.ultimate is not None and item.ultimate[0] < item.ultimate[1]:
            raise InputError(
                f"The one-year view cannot honour the range of {item.name!r}: nothing says how far it would narrow in "
                "a year. Give a judgement that sets it to one amount, or leaves it to the model."
            )


def one_year_under(fit: FittedModel, options: Options, basis: Basis) -> OneYear:
    """See `Fit.one_year`."""
    _require_no_revisions(options.judgement or Judgement())
    simulation = fit.simulation(options)
    n_draws = len(simulation.keys)
    if n_draws < LEAST_DRAWS:
        raise InputError(f"{n_draws} draws cannot show what a year would teach; give draws={2 * ENOUGH_DRAWS}.")
    year = NextYear(simulation, basis)
    found = outcomes(year)
    coords = {"chain": np.arange(simulation.shape[0]), "draw": np.arange(simulation.shape[1])}
    paid, closing, run_off = (
        xr.DataArray(values.reshape(*simulation.shape, -1), coords | {"accident_period": np.array(year.labels)})
        for values in (found.paid, found.reserve, found.paid + found.after)
    )
    warnings = check_draws(run_off.sum("accident_period", skipna=False), 0.0, simulation)
    warnings += judgement_warnings(simulation, ())
    if n_draws < ENOUGH_DRAWS:
        warnings.append(
            f"{n_draws:,} draws are too few for a 99.5% loss, or to find all that a year would teach, so the risk may "
            f"be understated; give draws={2 * ENOUGH_DRAWS}."
        )
    for message in warnings:
        warn(message)
    triangles, why_not = cross_check(fit.claims)
    title = f"One-year risk to {year.date:%Y-%m-%d}" + ("" if basis == Basis() else f", {basis}")
    view = OneYear(title, paid, closing, triangles, [], fit.warnings + warnings, run_off, found.flows, basis)
    return replace(view, notes=_notes(view, year) + why_not)


def _notes(view: OneYear, year: NextYear) -> list[str]:
    plan = year.simulation.plan
    error = summarise(-view.cdr.to_numpy()[None], pd.Index([0]), [LEVEL]).iloc[0]
    notes = [
        "The result is today's mean reserve, less the year's payments on past accidents and the mean reserve for them "
        "at its end. That reserve is estimated by regression on the simulated years, and includes what a refit would "
        "learn. The cost of new accidents is left out.",
        f"The Monte Carlo error is {number(error['mcse_mean'])} on the reserve, which may so differ from "
        f"predict's, and {number(error['mcse_q99.5'])} on the 99.5% loss. The seed is {year.simulation.options.seed}.",
        "On two test books, the result's standard deviation was about an eighth below that of real refits.",
        *describe(year.simulation),
        *judgement_notes(year.simulation, ()),
    ]
    if year.new_share < 1:
        notes.append(
            f"It learns from {year.new_share:.0%} of the coming year's accidents, and a refit on all would learn more."
        )
    if year.frame.is_hand_set.any():
        notes.append("A claim that is set by hand keeps its amount, and so adds no risk.")
    if not plan.has_rbns:
        notes.append(f"{MISSING['rbns']} The result leaves it out, and a late claim's cost is known at its report.")
    if plan.arrivals is None:
        notes.append(f"{MISSING['ibnr']} The result leaves it out.")
    if not view.merz_wuthrich.empty:
        notes.append(
            "Merz and Wüthrich's figures are gross and undiscounted, for RBNS and IBNR, with no tail or judgement."
        )
    return notes
