"""Reconstructions in the text template of NOAA's World Data Service for Paleoclimatology."""

import re

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, number
from jaxhydro.io.reading.agencies.sheet import PREAMBLE, Sheet, sheet_under

_AGE = r"(age|year|yr)_?(AD|CE)"
_STATISTIC = re.compile(
    r"count|samp|depth|err|rmse|uncert|conf|lower|upper|smooth|spline|percentile|anomal|"
    r"standard dev|\b(sd|se|ci|lo|hi|sm)\b",
    re.IGNORECASE,
)
_OBSERVED = re.compile(r"\b(obs|observed|inst|instrumental|gau?ged?)\b", re.IGNORECASE)
_UNITS = {
    "million acre feet": "maf",
    "thousand acre feet": "kaf",
    "million cubic meters": "hm3",
    "cubic meter per second": "m3/s",
    "cubic foot per second": "cfs",
    "acre foot": "acre-ft",
    "millimeter": "mm",
}


def from_text(text: str) -> list[Series] | None:
    templated = text.startswith("#") and "Paleoclimatology" in text[:PREAMBLE]
    first = rf"{_AGE}|age\w*|years?" if templated else _AGE
    if (sheet := sheet_under(text, rf"^({first})[\t ]+\S", ragged=True)) is None:
        return None
    if re.search("BP|b2k", sheet.names[0] + _legend(sheet, sheet.names[0])):
        raise InputError("Its ages are years before the present. Convert them to calendar years.")
    if sheet.has("months?") or not all(re.fullmatch(r"-?\d+", x) for x in sheet.columns[0]):
        return None
    if early := [x for x in sheet.columns[0] if int(x) < 1]:
        raise InputError(f"A record cannot start before the year 1, and this one has {early[0]}.")
    years = [year.zfill(4) for year in sheet.columns[0]]
    code = number(sheet.stated(r"Missing[ _]Values?:[ \t]*(\S*)"))
    found = []
    for name, cells in zip(sheet.names[1:], sheet.columns[1:], strict=True):
        quantity, rank = _describe(name, _legend(sheet, name))
        quantity = quantity._replace(missing=() if code is None else (code,))
        found.append(Series("", name, quantity, map(Reading, sheet.lines, years, cells), rank))
    return found


def _legend(sheet: Sheet, name: str) -> str:
    return sheet.stated(rf"^#+ *{re.escape(name)}[\t ]+(.*)")


def _describe(name: str, legend: str) -> tuple[Quantity, int | None]:
    """A legend lists what, material, error, units, season and more, parted by commas."""
    what, _, error, units = [part.strip() for part in (legend + ",,,").split(",")][:4]
    words = re.split(r"[-_.]", name)
    # In a name, MAF is as often the mean annual flow as a million acre-feet.
    suffix = words[-1] if not units and words[-1].lower() not in ("maf", "in") else ""
    unit = recognise(_UNITS.get(units.lower().replace("-", " "), units or suffix))
    variable = stated_variable([what], None) or stated_variable([name], unit)
    if error or _STATISTIC.search(" ".join([*words, what])):
        variable = None
    quantity = Quantity(variable, unit.name if unit else "")
    if variable not in (FLOW, PRECIPITATION):
        return quantity, None
    observed = _OBSERVED.search(" ".join(words)) or (
        _OBSERVED.search(legend) and "reconstructed" not in legend.lower()
    )
    return quantity, (quantity.rank or 0) + bool(observed)
