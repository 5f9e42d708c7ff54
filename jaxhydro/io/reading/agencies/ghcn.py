"""NOAA's GHCN archives: daily .dly files and CSV by element, and monthly precipitation."""

import calendar
import re
from collections import defaultdict
from collections.abc import Iterator

from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, counted
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, by_site, days
from jaxhydro.io.reading.rows import filled_lines

FAILED = "failed NOAA's checks"
ELEMENTS = {
    "PRCP": Quantity(PRECIPITATION, "mm", 0.1, (-9999,)),
    "TMAX": Quantity("tmax", "degC", 0.1, (-9999,)),
    "TMIN": Quantity("tmin", "degC", 0.1, (-9999,)),
    "TAVG": Quantity("tmean", "degC", 0.1, (-9999,)),
    "TOBS": Quantity(None, "degC", 0.1, (-9999,)),
    "EVAP": Quantity(None, "mm", 0.1, (-9999,)),
    "WESD": Quantity(None, "mm", 0.1, (-9999,)),
    "SNOW": Quantity(None, "mm", 1, (-9999,)),
    "SNWD": Quantity(None, "mm", 1, (-9999,)),
}
_MONTH = re.compile(r"([A-Z]{2}[\w-]{9})(\d{4})(0[1-9]|1[0-2])([A-Z]\w{3})[- \d]{5}", re.ASCII)
_DAY = re.compile(
    r"([A-Z]{2}[\w-]{9}),(\d{8}),([A-Z]\w{3}),(-?\d+),[^,]?,([^,]?)(?:,.*)?", re.ASCII
)
_MONTHLY = re.compile(
    r"([A-Z]{2}[\w-]{9}),.*(?:, *-?[\d.]+){3},(\d{4})(\d\d), *(-?\d+),.?,(.?),.?, *\d+\s*", re.ASCII
)
_WHOLE = re.compile(r" *-?\d{1,5}", re.ASCII)

_Lines = list[tuple[int, re.Match[str]]]


def from_text(text: str) -> list[Series] | None:
    first = text[:1000].split("\n")[:2]  # the first may be a header
    if _MONTHLY.fullmatch(first[0]):
        return _monthly(text)
    if not any(_MONTH.match(line) or _DAY.fullmatch(line) for line in first):
        return None
    groups: dict[tuple[str, str], _Lines] = defaultdict(list)
    for number, line in filled_lines(text):
        if day := _DAY.fullmatch(line):
            groups[day[1], day[3]].append((number, day))
        elif (month := _MONTH.match(line)) and len(line) >= 21 + 30 * 8 + 5:
            groups[month[1], month[4]].append((number, month))
        elif not (number == 1 and "ELEMENT" in line.upper()):
            raise InputError(f"Line {number} is not a whole line of a GHCN-Daily file.")
    totals = [x for key, lines in groups.items() if key[1] == "MDPR" for x in _readings(lines)]
    notes = totals_note(sum(bool(total.text) for total in totals))
    return [
        Series(site, name, kind, _readings(lines), kind.rank, (), notes if name == "PRCP" else ())
        for (site, name), lines in groups.items()
        if (kind := ELEMENTS.get(name))
    ]


def totals_note(count: int) -> tuple[str, ...]:
    note = f"Left out {counted(count, 'total')} of several days (MDPR), which cannot be split."
    return (note,) if count else ()


def _readings(lines: _Lines) -> Iterator[Reading]:
    found = [
        Reading(number, date, "" if value == "-9999" else value.strip(), FAILED if flag else "")
        for number, match in lines
        for date, value, flag in _values(match, number)
    ]
    known = [reading.date for reading in found if reading.text]
    first, last = min(known, default=""), max(known, default="")
    # Gaps keep their rows, which show that a sparse record is daily.
    yield from (reading for reading in found if first <= reading.date <= last)


def _values(match: re.Match[str], number: int) -> Iterator[tuple[str, str, str]]:
    """A line's dates, values and quality flags."""
    if match.re is _DAY:
        yield days([match[2]])[0], match[4][:9], match[5].strip()
        return
    for day in range(calendar.monthrange(int(match[2]) or 1, int(match[3]))[1]):
        cell = match.string[21 + 8 * day : 29 + 8 * day]
        if not _WHOLE.fullmatch(cell[:5]):
            raise InputError(f"{cell[:5]!r} for day {day + 1} on line {number} is not a number.")
        yield f"{match[2]}-{match[3]}-{day + 1:02}", cell[:5], cell[6:7].strip()


def _monthly(text: str) -> list[Series]:
    rows = []
    for number, line in filled_lines(text):
        if row := _MONTHLY.fullmatch(line):
            fault = FAILED if row[5].strip() else ""
            rows.append((row[1], number, f"{row[2]}-{row[3]}", row[4], fault))
        else:
            raise InputError(f"Line {number} is not a whole line of a GHCN-Monthly file.")
    sites, lines, dates, values, faults = zip(*rows, strict=True)
    rain = ELEMENTS["PRCP"]._replace(trace=-1)
    return by_site(sites, "PRCP", rain, (lines, dates, values), faults)
