"""Station files of ECA&D, the KNMI and the DWD: a station, a date, and coded columns."""

import re
from typing import NamedTuple

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import PRECIPITATION, stated_variable
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.series import Quantity, Series, by_site, days
from jaxhydro.io.reading.agencies.sheet import Sheet, sheet_under


class Format(NamedTuple):
    header: str  # each of these is a pattern
    sites: tuple[str, ...]
    date: str
    labels: str  # the columns that hold no measurement
    elements: dict[str, Quantity]
    missing: tuple[float, ...]


_TENTHS = {
    "TX": Quantity("tmax", "degC", 0.1),
    "TN": Quantity("tmin", "degC", 0.1),
    "TG": Quantity("tmean", "degC", 0.1),
}
_FORMATS = (
    Format(
        r"^ *(STAID, *)?(SOUID|STAID), *DATE, *\w+, *Q_\w+",
        ("STAID", "SOUID"),
        "DATE",
        r"Q_\w+",
        {"RR": Quantity(PRECIPITATION, "mm", 0.1), **_TENTHS},
        (-9999,),
    ),
    Format(
        r"^#? *STN, *YYYYMMDD,",
        ("STN",),
        "YYYYMMDD",
        "HH?",
        {
            "RH|RD": Quantity(PRECIPITATION, "mm", 0.1, trace=-1),
            "RHX": Quantity(None, "mm", 0.1, trace=-1),
            "SQ": Quantity(None, "hour", 0.1, trace=-1),
            "EV24": Quantity("pet", "mm", 0.1),
            "T|TD|T10N?": Quantity(None, "degC", 0.1),
            **_TENTHS,
        },
        (),
    ),
    Format(
        r"^ *STATIONS_ID; *MESS_DATUM",
        ("STATIONS_ID",),
        "MESS_DATUM(_BEGINN)?",
        r"QN.*|QUALITAETS_\w+|MESS_DATUM_\w+|STRUKTUR_VERSION|eor",
        {
            "RSK?|R1|RWS_10|RS_0[15]|(MO|JA)_RR|NIEDERSCHLAGSHOEHE": Quantity(PRECIPITATION, "mm"),
            "TXK|(MO|JA)_TX|LUFTTEMPERATUR_MAXIMUM": Quantity("tmax", "degC"),
            "TNK|(MO|JA)_TN|LUFTTEMPERATUR_MINIMUM": Quantity("tmin", "degC"),
            "TMK|(MO|JA)_TT|LUFTTEMPERATUR": Quantity("tmean", "degC"),
        },
        (-999,),
    ),
)
_ECAD_FLAGS = {"1": "ECA&D marks as suspect", "9": "ECA&D marks as missing"}


def from_text(text: str) -> list[Series] | None:
    for form in _FORMATS:
        if (sheet := sheet_under(text, form.header)) and sheet.has(form.date):
            return _series(sheet, form)
    return None


def _series(sheet: Sheet, form: Format) -> list[Series]:
    sites, dates = sheet.cells(*form.sites), days(sheet.cells(form.date))
    if not sheet.has("STAID") and (station := sheet.stated(r"\(STAID: *(\d+)\)")):
        sites = [station] * len(sites)  # a blended series has several sources, and one station
    found = []
    for name in sheet.names:
        if not re.fullmatch("|".join([*form.sites, form.date, form.labels]), name, re.IGNORECASE):
            quantity = _quantity(sheet, form, name)._replace(missing=form.missing)
            flags = sheet.find(f"Q_{re.escape(name)}")
            faults = [_ECAD_FLAGS.get(flag, "") for flag in sheet[flags]] if flags else None
            found += by_site(sites, name, quantity, (sheet.lines, dates, sheet[name]), faults)
    return found


def _quantity(sheet: Sheet, form: Format, name: str) -> Quantity:
    for pattern, quantity in form.elements.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return quantity
    legend = rf"^[#\d -]*{re.escape(name)} *[:=].*?\bin \(?(0\.0?1)\b"
    return Quantity(scale=float(sheet.stated(legend) or 1))


def from_nrfa(text: str) -> list[Series] | None:
    """Keys and their values, then rows of a date, a value and perhaps a flag."""
    if (head := re.match(r"(?:(?:file|database|station|dataType|data),.*\n)+", text)) is None:
        return None
    keys = head[0][:-1].rpartition("\n")[0]  # the last makes room for a header
    sheet = sheet_under(f"{keys}\ndate,value,flag\n{text[head.end() :]}", "^date,", ragged=True)
    if sheet is None or not sheet.stated("^dataType,units,(.*)"):
        return None
    if sheet.stated(r"^dataType,id,(amax|pot)"):
        raise InputError("These are flood peaks, and no record of mean flows. Ask for daily flows.")
    name, units = (sheet.stated(f"^dataType,{key},(.*)") for key in ("parameter", "units"))
    quantity = Quantity(stated_variable([name], recognise(units)), units)
    sites = [sheet.stated("^station,id,(.*)")] * len(sheet.lines)
    return by_site(sites, name, quantity, (sheet.lines, sheet["date"], sheet["value"]))
