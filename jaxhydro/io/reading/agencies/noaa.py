"""NOAA's tables with a column for each element: daily, monthly, annual, and summary of the day."""

import re
from collections.abc import Sequence

from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.ghcn import ELEMENTS, FAILED, totals_note
from jaxhydro.io.reading.agencies.series import Quantity, Series, by_site, days, number
from jaxhydro.io.reading.agencies.sheet import Sheet
from jaxhydro.io.reading.rows import filled_lines

HEADER = r"^(?=.*\bSTATION\b)(?=.*\bDATE\b).*\b(PRCP|TPCP|(?-i:TMAX))\b"
_LABELS = r"|STATION(_NAME)?|NAME|DATE|LATITUDE|LONGITUDE|ELEVATION|.*ATTRIBUTES|.* .*"
_SUMMARY = {
    "PRCP": Quantity(PRECIPITATION, "in", missing=(99.99,)),
    "MAX": Quantity("tmax", "degF", missing=(9999.9,)),
    "MIN": Quantity("tmin", "degF", missing=(9999.9,)),
    "TEMP": Quantity("tmean", "degF", missing=(9999.9,)),
    "DEWP": Quantity(None, "degF", missing=(9999.9,)),
    "WDSP": Quantity(None, "knots", missing=(999.9,)),
    "SNDP": Quantity(None, "in", missing=(999.9,)),
}
_UNMEASURED = {
    "H": "are zero though precipitation was seen (flag H)",
    "I": "are zero only for want of a report (flag I)",
}
_SUMMARY_FIELDS = {
    "STATION": (0, 12),
    "DATE": (14, 22),
    "TEMP": (24, 30),
    "DEWP": (35, 41),
    "WDSP": (78, 83),
    "MAX": (102, 108),
    "MIN": (110, 116),
    "PRCP": (118, 123),
    "PRCP_ATTRIBUTES": (123, 124),
    "SNDP": (125, 130),
}


def from_fixed_summary(text: str) -> list[Series] | None:
    """The summary of the day in its older form, the .op file."""
    if not text.startswith("STN--- WBAN   YEARMODA"):
        return None
    rows = [(n, x) for n, x in filled_lines(text) if x[:3] != "STN"]
    if short := [number for number, line in rows if len(line.rstrip()) != 138]:
        raise InputError(f"Line {short[0]} is not a whole line of NOAA's summary of the day.")
    columns: list[Sequence[str]] = [
        [line[start:end].replace(" ", "") for _, line in rows]
        for start, end in _SUMMARY_FIELDS.values()
    ]
    return _summary(Sheet([*_SUMMARY_FIELDS], columns, [number for number, _ in rows]))


def from_sheet(sheet: Sheet, units_stated: bool) -> list[Series] | None:
    if not sheet.has("STATION", "DATE", "PRCP|TPCP|TMAX"):
        return None
    if any(stated_variable([name], None) == FLOW for name in sheet.names):
        return None  # someone's own table, with NOAA's names for the weather
    if sheet.has("FRSHTT") or sheet.has("TEMP", "MAX", "MIN"):
        return _summary(sheet)
    stamps = sheet.cells("DATE")
    dates = [f"{x[:4]}-{x[4:]}" if re.fullmatch(r"\d{6}", x) else x for x in days(stamps)]
    daily = any(len(date) > len("1990-01") for date in dates)
    system, note = _system(sheet, units_stated)
    totals = sum(cell not in ("", "-9999") for cell in sheet.cells("MDPR"))
    found = []
    for name in sheet.names:
        if re.fullmatch(_LABELS, name, re.IGNORECASE):
            continue
        quantity = _quantity(name.upper().replace("TPCP", "PRCP"), system)
        unit = "inches" if quantity.unit == "in" else quantity.unit
        notes: tuple[str, ...] = (note.format(name=name, unit=unit),) if note and unit else ()
        if quantity.variable == PRECIPITATION:
            notes += totals_note(totals)
        columns = (sheet.lines, dates, sheet[name])
        faults = [FAILED if flag else "" for flag in _quality(sheet, name, daily)]
        found += by_site(sheet.cells("STATION"), name, quantity, columns, faults, notes)
    return found


def _summary(sheet: Sheet) -> list[Series]:
    sites, dates = sheet.cells("STATION"), days(sheet.cells("DATE"))
    flags = sheet.cells("PRCP_ATTRIBUTES")
    found = []
    for name, quantity in _SUMMARY.items():
        if sheet.has(name):
            faults = [_UNMEASURED.get(flag, "") for flag in flags] if name == "PRCP" else None
            found += by_site(sites, name, quantity, (sheet.lines, dates, sheet.cells(name)), faults)
    return found


def _system(sheet: Sheet, units_stated: bool) -> tuple[str, str]:
    """The file does not state its units, but the decimals of precipitation show them."""
    if not sheet.has("PRCP|TPCP") or units_stated:
        return "", ""
    cells = [x for x in sheet.cells("PRCP", "TPCP") if number(x) != -9999]
    decimals = max((len(re.split("[.,]", cell + ".")[1]) for cell in cells), default=0)
    system, said = (
        ("tenths", "tenths, since precipitation has no decimals, and made it {unit}"),
        ("metric", "{unit}, since precipitation has one decimal"),
        ("standard", "{unit}, since precipitation has two decimals"),
    )[min(decimals, 2)]
    remedy = "--units and --scale 1" if system == "tenths" else "--units"
    return system, f"Took {{name}} to be in {said}. If it is not, give {remedy}."


def _quantity(element: str, system: str) -> Quantity:
    known = ELEMENTS.get(element, Quantity(missing=(-9999,)))
    if system == "tenths":
        return known
    units = {"metric": known.unit, "standard": {"mm": "in", "degC": "degF"}.get(known.unit, "")}
    return known._replace(unit=units.get(system, ""), scale=1)


def _quality(sheet: Sheet, name: str, daily: bool) -> Sequence[str]:
    at = sheet.names.index(name)
    if sheet.names[at + 1 : at + 3] == ["Measurement Flag", "Quality Flag"]:
        return sheet.columns[at + 2]
    attributes = [cell.split(",") for cell in sheet.cells(re.escape(name) + "_ATTRIBUTES")]
    if daily:  # measurement, quality, source, time
        return [fields[1].strip() if len(fields) > 1 else "" for fields in attributes]
    # Days missing, measurement, quality, source. Shorter lists have no quality flag.
    monthly = name.upper() in ("PRCP", "EVAP", "SNOW")
    return [fields[2].strip() if monthly and len(fields) == 4 else "" for fields in attributes]
