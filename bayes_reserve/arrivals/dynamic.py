"""Accidents and reporting delays that drift, with shocks for their overdispersion."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.arrivals import last_week
from bayes_reserve.arrivals.events import unusual_periods
from bayes_reserve.arrivals.grid import GridArrivals
from bayes_reserve.arrivals.grid_layout import GridLayout, base_layout, standard_delay
from bayes_reserve.arrivals.volume import with_shape_within_periods
from bayes_reserve.blocks.timing import harmonics, periods_back, years_from_valuation
from bayes_reserve.claims.clock import DAYS_PER_YEAR
from bayes_reserve.claims.history import History
from bayes_reserve.regression import terms as effects
from bayes_reserve.regression.terms import Term

# Recent periods decide the IBNR, so they are short; old ones are long, so that twenty years cost little more than five.
# Each pair is a length in months, and how many periods have it.
PERIODS = [(0.25, 4), (1.0, 35), (6.0, 4), (12.0, 0)]
GROUPS = [["delay_band"], ["segment", "accident_period", "delay_band"], ["report_period"]]


@dataclass(frozen=True, kw_only=True)
class Dynamic(GridArrivals):
    """A random walk, season and shocks on accidents; a drifting delay; shocks on reports; pooled segments."""

    kind: ClassVar[str] = "dynamic"
    uses_profiles: ClassVar[bool] = True

    def _layout(self, history: History) -> GridLayout:
        accidents, reports = (periods_back(history, first, PERIODS) for first in (history.start, history.records_start))
        layout, counts = base_layout(history, accidents, reports)
        if last_week.is_in_doubt(history):
            is_whole = last_week.looks_whole(history)
            doubt = last_week.WHOLE if is_whole else last_week.PARTIAL
            layout = replace(layout, whole_ticks=is_whole, warnings=[doubt])
        layout = with_shape_within_periods(history, layout)
        regression, years = layout.regression, years_from_valuation(history, accidents)
        terms, by_period, notes = [*regression.terms], counts["accident_period"], [*layout.notes]
        report_years = years_from_valuation(history, reports)
        if len(accidents) > 2:
            terms.append(effects.walk("arrivals_drift", "accident_period", years, by_period, 0.2))
            terms.append(_season("arrivals_season", "accident_period", history, accidents))
        terms.append(effects.shock("arrivals_shock", "accident_period", years, 0.07))
        if (unusual := unusual_periods(history, layout)).any():
            terms.append(effects.events("arrivals_event", "accident_period", unusual))
            starts = ", ".join(np.array(regression.labels["accident_period"])[unusual])
            notes.append(f"The accident periods from {starts} have unusual numbers of claims, taken as one-offs.")
        if len(accidents) > 2 and len(counts["delay_band"]) > 1:
            terms += _delay_terms(years, by_period, counts["delay_band"], layout.delay_edges)
        if len(reports) > 2:
            terms.append(
                effects.walk(
                    "arrivals_report_drift", "report_period", report_years, counts["report_period"], 0.1, coarse=True
                )
            )
            terms.append(_season("arrivals_report_season", "report_period", history, reports))
        terms.append(effects.shock("arrivals_report_shock", "report_period", report_years, 0.06))
        labels, segments = dict(regression.labels), len(history.profiles.segments) > 1
        if segments:
            labels["segment"] = history.profiles.segments
            # The level is now that of one segment.
            terms[0] = replace(terms[0], mean=terms[0].mean - np.log(len(labels["segment"])))
            terms += _segment_terms(history, years, by_period, counts["delay_band"], layout.delay_edges)
        regression = replace(regression, terms=terms, labels=labels, groups=GROUPS)
        return replace(layout, regression=regression, segments=segments, notes=notes)


def _season(name: str, key: str, history: History, edges: Array) -> Term:
    """Yearly harmonics down to the month, the short ones smaller, averaged over each period."""
    days, orders = history.clock.first_day(np.arange(edges[0], edges[-1])) + history.clock.days / 2, np.arange(1, 7)
    waves = np.array(harmonics(days, list(DAYS_PER_YEAR / orders))).T / np.repeat(orders, 2) ** 0.5
    basis = np.add.reduceat(waves, edges[:-1] - edges[0]) / np.diff(edges)[:, None]
    return replace(effects.pooled(name, [key], basis, 0.04), future="season")


def _delay_terms(years: Array, by_period: Array, by_band: Array, delay_edges: Array) -> list[Term]:
    """The whole curve tilts, and its prompt end moves on its own: fewer prompt reports need not mean fewer claims."""
    tilt = np.clip(standard_delay(delay_edges, by_band), -2.5, 2.5)
    prompt = effects.centred(np.maximum(-tilt, 0), by_band)
    drift = effects.walk("arrivals_delay_drift", "accident_period", years, by_period, 0.2, coarse=True)
    return [
        drift.multiplied({"delay_band": tilt}),
        replace(drift, name="arrivals_prompt_drift").multiplied({"delay_band": prompt}),
        effects.shock("arrivals_delay_shock", "accident_period", years, 0.08).multiplied({"delay_band": tilt}),
    ]


def _segment_terms(history: History, years: Array, by_period: Array, by_band: Array, delay_edges: Array) -> list[Term]:
    each = np.eye(len(history.profiles.segments))
    detail = 10 if len(each) <= 12 else 4
    terms = [effects.pooled("arrivals_by_segment", ["segment"], each, 1.0)]
    if len(by_band) > 1:
        x = standard_delay(delay_edges, by_band)
        curves = np.column_stack(
            [effects.smooth_basis(x, by_band, np.ones(len(x), bool), detail), x, effects.centred(x**2, by_band) / 2]
        )
        terms.append(effects.pooled("arrivals_delay_by_segment", ["segment", "delay_band"], np.kron(each, curves), 0.3))
    if len(by_period) > 1:
        middles = (years[1:] + years[:-1]) / 2
        curves = effects.smooth_basis(middles, np.ones(len(middles)), np.ones(len(middles), bool), detail)
        terms.append(
            effects.pooled("arrivals_drift_by_segment", ["segment", "accident_period"], np.kron(each, curves), 0.2)
        )
    return terms
