"""The waterfall from one reserve to the next."""

import numpy as np
from matplotlib.figure import Figure

from bayes_reserve.errors import InputError
from bayes_reserve.reporting.axes import figure, literal, money, short_unit
from bayes_reserve.yearend.movement import Movement

RESERVE, RISE, FALL = "#475569", "#c2410c", "#2563eb"


def plot_movement(movement: Movement) -> Figure:
    """Plot the steps from the opening reserve to the closing one as a waterfall.

    Parameters
    ----------
    movement : Movement

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(movement, Movement):
        raise InputError(f"Expected a Movement and got a {type(movement).__name__}; pass movement(earlier, later).")
    amounts, errors = (movement.steps[name].to_numpy() for name in ("amount", "mcse"))
    rows, reach = np.arange(len(amounts)), 2 * np.nan_to_num(errors)
    ends = np.append(np.cumsum(amounts[:-1]), amounts[-1])
    starts, is_step = ends - amounts, (rows > 0) & (rows < rows[-1])
    made, (panel,) = figure(height=4.6)
    panel.barh(rows, amounts, 0.62, starts, color=np.where(is_step, np.where(amounts > 0, RISE, FALL), RESERVE))
    panel.vlines(ends[:-1], rows[:-1] - 0.31, rows[1:] + 0.31, color=RESERVE, linewidth=0.6)
    panel.errorbar(ends[reach > 0], rows[reach > 0], xerr=reach[reach > 0], fmt="none", ecolor="black", elinewidth=1)
    rights, largest = np.maximum(starts, ends + reach), np.abs(ends).max()
    for row in rows:
        label = _label(amounts[row], largest, signed=is_step[row])
        panel.annotate(label, (rights[row], row), (5, 0), textcoords="offset points", va="center")
    low, high = min(0, (ends - reach).min()), max(0, rights.max())
    panel.set_xlim(low, high + 0.14 * (high - low or 1))
    panel.set_yticks(rows, [name.capitalize() for name in movement.steps.index])
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
    panel.set(title=literal(movement.title), xlabel="Mean reserve, with whiskers of twice the Monte Carlo error")
    money(panel.xaxis)
    return made


def _label(amount: float, largest: float, *, signed: bool) -> str:
    """All bars share one unit, so that they can be added by eye."""
    size, suffix = short_unit(largest)
    decimals = 2 if largest < 100 * size else 1
    return f"{amount / size:{'+' * bool(signed)},.{decimals}f}{suffix}".replace("-", "−") if amount else "none"
