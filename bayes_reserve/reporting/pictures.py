"""Plots as images inside a page."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from bayes_reserve.errors import InputError

DOTS_PER_INCH = 130  # sharp enough on paper


@dataclass(frozen=True)
class Picture:
    title: str
    png: str = ""
    absent: str = ""  # why there is none


def picture(title: str, plot: Callable[[Any], Figure], subject: Any) -> Picture:
    image = io.BytesIO()
    try:
        plot(subject).savefig(image, format="png", dpi=DOTS_PER_INCH)
    except InputError as error:
        return Picture(title, absent=str(error))
    except (ValueError, IndexError, ArithmeticError) as error:  # a plot of too little data must not cost the fit
        return Picture(title, absent=f"It could not be drawn from these data ({error}).")
    return Picture(title, base64.b64encode(image.getvalue()).decode())
