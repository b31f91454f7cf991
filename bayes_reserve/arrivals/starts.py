"""How a ledger begins: at an accident date, as a window of reports with accidents from any time before, or both."""

from typing import NamedTuple

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.history import History

# A window would hold about one claim older than its oldest, so ten that are missing are no accident of sampling.
FEWEST_MISSING, LEAST_MISSING_SHARE = 10, 0.01
MOST_STRAYS = 0.005  # the share of claims, such as mistyped dates, that may precede an accident start


class Start(NamedTuple):
    origin: int  # the first tick of reports
    first_accident: int | None  # the tick before which the ledger holds no accident, if there is one
    notes: list[str]


def find_start(history: History) -> Start:
    if not history.n_claims:
        return Start(history.first_report, None, [])
    recorded = history.report >= history.records_start
    accident, report = history.accident[recorded], history.report[recorded]
    is_stated = history.records_start > history.start
    # With no accident inside the records, the early reports cannot be told from the late ones.
    cut = (
        _abrupt_start(history.accident, report, report - accident) if accident.max() >= history.records_start else None
    )
    first = int(accident.min()) if cut is None else cut
    kept = accident >= first
    origin = history.records_start if is_stated else int(report[kept].min())
    # A stated date that cuts a week or a month moves the records on by one tick.
    runs_back = origin - first > (1 if is_stated else np.quantile((report - accident)[kept], 0.75))
    began, opened = history.clock.labels(np.array([first])) + history.clock.labels(np.array([origin]))
    reason = "reported_from says so" if is_stated else "accidents run well back before the first report"
    window = f"The ledger is taken as a window of reports from {opened}, because {reason}."
    if cut is None and (is_stated or runs_back):
        return Start(origin, None, [window])
    if runs_back:
        notes = [f"{window} Its accidents begin abruptly at {began}, so no delay reaches back past that."]
    else:
        origin = max(first, history.records_start)
        notes = [
            f"The ledger is taken to start at an accident date, {began}, because accidents do not run well back before "
            "its reports. Early reports can then only have short delays, and no earlier accident is reserved as IBNR."
        ]
    if not kept.all():
        notes.append(
            f"Accidents before {began} are too few to be complete, so the arrivals are not learnt from those "
            f"{(~kept).sum():,} claims; check their dates."
        )
    return Start(origin, first, notes)


def _abrupt_start(accident: Array, report: Array, delays: Array) -> int | None:
    """The early tick before which a window of these reports, with these delays, would hold many more accidents."""
    delays, (ticks, counts) = np.sort(delays), np.unique(accident, return_counts=True)
    strays = np.cumsum(counts) - counts
    few = strays <= max(MOST_STRAYS * len(accident), 2)
    reports, by_tick = np.unique(report, return_counts=True)

    def missing(tick: int) -> float:
        longer = 1 - np.searchsorted(delays, reports - tick, "right") / len(delays)
        return by_tick @ (longer * (reports >= tick))

    evidence = np.array([missing(tick) for tick in ticks[few]]) - FEWEST_MISSING * strays[few]
    is_clear = evidence.max() > max(FEWEST_MISSING, LEAST_MISSING_SHARE * len(report))
    return int(ticks[evidence.argmax()]) if is_clear else None
