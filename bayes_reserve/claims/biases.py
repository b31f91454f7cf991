"""Signs in a ledger that a reserve built on it will be biased."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.claims.clock import day_number, to_days

if TYPE_CHECKING:
    from bayes_reserve.claims.claims import Claims


def find_biases(claims: "Claims") -> list[str]:
    checks = (_late_start,)
    return [message for check in checks if (message := check(claims))]


def _late_start(claims: "Claims") -> str | None:
    """Reports switch on at once, with delays that reach back to before the switch."""
    if claims.reported_from is not None or claims.n_claims < 50:
        return None
    accident, report = (to_days(claims._claims[name]) for name in ("accident_date", "report_date"))
    delay = report - accident
    begin = int(np.quantile(report, 0.002, method="lower"))
    early = accident < begin
    if early.sum() < 10:
        return None
    # Complete records would show the early accidents with short delays too.
    later = ~early & (accident <= (begin + day_number(claims.valuation_date)) / 2)
    if later.sum() < 10:
        return None
    short = np.quantile(delay[later], 0.25)
    exposed = accident + short < begin
    if exposed.sum() < 10 or (delay[exposed] <= short).mean() > 0.03:
        return None
    if (begin - accident.min()) < 3 * short:
        return None
    date = np.datetime64(begin, "D")
    return (
        f"The records seem to start part-way through history: {early.sum():,} accidents precede {date}, but "
        "almost no report does. Taken as complete, they distort the reporting delay and the IBNR. Pass "
        "reported_from (--reported-from) with the date on which the records begin."
    )
