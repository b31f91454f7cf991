"""The replay of the past: whether a fit, run forward from earlier dates, would have met its own book's history.

A model can fit each next step well and still stray, because its simulated claims feed on their own past.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.claims.clock import DateLike, add_months, day_number, to_date, to_dates
from bayes_reserve.display import annotate
from bayes_reserve.errors import InputError, require_count
from bayes_reserve.evaluation.restarts import ESTIMATES, Restart, Series, restart
from bayes_reserve.evaluation.scores import percentile
from bayes_reserve.reserve.fitted import FittedModel
from bayes_reserve.reserve.options import Options
from bayes_reserve.stepwise.panel import MONTH

DRAWS, LEAST_DRAWS, SEED = 200, 100, 0
PERIODS_BACK = (4, 2, 1)  # the starts
LEAST_CLAIMS = 20  # reported by a start
FALSE_ALARMS = 0.02  # the chance that any row of a true model's table is beyond chance
TAIL = 0.1  # the share of the draws, on each side, that a tail is fitted to
MATERIAL_TO_ROW, MATERIAL_TO_START = 0.1, 0.05
SO_FAR = " so far"
IN_SAMPLE = (
    "The posterior has seen these periods, with their prices and any calendar effects. So a miss shows a fault in the "
    "model's form, while a pass is weaker evidence than a backtest."
)
IBNR_ALONE = (
    "A model of IBNR alone says nothing of when reported claims pay, so only the number of late reports is replayed, "
    "on accidents up to each start. Its amounts are not tested."
)


class ShortHistoryError(InputError):
    """There is no earlier date to start from."""


def replay(
    fit: FittedModel, dates: DateLike | Iterable[DateLike] | None = None, draws: int = DRAWS, seed: int = SEED
) -> pd.DataFrame:
    require_count("draws", draws, LEAST_DRAWS)
    months, options = _period_months(fit), Options(seed=seed, draws=draws)
    starts = _usual_starts(fit, months) if dates is None else _checked_starts(fit, dates)
    compared: dict[tuple[pd.Timestamp, pd.Timestamp, str], tuple[float, Array, float]] = {}
    notes = [IBNR_ALONE] * (not fit.plan.has_rbns)
    for start in starts:
        ends = _period_ends(fit, start, months)
        found = restart(fit, start, ends, options)
        notes += found.notes
        measures, start_total = _measures(found), _start_total(found)
        for i, end in enumerate(ends):
            compared |= {
                (start, end, name): (each.actual[i], each.drawn[:, i], start_total) for name, each in measures.items()
            }
    if not all(np.isfinite(drawn).all() for _, drawn, _ in compared.values()):
        raise InputError("Some draws of the replay overflowed. Check the fit's warnings and any priors that you set.")
    table = pd.DataFrame(
        [_row(*each, FALSE_ALARMS / 2 / len(compared)) for each in compared.values()],
        pd.MultiIndex.from_tuples(list(compared), names=["start", "end", "measure"]),
    )
    about = (
        "Each start follows the claims that were reported by then. "
        * fit.plan.has_rbns
        + "Percentiles run from 0 to 100. A row is missed if it is beyond chance, allowing for the number of rows, "
        f"and is out by over {MATERIAL_TO_ROW:.0%} of its own figure and {MATERIAL_TO_START:.0%} of its start's total."
    )
    return annotate(table, notes=list(dict.fromkeys([about, IN_SAMPLE, *notes])), warnings=_warnings(table))


def replay_warnings(fit: FittedModel) -> list[str]:
    """For a new fit, which must not be lost to its check."""
    try:
        return list(replay(fit).attrs["warnings"])
    except ShortHistoryError:  # `replay` and the report explain it
        return []
    except InputError as error:
        return [f"The past could not be replayed. {error}"]


def _measures(found: Restart) -> dict[str, Series]:
    """A steady bias may show only in the running total."""
    so_far = Series(found.flow.actual.cumsum(), found.flow.drawn.cumsum(1))
    flows = {found.measure: found.flow, found.measure + SO_FAR: so_far}
    return flows | ({ESTIMATES: found.estimates} if found.estimates else {})


def _start_total(found: Restart) -> float:
    """All that followed a start, with the estimates left at the end: actual or expected, whichever is more."""
    actual, expected = found.flow.actual.sum(), found.flow.drawn.sum(1).mean()
    if found.estimates:
        actual, expected = actual + found.estimates.actual[-1], expected + found.estimates.drawn[:, -1].mean()
    return float(max(abs(actual), abs(expected)))


def _row(actual: float, drawn: Array, start_total: float, chance: float) -> dict[str, float | bool]:
    expected, (low, high) = float(drawn.mean()), np.quantile(drawn, [0.05, 0.95])
    is_material = abs(actual - expected) > max(MATERIAL_TO_ROW * abs(expected), MATERIAL_TO_START * start_total)
    return {
        "actual": actual,
        "expected": expected,
        "q05": low,
        "q95": high,
        "percentile": 100 * percentile(drawn, actual),
        "missed": bool(is_material and is_beyond_chance(actual, drawn, chance)),
    }


def is_beyond_chance(actual: float, drawn: Array, chance: float) -> bool:
    """Whether the outcome is outside all the draws, and further into either tail than ``chance``.

    A few hundred draws do not reach so far. So each tail is continued as an exponential one on a scale that is
    logarithmic for large sums, which makes it a Pareto tail and keeps one large claim from raising an alarm.
    """
    if drawn.min() <= actual <= drawn.max():
        return False
    unit = np.abs(drawn).mean() / 4 or 1.0
    side = 1 if actual > drawn.max() else -1
    values = np.sort(side * np.arcsinh(drawn / unit))
    threshold, *tail = values[-int(TAIL * len(values)) - 1 :]
    # The mean excess is itself an estimate; averaging over it turns the exponential tail into a Lomax one.
    reach = (np.sum(tail) - len(tail) * threshold) * ((TAIL / chance) ** (1 / len(tail)) - 1)
    return bool(side * np.arcsinh(actual / unit) > threshold + reach)


def _warnings(table: pd.DataFrame) -> list[str]:
    missed = table[table["missed"]]
    if missed.empty:
        return []
    (start, end, measure), worst = max(missed.iterrows(), key=lambda row: abs(row[1]["actual"] - row[1]["expected"]))
    side = "high" if worst["expected"] > worst["actual"] else "low"
    when = "at" if measure == ESTIMATES else "up to" if measure.endswith(SO_FAR) else "in the period to"
    return [
        f"The model would have missed this book's own history. Replayed from {start:%Y-%m-%d}, it runs {side} on "
        f"'{measure.removesuffix(SO_FAR)}' {when} {end:%Y-%m-%d}: it expects {worst['expected']:,.0f} (90% from "
        f"{worst['q05']:,.0f} to {worst['q95']:,.0f}), against an actual {worst['actual']:,.0f}. It misses "
        f"{len(missed)} of {len(table)} comparisons, so the reserve may be out too. See fit.replay(), and check the "
        "reserve with a backtest or another method."
    ]


def _first_date(fit: FittedModel) -> pd.Timestamp:
    """The earliest on which the claims' state is known."""
    history = fit.plan.history
    reports = max(history.first_report, int(history.report.min()))
    first = pd.Timestamp(to_dates(history.clock.first_day(reports + 1) - 1).item())
    return next((run for run in fit.claims.evaluation_dates if run >= first), first)


def _period_months(fit: FittedModel) -> int:
    """A year, or less on a short book; and a whole number of the model's steps."""
    plan, span = fit.plan.forecasting, (fit.claims.valuation_date - _first_date(fit)).days / MONTH
    months = next((months for months in (12, 6, 3) if span >= 2.9 * months), 1)
    step = int(plan.layouts["development"].basis.months) if plan.is_stepwise else 1
    return step * max(1, round(months / step))


def _usable(fit: FittedModel, date: pd.Timestamp) -> pd.Timestamp:
    """The nearest loss run; or on a ledger, the end of the last whole tick up to this date."""
    if runs := fit.claims.evaluation_dates:
        return min(runs, key=lambda run: abs(run - date))
    clock = fit.plan.history.clock
    return pd.Timestamp(to_dates(clock.first_day(clock.tick(day_number(date) + 1)) - 1).item())


def _usual_starts(fit: FittedModel, months: int) -> list[pd.Timestamp]:
    today, history, first = fit.claims.valuation_date, fit.plan.history, _first_date(fit)
    back = dict.fromkeys(_usable(fit, add_months(today, -months * n)) for n in range(1, max(PERIODS_BACK) + 1))
    possible = [
        date
        for date in back
        if first <= date < today and (history.report < history.clock.end_of(date)).sum() >= LEAST_CLAIMS
    ]
    if not possible:
        raise ShortHistoryError(
            f"There is too little history to replay: it takes {LEAST_CLAIMS} claims that were reported {months} "
            "months or more before the valuation date, or by an earlier loss run. Give dates of your own."
        )
    return sorted({possible[min(n, len(possible)) - 1] for n in PERIODS_BACK})


def _checked_starts(fit: FittedModel, dates: DateLike | Iterable[DateLike]) -> list[pd.Timestamp]:
    given = list(dates) if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]
    if not given:
        raise InputError("dates is empty; give one or more, or leave it out.")
    first, today, runs = _first_date(fit), fit.claims.valuation_date, fit.claims.evaluation_dates
    starts = [to_date(date, "A date to replay from") for date in given]
    for start in starts:
        if not first <= start < today:
            raise InputError(
                f"A replay cannot start on {start:%Y-%m-%d}; choose a date from {first:%Y-%m-%d} on, and before the "
                f"valuation date {today:%Y-%m-%d}."
            )
        if runs and start not in runs:
            raise InputError(
                f"There is no loss run on {start:%Y-%m-%d} to replay from; use a run's evaluation date, such as "
                f"{min(runs[:-1], key=lambda run: abs(run - start)):%Y-%m-%d}."
            )
    return sorted({_usable(fit, start) for start in starts})


def _period_ends(fit: FittedModel, start: pd.Timestamp, months: int) -> list[pd.Timestamp]:
    """The last is the valuation date, whose period takes in any short remainder."""
    today = fit.claims.valuation_date
    count = round((today - start).days / MONTH / months)
    ends = {_usable(fit, add_months(start, months * n)) for n in range(1, count)}
    return [*sorted(end for end in ends if start < end < today), today]
