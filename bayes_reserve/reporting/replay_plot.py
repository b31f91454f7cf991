"""The plot of a replay of the past."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.replay import replay as replay_table
from bayes_reserve.reporting.axes import figure, money
from bayes_reserve.reserve.fitted import FittedModel

MOST_LABELS = 4


def replay(fit: FittedModel | pd.DataFrame) -> Figure:
    """Plot what the model expects from each earlier start against what happened, with any misses in red.

    Parameters
    ----------
    fit : Fit or pandas.DataFrame
        A fit, or the table from its `Fit.replay`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = replay_table(fit) if isinstance(fit, FittedModel) else fit
    if not isinstance(table, pd.DataFrame) or "missed" not in table or "start" not in table.index.names:
        raise InputError(f"Expected a fit or its replay and got a {type(fit).__name__}; pass fit or fit.replay().")
    rows = table.reset_index()
    starts, measures = rows["start"].unique(), rows["measure"].unique()
    widths = rows.groupby("start")["end"].nunique().to_numpy() + 1
    made, panels = figure(
        len(measures), len(starts), width=max(8, 2.2 * len(starts)), height=1 + 2 * len(measures),
        sharex="col", sharey="row", width_ratios=widths,
    )  # fmt: skip
    for i, panel in enumerate(panels):
        row, column = divmod(i, len(starts))
        own = rows[(rows["start"] == starts[column]) & (rows["measure"] == measures[row])]
        x, missed = np.arange(len(own)), own["missed"].to_numpy()
        panel.bar(x, own["q95"] - own["q05"], 0.5, own["q05"], color="C0", alpha=0.3, label="90% interval")
        panel.hlines(own["expected"], x - 0.25, x + 0.25, color="C0", label="expected")
        panel.plot(x, own["actual"], "o", color="black", markersize=4, label="actual")
        panel.plot(x[missed], own["actual"][missed], "X", color="C3", markersize=9, label="missed")
        every = -(-len(x) // MOST_LABELS)
        panel.set_xticks(x[::every], own["end"].dt.strftime("%b %Y")[::every])
        panel.set(xlim=(-0.6, len(x) - 0.4), title=f"from {starts[column]:%Y-%m-%d}" * (row == 0))
        if column == 0:
            alike = rows.loc[rows["measure"] == measures[row], ["actual", "expected", "q05", "q95"]].to_numpy()
            panel.set(ylabel=measures[row], ylim=(min(0, 1.08 * alike.min()), 1.08 * alike.max() or 1))
            money(panel.yaxis)
    sampled = any("a sample of" in note for note in table.attrs.get("notes", []))
    made.suptitle("Replay of the past, by the end of each period" + ", on a sample of the claims" * sampled)
    made.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return made
