"""The calibration of a backtest."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reserve.errors import InputError
from bayes_reserve.reporting.axes import figure, literal


def calibration(table: pd.DataFrame) -> Figure:
    """Plot how often outcomes fell below each quantile of the forecasts. The diagonal is ideal.

    Parameters
    ----------
    table : pandas.DataFrame
        From `backtest`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    scored = table.dropna(subset="pit")
    if scored.empty:
        raise InputError("No case of this backtest has a score; see its failure column.")
    targets, models = scored["target"].unique(), list(scored["model"].unique())
    made, panels = figure(1, len(targets), width=1 + 2.8 * len(targets), height=3.8, sharey=True)
    lines = {}
    for panel, target in zip(panels, targets, strict=True):
        panel.plot([0, 1], [0, 1], color="grey", linestyle=":")
        for name, rows in scored[scored["target"] == target].groupby("model", sort=False):
            pit = np.concatenate([[0], np.sort(rows["pit"]), [1]])
            share = np.minimum(np.arange(len(pit)) / len(rows), 1)
            (lines[literal(name)],) = panel.step(pit, share, where="post", color=f"C{models.index(name)}")
        panel.set(title=target, xlabel="quantile of the forecast")
    panels[0].set_ylabel("share of outcomes below it")
    made.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    return made
