"""Australia's Bureau of Meteorology: climate data, reference stations and Water Data Online."""

import re
from dataclasses import replace

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import counted
from jaxhydro.io.reading.agencies.series import Quantity, Series, by_site, days, number
from jaxhydro.io.reading.agencies.sheet import Sheet, sheet_under

_RAIN = Quantity(PRECIPITATION, "mm")
_CLIMATE = {
    r".*(rain|precipitation).*\((millimetres|mm)\)": _RAIN,
    r".*maximum temperature \(.*": Quantity("tmax", "degC"),
    r".*minimum temperature \(.*": Quantity("tmin", "degC"),
    r".*solar exposure \(.*": Quantity(),
}
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def from_text(text: str) -> list[Series] | None:
    if sheet := sheet_under(text, r'^"?Product( code)?"?,"?(Bureau.*)?station number'):
        return _climate(sheet) or None
    if sheet := sheet_under(text, r'^"?Date"?,.*Bureau QCode'):
        return _reference_station(sheet)
    if sheet := sheet_under(text, r"^#Timestamp[,;]Value"):
        return _wiski(sheet)
    return None


def _climate(sheet: Sheet) -> list[Series]:
    sites, years = sheet.cells(".*station number"), sheet.cells("Year")
    if sheet.has("Year", *_MONTHS):
        rain = sheet.columns[0][0] == "IDCJAC0001"
        dates = [f"{year}-{month:02}" for month in range(1, 13) for year in years]
        values = [cell for month in _MONTHS for cell in sheet.cells(month)]
        columns = ([*sheet.lines] * 12, dates, values)
        return by_site([*sites] * 12, sheet.columns[0][0], _RAIN if rain else Quantity(), columns)
    if not sheet.has("Year", "Month"):
        return []
    parts = zip(years, sheet.cells("Month"), sheet.cells("Day"), strict=True)
    dates = ["-".join(part.zfill(2) for part in date if part) for date in parts]
    periods = sheet.cells("Period over which.*", "Days (of accumulation|measured).*")
    faults = ["were gathered over several days" if (number(x) or 1) > 1 else "" for x in periods]
    return [
        series
        for pattern, quantity in _CLIMATE.items()
        if (name := sheet.find(pattern))
        for series in by_site(sites, name, quantity, (sheet.lines, dates, sheet[name]), faults)
    ]


def _reference_station(sheet: Sheet) -> list[Series] | None:
    if (name := sheet.find(r"Flow \(.*\)")) is None:
        return None
    sites = [sheet.stated(r"\(([A-Z]{0,2}\d{6,7}[A-Z]?)\)")] * len(sheet.lines)
    filled = sum(code == "G" for code in sheet.cells("Bureau QCode"))
    note = f"The Bureau filled {counted(filled, 'value')} from a model (code G), and they are kept."
    columns = (sheet.lines, days(sheet.cells("Date")), sheet[name])
    return by_site(
        sites, name, Quantity(FLOW, name[6:-1]), columns, None, (note,) if filled else ()
    )


def _wiski(sheet: Sheet) -> list[Series]:
    """The export of KISTERS WISKI, which other countries' agencies use too."""

    def stated(key: str) -> str:
        return sheet.stated(rf'^"?#"?(?:{key})"?[,;](.*)')

    site = stated("station[ _](?:no|number)") or stated("station[ _](?:long )?name")
    name = stated("(?:station)?parameter[ _]?(?:type)?[ _]?name|parameter(?: type)?") or "Value"
    units = stated("ts_unitsymbol|unit[ _]?symbol|units?") or stated("ts_unitname|unit name")
    unit = recognise(units)
    other = re.search("storage|level|evap|temp|stage", name, re.IGNORECASE) or (units and not unit)
    variable = None if other else stated_variable([name], unit)
    faults = [
        "are not of release quality (code 210)" if code == "210" else ""
        for code in sheet.cells("Quality Code")
    ]
    columns = (sheet.lines, days(sheet.cells("Timestamp")), sheet.cells("Value"))
    quantity = Quantity(variable, unit.name if unit else units)
    (found,) = by_site([site] * len(faults), name, quantity, columns, faults)
    return [replace(found, rank=None if other else 0, aliases=("Value",))]
