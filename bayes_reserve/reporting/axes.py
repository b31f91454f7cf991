"""Figures that stand apart from pyplot, with money and dates on their axes."""

import io
from typing import Any

from matplotlib import dates, ticker
from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter displays it once, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def figure(
    rows: int = 1, columns: int = 1, width: float = 8, height: float = 4, **options: Any
) -> tuple[Figure, list[Any]]:
    made = ShownFigure(figsize=(width, height), layout="constrained")
    panels = list(made.subplots(rows, columns, squeeze=False, **options).ravel())
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return made, panels


def literal(text: object) -> str:
    """Keep Matplotlib from reading dollar signs as mathematics, or hiding a label with an underscore."""
    return str(text).replace("$", r"\$").lstrip("_")


def short_unit(amount: float) -> tuple[float, str]:
    """The largest unit that the amount reaches, and its suffix."""
    return next((pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(amount) >= pair[0]), (1, ""))


def money(axis: Any) -> None:
    def short(value: float, _: object) -> str:
        size, suffix = short_unit(value)
        return f"{value / size:,.5g}{suffix}"

    axis.set_major_formatter(ticker.FuncFormatter(short))


def calendar(axis: Any) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=9)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))
