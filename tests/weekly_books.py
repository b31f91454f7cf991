"""Books dated by the week, with delays of a week or two and waves in their volume. They use none of the package."""

import numpy as np
import pandas as pd

FIRST_MONDAY = pd.Timestamp("2018-01-01")
DELAYS = np.array([0.3, 0.45, 0.2, 0.05])  # the chances of 0 to 3 weeks


def waves(weeks, seed):
    """Claims a week, which rise and fall several-fold over a month or two."""
    noise = np.random.default_rng([seed, 1]).normal(size=weeks + 24)
    smooth = np.convolve(noise, np.exp(-((np.arange(-12, 13) / 4) ** 2) / 2), "valid")
    return 60 * np.exp(0.8 * smooth / smooth.std())


def weekly_book(rates, seed=0):
    counts = np.random.default_rng(seed).poisson(np.outer(rates, DELAYS))
    week, delay = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    accident, report = (FIRST_MONDAY + pd.to_timedelta(7 * weeks, unit="D") for weeks in (week, week + delay))
    return pd.DataFrame(
        {
            "claim_id": np.arange(len(week)),
            "accident_date": accident,
            "report_date": report,
            "close_date": report,
            "payment_date": report,
            "amount": 1.0,
        }
    )


def day_of(week, days):
    """The last of the first ``days`` days of this week."""
    return FIRST_MONDAY + pd.Timedelta(days=7 * week + days - 1)
