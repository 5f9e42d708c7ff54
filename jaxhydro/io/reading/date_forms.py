"""The ways in which one date may be written."""

import re
from typing import NamedTuple

_MONTH_NAMES = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTH_NUMBERS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in [names[:3], *names.split()]
}

MONTH_NAME = f"(?:{'|'.join(sorted(MONTH_NUMBERS, key=len, reverse=True))})\\.?"
TIME_OF_DAY = (
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]\.?m\.?)?"
    r"(?:\s?(?:z|utc|gmt|[ecmp][sd]t)|[+-]\d\d(?::?\d\d)?|\s[+-]\d\d:\d\d)?"
)

_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH = r"(?P<month>\d\d?)"
_NAMED = f"(?P<month>{MONTH_NAME})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MARK = r"(?:[-/\s]|\.\s?)"
_GAP = r"[-/.,\s]{0,3}"
_TIME = rf"(?:(?:t|,?\s+){TIME_OF_DAY})?"

_EITHER_ORDER = re.compile(rf"{_DAY}{_MARK}{_MONTH}{_MARK}{_ANY_YEAR}{_TIME}", re.IGNORECASE)
_PLAIN_DATES = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}{_MARK}{_MONTH}{_MARK}{_DAY}{_TIME}",
        rf"{_YEAR}[-/m]{_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_NAMED}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAMED}(?:{_GAP}{_DAY}{_TIME})?",
        rf"{_DAY}{_GAP}{_NAMED}{_GAP}{_ANY_YEAR}{_TIME}",
        rf"(?:[a-z]{{3,9}},\s)?{_NAMED}{_GAP}{_DAY}[-/.,\s]{{1,3}}{_ANY_YEAR}{_TIME}",
        rf"(?P<year>\d\d)-{_NAMED}",
    )
]
# These could as well be flows, so they count as dates only in a column known to hold dates.
_NUMERALS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?:wy ?)?(?P<year>\d{1,4})(?:\.0)?",
        rf"(?P<year>[12]\d{{3}})(?P<month>\d\d)(?:(?P<day>\d\d){_TIME})?(?:\.0)?",
        r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)[t _]?(?:[01]\d|2[0-4])(?:[0-5]\d){0,2}",
        rf"{_YEAR}\.(?P<month>\d\d)",
        rf"(?P<month>\d\d)\.{_YEAR}",
    )
]
_MONTH_NUMBER = re.compile(r"(\d\d?)(?:\.0)?")
_FORMS = [_PLAIN_DATES[0], _EITHER_ORDER, *_PLAIN_DATES[1:], *_NUMERALS]
_DATE_START = re.compile(
    rf"(?:wy ?)?\d+(?![\d\s]*[a-z]{{4}})|\d*{_GAP}{MONTH_NAME}{_GAP}\d", re.IGNORECASE
)


class WrittenDate(NamedTuple):
    """A date's parts, not yet checked against the calendar. None is a part left out."""

    year: str
    month: int | None
    day: int | None
    either_order: bool  # day and month may be the other way round


def parse_date(cell: str) -> WrittenDate | None:
    for form in _FORMS:
        if match := form.fullmatch(cell):
            parts = match.groupdict()
            month = month_number(parts["month"]) if parts.get("month") else None
            day = int(parts["day"]) if parts.get("day") else None
            return WrittenDate(parts["year"], month, day, form is _EITHER_ORDER)
    return None


def month_number(text: str) -> int:
    """The number of a month given by name or number, or 0 for other text."""
    if match := _MONTH_NUMBER.fullmatch(text):
        return int(match[1])
    return MONTH_NUMBERS.get(text.lower().rstrip("."), 0)


def is_plain_date(cell: str) -> bool:
    """Whether a cell is a date that could not be taken for a number."""
    return any(form.fullmatch(cell) for form in (*_PLAIN_DATES, _EITHER_ORDER))


def starts_like_date(cell: str) -> bool:
    """Whether a cell is meant as a date, though it may be mistyped."""
    return _DATE_START.match(cell[:40]) is not None
