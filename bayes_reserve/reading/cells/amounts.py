"""Reading a column of amounts. An unknown amount is NaN."""

import numbers

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_reserve.arrays import Array
from bayes_reserve.claims.audit import Audit
from bayes_reserve.errors import InputError
from bayes_reserve.reading.cells.digits import ascii_digits
from bayes_reserve.reading.files.table import BLANKS, Format, Table, as_text

LARGEST = 1e18
CURRENCY = r"(?:US|AU|NZ|CA|HK|[ACRS])?\$|[€£¥₹₩₽₺¤円]|[A-Z]{3}|K[čè]|z[ł³]|kr\.?|S?Fr\.|Ft|Rs\.?"
GAPS = "[\\s\u00a0\u202f\u2009'’]"
SIDE = r"(?i)^(?:[CD]R|DB)\.? *([^a-z].*)$|^(.*[^a-z ]|.* [a-z]{3} ) *(?:[CD]R|DB)\.?$"
CHOOSE = "Pass decimal='.' or decimal=',' (--decimal)."


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, in groups of three (or of two, as in India) if it has groups."""
    group = "[, ]" if decimal == "." else "[. ]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"(?:{whole}(?:[{decimal}](?:\d*|-))?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


def parse_amounts(table: Table, header: str, form: Format, audit: Audit) -> Array:
    values = table.frame[header]
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        amounts = values.to_numpy(float, na_value=np.nan)
    elif values.dtype == object:  # a workbook's numbers are numbers already, whatever its text cells look like
        is_number = np.array([isinstance(cell, numbers.Number) and not isinstance(cell, bool) for cell in values], bool)
        amounts = _from_text(table, header, as_text(values.where(~is_number)), form, audit)
        amounts[is_number] = values[is_number].astype(float)
    else:
        amounts = _from_text(table, header, as_text(values), form, audit)
    table.refuse(header, np.abs(amounts) >= LARGEST, "is too large to be an amount", "Correct it.")
    return amounts


def _floats(text: pd.Series) -> Array:
    return np.array(pa.array(text.where(text != "")).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _from_text(table: Table, header: str, text: pd.Series, form: Format, audit: Audit) -> Array:
    if form.decimal != "," and text.str.fullmatch(r"(?:-?[0-9]+(?:\.[0-9]+)?)?").all():
        if form.decimal is None and text.str.fullmatch(r"(?:-?(?:\d{1,3}|[1-9]\d{0,2}\.\d{3}))?").all():
            _choose_mark(table, header, text.str.lstrip("-"), audit)
        return _floats(text)

    text, is_credit = _without_sides(table, header, ascii_digits(text), audit)
    bare = text.str.strip("\"'").str.replace(GAPS, " ", regex=True).str.replace("[−–]", "-", regex=True)
    bare = bare.mask(bare.str.lower().isin(BLANKS), "")
    _require_one_currency(table, header, bare)
    bare = bare.str.replace(CURRENCY, "", regex=True).str.strip()
    bare = bare.mask((bare == "-") | ((bare == "") & text.str.fullmatch(r"\W*")), "")
    negative = bare.str.fullmatch(r"-.+|\(.+\)|.*\d ?-").to_numpy()
    table.refuse(header, negative & is_credit, "has both a sign and a credit mark", "Keep one of them.")
    digits = bare.str.replace(r"^[-+] *(.*)$|^\( *(.*?) *\)$|^(.*\d) ?-$", r"\1\2\3", regex=True)
    blank = (
        (bare == "") & (text.str.lower().isin(BLANKS) | text.str.fullmatch(rf"(?:{CURRENCY})?[\s\"'-]*-?[\s\"']*"))
    ).to_numpy()
    blank = blank & ~text.str.fullmatch("[A-Z]{3}").to_numpy() | text.str.lower().isin(BLANKS).to_numpy()
    fits = {mark: digits.str.fullmatch(_pattern(mark)).to_numpy() | blank for mark in ".,"}
    table.refuse(
        header, ~fits["."] & ~fits[","], "is not an amount", "Write a number, or leave the cell empty if it is unknown."
    )
    marks = [form.decimal] if form.decimal else [mark for mark in fits if fits[mark].all()]
    if not marks:
        comma, point = (table.cell(header, int(fits[mark].argmin())) for mark in ".,")
        raise InputError(
            f"In {table.name}, {comma} has a decimal comma, but {point} a decimal point. Write them alike."
        )
    mark = marks[0] if len(marks) == 1 else _choose_mark(table, header, digits, audit)
    table.refuse(header, ~fits[mark], f"does not have the decimal mark {mark!r}", "Correct it, or change decimal.")
    if mark == ",":
        audit.assumptions.append(f"Amounts in {header!r} have a decimal comma.")
        audit._options["decimal"] = ","
    plain = digits.str.replace("[, ]" if mark == "." else "[. ]", "", regex=True).str.replace(",", ".").str.rstrip("-")
    return np.where(negative | is_credit, -1, 1) * _floats(plain.mask(blank, ""))


def _without_sides(table: Table, header: str, text: pd.Series, audit: Audit) -> tuple[pd.Series, Array]:
    """The amounts without their marks of CR or DR, and which are credits."""
    marked = text.str.contains("(?i)[CD]R|DB").to_numpy(bool)
    if marked.any():
        marked = marked & (text.str.fullmatch(SIDE) & text.str.contains("[0-9]")).to_numpy(bool)
    if not marked.any():
        return text, marked
    is_credit = marked & text.str.contains(r"(?i)^CR(?:[^a-z]|$)|(?:^|[^a-z])CR\.?$").to_numpy(bool)
    if not is_credit.any() and (text.str.contains("[1-9]").to_numpy(bool) & ~marked).any():
        problem = "is marked as a debit, so the amounts with no mark could be debits or credits"
        table.refuse(header, marked, problem, "Write payments as plain numbers, and recoveries with a minus or CR.")
    audit.assumptions.append(f"In {header!r}, amounts marked CR are negative, and those marked DR positive.")
    return text.mask(marked, text.str.replace(SIDE, r"\1\2", regex=True).str.strip()), is_credit


def _require_one_currency(table: Table, header: str, text: pd.Series) -> None:
    signs = text.str.replace(r"[\d\s.,()+-]|^[eE]$", "", regex=True)
    named = signs[signs.str.fullmatch(CURRENCY) & text.str.contains(r"\d")]
    if len(named):
        other = (signs != named.iloc[0]) & signs.index.isin(named.index)
        table.refuse(
            header,
            other.to_numpy(),
            f"is not in {named.iloc[0]}, as the first amounts are",
            "Convert all to one currency.",
        )


def _choose_mark(table: Table, header: str, digits: pd.Series, audit: Audit) -> str:
    """Every mark is followed by three digits, so it could be of either kind. The file's own style may tell."""
    commas, points = digits.str.contains(",").to_numpy(), digits.str.contains(".", regex=False).to_numpy()
    if not (marked := commas | points).any():
        return "."
    example = table.cell(header, int(marked.argmax()))
    if table.separator == ";" or (points.any() and (commas.any() or table.separator != ",")):
        raise InputError(f"In {table.name}, {example} could have a decimal mark or a thousands separator. {CHOOSE}")
    reading = "a thousands separator" if commas.any() else "a decimal point"
    audit._doubts.append(
        f"In {table.name}, {example} and its like are read as having {reading}. If that is wrong: {CHOOSE}"
    )
    return "."
