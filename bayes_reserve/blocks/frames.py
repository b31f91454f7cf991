"""From a history to paths and back, and to the table that each kind of block explains."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.blocks.paths import PATH
from bayes_reserve.blocks.states import columns_of
from bayes_reserve.blocks.window import Window
from bayes_reserve.claims.history import (
    CLOSING_WITH_PAYMENT,
    CLOSING_WITHOUT_PAYMENT,
    NEVER,
    NOTHING,
    PAYMENT,
    History,
    Payments,
)


def at_their_reports(history: History) -> Array:
    """A path for each reported claim, as it was at its report, that runs to the valuation date."""
    paths = np.zeros(history.n_claims, PATH)
    paths["claim"], paths["accident"] = np.arange(len(paths)), history.accident
    paths["report"] = paths["last_event"] = paths["time"] = history.report
    paths["profile"], paths["segment"] = history.profiles.of_claim, history.profiles.segment_of_claim
    paths["limit"], paths["memory"] = history.now, np.nan
    return paths


def at_their_payments(history: History) -> Array:
    """A path for each payment, with what was known just before it."""
    pay = history.payments
    paths, amount = at_their_reports(history)[pay.claim], np.nan_to_num(pay.amount)
    paths["tick"] = paths["time"] = pay.tick
    paths["count"], paths["closed"] = history.payments_before, history.is_reopening
    paths["last_event"] = np.maximum(
        history.previous_tick, np.where(paths["closed"], history.close[pay.claim], -(2**31))
    )
    paths["paid"] = np.where(paths["count"] > 0, np.roll(pd.Series(amount).groupby(pay.claim).cumsum(), 1), 0)
    paths["event"] = np.where(history.is_closing_payment, CLOSING_WITH_PAYMENT, PAYMENT)
    return paths


def priced(history: History) -> Array:
    """The positions of the payments whose size is known."""
    return np.flatnonzero(np.abs(history.payments.amount) > 0)


def frame_of(role: str, history: History, window: Window) -> pd.DataFrame:
    if role == "arrivals":
        paths, outcomes = at_their_reports(history)[history.report >= history.records_start], {}
    elif role == "severity":
        rows = priced(history)
        paths, outcomes = at_their_payments(history)[rows], {"amount": history.payments.amount[rows]}
    else:
        paths, outcomes = _waits(history)
    return pd.DataFrame({name: column(paths, window) for name, column in columns_of(role, window).items()} | outcomes)


def _waits(history: History) -> tuple[Array, dict[str, Array]]:
    """One ends in each payment. A claim that did not close with a payment has one more."""
    last = at_their_reports(history)
    last["count"], last["last_event"] = history.n_payments, history.last_payment
    last["paid"] = np.bincount(history.payments.claim, np.nan_to_num(history.payments.amount), history.n_claims)
    last["tick"] = np.minimum(history.close, history.last)
    last["event"] = np.where(history.is_closed, CLOSING_WITHOUT_PAYMENT, NOTHING)
    paths = np.concatenate(
        [at_their_payments(history), last[history.closing_event != CLOSING_WITH_PAYMENT]], dtype=PATH
    )
    paths = paths[np.argsort(paths["claim"], kind="stable")]
    paths["time"] = paths["last_event"] + (paths["count"] > 0)
    end = np.where(paths["event"] == NOTHING, history.now, paths["tick"])
    return paths, {
        "wait_ticks": np.maximum(end - paths["time"], 0),
        "event": paths["event"].astype(np.int64),
        "event_tick": paths["tick"].astype(np.int64),
    }


def with_events(history: History, events: Array, first: int) -> History:
    """The history made of these simulated events."""
    events = events[events["event"] != NOTHING]
    events = events[np.lexsort((events["tick"], events["claim"]))]
    claim, tick = events["claim"].astype(np.int64) - first, events["tick"].astype(np.int64)
    close, closing = np.full(history.n_claims, NEVER, np.int64), events["event"] != PAYMENT
    close[claim[closing]] = tick[closing]
    payments = Payments(claim, tick, events["amount"]).take(events["event"] != CLOSING_WITHOUT_PAYMENT)
    return replace(history, close=close, payments=payments)
