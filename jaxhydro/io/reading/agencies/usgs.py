"""USGS tables: NWIS RDB, the Water Data API's CSV, and the frames of `dataretrieval`."""

import re
from collections.abc import Iterator
from dataclasses import replace

from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, counted
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, days, rows_by
from jaxhydro.io.reading.agencies.sheet import Sheet
from jaxhydro.io.reading.rows import filled_lines

HEADER = (
    r"^(?!#)(?=.*\b(date|datetime|time|year_nu|dv_dt)\b).*(\d{5}_(\d{5}|Mean|Sum|cd)|"
    r"\b(parameter_code|monitoring_location_id|mean_va|dv_va|(Flow|Precip)_cd))\b"
)
NO_DATA = -999999.0
_FORMATS = re.compile(r"^\d+[sdn](\t\d+[sdn])+[ \t]*$", re.MULTILINE | re.IGNORECASE)
# In the order of preference.
_PARAMETERS = {
    "00060": (FLOW, "cfs"),
    "30208": (FLOW, "m3/s"),
    "72137": (FLOW, "cfs"),
    "00045": (PRECIPITATION, "in"),
}
_STATISTICS = {"mean": "00003", "sum": "00006", "maximum": "00001", "minimum": "00002"}
_MEAN_OR_SUM, _INSTANT = ("00003", "00006"), ("00011", "00000", "")
_AIR_TEMPERATURES = {"00020": "degC", "00021": "degF"}
_EXTREMES = {"00001": "tmax", "00002": "tmin", "00003": "tmean"}
_COLUMNS = (
    # In 69928_00060, five digits number a series of instantaneous values.
    re.compile(r"[1-9]\d{4}_(?P<parameter>00060|00045)(?P<statistic>)"),
    re.compile(r"(?:.*_)?(?P<parameter>\d{5})_(?P<statistic>\d{5})"),
    re.compile(r"(?P<parameter>\d{5})_(?:.*_)?(?P<statistic>Mean|Sum|M(ax|in)imum|Median)", re.I),
    re.compile(r"(?:.*_)?(?P<parameter>\d{5})(?P<statistic>)"),
)
# Old RDB files, and the columns that R's renameNWISColumns gives.
_NAMED = {"dv_va": "00060", "flow": "00060", "precip": "00045", "gh": "00065", "wtemp": "00010"}
_NO_FLOW = re.compile(r"\b(dry|zfl|zeroflow)\b", re.IGNORECASE)


def series(
    site: str, name: str, parameter: str, statistic: str, unit: str, readings: list[Reading]
) -> Series:
    """A series known by its parameter and statistic codes."""
    variable, usual = _PARAMETERS.get(parameter, (None, ""))
    rank = None
    if variable and statistic in (*_MEAN_OR_SUM, *_INSTANT):
        rank = 2 * [*_PARAMETERS].index(parameter) + (statistic in _INSTANT)
    if parameter in _AIR_TEMPERATURES:
        variable, usual = _EXTREMES.get(statistic), _AIR_TEMPERATURES[parameter]
    quantity = Quantity(
        variable, {"ft^3/s": "cfs", "ft3/s": "cfs"}.get(unit, unit or usual), missing=(NO_DATA,)
    )
    return Series(site, name, quantity, readings, rank, (parameter, f"{parameter}_{statistic}"))


def reading(line: int, date: str, value: str, qualifiers: str) -> Reading:
    """The services give no number for a dry bed, and say so in a qualifier."""
    dry = (not value or value.startswith("-999999")) and _NO_FLOW.search(qualifiers)
    return Reading(line, date, "dry" if dry else value)


def from_rdb(text: str) -> list[Series] | None:
    if _FORMATS.search(text) is None or "site_no" not in text.lower():
        return None
    merged: dict[tuple[str, ...], Series] = {}
    for block in _blocks(text):
        for each in from_sheet(block) or _no_values(block):
            earlier = merged.setdefault((each.site, each.name, *each.aliases), each)
            if earlier is not each:
                assert isinstance(earlier.readings, list)
                earlier.readings.extend(each.readings)
    return [*merged.values()]


def _no_values(block: Sheet) -> list[Series]:
    """So that a site is not left out in silence."""
    return [Series(x, "none", Quantity(), [], None) for x in rows_by(block.cells("site_no"))]


def _blocks(text: str) -> Iterator[Sheet]:
    """Each site's block has a header of its own, with a row of formats under it."""
    lines = [(n, x) for n, x in filled_lines(text) if x.lstrip('"')[:1] != "#"]
    starts = [at - 1 for at, (_, line) in enumerate(lines) if at and _FORMATS.match(line)]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        header = [cell.strip(' "').lower() for cell in lines[start][1].split("\t")]
        rows = []
        for number, line in lines[start + 2 : end]:
            cells = [cell.strip(' "') for cell in line.split("\t")]
            if any(cells[len(header) :]) or len(cells) < 3:
                raise InputError(
                    f"Line {number} has {counted(len(cells), 'cell')}, but its header has "
                    f"{len(header)}."
                )
            rows.append((cells + [""] * len(header))[: len(header)])
        if rows:
            numbers = [number for number, _ in lines[start + 2 : end]]
            yield Sheet(header, list(zip(*rows, strict=True)), numbers)


def from_sheet(sheet: Sheet) -> list[Series] | None:
    if sheet.has("time", "value") and sheet.find("parameter_code", "monitoring_location_id"):
        return _water_data(sheet)
    if sheet.has("site_no", "mean_va"):
        return _statistics(sheet)
    return _wide(sheet) if sheet.find("datetime|date|dv_dt") else None


def _water_data(sheet: Sheet) -> list[Series]:
    """A row for each site, parameter, statistic and time, in any order."""
    keys = zip(
        sheet.cells("monitoring_location_id"),
        sheet.cells("parameter_code"),
        sheet.cells("statistic_id"),
        sheet.cells("unit_of_measure"),
        sheet.cells("time_?series_id"),
        strict=True,
    )
    groups = rows_by(keys)
    alike = rows_by(key[:3] for key in groups)
    dates, values, flags = days(sheet.cells("time")), sheet.cells("value"), sheet.cells("qualifier")
    found = []
    for (site, parameter, statistic, unit, identifier), rows in groups.items():
        several = len(alike[site, parameter, statistic]) > 1
        # A spreadsheet drops the zeros that a code starts with.
        codes = [code and code.zfill(5) for code in (parameter, statistic)]
        name = (identifier or unit) if several else "_".join(filter(None, codes)) or "value"
        codes[0] = codes[0] or ("00060" if unit == "ft^3/s" else "")
        readings = [reading(sheet.lines[at], dates[at], values[at], flags[at]) for at in rows]
        each = series(site, name, codes[0], codes[1], unit, readings)
        found.append(replace(each, aliases=(*each.aliases, identifier, "value")))
    return found


def _statistics(sheet: Sheet) -> list[Series]:
    if not sheet.has("year_nu"):
        raise InputError("These are statistics of many years. Ask for daily or monthly values.")
    months = zip(sheet.cells("year_nu"), sheet.cells("month_nu"), strict=True)
    dates = [f"{year}-{month:0>2}" if month else year for year, month in months]
    columns = (sheet.cells(name) for name in ("site_no", "parameter_cd", "ts_id|dd_nu"))
    values = sheet.cells("mean_va")
    return [
        series(
            site,
            name or code,
            code.zfill(5),
            "00003",
            "",
            [Reading(sheet.lines[at], dates[at], values[at]) for at in rows],
        )
        for (site, code, name), rows in rows_by(zip(*columns, strict=True)).items()
    ]


def _wide(sheet: Sheet) -> list[Series] | None:
    """A column for each parameter and statistic, beside a column of its qualifiers."""
    dates, sites = days(sheet.cells("datetime", "date", "dv_dt")), rows_by(sheet.cells("site_no"))
    found = []
    for name in sheet.names:
        if codes := _codes(name, sheet):
            values, flags = sheet[name], sheet.cells(re.escape(name) + "_cd")
            for site, rows in sites.items():
                own = [reading(sheet.lines[at], dates[at], values[at], flags[at]) for at in rows]
                found.append(series(site, name, *codes, "", own))
    return found or None


def _codes(name: str, sheet: Sheet) -> tuple[str, str] | None:
    qualified = sheet.has(re.escape(name.removesuffix("_va")) + "_cd")
    if name.lower() in _NAMED:
        known = sheet.has("site_no") and (qualified or name.lower() == "dv_va")
        return (_NAMED[name.lower()], "00003") if known else None
    code = next(filter(None, (pattern.fullmatch(name) for pattern in _COLUMNS)), None)
    if code is None or name.endswith("_cd"):
        return None
    # Five digits alone may as well be the number of a gauge.
    plain = code["statistic"] and name.removeprefix("X_")[:5] in _PARAMETERS
    if not (qualified or plain or sheet.has("site_no")):
        return None
    return code["parameter"], _STATISTICS.get(code["statistic"].lower(), code["statistic"])
