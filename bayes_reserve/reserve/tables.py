"""A reserve's draws as totals and as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.reserve.summary import QUANTILES, summarise

RESERVE_PARTS = ("rbns", "ibnr")
MISSING = {
    "rbns": "RBNS is not modelled: it needs a development block, and payment or closing dates.",
    "ibnr": "IBNR is not modelled: it needs an arrivals block.",
    "late_count": "Late reports are not modelled: they need an arrivals block.",
    "event_count": "Events are not modelled: they need a development block, and payment or closing dates.",
    "case_reserve": (
        "Future case estimates were not drawn: they need a horizon, a model that uses a history of estimates, and the "
        "gross, undiscounted reserve."
    ),
    "upr": "Payments on future accidents were not drawn: predict with upr=True and a horizon.",
    "ceded": "No layer was applied: predict with layer=(retention, limit), and ask the gross reserve.",
}
PARTS = ("total", "net", "incurred", *MISSING)


def summed(draws: xr.Dataset, part: str, dims: Sequence[str] = ()) -> xr.DataArray:
    """A part by chain, draw and ``dims``."""
    if part == "net":
        return (summed(draws, "total", dims) - summed(draws, "ceded", dims)).rename(part)
    if part == "incurred":
        return (summed(draws, "case_reserve", dims) + summed(draws, "total", dims)).rename(part)
    names = [name for name in RESERVE_PARTS if name in draws] if part in ("total", "ceded") else [part]
    names = [f"{name}_ceded" for name in names] if part == "ceded" else names
    if names[0] not in draws:
        raise InputError(MISSING[part])
    own = draws[names[0]].dims[2:]
    for dim in dims:
        require_choice("by", dim, own)
    first, *rest = (draws[name].sum([dim for dim in own if dim not in dims], skipna=False) for name in names)
    return sum(rest, first).drop_attrs().rename(part)


def totals(draws: xr.Dataset) -> dict[str, xr.DataArray | None]:
    """Every part by chain and draw; None for one that is not modelled."""
    found = {
        name: summed(draws, name) if name in (*draws, "total") else None
        for name in (*RESERVE_PARTS, "total", "late_count")
    }
    extra = ["upr"] * ("upr" in draws) + ["ceded", "net"] * any(f"{name}_ceded" in draws for name in RESERVE_PARTS)
    return found | {name: summed(draws, name) for name in extra}


def tabulate(
    draws: xr.Dataset, dims: list[str], part: str | None = None, quantiles: Sequence[float] = QUANTILES
) -> pd.DataFrame:
    require_choice("part", part, (None, *PARTS))
    shape = (draws.sizes["chain"], draws.sizes["draw"])
    if not dims:
        parts = totals(draws) if part is None else {part: summed(draws, part)}
        values = np.array([np.full(shape, np.nan) if total is None else total.to_numpy() for total in parts.values()])
        return summarise(values, pd.Index(list(parts), name="part"), quantiles)
    grouped = summed(draws, part or "total", dims).transpose(*dims, "chain", "draw")
    labels = [grouped[dim].to_numpy() for dim in dims]
    index = pd.Index(labels[0], name=dims[0]) if len(dims) == 1 else pd.MultiIndex.from_product(labels, names=dims)
    return summarise(grouped.to_numpy().reshape(-1, *shape), index, quantiles)


def long_summary(draws: xr.Dataset) -> pd.DataFrame:
    """Every part, in total and by each dimension."""
    overall = tabulate(draws, [])
    tables = [overall.reset_index().assign(by="all", group="all")]
    for dim in ("segment", "accident_period", "payment_period"):
        for part in overall.index[overall["mean"].notna()] if dim in draws.dims else []:
            tables.append(tabulate(draws, [dim], part).rename_axis("group").reset_index().assign(part=part, by=dim))
    return pd.concat(tables).set_index(["part", "by", "group"]).reset_index()
