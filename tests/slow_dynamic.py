"""The dynamic blocks' features and predictors, worked out one claim and one tick at a time."""

from bisect import bisect_right
from statistics import fmean

import numpy as np
import pandas as pd

BANDED = ("age", "gap", "payments", "size", "jump", "delay", "calendar")


def states(history, bands):
    """One row for each tick of each claim, from its report to the valuation date."""
    starts = {key: getattr(bands, key)[: len(labels)].tolist() for key, labels in bands.labels.items() if key in BANDED}

    def band(key, value):
        return max(bisect_right(starts[key], value) - 1, 0)

    rows, pay = [], history.payments
    for claim in range(history.n_claims):
        amounts = dict(zip(pay.tick[pay.claim == claim], pay.amount[pay.claim == claim], strict=True))
        report, close = int(history.report[claim]), int(history.close[claim])
        count, real, last, reopened = 0, [], report, False
        for tick in range(report, history.last + 1):
            jumps = [real[i] / fmean(real[:i]) for i in range(1, len(real))] or [1]
            leapt_earlier = bands.labels["jump"][-1] == "an earlier leap" and jumps[-1] < 3 < max(jumps)
            rows.append(
                {
                    "age": band("age", tick - report),
                    "gap": band("gap", tick - last),
                    "payments": band("payments", count),
                    "size": band("size", fmean(real) / bands.unit if real else 1),
                    "jump": len(bands.jump) - 1 if leapt_earlier else band("jump", jumps[-1]),
                    "delay": band("delay", history.delay[claim]),
                    "calendar": band("calendar", tick),
                    "era": bands.era[band("calendar", tick)],
                    "paid": int(count > 0),
                    "kind": 0,
                    "is_closed": tick > close,
                    "was_reopened": reopened,
                    "closes": tick == close,
                    "pays": tick in amounts,
                    "amount": amounts.get(tick, np.nan),
                }
            )
            if tick in amounts:
                count, reopened = count + 1, tick > close
                if amounts[tick] > 0:
                    real.append(
                        amounts[tick] * np.exp(bands.price_trend * (history.now - tick - 0.5) / history.clock.per_year)
                    )
            last = tick if tick in amounts or tick == close else last
    return pd.DataFrame(rows)


def linear(regression, values, rows):
    total = regression.offset
    for term in regression.terms:
        effect = values[term.name][tuple(rows[key].to_numpy() for key in term.keys)]
        for key, factor in term.times.items():
            effect = effect * factor[rows[key].to_numpy()]
        total = total + effect
    return total
