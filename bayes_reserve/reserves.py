"""`Reserve`: the predictive distribution of future payments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from bayes_reserve.arrays import seed_for
from bayes_reserve.display import Card, Displayed, annotate
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.files import PathLike
from bayes_reserve.notes import printed
from bayes_reserve.reserve import finance
from bayes_reserve.reserve.export import checked_extension, draws_table, export_draws
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import QUANTILES, split_variance
from bayes_reserve.reserve.tables import MISSING, summed, tabulate, totals
from bayes_reserve.yearend.one_year import OneYear, one_year_of
from bayes_reserve.yearend.ultimates import RANGE, ultimates
from bayes_reserve.yearend.ultimates_known import beside_estimates
from bayes_reserve.yearend.ultimates_triangles import ByRow

if TYPE_CHECKING:
    from bayes_reserve.fit import Fit
    from bayes_reserve.reporting.extras import Extra


@dataclass(repr=False, eq=False)
class Reserve(Prediction, Displayed):
    """Posterior predictive draws of the payments still to come. Make one with `Fit.predict`.

    Attributes
    ----------
    fit : Fit
    warnings : list of str
        The fit's warnings, and any about these draws.
    """

    fit: "Fit"

    @property
    def gross(self) -> "Reserve":
        """The reserve before any layer."""
        return replace(self, basis=replace(self.basis, share="gross"))

    @property
    def ceded(self) -> "Reserve":
        """The part of the reserve that falls in the layer given to `Fit.predict`."""
        return self._share("ceded")

    @property
    def net(self) -> "Reserve":
        """The reserve less its ceded part."""
        return self._share("net")

    def summary(
        self, by: str | Sequence[str] | None = None, *, part: str | None = None, quantiles: Sequence[float] = QUANTILES
    ) -> pd.DataFrame:
        """Tabulate the mean, sd and quantiles, with their Monte Carlo errors (``mcse_``).

        Parameters
        ----------
        by : str or sequence of str, optional
            ``"accident_period"``, ``"payment_period"`` or ``"segment"``, or for event counts
            ``"event_type"``. By default there is one row for each part.
        part : {"total", "rbns", "ibnr", "upr", "ceded", "net", "late_count", "event_count"}, optional
            What to tabulate; with ``by``, the total by default.
        quantiles : sequence of float

        Returns
        -------
        pandas.DataFrame
            Its ``attrs`` hold the notes and warnings that display beneath it.
        """
        dims = [by] if isinstance(by, str) else list(by or [])
        return annotate(tabulate(self.draws, dims, part, quantiles), notes=self.notes(), warnings=self.warnings)

    def ultimates(
        self,
        by: str = "accident_period",
        *,
        total: bool = False,
        quantiles: Sequence[float] = RANGE,
        triangles: bool = True,
        prior_loss_ratio: float | ByRow | None = None,
        prior_ultimate: ByRow | None = None,
    ) -> pd.DataFrame:
        """Tabulate what is paid, what is reserved and the ultimate cost, beside the triangle methods.

        ``ibnr`` is for unreported claims alone, and ``ibner`` is the RBNS less the case reserves. What many actuaries
        call "IBNR" is their sum. A reserve with a horizon has no ultimates.

        Parameters
        ----------
        by : {"accident_period", "segment"}
        total : bool
            Add a last row, ``"Total"``, with the whole book's own spread and ratios.
        quantiles : sequence of float
            Of the reserve and the ultimate.
        triangles : bool
            Add the ultimates of the paid and incurred chain ladder and Bornhuetter-Ferguson, on the gross reserve.
        prior_loss_ratio : float, mapping or pandas.Series, optional
            Bornhuetter-Ferguson's prior, such as ``0.7``, or by row. By default it is the Cape Cod estimate, on the
            premium or else the exposure. It does not change the model's reserve.
        prior_ultimate : mapping or pandas.Series, optional
            That prior as amounts by accident period, which need no premium.

        Returns
        -------
        pandas.DataFrame
            In currency units: ``paid``, ``case_reserve``, ``ibner``, ``ibnr``, ``reserve`` and ``ultimate``; then their
            spread, the counts, the ratios and the triangle methods. What is unknown is NaN, and the notes say why.
        """
        return ultimates(
            self, by, total=total, quantiles=quantiles, triangles=triangles, prior_loss_ratio=prior_loss_ratio,
            prior_ultimate=prior_ultimate,
        )  # fmt: skip

    def discount(self, rates: finance.Rates) -> "Reserve":
        """Discount every draw to the valuation date. Each period's payments count at their mean time.

        Parameters
        ----------
        rates : float, mapping or pandas.Series
            One annual rate, such as ``0.03``, or spot rates by term in years.

        Returns
        -------
        Reserve
        """
        if self.basis.curve is not None:
            raise InputError("This reserve is discounted already; discount the one that predict returned.")
        return replace(self, basis=replace(self.basis, curve=finance.Curve.of(rates)))

    def one_year(self) -> OneYear:
        """Return the one-year risk with this reserve's options, judgement and basis. See `Fit.one_year`."""
        return one_year_of(self)

    def risk_adjustment(
        self, method: str = "var", *, level: float | None = None, cost: float = 0.06, capital: str = "ultimate"
    ) -> pd.Series:
        """Return the margin over the mean, and the confidence level that it gives.

        Parameters
        ----------
        method : {"var", "tvar", "cost-of-capital"}
            Cost of capital takes the capital to be the value at risk to ultimate, less the mean, and runs
            it off in proportion to the expected payments still to come (the proportional approximation).
        level : float, optional
            By default 0.75, and 0.995 for cost of capital.
        cost : float
            The yearly cost of capital.
        capital : {"ultimate", "one-year"}
            For cost of capital. ``"one-year"`` takes the capital from `Reserve.one_year`, as Solvency II does.

        Returns
        -------
        pandas.Series
            ``best_estimate``, ``risk_adjustment``, their sum ``booked``, and its ``confidence_level``.
        """
        require_choice("capital", capital, ("ultimate", "one-year"))
        total, level = self.total().to_numpy().ravel(), finance.level_of(method, level)
        by_capital = method == "cost-of-capital"
        if capital == "ultimate":
            return finance.risk_adjustment(total, method, level, cost, self._capital_years() if by_capital else 0.0)
        if not by_capital:
            raise InputError("capital='one-year' is for the method 'cost-of-capital'; name that, or leave it out.")
        margin = self.one_year().risk_margin(level=level, cost=cost)
        return finance.booked(total, margin, f"cost of one-year capital, at {100 * level:g}%")

    def confidence_level(self, booked: float) -> float:
        """Return the probability that the amount ``booked`` is enough."""
        return finance.confidence_level(self.total().to_numpy(), booked)

    def by_claim(self, *, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Tabulate each reported claim's reserve. The means add up to the RBNS.

        Parameters
        ----------
        quantiles : sequence of float

        Returns
        -------
        pandas.DataFrame
            By claim id: the claim's dates, what it has ``paid``, and its reserve's mean, sd and quantiles. With case
            estimates, also its ``case_reserve``, the mean less that (``ibner``), and the ``chance_above_case`` that its
            further payments exceed it. Sort by either of those to list the likeliest under-reserved claims.
        """
        if "rbns" not in self.draws:
            raise InputError(MISSING["rbns"])
        reserves, notes = beside_estimates(self, quantiles)
        known = self.fit.claims._claims.assign(paid=self.simulation.history.paid)
        table = known.rename(columns={name: f"{name} (covariate)" for name in reserves}).join(reserves)
        return annotate(table.set_index("claim_id"), notes=notes + self.notes(), warnings=self.warnings)

    def variance_split(self, part: str | None = None) -> pd.DataFrame:
        """Split the variance into process and parameter variance, by simulating each draw's future twice.

        Parameters
        ----------
        part : {"rbns", "ibnr"}, optional

        Returns
        -------
        pandas.DataFrame
            ``variance``, its Monte Carlo error, ``sd`` and ``share``. Future shocks count as process.
        """
        whole = self._with_every_claim()
        twin = whole.again(self.fit, seed_for(self.simulation.options.seed, "twin"))
        return split_variance(whole.total(part).to_numpy().ravel(), twin.total(part).to_numpy().ravel())

    def export(self, path: PathLike, *, extras: "Sequence[Extra]" = ()) -> None:
        """Write the draws, or the tables.

        Parameters
        ----------
        path : str or path
            ``.csv`` and ``.parquet`` get one row a draw, ``.nc`` the full breakdown, and ``.xlsx`` the
            summary tables.
        extras : sequence, optional
            For ``.xlsx``, as for `Reserve.report`.
        """
        if checked_extension(path) == ".xlsx":
            from bayes_reserve.reporting.workbook import write_workbook

            write_workbook(self, path, extras)
        elif extras:
            raise InputError("Only a workbook has room for extras; export to .xlsx, or leave them out.")
        else:
            export_draws(path, self.draws, draws_table(totals(self.draws), self.draws.attrs))

    def report(self, path: PathLike, *, extras: "Sequence[Extra]" = ()) -> None:
        """Write one self-contained HTML page for a reviewing actuary.

        Parameters
        ----------
        path : str or path
        extras : sequence, optional
            Results of `Reserve.one_year`, `movement` or `combine`. Each gets a section.
        """
        from bayes_reserve.reporting.report import write_report

        write_report(self, path, extras)

    def _capital_years(self) -> float:
        """For how many discounted years capital is held, if it runs off as the expected payments do."""
        if self.simulation.options.has_horizon:
            raise InputError("Capital is held until the end of run-off; predict with no horizon.")
        flows = summed(self.draws, "total", ["payment_period"]).mean(("chain", "draw")).to_numpy()
        held = (self.basis.curve or finance.Curve()).annuity(self.draws["years_to_payment"].to_numpy())
        return float(flows @ held / flows.sum()) if flows.sum() else 0.0

    def _share(self, share: str) -> "Reserve":
        if self.simulation.options.layer is None:
            raise InputError("No layer was applied; predict with layer=(retention, limit).")
        return replace(self, basis=replace(self.basis, share=share))

    def _card(self) -> Card:
        title = f"Reserve by {self.fit.model.name} as of {self.fit.claims.valuation_date:%Y-%m-%d}"
        table = tabulate(self.draws, []).rename_axis(None)
        notes = printed(self.fit.notes, before=self.notes())
        return Card(title, {}, {f"{self.total().size:,} draws": table}, notes, self.warnings)
