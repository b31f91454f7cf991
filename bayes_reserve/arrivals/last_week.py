"""Whether a ledger dated by the week holds all of the week that its valuation date cuts.

All of a week's reports carry one date. A ledger that is cut by that date, as in every backtest, keeps the whole week,
while one that was extracted in mid-week has only part of it. Only the number of reports tells the two apart.
"""

import numpy as np
from scipy import stats

from bayes_reserve.claims.history import History

ODDS_ON_WHOLE = 10.0  # before the reports are counted
WEEKS_COMPARED = 104
LEAST_VARIANCE = 0.005  # of a week's rate of reports, relative to that of the two before

WHOLE = (
    "The valuation date falls inside a week whose reports all carry one date. They do not fall clearly short of a "
    "whole week's, so the arrivals count that week as complete. If the ledger was extracted in mid-week, IBNR lacks "
    "the rest of that week: value it on the last day of the week before."
)
PARTIAL = (
    "The valuation date falls inside a week whose reports all carry one date. They fall clearly short of a whole "
    "week's, so the arrivals count that week as partial. If the ledger holds all of it, IBNR is too high: value it on "
    "that week's last day."
)


def is_in_doubt(history: History) -> bool:
    is_cut = history.clock.resolution == "week" and history.unseen_share > 0
    return is_cut and history.n_claims > 0 and not history.has_finer_dates


def looks_whole(history: History) -> bool:
    """Compare the last week's reports with the two weeks before, allowing for how far such forecasts have missed."""
    first = max(history.first_report, history.last - WEEKS_COMPARED)
    counts = np.bincount(history.report[history.report >= first] - first, minlength=history.last + 1 - first)
    if len(counts) < 4:
        return True
    usual = (counts[:-2] + counts[1:-1] + 0.5) / 2
    excess = ((counts[2:-1] - usual[:-1]) ** 2 - usual[:-1]).sum() / (usual[:-1] ** 2).sum()
    shape, means = 1 / max(excess, LEAST_VARIANCE), usual[-1] * np.array([1, 1 - history.unseen_share])
    whole, partial = stats.nbinom.logpmf(counts[-1], shape, shape / (shape + means))
    return bool(partial - whole < np.log(ODDS_ON_WHOLE))
