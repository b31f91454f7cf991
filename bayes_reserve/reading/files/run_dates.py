"""Dating each file or sheet of a stack of loss runs."""

import datetime
import re

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reading.files.stated_dates import dates_in_titles, periods_in
from bayes_reserve.reading.files.table import Format, Part

GIVE_DATES = (
    "Give each loss run its evaluation date in a mapping, such as {'2023-12-31': 'run.csv'} "
    "(DATE=PATH arguments on the command line)."
)
FROM_NAME = "its name"


def date_of_key(key: object, form: Format) -> str:
    if isinstance(key, pd.Period):
        key = key.end_time
    if isinstance(key, datetime.date | np.datetime64) and not pd.isna(key):
        return f"{pd.Timestamp(key):%Y-%m-%d}"
    periods = periods_in(str(key).strip(), form, at_start=True)
    if len(periods) != 1:
        raise InputError(f"{key!r} is not clear as the evaluation date of a loss run; write it as YYYY-MM-DD.")
    return periods.pop()[1]


def date_runs(parts: list[Part], form: Format) -> list[tuple[str, str]]:
    """Each part's date, and where it was found."""
    dated = [_date(part, form) for part in parts]
    seen: dict[str, Part] = {}
    for part, (date, _) in zip(parts, dated, strict=True):
        if (other := seen.setdefault(date, part)) is not part:
            raise InputError(
                f"{other.table.name} and {part.table.name} are both dated {date}. Leave one out, or put the two in one "
                f"table if they are halves of one run. {GIVE_DATES}"
            )
    return dated


def _date(part: Part, form: Format) -> tuple[str, str]:
    name, stated = part.table.name, dates_in_titles(part.table.above_header, form)
    if part.date:
        overruled = f", though its title says {' or '.join(sorted(stated))}" * bool(stated and part.date not in stated)
        return part.date, f"the date given{overruled}"
    named = [periods for label in part.labels if (periods := periods_in(re.sub(r"\.\w*[a-z]\w*$", "", label), form))]
    if not stated and not named:
        raise InputError(f"Neither the name of {name} nor a title above its header gives a date. {GIVE_DATES}")
    # A name may be vaguer than the title, as 2023 is than 2023-06-30, but must not contradict it.
    exact = min(named, key=lambda periods: min(np.datetime64(b) - np.datetime64(a) for a, b in periods), default=set())
    candidates = stated or {last for _, last in exact}
    fitting = {date for date in candidates if all(any(a <= date <= b for a, b in periods) for periods in named)}
    if len(fitting) != 1:
        dates = sorted(fitting or candidates.union(*({last for _, last in periods} for periods in named)))
        problem = "could be dated" if fitting else "has conflicting dates in its name or title:"
        raise InputError(f"{name} {problem} {' or '.join(dates)}. {GIVE_DATES}")
    return fitting.pop(), "its title" if stated else FROM_NAME
