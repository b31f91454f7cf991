"""One self-contained HTML page: the figures to sign, and then the evidence for them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayes_reserve.files import PathLike, atomic
from bayes_reserve.notes import printed
from bayes_reserve.reporting import breakdowns, evidence, fit_plots, opening, reserve_plots, ultimates
from bayes_reserve.reporting.contents import cross_check, reproduction
from bayes_reserve.reporting.extras import Extra, checked, mismatches, section, unit_of, warnings_of
from bayes_reserve.reporting.judgement import judged
from bayes_reserve.reporting.pictures import picture
from bayes_reserve.reporting.units import Unit
from bayes_reserve.reserve.prediction import Prediction
from bayes_reserve.reserve.tables import summed
from bayes_reserve.yearend.ultimates_notes import IBNR_MEANS

RESERVE_PLOTS: dict[str, Callable[[Any], Figure]] = {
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


def write_report(
    reserve: Prediction, path: PathLike, extras: Extra | Iterable[Extra] = (), found: ultimates.Ultimates | None = None
) -> None:
    """Write the reserve's report, with a section for each of ``extras``. Its ultimates may be ``found`` already."""
    fit, further = reserve.fit, checked(extras)
    mean = float(reserve.total().mean())
    # A thin ceded or net reserve may need a smaller unit than the gross figures that check it.
    unit, gross_unit = Unit.suiting(mean), Unit.suiting(float(summed(reserve.simulated, "total").mean()))
    ladder, ladder_note = cross_check(reserve)
    estimates, estimate_notes = opening.estimates(reserve, ladder)
    replayed = evidence.replayed(fit, gross_unit)
    found, judgement = found or ultimates.ultimates_of(reserve), judged(reserve, unit)
    warnings = reserve.warnings + found.warnings + replayed.warnings + mismatches(reserve, further)
    fit_titles = FIT_PLOTS | ({} if fit.plan.is_stepwise else PAYMENT_PLOTS)
    date = fit.claims.valuation_date
    _write(
        "report.html",
        path,
        title=f"Claims reserve as of {date.day} {date.month_name()} {date.year}",
        fit=fit,
        gross_unit=gross_unit,
        mean=mean,
        lead=f"{opening.lead(reserve)} {judgement.sentence}".strip(),
        key_figures=opening.key_figures(reserve),
        warnings=list(dict.fromkeys(warnings + warnings_of(further, warnings))),
        estimates=opening.lines(estimates, gross_unit),
        estimate_notes=estimate_notes,
        ultimates=found,
        ibnr_means=IBNR_MEANS,
        main_ultimates=ultimates.main_exhibits(reserve, found, unit),
        more_ultimates=ultimates.supporting_exhibits(reserve, found, unit),
        judgement=judgement.exhibits,
        extras=[section(extra, unit) for extra in further],
        notes=printed(fit.notes, before=[note for note in reserve.notes() if note not in judgement.covers]),
        parts=breakdowns.by_part(reserve, unit),
        breakdowns=breakdowns.by_period_and_segment(reserve, unit),
        reserve_pictures=[picture(title, plot, reserve) for title, plot in RESERVE_PLOTS.items()],
        ladder=evidence.ladder_exhibits(ladder, gross_unit),
        ladder_note=ladder_note,
        replay=replayed,
        fit_pictures=[picture(title, plot, fit) for title, plot in fit_titles.items()],
        claims=replace(fit.claims._card(), notes=[], warnings=[]).html(),
        audit=fit.claims.audit._card().html(),
        reproduction=reproduction(reserve),
    )


def write_extras_report(extras: Extra | Iterable[Extra], path: PathLike) -> None:
    """Write a report of results that stand without a reserve, such as several lines combined."""
    results = checked(extras, at_least_one=True)
    unit, is_alone = unit_of(results), len(results) == 1
    _write(
        "extras.html",
        path,
        title=results[0].title if is_alone else "Year-end results",
        warnings=results[0].warnings if is_alone else warnings_of(results),
        extras=[section(extra, unit) for extra in results],
    )


def _write(template: str, path: PathLike, **content: Any) -> None:
    loader = PackageLoader("bayes_reserve.reporting", ".")
    page = Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template(template).render(content)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
