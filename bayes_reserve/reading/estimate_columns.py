"""Finding the case estimates in an extract: in a column, in rows of their own, or in a second table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.columns.headers import how_to_name, ignoring, naming, says
from bayes_reserve.reading.columns.money import CHANGES, INCURRED, find_estimates
from bayes_reserve.reading.columns.survey import Survey
from bayes_reserve.reading.files.table import as_text
from bayes_reserve.reading.options import ESTIMATE_FORMS
from bayes_reserve.reading.transactions import convert_currencies
from bayes_reserve.reading.wide import Wide


@dataclass
class EstimateSource:
    """Where the estimates on the rows came from, and what their names say of them."""

    label: str  # for messages
    form: str | None  # one of ESTIMATE_FORMS, or None if the names do not tell
    is_sure: bool  # the user or the standard layout said so
    is_optional: bool = False  # nobody asked for them, so a doubt leaves them out and does not stop the reading
    has_own_rows: bool = False

    @classmethod
    def of_columns(cls, survey: Survey, role: str) -> "EstimateSource":
        headers = survey.found[role]
        is_change = all(says(header, CHANGES) for header in headers)
        form = ("incurred" if role == "incurred" else "outstanding") + "-changes" * is_change
        is_asked_for = role in survey.options.columns or headers == [role] or survey.options.estimates_are is not None
        label = " + ".join(map(repr, headers))
        return cls(label, form, is_asked_for and not is_change, is_optional=not is_asked_for)

    @classmethod
    def of_rows(cls, survey: Survey) -> "EstimateSource":
        headers = survey.found["reserve rows"]
        assert survey.rows.estimate is not None
        stated = np.flatnonzero(~np.isnan(survey.rows.estimate[survey.span]))
        codes = " ".join(code for h in headers for code in pd.unique(as_text(survey.table.frame[h].iloc[stated])))
        is_change = says(codes, f"{CHANGES} increase decrease")
        form = ESTIMATE_FORMS[says(codes, INCURRED) + 2] if is_change else None
        return cls(f"the reserve rows of {headers[0]!r}", form, is_sure=False, has_own_rows=True)


def read_estimate_column(survey: Survey, wide: Wide | None) -> EstimateSource | None:
    find_estimates(survey)
    role = next((role for role in ("case_reserve", "incurred") if role in survey.found), None)
    if role is None:
        return None
    source = EstimateSource.of_columns(survey, role)
    if wide is not None and wide.estimates is not None:
        return source
    try:
        columns = np.array([parse_amounts(survey.table, h, survey.form, survey.audit) for h in survey.found[role]])
    except InputError as error:
        if not source.is_optional:
            raise
        survey.audit._doubts.append(f"The case estimates are not used. {error}")
        del survey.audit.columns[role]
        return None
    survey.rows.estimate = survey.spread(np.where(np.isnan(columns).all(0), np.nan, np.nansum(columns, 0)), np.nan)
    return source


def read_estimates_table(survey: Survey) -> EstimateSource:
    """A table by claim id, with one column of dates unless it holds only today's estimates."""
    find_estimates(survey)
    dates = [] if survey.is_settled("estimate_date") else [h for h in survey.unused if survey.days(h) is not None]
    dates = [h for h in dates if not says(h, "accident loss report reported close closed")]
    if len(dates) > 1:
        raise survey.ask(f"any of {dates} could date the estimates. {how_to_name('estimate_date', dates[0])}")
    for header in dates:
        survey.use("estimate_date", header)
    for header in survey.found.get("estimate_date", []):
        survey.rows.dates["estimate_date"] = survey.read_dates("estimate_date", header)
    is_unnamed = not {"case_reserve", "incurred"} & survey.found.keys()
    if is_unnamed:
        numbers = [header for header in survey.unused if survey.numbers(header) is not None]
        if len(numbers) != 1:
            raise survey.ask(
                f"no one column is known to hold the estimates; its columns are {list(survey.table.frame)[:30]}. "
                f"Pass {naming('case_reserve', 'its header')}, or name it as 'incurred'."
            )
        survey.use("case_reserve", numbers[0])
    source = read_estimate_column(survey, None)
    if source is None:
        raise survey.ask(f"the estimates are not all amounts. Correct them, or pass {ignoring('their header')}.")
    convert_currencies(survey)
    source.is_optional, source.form = False, None if is_unnamed else source.form
    return source
