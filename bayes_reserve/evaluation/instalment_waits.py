"""Klüppelberg and Severin's (2001) look at the waits of settled claims, before any model is fitted."""

import numpy as np
import pandas as pd

from bayes_reserve.claims.claims import Claims
from bayes_reserve.claims.history import History
from bayes_reserve.errors import InputError, warn


def instalment_rates(claims: Claims) -> pd.DataFrame:
    """Estimate the rate of the wait for instalment k of a claim that has n in all: the paper's Table 2.

    Only a closed claim shows its n. Open ones are left out with a warning, because the rest paid sooner than most.
    Recoveries are netted, and a payment after closing counts as an instalment.

    Parameters
    ----------
    claims : Claims
        With payment and closing dates, and as nearly run off as possible.

    Returns
    -------
    pandas.DataFrame
        By ``n`` and ``k``: the number of ``waits``, and their maximum-likelihood ``rate`` a day. The rate is
        infinite where every payment came on the first day, week or month that it could.
    """
    return _rates(*_waits(claims))


def instalment_quantiles(claims: Claims) -> pd.DataFrame:
    """Set each wait against the exponential law of its n and k: the Q-Q plots of the paper's Figures 6 and 7.

    Parameters
    ----------
    claims : Claims
        As for `instalment_rates`.

    Returns
    -------
    pandas.DataFrame
        One row a wait, by ``n`` and ``k`` and then in rising order: the ``observed`` days, and the ``exponential``
        quantile at the rate of `instalment_rates`. A wait ends in the middle of its day, week or month.
    """
    waits, tick_days = _waits(claims)
    waits = waits.sort_values(["n", "k", "idle", "at_report"], ascending=[True, True, True, False])
    cells = waits.join(_rates(waits, tick_days), on=["n", "k"])
    share = (cells.groupby(["n", "k"]).cumcount() + 0.5) / cells["waits"]
    cells["observed"] = (cells["idle"] + np.where(cells["at_report"], 0.25, 0.5)) * tick_days
    cells["exponential"] = -np.log1p(-share) / cells["rate"]
    return cells.set_index(["n", "k"])[["observed", "exponential"]]


def _waits(claims: Claims) -> tuple[pd.DataFrame, float]:
    """Each payment of a closed claim, with the ticks that passed without it; and a tick's days."""
    if not isinstance(claims, Claims):
        raise InputError(f"claims is a {type(claims).__name__}; pass the result of read_claims, or fit.claims.")
    if claims.evaluation_dates or not claims._has_payment_dates:
        raise InputError("The waits need the date of each payment; read a ledger with a payment_date column.")
    history = History.of(claims).netted()
    pay, k = history.payments, history.payments_before + 1
    settled = history.is_closed[pay.claim]
    if not settled.any():
        raise InputError(
            "No claim with a payment is known to be closed, so no claim's number of instalments is known; "
            "give the ledger its closing dates, or fit the model instalment-hmm, which needs none."
        )
    if n_open := int((~history.is_closed).sum()):
        warn(
            f"Open claims are left out: {n_open:,} of {history.n_claims:,}. Those that have closed paid sooner than "
            "most, so the rates run high. Use accident years that have run off, or the fitted instalment-hmm."
        )
    gap = pay.tick - history.previous_tick
    idle = np.where(k == 1, np.maximum(gap - 0.5, 0), gap - 1)  # a claim has half its first tick left
    waits = pd.DataFrame({"n": history.n_payments[pay.claim], "k": k, "idle": idle, "at_report": gap == 0})
    return waits[settled], history.clock.days


def _rates(waits: pd.DataFrame, tick_days: float) -> pd.DataFrame:
    cells = waits.groupby(["n", "k"])
    count, idle, half = cells.size(), cells["idle"].sum(), cells["at_report"].sum() / 2
    # For waits seen in whole ticks, the score is zero at the root of a quadratic in exp(rate / 2).
    root = (half + np.sqrt(half**2 + 4 * idle * (idle + count - half))) / (2 * idle)
    return pd.DataFrame({"waits": count, "rate": 2 * np.log(root.where(idle > 0, np.inf)) / tick_days})
