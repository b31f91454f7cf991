"""Plots of a reserve's draws."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reserve.arrays import central_band
from bayes_reserve.reporting.axes import calendar, figure, literal, money
from bayes_reserve.reserve.options import PERIOD_MONTHS
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.tables import RESERVE_PARTS, summed

DRAWS = ("chain", "draw")


def _name(reserve: Prediction) -> str:
    return " + ".join(part.upper() for part in RESERVE_PARTS if part in reserve.draws)


def reserve_distribution(reserves: Prediction | Mapping[str, Prediction], *, part: str | None = None) -> Figure:
    """Plot the distribution of the reserve, with its mean and 99.5% quantile.

    Parameters
    ----------
    reserves : Reserve, or mapping of str to Reserve
    part : {"rbns", "ibnr"}, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = {reserves.fit.model.name: reserves} if isinstance(reserves, Prediction) else reserves
    totals = {name: reserve.total(part).to_numpy().ravel() for name, reserve in named.items()}
    low, high = (
        pick([np.quantile(total, q) for total in totals.values()]) for pick, q in ((min, 0.0005), (max, 0.999))
    )
    made, (panel,) = figure()
    for i, (name, total) in enumerate(totals.items()):
        label = f"{literal(name)} ({part.upper() if part else _name(named[name])})"
        shares = np.full(len(total), 1 / len(total))
        panel.hist(
            total,
            bins=70,
            range=(low, high),
            weights=shares,
            histtype="stepfilled",
            alpha=0.45,
            color=f"C{i}",
            label=label,
        )
        panel.axvline(total.mean(), color=f"C{i}")
        panel.axvline(np.quantile(total, 0.995), color=f"C{i}", linestyle=":")
    panel.set(
        title="Reserve distribution, with the mean (solid) and the 99.5% quantile (dotted)",
        xlabel="reserve",
        ylabel="share of draws",
    )
    money(panel.xaxis)
    panel.legend(frameon=False)
    return made


def reserve_by_accident_period(reserve: Prediction) -> Figure:
    """Plot the mean RBNS and IBNR of each accident period, with the 90% interval of their sum.

    Parameters
    ----------
    reserve : Reserve

    Returns
    -------
    matplotlib.figure.Figure
    """
    made, (panel,) = figure()
    labels = reserve.draws["accident_period"].to_numpy()
    places, base = np.arange(len(labels)), np.zeros(len(labels))
    for part in [part for part in RESERVE_PARTS if part in reserve.draws]:
        mean = summed(reserve.draws, part, ["accident_period"]).mean(DRAWS).to_numpy()
        panel.bar(places, mean, bottom=base, label=part.upper(), alpha=0.8)
        base = base + mean
    low, high = summed(reserve.draws, "total", ["accident_period"]).quantile([0.05, 0.95], DRAWS).to_numpy()
    panel.vlines(places, low, high, color="black", label="90% interval")
    step = -(-len(labels) // 12)
    panel.set_xticks(places[::step], labels[::step], rotation=30 * (len(labels[0]) > 4))
    panel.set(title="Reserve by accident period", xlabel="accident period", ylabel="reserve")
    money(panel.yaxis)
    panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return made


def cash_flow(reserve: Prediction) -> Figure:
    """Plot the fan of cumulative payments, until 99.5% of their mean is paid.

    Parameters
    ----------
    reserve : Reserve

    Returns
    -------
    matplotlib.figure.Figure
    """
    flows = summed(reserve.draws, "total", ["payment_period"]).to_numpy()
    paid = np.cumsum(np.pad(flows.reshape(-1, flows.shape[-1]), ((0, 0), (1, 0))), axis=1)
    simulation, mean = reserve.simulation, paid.mean(0)
    ends = pd.DatetimeIndex(reserve.draws["payment_start"].to_numpy()) + pd.DateOffset(
        months=PERIOD_MONTHS[simulation.options.period]
    )
    last_day = simulation.history.clock.first_day(int(np.ceil(simulation.until)))
    dates = np.minimum(ends.insert(0, simulation.valuation_date).to_numpy(), np.datetime64(int(last_day), "D"))
    shown = slice(max(2, int(np.flatnonzero(np.abs(mean - mean[-1]) >= 0.005 * abs(mean[-1])).max()) + 2))
    made, (panel,) = figure()
    for probability, alpha in {0.99: 0.15, 0.9: 0.25, 0.5: 0.4}.items():
        low, high = central_band(paid[:, shown], probability)
        panel.fill_between(dates[shown], low, high, color="C0", alpha=alpha, linewidth=0, label=f"{probability:.0%}")
    panel.plot(dates[shown], mean[shown], color="black", label="mean")
    panel.set(title=f"Cumulative cash flow ({_name(reserve)})", ylabel="paid since the valuation date")
    money(panel.yaxis)
    calendar(panel.xaxis)
    panel.legend(frameon=False, loc="lower right")
    return made
