"""The evaluation date that a title, or the name of a file or sheet, gives for a loss run."""

import calendar
import re
from collections.abc import Iterable

import numpy as np

from bayes_reserve.reading.cells.date_text import PLACEHOLDER, month_number, read_date
from bayes_reserve.reading.files.table import Format

type Period = tuple[str, str]  # its first and last day, as YYYY-MM-DD

CUE = re.compile(
    r"(?i)(?<![a-z])(?:as[ -](?:of|at)|valued|e?valuation|evaluated)"
    r"(?:[\s:=,(-]|\b(?:date|as|of|at|on|to|the|is|through|thru|close|business|(?:mon|tues|wednes|thurs|fri|satur|sun)day)\b)*"
)
YEAR, GAP = r"(?:19|20)\d\d", r"[-/. ]"
MONTH = r"(?<![a-z])(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
DAY = r"\d\d?(?:st|nd|rd|th)?"
DAYS = (
    rf"{YEAR}{GAP}\d\d?{GAP}\d\d?|\d\d?{GAP}\d\d?{GAP}{YEAR}|\d\d?[-/.]\d\d?[-/.]\d\d|\d{{8}}(?:\d{{6}})?"
    rf"|{DAY}{GAP}?{MONTH},?{GAP}?(?:{YEAR}|\d\d)|{MONTH}{GAP}?{DAY},?{GAP}{YEAR}"
)
# Each pattern, the most exact first, with the months in its period.
FORMS = [
    (DAYS, 0),
    (rf"(?P<year>{YEAR}){GAP}?q(?P<part>[1-4])", 3),
    (rf"(?<![a-z])q(?P<part>[1-4]){GAP}?(?P<year>{YEAR})", 3),
    (rf"(?P<part>[1-4])q{GAP}?(?P<year>{YEAR})", 3),
    (rf"(?P<year>{YEAR}){GAP}?h(?P<part>[12])", 6),
    (rf"(?<![a-z])h(?P<part>[12]){GAP}?(?P<year>{YEAR})", 6),
    (rf"(?P<part>{MONTH}),?{GAP}?(?P<year>{YEAR})", 1),
    (rf"(?P<year>{YEAR}){GAP}?(?P<part>{MONTH})", 1),
    (rf"(?P<year>{YEAR}){GAP}?(?P<part>\d\d)", 1),
    (rf"(?P<part>\d\d){GAP}(?P<year>{YEAR})", 1),
    (rf"(?P<year>{YEAR})", 12),
]


def periods_in(text: str, form: Format, at_start: bool = False) -> set[Period]:
    """Every period that the text could mean."""
    text = text.lower().replace("_", "-")
    for pattern, months in FORMS:
        start = "^" if at_start else r"(?<!\d)"
        matches = list(re.finditer(rf"{start}(?:{pattern})(?!\d)", text))
        found = {
            period for match in matches for period in (_months(match, months) if months else _days(match[0], form))
        }
        if found or (matches and not months):  # a faulty date must not pass for its year
            return found
    return set()


def dates_in_titles(titles: Iterable[str], form: Format) -> set[str]:
    """Every date that could be meant after words such as "valued as of"."""
    return {
        last
        for title in titles
        for cue in CUE.finditer(title)
        for _, last in periods_in(title[cue.end() : cue.end() + 40], form, at_start=True)
    }


def _days(text: str, form: Format) -> set[Period]:
    readings = read_date(text[:8] if text.isdigit() else text, form.year)[0][:2]
    if text.isdigit() and (readings[0] <= PLACEHOLDER or not re.match(YEAR, text)) and re.match(YEAR, text[4:]):
        readings = read_date(f"{text[:2]}/{text[2:4]}/{text[4:8]}", form.year)[0][:2]
    elif text.isdigit() and not re.match(YEAR, text):
        return set()
    days = [day for day in readings if day > PLACEHOLDER]
    if len(days) == 2 and form.dayfirst is not None:
        days = [days[not form.dayfirst]]
    return {(str(np.datetime64(day, "D")),) * 2 for day in days}


def _months(match: re.Match[str], months: int) -> set[Period]:
    part = match.groupdict().get("part", "1")
    number = int(part) if part.isdigit() else month_number(part.rstrip(".").replace("ä", "a"))
    if not 1 <= number * months <= 12:
        return set()
    year, last = int(match["year"]), number * months
    return {(f"{year}-{last - months + 1:02}-01", f"{year}-{last:02}-{calendar.monthrange(year, last)[1]}")}
