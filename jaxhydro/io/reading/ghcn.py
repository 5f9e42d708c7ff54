"""NOAA's GHCN-Daily precipitation: .dly files, and its two kinds of CSV."""

import calendar
import re
from collections.abc import Iterator
from dataclasses import replace

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Column, Table

_MONTH = re.compile(r"([A-Z]{2}[\w-]{9})(\d{4})(0[1-9]|1[0-2])([A-Z]\w{3})[- \d]{5}", re.ASCII)
_DAY = re.compile(
    r"([A-Z]{2}[\w-]{9}),(\d{8}),([A-Z]\w{3}),(-?\d+),[^,]?,([^,]?)(?:,.*)?", re.ASCII
)
_WHOLE = re.compile(r" *-?\d{1,5}", re.ASCII)
_MISSING = "-9999"

_Value = tuple[str, int, str, str, str, str]  # station, line, date, element, tenths, quality flag


def recognises(text: str) -> bool:
    """By the first or second line, since the first may be a header."""
    return any(_MONTH.match(x) or _DAY.fullmatch(x) for x in text[:1000].split("\n")[:2])


def table_of(text: str) -> Table:
    found = list(_values(text))
    known = [row[2] for row in found if row[3] == "PRCP" and row[4] != _MISSING]
    first, last = min(known, default=""), max(known, default="")
    # Gaps keep their rows, which show that a sparse record is daily.
    rows = [row for row in found if row[3] == "PRCP" and first <= row[2] <= last]
    if not rows:
        raise InputError("This GHCN-Daily file has no precipitation (PRCP).")
    _warn_of(
        [row[1] for row in rows if row[5]],
        [row[1] for row in found if row[3] == "MDPR" and row[4] != _MISSING],
    )
    stations, lines, dates, _, tenths, flags = zip(*rows, strict=True)
    values = tuple(
        "" if flag or x == _MISSING else str(int(x) / 10)
        for x, flag in zip(tenths, flags, strict=True)
    )
    return Table.of_stations(stations, dates, Column(3, "precipitation (mm)", values), list(lines))


def _values(text: str) -> Iterator[_Value]:
    for number, line in enumerate(text.split("\n"), 1):
        if day := _DAY.fullmatch(line):
            if day[3] in ("PRCP", "MDPR") and day[4] != _MISSING:
                yield day[1], number, day[2], day[3], day[4][:9], day[5].strip()
        elif (month := _MONTH.match(line)) and len(line) >= 21 + 30 * 8 + 5:
            if month[4] in ("PRCP", "MDPR"):
                yield from _days(month, line, number)
        elif line.strip() and not (number == 1 and "ELEMENT" in line.upper()):
            raise InputError(f"Line {number} is not a whole line of a GHCN-Daily file.")


def _days(month: re.Match[str], line: str, number: int) -> Iterator[_Value]:
    for day in range(calendar.monthrange(int(month[2]) or 1, int(month[3]))[1]):
        cell = line[21 + 8 * day : 29 + 8 * day]
        if not _WHOLE.fullmatch(cell[:5]):
            raise InputError(f"{cell[:5]!r} for day {day + 1} on line {number} is not a number.")
        date = f"{month[2]}-{month[3]}-{day + 1:02}"
        yield month[1], number, date, month[4], cell[:5], cell[6:7].strip()


def _warn_of(failed: list[int], totals: list[int]) -> None:
    if failed:
        places = listing([f"line {number}" for number in dict.fromkeys(failed)])
        warn(f"Took {counted(len(failed), 'value')} that failed NOAA's checks as gaps: {places}.")
    if totals:
        warn(
            f"Left out {counted(len(totals), 'total')} of several days (MDPR), which cannot be "
            "split."
        )


def with_noaa_rules(table: Table, options: Layout) -> Table | None:
    """A table from NOAA's Climate Data Online, with its flags and units applied."""
    named = {column.header.upper(): column for column in table.columns}
    asked = {name.upper() for name in options.columns or ()} & set(named)
    if not {"STATION", "DATE", "PRCP"} <= set(named) or asked - {"PRCP"}:
        return None
    rain, none = named["PRCP"], Column(0, "", ("",) * len(table.lines))
    flags = [
        (cell + ",").split(",")[1].strip() for cell in named.get("PRCP_ATTRIBUTES", none).cells
    ]
    totals = [
        line
        for line, x in zip(table.lines, named.get("MDPR", none).cells, strict=True)
        if x not in ("", _MISSING)
    ]
    _warn_of([line for line, flag in zip(table.lines, flags, strict=True) if flag], totals)
    cells = tuple("" if flag else cell for cell, flag in zip(rain.cells, flags, strict=True))
    rain = replace(rain, header="PRCP", cells=cells)
    if options.unit is None:
        rain = _with_units(rain)
    return replace(table, columns=[named["STATION"], named["DATE"], rain])


def _with_units(rain: Column) -> Column:
    """The file does not state them, but its decimals show them."""
    decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in rain.cells)
    if decimals:
        unit, said = (
            ("in", "inches, having two decimals")
            if decimals > 1
            else ("mm", "mm, having one decimal")
        )
        warn(f"Took PRCP to be in {said}. If it is not, give --units.")
        return replace(rain, unit_text=unit)
    warn(
        "Took PRCP to be in tenths of a mm, having no decimals, and made it mm. If it is not, "
        "give --units."
    )
    cells = tuple(
        str(int(x) / 10) if _WHOLE.fullmatch(x) and x != _MISSING else x for x in rain.cells
    )
    return replace(rain, cells=cells, unit_text="mm")
