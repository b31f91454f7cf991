"""Four years of steady accidents with long delays, made without the package's simulators."""

import numpy as np
import pandas as pd
from scipy import stats

DAY_ONE, DAYS = pd.Timestamp("2019-01-01"), 1461
DELAY = stats.lognorm(1, scale=120)


def steady_book(seed=1, a_day=3, years_before=0):
    """The claims reported from the first day on. With ``years_before``, accidents begin that much earlier."""
    rng, first = np.random.default_rng(seed), -365 * years_before
    accident = rng.uniform(first, DAYS, rng.poisson(a_day * (DAYS - first)))
    report = accident + DELAY.rvs(len(accident), random_state=rng)
    accident, report = (DAY_ONE + pd.to_timedelta(np.floor(days[report >= 0]), "D") for days in (accident, report))
    dates = {"accident_date": accident} | dict.fromkeys(("report_date", "close_date", "payment_date"), report)
    return pd.DataFrame({"claim_id": range(len(report)), **dates, "amount": rng.lognormal(6, 1, len(report))})
