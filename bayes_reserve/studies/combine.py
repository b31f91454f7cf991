"""`combine`: the reserve of several lines that were fitted apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array, resolve_seed
from bayes_reserve.display import Card, Displayed, annotate
from bayes_reserve.errors import InputError, require_choice, warn
from bayes_reserve.files import PathLike
from bayes_reserve.reserve import finance
from bayes_reserve.reserve.export import DRAWS_FORMAT, checked_extension, export_draws
from bayes_reserve.reserve.summary import QUANTILES, statistics
from bayes_reserve.reserve.tables import MISSING, RESERVE_PARTS
from bayes_reserve.reserves import Reserve
from bayes_reserve.yearend.dependence import Correlation, correlation_matrix, joined, tail_shares
from bayes_reserve.yearend.ultimates_known import last_accident

TOTAL = "total"
NEAR_ENOUGH = 0.05  # between a stated correlation and that of the draws


@dataclass(repr=False, eq=False)
class Combined(Displayed):
    """The sum of several lines' reserves. Make one with `combine`.

    Attributes
    ----------
    lines : dict of str to Reserve
    draws : xarray.DataArray
        By line, chain and draw. Each line has its own draws, in a new order, so the chains mean nothing.
    correlation : pandas.DataFrame
        The stated rank correlations.
    notes, warnings : list of str
    """

    lines: dict[str, Reserve]
    draws: xr.DataArray
    correlation: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    @property
    def title(self) -> str:
        """What this is, and its date."""
        return f"Reserve of {len(self.lines)} lines as of {self.draws.attrs['valuation_date']}"

    def total(self, line: str | None = None) -> xr.DataArray:
        """Return the draws of the sum, or of one ``line``, by chain and draw."""
        require_choice("line", line, (None, *self.lines))
        return (self.draws.sum("line") if line is None else self.draws.sel(line=line, drop=True)).rename(line or TOTAL)

    def summary(self, *, quantiles: tuple[float, ...] = QUANTILES) -> pd.DataFrame:
        """Tabulate the mean, sd and ``quantiles`` of each line and of the total."""
        table = statistics(np.vstack([self._by_line, self._by_line.sum(0)]), quantiles)
        return annotate(pd.DataFrame(table, self._index), notes=self.notes, warnings=self.warnings)

    def risk_adjustment(self, method: str = "var", *, level: float | None = None, cost: float = 0.06) -> pd.Series:
        """Return the total's margin over its mean, as `Reserve.risk_adjustment` does for one line."""
        level, durations = finance.level_of(method, level), self._durations(method)
        duration = float(tail_shares(self._by_line, level) @ durations)
        return finance.risk_adjustment(self._by_line.sum(0), method, level, cost, duration)

    def allocation(self, method: str = "var", *, level: float | None = None, cost: float = 0.06) -> pd.DataFrame:
        """Share the total's risk adjustment among the lines, by what each adds to the outcomes beyond ``level``.

        Parameters
        ----------
        method, level, cost
            As for `Reserve.risk_adjustment`.

        Returns
        -------
        pandas.DataFrame
            By line, and in total: the ``best_estimate``, the risk adjustment ``alone``, the ``diversification``, the
            ``risk_adjustment`` that is left, and that as a ``share`` of the total's.
        """
        whole = self.risk_adjustment(method, level=level, cost=cost)["risk_adjustment"]
        shares = tail_shares(self._by_line, finance.level_of(method, level)) * self._durations(method)
        shares = shares / (shares.sum() or 1)
        each = [line.risk_adjustment(method, level=level, cost=cost) for line in self.lines.values()]
        table = pd.DataFrame(each, list(self.lines))[["best_estimate", "risk_adjustment"]]
        table = table.rename(columns={"risk_adjustment": "alone"})
        table = table.assign(
            diversification=table["alone"] - whole * shares, risk_adjustment=whole * shares, share=shares
        )
        table.loc[TOTAL] = table.sum()
        table.attrs["not_money"] = ["share"]
        return table.set_axis(self._index)

    def confidence_level(self, booked: float) -> float:
        """Return the probability that the amount ``booked`` is enough for all the lines together."""
        return finance.confidence_level(self.total().to_numpy(), booked)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the report, by their headings."""
        correlation = self.correlation.copy()
        correlation.attrs["not_money"] = list(correlation)
        return {
            "Reserve by line": pd.DataFrame(self.summary()),
            "Risk adjustment at 75%": self.allocation(),
            "Rank correlations": correlation,
        }

    def export(self, path: PathLike) -> None:
        """Write one row a draw to ``.csv`` or ``.parquet``, the draws to ``.nc``, or the tables to ``.xlsx``."""
        if checked_extension(path) == ".xlsx":
            from bayes_reserve.reporting.workbook import write_extras_workbook

            return write_extras_workbook([self], path)
        table = pd.DataFrame({f"line_{name}": own for name, own in zip(self.lines, self._by_line, strict=True)})
        about = {"valuation_date": self.draws.attrs["valuation_date"], "format_version": DRAWS_FORMAT}
        table = table.assign(total=self._by_line.sum(0), **about).rename_axis("draw").reset_index()
        export_draws(path, self.draws.to_dataset(name="reserve", promote_attrs=True), table)

    def report(self, path: PathLike) -> None:
        """Write the tables as one self-contained HTML page."""
        from bayes_reserve.reporting.report import write_extras_report

        write_extras_report([self], path)

    @property
    def _by_line(self) -> Array:
        return self.draws.to_numpy().reshape(len(self.lines), -1)

    @property
    def _index(self) -> pd.Index:
        return pd.Index([*self.lines, TOTAL], name="line")

    def _durations(self, method: str) -> Array:
        """For how long each line holds its share of the capital."""
        return np.array([line._capital_years() if method == "cost-of-capital" else 1 for line in self.lines.values()])

    def _card(self) -> Card:
        return Card(self.title, {}, self.tables(), self.notes, self.warnings)


def combine(reserves: Mapping[str, Reserve], *, correlation: Correlation, random_seed: int | None = 0) -> Combined:
    """Join separately fitted reserves under a stated rank correlation. Each line keeps its own distribution.

    Parameters
    ----------
    reserves : mapping of str to Reserve
        By the name of the line. They share a valuation date, a horizon and a currency.
    correlation : float, matrix or pandas.DataFrame
        Spearman's rank correlation: one for every pair, a matrix in the order of ``reserves``, or a table by name.
    random_seed : int, optional
        Of the pairing of the draws.

    Returns
    -------
    Combined
    """
    lines, seed = _checked(reserves), resolve_seed(random_seed)
    names, first = list(lines), next(iter(lines.values()))
    stated = pd.DataFrame(correlation_matrix(correlation, names), pd.Index(names, name="line"), names)
    totals = [line.total().to_numpy().ravel() for line in lines.values()]
    values = joined(totals, stated.to_numpy(), np.random.default_rng(seed))
    chains = first.total().sizes["chain"]
    draws = xr.DataArray(values.reshape(len(names), chains, -1), {"line": names}, ("line", "chain", "draw"))
    notes = [
        "The lines are joined by a normal copula with the stated rank correlations, which are a judgement and not "
        "fitted. That copula has no tail dependence, so a shock to all lines at once may be worse than it shows.",
        "Each line's share of the risk adjustment is what it adds to the outcomes beyond the quantile.",
        *(f"{name}: {line.basis}." for name, line in lines.items()),
        *(
            f"{name}: {MISSING[part]} The total leaves it out."
            for name, line in lines.items()
            for part in RESERVE_PARTS
            if part not in line.draws
        ),
    ]
    notes += [
        f"{name}: Only accidents up to {last_accident(line):%Y-%m-%d} are counted."
        for name, line in lines.items()
        if line.simulation.options.accidents_until is not None
    ]
    if (horizon := first.simulation.options.horizon_months) is not None:
        notes.append(f"Only payments within {horizon} months are counted.")
    own = _doubts(lines, stated, pd.DataFrame(values.T, columns=names).corr("spearman"))
    for message in own:
        warn(message)
    warnings = own + [f"{name}: {message}" for name, line in lines.items() for message in line.warnings]
    draws.attrs = {"valuation_date": f"{first.fit.claims.valuation_date:%Y-%m-%d}", "random_seed": seed}
    draws.attrs |= {"correlation": stated.to_numpy().ravel(), "notes": "\n".join(notes + warnings)}
    return Combined(lines, draws, stated, notes, warnings)


def _checked(reserves: Mapping[str, Reserve]) -> dict[str, Reserve]:
    if not isinstance(reserves, Mapping) or len(reserves) < 2:
        raise InputError('Give two or more reserves by name, as in {"motor": a, "liability": b}.')
    for name, line in reserves.items():
        if not isinstance(name, str) or name in ("", TOTAL):
            raise InputError(f"A line is named {name!r}; name it with text other than {TOTAL!r}.")
        if not isinstance(line, Reserve):
            raise InputError(f"The line {name!r} is a {type(line).__name__}; give the reserve that predict returns.")
    dates = {name: f"{line.fit.claims.valuation_date:%Y-%m-%d}" for name, line in reserves.items()}
    if len(set(dates.values())) > 1:
        raise InputError(f"The lines have different valuation dates, {dates}; read and fit them at one date.")
    horizons = {name: line.simulation.options.horizon_months for name, line in reserves.items()}
    if len(set(horizons.values())) > 1:
        raise InputError(f"The lines have different horizons, {horizons}; predict each with the same horizon_months.")
    counts = [name for name, line in reserves.items() if line.fit.plan.severity.counts_payments]
    if 0 < len(counts) < len(reserves):
        raise InputError(
            f"The line {counts[0]!r} is a number of payments, and others are money; fit it with a model of amounts."
        )
    return dict(reserves)


def _doubts(lines: dict[str, Reserve], stated: pd.DataFrame, reached: pd.DataFrame) -> list[str]:
    doubts = []
    undiscounted = [name for name, line in lines.items() if line.basis.curve is None]
    if 0 < len(undiscounted) < len(lines):
        doubts.append(f"Some lines are discounted, but not {', '.join(undiscounted)}; the total mixes the two.")
    if (gaps := (reached - stated).abs().stack()).max() > NEAR_ENOUGH:
        pair = gaps.idxmax()
        doubts.append(
            f"The draws of {pair[0]} and {pair[1]} have a rank correlation of {reached.loc[pair]:.2f}, not the stated "
            f"{stated.loc[pair]:.2f}. They may be too few, or have many equal values."
        )
    return doubts
