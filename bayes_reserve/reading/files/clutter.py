"""The rows of a sheet that are not data: empty rows, repeated headers, totals and footnotes."""

import numpy as np

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.reading.cells.amounts import parse_amounts
from bayes_reserve.reading.files.table import Format, Table, as_text, is_empty

TOTAL = r"(?i)(?:grand |sub[ -]?)?(?:totals?|sum|summe|gesamt|totale|totaal|celkem)\b.*|.* total:?"


def remove_clutter(table: Table, found: dict[str, str], form: Format, audit: Audit) -> Array | None:
    """Drop those rows, record them, and return the amounts of the rest if the table has any."""
    dated = [header for role, header in found.items() if role.endswith("_date")]
    suspects = np.arange(len(table.frame))
    for header in dated:  # every real row has a date somewhere
        suspects = suspects[~as_text(table.frame[header].iloc[suspects]).str.contains(r"\d.*\d").to_numpy()]
    cells = table.frame.iloc[suspects].apply(as_text) if len(suspects) else table.frame.iloc[:0].astype("str")
    filled = (cells != "").sum(axis=1).to_numpy()
    is_total = (
        cells.apply(lambda column: column.str.fullmatch(TOTAL)).any(axis=1).to_numpy(bool) if len(cells) else filled > 0
    )
    is_header = (cells[dated] == dated).all(axis=1).to_numpy(bool) & bool(dated)
    at_end = suspects >= len(table.frame) - len(suspects) + np.arange(len(suspects))
    is_note = at_end & (filled == 1) & cells.iloc[:, 0].str.contains(r"[^\W\d]{2}.* |^[#*]").to_numpy(bool) & ~is_total

    def without(marked: Array) -> Array:
        return ~np.isin(table.rows, numbers[marked])

    numbers, count = table.rows[suspects], len(table.frame)
    if is_note.any():
        audit.assumptions.append(
            f"The text below the data of {table.name}, from row {numbers[is_note][0]}, is left out."
        )
    noise = (filled == 0) | is_header | is_note
    table.keep(without(noise))
    amounts = None
    if "amount" in found:
        labelled = (
            ~without(is_total) & as_text(table.frame[found["amount"]]).str.fullmatch(TOTAL).to_numpy()
            if is_total.any()
            else None
        )
        if labelled is not None and labelled.any():
            table.frame.loc[labelled, found["amount"]] = ""
        amounts = parse_amounts(table, found["amount"], form, audit)
        is_total = is_total | _is_bare_total(table, found, amounts, numbers)
    keep = without(is_total)
    if amounts is not None:
        _check_total(table, amounts, keep, audit)
    table.keep(keep)
    audit._record(f"in {table.name}", count, 0 if amounts is None else np.nansum(amounts))
    audit._record(
        "empty rows, totals and other rows that are not data",
        len(table.frame) - count,
        0 if amounts is None else -np.nansum(amounts[~keep]),
    )
    return None if amounts is None else amounts[keep]


def _is_bare_total(table: Table, found: dict[str, str], amounts: Array, undated: Array) -> Array:
    """A last row with no date or id, whose amount is the sum of the others."""
    if not len(amounts) or ("claim_id" in found and not is_empty(table.frame[found["claim_id"]].iloc[-1:])[0]):
        return np.zeros(len(undated), bool)
    return (undated == table.rows[-1]) & _agrees(amounts[-1], amounts[:-1])


def _agrees(total: float, amounts: Array) -> bool:
    """To within the rounding of the amounts shown."""
    return bool(abs(total - np.nansum(amounts)) <= 0.51 + 0.01 * np.sqrt(len(amounts)))


def _check_total(table: Table, amounts: Array, keep: Array, audit: Audit) -> None:
    stated = amounts[~keep & ~np.isnan(amounts)]
    if len(stated) and not _agrees(stated[-1], amounts[keep]) and not _agrees(stated.sum(), amounts[keep]):
        audit._doubts.append(
            f"The totals row of {table.name} says {stated[-1]:,.2f}, but its rows add up to "
            f"{np.nansum(amounts[keep]):,.2f}. Check that no rows are missing."
        )
