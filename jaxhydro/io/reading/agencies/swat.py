"""Daily weather for SWAT and SWAT+: a year, a day of the year, and each gauge's values."""

import calendar
import datetime
import re

from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, number

_HEAD = re.compile(r"(.*)\n *Lat.*\n *Lon.*\n *Elev(.*)\n(?=\d{4}[ \d]{3})", re.IGNORECASE)
_PLUS_HEAD = re.compile(r"(.*(?:pcp|precip).*)\n\s*nbyr\s+tstep.*\n\s*\d+\s+0\s.*\n", re.IGNORECASE)
_RAIN = Quantity(PRECIPITATION, "mm", missing=(-99,))
_TEMPERATURES = [Quantity(name, "degC", missing=(-99,)) for name in ("tmax", "tmin")]
_WIDTH = 5


def from_text(text: str) -> list[Series] | None:
    plus = _PLUS_HEAD.match(text[:2000])
    if (head := plus or _HEAD.match(text)) is None:
        return None
    lines, dates = [], []
    rows: list[list[str]] = []
    for at, line in enumerate(text[head.end() :].split("\n"), head[0].count("\n") + 1):
        if line := line.rstrip():
            fields = [line[k : k + _WIDTH] for k in range(7, len(line), _WIDTH)]
            cells = line.split() if plus else [line[:4], line[4:7], *fields]
            whole = len(cells) == 3 if plus else fields and len(fields[-1]) == _WIDTH
            if not whole or None in map(number, cells) or (rows and len(cells) - 2 != len(rows[0])):
                raise InputError(f"Line {at} is not a whole line of daily values for SWAT.")
            lines.append(at)
            dates.append(_date(cells[0].strip(), cells[1].strip(), at))
            rows.append([cell.strip() for cell in cells[2:]])
    if not rows:
        return []
    names = [x.strip() for x in re.sub(r"(?i)^\s*Stations?", "", head[1]).split(",") if x.strip()]
    # A .tmp file has the same head, and a maximum and a minimum for each gauge.
    paired = not plus and len(rows[0]) == 2 * len(head[2].split()) and len(names) != len(rows[0])
    kinds = _TEMPERATURES if paired else [_RAIN]
    count = len(rows[0]) // len(kinds)
    if plus or len(set(names)) != count or len(names) != count:
        names = [f"gauge {at + 1}" for at in range(count)]
    return [
        Series(name, kind.variable or "", kind, map(Reading, lines, dates, cells), kind.rank)
        for (name, kind), cells in zip(
            ((name, kind) for name in names for kind in kinds), zip(*rows, strict=True), strict=True
        )
    ]


def _date(year: str, day: str, line: int) -> str:
    known = year.isdecimal() and day.isdecimal() and 0 < int(year) <= datetime.MAXYEAR
    if not known or not 0 < int(day) <= 365 + calendar.isleap(int(year)):
        raise InputError(f"Line {line} has day {day} of {year}, which is no date.")
    return (datetime.date(int(year), 1, 1) + datetime.timedelta(int(day) - 1)).isoformat()
