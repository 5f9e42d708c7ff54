"""StateMod time series: a line for each station and year of months, or month of days."""

import calendar
import re
from collections import defaultdict

from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, number
from jaxhydro.io.reading.rows import filled_lines

_HEADER = re.compile(r" *(\d\d?)/ *(\d+) +(?:- +)?\d\d?/ *\d+ *(\S*?) *(CYR|WYR|IYR)\b.*", re.I)
_FIRST_MONTHS = {"CYR": 1, "WYR": 10, "IYR": 11}
_UNITS = {"ACFT": "acre-ft", "AF": "acre-ft", "AF/M": "acre-ft", "CFS": "cfs", "CMS": "m3/s"}
_WIDTH = 8
_LONGEST_MONTHLY_LINE = 200  # twelve months and a total take 123 characters, and 28 days 245


def from_text(text: str) -> list[Series] | None:
    first = re.search(r"^(?!#).*\S.*", text, re.MULTILINE)
    if first is None or (header := _HEADER.fullmatch(first[0][:200])) is None:
        return None
    if int(header[2]) == 0:
        raise InputError("This StateMod file holds average months, and no record.")
    lines = [(n, x) for n, x in filled_lines(text) if x[0] != "#"][1:]
    stations: dict[str, list[Reading]] = defaultdict(list)
    seen = set()
    for at, line in lines:
        station, dates, start = _labels(line, at, _FIRST_MONTHS[header[4].upper()])
        if (station, dates[0]) in seen:
            raise InputError(f"Line {at} starts a second series of {station}. Keep one of them.")
        seen.add((station, dates[0]))
        cells = [line[start + _WIDTH * k :][:_WIDTH] for k in range(len(dates))]
        if any(len(x) < _WIDTH or (number(x) is None and x.strip("* ")) for x in cells):
            raise InputError(f"Line {at} lacks StateMod's {len(dates)} numbers in fields of 8.")
        stations[station] += [
            Reading(at, *x) for x in zip(dates, map(str.strip, cells), strict=True)
        ]
    unit = header[3].upper()
    quantity = Quantity(
        FLOW if unit in _UNITS else None, _UNITS.get(unit, unit.lower()), 1, (-999,)
    )
    return [Series(site, "values", quantity, readings, 0) for site, readings in stations.items()]


def _labels(line: str, at: int, first_month: int) -> tuple[str, list[str], int]:
    """A line's station, its dates, and where its values start."""
    daily = len(line.rstrip()) > _LONGEST_MONTHLY_LINE
    if not re.match(r"\d{4} +(0?[1-9]|1[0-2]) " if daily else r"\d{4} ", line):
        raise InputError(f"Line {at} does not start with a date, as StateMod's lines do.")
    year = int(line[:4])
    if daily:  # these have the calendar year, whatever the header says
        month = int(line[4:].split()[0])
        length = calendar.monthrange(year or 1, month)[1]
        return line[9:21].strip(), [f"{year}-{month:02}-{x + 1:02}" for x in range(length)], 21
    # Water years and irrigation years have the number of the year in which they end.
    start = 12 * (year - (first_month > 1)) + first_month - 1
    return line[5:17].strip(), [f"{x // 12}-{x % 12 + 1:02}" for x in range(start, start + 12)], 17
