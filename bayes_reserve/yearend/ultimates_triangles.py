"""The triangle methods as columns of the ultimates, with the prior of Bornhuetter-Ferguson."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.arrays import Array
from bayes_reserve.errors import InputError, require_between
from bayes_reserve.yearend.benchmarks import Developed, Triangles

type ByRow = Mapping[Any, float] | pd.Series

KINDS = ("paid", "incurred")
COLUMNS = tuple(f"{kind}_{method}_ultimate" for method in ("cl", "bf") for kind in KINDS)
MOST_LOSS_RATIO = 10


@dataclass(frozen=True)
class Book:
    """The claims of one triangle: all of them, or a segment's. The amounts are by accident period."""

    segment: str | None
    chosen: Array  # by claim
    premium: Array | None
    exposure: Array | None


def given_priors(
    books: list[Book], rows: pd.Index, loss_ratio: float | ByRow | None, ultimate: ByRow | None
) -> Array | None:
    """The user's prior ultimates by book and accident period, NaN where there is none."""
    by_segment = rows.name == "segment"
    if ultimate is not None:
        if loss_ratio is not None:
            raise InputError("Give prior_loss_ratio or prior_ultimate, not both.")
        if by_segment:
            raise InputError("prior_ultimate is by accident period; with by='segment', give prior_loss_ratio.")
        return _by_row("prior_ultimate", ultimate, rows, np.inf)[None]
    if loss_ratio is None:
        return None
    if any(book.premium is None for book in books):
        remedy = "a premium for each segment" if by_segment else "a column 'premium'; add it, or give prior_ultimate"
        raise InputError(f"prior_loss_ratio needs an exposure table with {remedy}.")
    each = loss_ratio if isinstance(loss_ratio, Mapping | pd.Series) else dict.fromkeys(rows, loss_ratio)
    ratios = _by_row("prior_loss_ratio (0.7 means 70%)", each, rows, MOST_LOSS_RATIO)
    return np.array([book.premium for book in books]) * (ratios[:, None] if by_segment else ratios)


def _by_row(name: str, given: ByRow, rows: pd.Index, most: float) -> Array:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(
            f"{name} is {given!r}; give a number for each row that has one, such as {{{rows[-1]!r}: ...}}."
        )
    values = np.full(len(rows), np.nan)
    for label, value in given.items():
        if str(label) not in rows:
            raise InputError(f"{name} names {label!r}, which is not a row; the rows are {', '.join(rows)}.")
        require_between(f"{name} for {label}", value, 0, most)
        values[rows.get_loc(str(label))] = value
    return values


def triangle_columns(
    triangles: Triangles, books: list[Book], priors: Array | None
) -> tuple[dict[str, Array], list[str]]:
    """Each method's ultimates by book and accident period, NaN where it cannot run; and the notes."""
    columns = {name: np.full((len(books), len(triangles.rows)), np.nan) for name in COLUMNS}
    failures: dict[tuple[str, str], list[str | None]] = {}
    sources: list[str] = []
    for row, book in enumerate(books):
        for kind in KINDS:
            try:
                developed = triangles.develop(kind, book.chosen)
            except InputError as error:
                failures.setdefault((kind, str(error)), []).append(book.segment)
                continue
            prior, source = _cape_cod(developed, book)
            if priors is None or np.isnan(priors[row]).any():
                sources += [f"{source} ({', '.join(filter(None, [book.segment, kind]))})"] * bool(source)
            if priors is not None:
                prior = np.where(np.isnan(priors[row]), prior, priors[row])
            columns[f"{kind}_cl_ultimate"][row] = developed.chain_ladder()
            if not np.isnan(prior).all():
                columns[f"{kind}_bf_ultimate"][row] = developed.bornhuetter_ferguson(prior)
    notes = []
    if not all(np.isnan(values).all() for values in columns.values()):
        notes += [_method_note(triangles, books), _prior_note(priors, sources)]
    for (kind, reason), segments in failures.items():
        where = "" if len(segments) == len(books) else f" for {', '.join(map(str, segments))}"
        notes.append(f"There is no {kind} chain ladder or Bornhuetter-Ferguson{where}. {reason}")
    return columns, notes


def _cape_cod(developed: Developed, book: Book) -> tuple[Array, str]:
    """The prior that the triangle itself suggests, and in words."""
    if book.premium is not None and np.isfinite(ratio := developed.cape_cod(book.premium)):
        return ratio * book.premium, f"a loss ratio of {ratio:.1%}"
    if book.exposure is not None and np.isfinite(cost := developed.cape_cod(book.exposure)):
        return cost * book.exposure, f"{cost:,.2f} a unit of exposure"
    return np.full(len(developed.latest), np.nan), ""


def _method_note(triangles: Triangles, books: list[Book]) -> str:
    return (
        "The chain ladder (cl) and Bornhuetter-Ferguson (bf) ultimates are gross and undiscounted, from "
        "volume-weighted factors with no tail, so they leave out any development beyond the oldest accident period."
        + " Each segment has its own triangles." * (books[0].segment is not None)
        + " The last period is incomplete, and develops as the same part of each earlier one did."
        * triangles.ends_in_mid_period
    )


def _prior_note(priors: Array | None, sources: list[str]) -> str:
    own = (
        "the Cape Cod estimate from the same triangle, with no allowance for inflation or rate changes: "
        f"{'; '.join(sources)}."
    )
    if priors is not None:
        rest = f"Where there is none, it is {own}" if sources else "A row that needs one and has none is blank."
        return "Bornhuetter-Ferguson's prior is the one given." + f" {rest}" * bool(np.isnan(priors).any())
    if sources:
        return f"Bornhuetter-Ferguson's prior is {own} Give your own as prior_loss_ratio or prior_ultimate."
    return (
        "There is no Bornhuetter-Ferguson, for want of a prior. Read an exposure table (with segments, for a table "
        "by segment), or give prior_ultimate by accident period."
    )
