"""One self-contained HTML page for a reviewing actuary."""

import base64
import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader

from bayes_reserve.display import table_html
from bayes_reserve.errors import InputError
from bayes_reserve.evaluation.replay import replay
from bayes_reserve.files import PathLike, atomic
from bayes_reserve.reporting import fit_plots, replay_plot, reserve_plots
from bayes_reserve.reporting.contents import cross_check, reproduction, reserve_tables
from bayes_reserve.reserve.prediction import Prediction

RESERVE_PLOTS: dict[str, Callable[[Any], Any]] = {
    "The distribution of the reserve": reserve_plots.reserve_distribution,
    "The reserve by accident period": reserve_plots.reserve_by_accident_period,
    "Cumulative cash flow": reserve_plots.cash_flow,
}
FIT_PLOTS = {
    "The intensity of reports and accidents": fit_plots.intensity,
    "The reporting delay": fit_plots.delay,
}
PAYMENT_PLOTS = {
    "Hazards": fit_plots.hazards,
    "Amounts": fit_plots.amounts,
    "Actual against expected": fit_plots.actual_vs_expected,
}


def _picture(title: str, plot: Callable[[Any], Any], subject: Any) -> dict[str, str]:
    image = io.BytesIO()
    try:
        plot(subject).savefig(image, format="png", dpi=100)
    except InputError as error:
        return {"title": title, "absent": str(error)}
    except (ValueError, IndexError, ArithmeticError) as error:  # a plot of too little data must not cost the fit
        return {"title": title, "absent": f"It could not be drawn from these data ({error})."}
    return {"title": title, "png": base64.b64encode(image.getvalue()).decode()}


def _replay(reserve: Prediction) -> dict[str, Any]:
    try:
        table = replay(reserve.fit)
    except InputError as error:
        return {"absent": str(error), "warnings": []}
    rows = pd.DataFrame(table).assign(missed=table["missed"].map({True: "missed", False: ""}))
    for level in ("start", "end"):
        rows = rows.rename(index=lambda date: f"{date:%Y-%m-%d}", level=level)
    return table.attrs | {"table": rows, "picture": _picture("The replay of the past", replay_plot.replay, table)}


def write_report(reserve: Prediction, path: PathLike) -> None:
    fit = reserve.fit
    templates = Environment(loader=PackageLoader("bayes_reserve.reporting", "."), autoescape=True)
    templates.filters["table"] = table_html
    ladder, ladder_note = cross_check(reserve)
    replayed = _replay(reserve)
    fit_titles = FIT_PLOTS | ({} if fit.plan.is_stepwise else PAYMENT_PLOTS)
    page = templates.get_template("report.html").render(
        fit=fit,
        reserve=reserve,
        notes=reserve.notes(),
        tables=reserve_tables(reserve),
        reserve_pictures=[_picture(title, plot, reserve) for title, plot in RESERVE_PLOTS.items()],
        fit_pictures=[_picture(title, plot, fit) for title, plot in fit_titles.items()],
        replay=replayed,
        warnings=list(dict.fromkeys(reserve.warnings + replayed["warnings"])),
        ladder=ladder,
        ladder_note=ladder_note,
        convergence=str(fit.convergence),
        converged=not fit.convergence.warnings(),
        claims=replace(fit.claims._card(), notes=[], warnings=[]).html(),
        audit=fit.claims.audit._card().html(),
        reproduction=reproduction(reserve),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
