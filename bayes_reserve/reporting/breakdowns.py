"""The reserve's range by part, segment and period, with the far periods folded together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.reporting.exhibit import Exhibit, exhibits
from bayes_reserve.reporting.units import Unit, percent, rounded
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.summary import statistics
from bayes_reserve.reserve.tables import summed, tabulate, totals

LEVELS = (0.05, 0.5, 0.75, 0.95, 0.995)
MOST_PERIODS = 12  # rows, counting the folded one
FAR = 0.01  # the share of the mean that may be folded though there is room for it
PARTS = {
    "rbns": "Reported claims (RBNS)",
    "ibnr": "Unreported claims (IBNR)",
    "total": "Total",
    "ceded": "Ceded to the layer",
    "net": "Net of the layer",
    "upr": "Future accidents, outside the total",
}


def spread(draws: Mapping[str, Array], name: str | None = None) -> pd.DataFrame:
    return pd.DataFrame([statistics(each.ravel(), LEVELS) for each in draws.values()], pd.Index(list(draws), name=name))


def draws_by(reserve: Prediction, dim: str) -> dict[str, Array]:
    grouped = summed(reserve.draws, "total", [dim]).transpose(dim, ...)
    return {str(label): each.ravel() for label, each in zip(grouped[dim].to_numpy(), grouped.to_numpy(), strict=True)}


def fold_late(draws: Mapping[str, Array]) -> dict[str, Array]:
    """Quantiles do not add, so the far periods are summed draw by draw."""
    labels, sizes = list(draws), np.abs([each.mean() for each in draws.values()])
    from_here_on = sizes[::-1].cumsum()[::-1]
    kept = int(np.clip((from_here_on > FAR * sizes.sum()).sum(), 1, MOST_PERIODS - 1))
    if len(labels) <= kept + 1:
        return dict(draws)
    far = np.sum([draws[label] for label in labels[kept:]], axis=0)
    return {label: draws[label] for label in labels[:kept]} | {f"{labels[kept]} and later": far}


def early_groups(labels: list[str]) -> dict[str, list[str]]:
    """Each row's label, and the accident periods in it."""
    if len(labels) <= MOST_PERIODS:
        return {label: [label] for label in labels}
    early, recent = labels[: 1 - MOST_PERIODS], labels[1 - MOST_PERIODS :]
    return {f"{early[-1]} and earlier": early} | {label: [label] for label in recent}


def by_part(reserve: Prediction, unit: Unit) -> list[Exhibit]:
    found = totals(reserve.draws)
    parts = {words: each.to_numpy() for part, words in PARTS.items() if (each := found.get(part)) is not None}
    notes = [monte_carlo_note(reserve)]
    if (late := found["late_count"]) is not None:
        mean, low, high = map(rounded, (float(late.mean()), *np.quantile(late, [0.05, 0.95])))
        notes.insert(0, f"Claims still to be reported: {mean}, with a 90% range of {low} to {high}.")
    return exhibits("The range of the reserve", spread(parts), unit, notes=notes)


def monte_carlo_note(reserve: Prediction) -> str:
    total = tabulate(reserve.draws, [], "total").iloc[0]
    if reserve.total().size < 2 or total[["mcse_mean", "mcse_q99.5"]].isna().any():
        return f"The mean is {total['mean']:,.0f}. There are too few draws to measure its Monte Carlo error."
    return (
        f"The mean of {reserve.total().size:,} draws is {total['mean']:,.0f}. Its Monte Carlo error, which more draws "
        f"would shrink, is {total['mcse_mean']:,.0f}; that of the 99.5% point is {total['mcse_q99.5']:,.0f}. The "
        "workbook has the error of each mean and upper point."
    )


def by_period_and_segment(reserve: Prediction, unit: Unit) -> list[Exhibit]:
    total, made = {"Total": reserve.total().to_numpy().ravel()}, []
    if "segment" in reserve.draws.dims:
        segments = spread(draws_by(reserve, "segment"), "segment")
        made += exhibits("The range by segment", pd.concat([segments, spread(total, "segment")]), unit)
    accidents = draws_by(reserve, "accident_period")
    folded = {row: np.sum([accidents[p] for p in own], axis=0) for row, own in early_groups(list(accidents)).items()}
    made += exhibits(
        "The range by accident period",
        spread(folded | total, "accident_period"),
        unit,
        notes=["Means add up to the total. Standard deviations and points of the range do not."],
    )
    flows = spread(fold_late(draws_by(reserve, "payment_period")) | total, "payment_period")
    flows["paid_by_then"] = flows["mean"].iloc[:-1].cumsum() / (flows["mean"].iloc[-1] or np.nan)
    return made + exhibits(
        "When it will be paid",
        flows,
        unit,
        formats={"paid_by_then": percent},
        headings={"paid_by_then": "Share paid by then"},
    )
