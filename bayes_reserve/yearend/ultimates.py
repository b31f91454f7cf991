"""The table of ultimates: from what is paid to what the claims will cost, by accident period or segment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.arrays import Array
from bayes_reserve.claims.exposure import earned
from bayes_reserve.display import annotate
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import quantile_name, sd_of
from bayes_reserve.reserve.tables import summed
from bayes_reserve.reserve.tally import Axes
from bayes_reserve.yearend.benchmarks import Triangles
from bayes_reserve.yearend.ultimates_known import known_claims, last_accident
from bayes_reserve.yearend.ultimates_notes import definitions, gaps
from bayes_reserve.yearend.ultimates_triangles import Book, ByRow, given_priors, triangle_columns

TOTAL = "Total"
RANGE = (0.05, 0.75, 0.95)
NOT_MONEY = ("reported_count", "open_count", "ultimate_count", "exposure", "frequency", "loss_ratio")


def ultimates(
    reserve: Prediction,
    by: str = "accident_period",
    *,
    total: bool = False,
    quantiles: Sequence[float] = RANGE,
    triangles: bool = True,
    prior_loss_ratio: float | ByRow | None = None,
    prior_ultimate: ByRow | None = None,
) -> pd.DataFrame:
    """See `Reserve.ultimates`. Every column is worked out with a last entry for the total."""
    _require_ultimates(reserve, by)
    rows, known = pd.Index(reserve.draws[by].to_numpy().tolist(), name=by), known_claims(reserve)
    if total and TOTAL in rows:
        raise InputError(f"A segment is named {TOTAL!r}, as the total row is; rename it, or pass total=False.")
    axes, books = Axes(reserve.simulation), _books(reserve, known, rows)
    priors = given_priors(books, rows, prior_loss_ratio, prior_ultimate)
    is_gross = reserve.basis.share == "gross"
    if priors is not None and not (triangles and is_gross):
        raise InputError("The prior is for Bornhuetter-Ferguson, which needs the gross reserve and triangles=True.")

    def by_row(values: Array) -> Array:
        """From amounts by book and accident period."""
        return _with_total(values.sum(1 if by == "segment" else 0))

    row = known["segment"] if by == "segment" else known["period"] - axes.accident_periods[0]
    kept = known["is_reserved"]
    so_far = {
        name: _with_total(np.bincount(row[kept], known[name][kept], len(rows)))
        + (np.nan if known[name].isna().all() else 0)
        for name in ("paid", "case_reserve", "reported_count", "open_count")
    }
    columns = _amounts(reserve, by, so_far, quantiles)
    volumes = {"exposure": [book.exposure for book in books], "premium": [book.premium for book in books]}
    so_far |= {name: by_row(np.array(each)) for name, each in volumes.items() if each[0] is not None}
    columns |= _counts_and_ratios(reserve, by, so_far, columns.get("undiscounted_ultimate", columns["ultimate"]))
    remarks: list[str] = []
    if triangles and is_gross:
        laid_out = Triangles(
            reserve.fit.claims, axes.periods, axes.accident_periods, known["period"].to_numpy(), kept.to_numpy(),
            last_accident(reserve),
        )  # fmt: skip
        methods, remarks = triangle_columns(laid_out, books, priors)
        columns |= {name: by_row(values) for name, values in methods.items()}
    table = pd.DataFrame(columns, pd.Index([*rows, TOTAL], name=by)).iloc[: len(rows) + total]
    notes = definitions(reserve, table) + remarks + reserve.notes()
    table = annotate(table, notes=notes, warnings=gaps(reserve) + reserve.warnings)
    table.attrs["not_money"] = [name for name in NOT_MONEY if name in table]
    return table


def why_no_ultimates(reserve: Prediction) -> str | None:
    if reserve.simulation.options.has_horizon:
        return "An ultimate needs the whole run-off, and this reserve stops at a horizon; predict with none."
    if reserve.simulation.plan.severity.counts_payments:
        return "This model counts payments and has no amounts, so it has no ultimates; use another severity."
    return None


def _require_ultimates(reserve: Prediction, by: str) -> None:
    require_choice("by", by, ("accident_period", "segment"))
    if reason := why_no_ultimates(reserve):
        raise InputError(reason)
    if by not in reserve.draws.dims:
        raise InputError("These claims have no segments; read them with a segment column, or leave out by='segment'.")


def _books(reserve: Prediction, known: pd.DataFrame, rows: pd.Index) -> list[Book]:
    starts, until = reserve.draws["accident_start"].to_numpy(), last_accident(reserve)

    def book(segment: str | None, chosen: Array) -> Book:
        premium, exposure = (
            earned(reserve.fit.claims, name, starts, segment=segment, until=until) for name in ("premium", "exposure")
        )
        return Book(segment, chosen, premium, exposure)

    if rows.name != "segment":
        return [book(None, np.ones(len(known), bool))]
    return [book(name, known["segment"].to_numpy() == number) for number, name in enumerate(rows)]


def _with_total(values: Array) -> Array:
    return np.concatenate([values, values.sum(0, keepdims=True)]).astype(float)


def _drawn(draws: xr.Dataset, part: str, by: str) -> Array:
    """By row and draw. A part that is not modelled is NaN."""
    if part != "total" and part not in draws:
        return np.full((draws.sizes[by] + 1, 1), np.nan)
    return _with_total(summed(draws, part, [by]).transpose(by, ...).to_numpy().reshape(draws.sizes[by], -1))


def _amounts(reserve: Prediction, by: str, so_far: dict[str, Array], quantiles: Sequence[float]) -> dict[str, Array]:
    drawn = {part: _drawn(reserve.draws, part, by) for part in ("rbns", "ibnr", "total")}
    rbns, ibnr, whole = (values.mean(1) for values in drawn.values())
    paid, case = so_far["paid"], so_far["case_reserve"]
    columns = {"paid": paid, "case_reserve": case, "ibner": rbns - case, "ibnr": ibnr, "reserve": whole}
    columns |= {"ultimate": paid + whole, "rbns": rbns, "ibner_plus_ibnr": rbns - case + ibnr}
    if reserve.basis.curve is not None:
        nominal = _drawn(replace(reserve.basis, curve=None).view(reserve.simulated), "total", by).mean(1)
        columns |= {"discount": nominal - whole, "undiscounted_ultimate": paid + nominal}
    for name, values in zip(("rbns", "ibnr", "reserve"), drawn.values(), strict=True):
        columns[f"{name}_sd"] = sd_of(values)
    levels = {quantile_name(level): np.quantile(drawn["total"], level, axis=1) for level in quantiles}
    columns |= {f"reserve_{name}": values for name, values in levels.items()}
    return columns | {f"ultimate_{name}": paid + values for name, values in levels.items()}


def _counts_and_ratios(reserve: Prediction, by: str, so_far: dict[str, Array], ultimate: Array) -> dict[str, Array]:
    count = so_far["reported_count"] + _drawn(reserve.draws, "late_count", by).mean(1)
    # Without one of its parts the ultimate is too low, and a ratio would hide that.
    whole = ultimate + (0 if "rbns" in reserve.draws and "ibnr" in reserve.draws else np.nan)
    columns = {name: so_far[name] for name in ("reported_count", "open_count")}
    columns |= {"ultimate_count": count, "average_cost": _ratio(whole, count)}
    if "exposure" in so_far:
        columns |= {"exposure": so_far["exposure"], "frequency": _ratio(count, so_far["exposure"])}
    if "premium" in so_far and reserve.basis.share == "gross":
        columns |= {"premium": so_far["premium"], "loss_ratio": _ratio(whole, so_far["premium"])}
    return columns


def _ratio(amount: Array, base: Array) -> Array:
    return amount / np.where(base > 0, base, np.nan)
