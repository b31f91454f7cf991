"""Reading one cell as a date."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from bayes_reserve.reading.cells.digits import ascii_digits, ascii_forms
from bayes_reserve.reading.files.table import BLANKS

NO_DATE = np.iinfo(np.int64).min  # what NumPy calls NaT
UNREADABLE = NO_DATE + 1
PLACEHOLDER = NO_DATE + 2
ORDERS = ("day-first", "month-first", "year-first")
TIME = (
    r"(?:T|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AaPp]\.?[Mm]\.?)?"
    r"\s*(?:Z|[A-Z]{3,4})?\s*(?:[+-]\d\d(?::?\d\d)?)?$"
)
# Times that only their date tells from one: SAS's 02MAY2022:10:30:00, Oracle's and Db2's 10.30.00.
JOINED_TIME = r"^(\d\d?-?[A-Za-z]{3}-?\d{2,4}|\d{4}-\d\d-\d\d)[-: ]\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?$"
PLACEHOLDERS = {
    (0, 0, 0), (1, 1, 1), (1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 0), (1900, 1, 1),
    (2099, 12, 31), (2999, 12, 31), (3000, 1, 1), (4712, 12, 31),
}  # fmt: skip
EXCEL_EPOCH = datetime.date(1899, 12, 30)
# English, German, French, Spanish, Italian and Dutch, without accents.
MONTH_NAMES = [
    "january januar janvier enero gennaio januari", "february februar fevrier febrero febbraio februari",
    "march marz mars marzo maart mrz mrt", "april avril abril aprile", "may mai mayo maggio mei",
    "june juni juin junio giugno", "july juli juillet julio luglio", "august aout agosto augustus",
    "september septembre septiembre settembre", "october oktober octobre octubre ottobre",
    "november novembre noviembre", "december dezember decembre diciembre dicembre",
]  # fmt: skip
ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)
FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|de")

type Readings = tuple[int, int, int]  # a day number, or a code above, for each of ORDERS


def without_time(text: pd.Series) -> pd.Series:
    again, cells = pd.factorize(ascii_digits(text).str.replace(TIME, "", regex=True))
    return pd.Series(cells.str.replace(JOINED_TIME, r"\1", regex=True).take(again), text.index)


def read_date(text: str, near_year: int) -> tuple[Readings, str]:
    """The readings of a cell with no time of day, and a word for any form that needs an assumption."""
    if iso := ISO.fullmatch(text):  # by far the commonest, so it skips the rest
        return _always(_day(*map(int, iso.groups()))), ""
    if not text.isascii():
        text = re.sub("[年月日년월일]", " ", text.translate(ascii_forms())).strip()
    if text.lower() in (*BLANKS, "open"):
        return _always(NO_DATE), ""
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text, re.ASCII) and not re.fullmatch(r"\d\d?\.\d{4}", text):
        return _read_number(re.split("[.,]", text)[0])
    unaccented = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    if not re.fullmatch(r"[a-z\d\s,./'-]{1,40}", unaccented):
        return _always(UNREADABLE), ""
    tokens = [token for token in re.findall(r"\d+|[a-z]+", unaccented) if not FILLER.fullmatch(token)]
    numbers, words = [t for t in tokens if t.isdigit()], [t for t in tokens if not t.isdigit()]
    if len(tokens) == 2 and sum(len(number) == 4 for number in numbers) == 1:
        year = max(numbers, key=len)
        month = month_number(words[0]) if words else int(min(numbers, key=len))
        return _always(_day(int(year), month, 1) if month else UNREADABLE), "month"
    if len(tokens) != 3 or len(words) > 1:
        return _always(UNREADABLE), ""
    if len(tokens[0]) == 4 and tokens[0].isdigit() and tokens[2].isdigit():
        return _always(_day(int(tokens[0]), month_number(tokens[1]) if words else int(tokens[1]), int(tokens[2]))), ""
    if len(numbers[-1]) not in (2, 4):
        return _always(UNREADABLE), ""

    def full(year: str) -> int:
        return int(year) if len(year) > 2 else near_year + 30 - (near_year + 30 - int(year)) % 100

    form = "short year" if len(numbers[-1]) == 2 else ""
    if words:
        return _always(_day(full(numbers[1]), month_number(words[0]), int(numbers[0]))), form
    first, second, third = map(int, numbers)
    year_first = _day(full(numbers[0]), second, third) if form and len(numbers[0]) == 2 else UNREADABLE
    return (_day(full(numbers[2]), second, first), _day(full(numbers[2]), first, second), year_first), form


def _always(day: int) -> Readings:
    return day, day, day


def _read_number(digits: str) -> tuple[Readings, str]:
    if len(digits) == 8 and digits.strip("0"):
        return _always(_day(int(digits[:4]), int(digits[4:6]), int(digits[6:]))), ""
    if len(digits) == 6 and digits[:2] in ("19", "20"):
        return _always(_day(int(digits[:4]), int(digits[4:]), 1)), "month"
    if len(digits) <= 8 and int(digits) in (0, 1, 2, 2958465):
        return _always(PLACEHOLDER), ""
    if len(digits) == 5:
        date = EXCEL_EPOCH + datetime.timedelta(int(digits))
        return _always(_day(date.year, date.month, date.day)), "serial"
    return _always(UNREADABLE), ""


def month_number(word: str) -> int:
    matches = [n for n, names in enumerate(MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return matches[0] if len(matches) == 1 and len(word) >= 3 else 0


def _day(year: int, month: int, day: int) -> int:
    if year == 9999 or (year, month, day) in PLACEHOLDERS or (year, day, month) in PLACEHOLDERS:
        return PLACEHOLDER
    try:
        return datetime.date(year, month, day).toordinal() - datetime.date(1970, 1, 1).toordinal()
    except (ValueError, OverflowError):
        return UNREADABLE
