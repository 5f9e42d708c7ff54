"""USGS values: NWIS RDB, the Water Data API, WaterML JSON, and the frames of `dataretrieval`."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, damaged, warn
from jaxhydro.io.reading.agencies.series import Description, Element, RowBlock, StationSeries
from jaxhydro.io.reading.typed_tables import cell_text
from jaxhydro.io.reading.values import as_float

NO_DATA = -999999.0
OTHER_JSON = (
    "This is JSON, and the only JSON that is read is the USGS's: WaterML, or the Water Data API's "
    "daily values. Save its dates and values as CSV; or make a DataFrame of them, as with "
    "pandas.read_json, and give that to jh.read."
)
_JSON = re.compile(
    r"(?:\s*(?:#|//|```).*\n)*+"  # comments, or the fence of a pasted block
    r"""(?:[\s\[]*\{\s*["}]|\s*\[\s*[\[\]]|\s*\[\s*("[^"]*"|[-\d.]+|null)\s*,)"""
)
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


def json_columns(text: str) -> dict[str, list[str]] | None:
    """The values in JSON, in the columns of the Water Data API; or None for any other text."""
    if not _JSON.match(text):
        return None
    if not (text.lstrip().startswith("{") and ('"timeSeries"' in text or '"features"' in text)):
        raise InputError(OTHER_JSON)
    with damaged("USGS JSON"):
        document = json.loads(text)
        if "features" in document:
            rows = [feature["properties"] for feature in document["features"]]
        else:
            rows = [x for each in document["value"]["timeSeries"] for x in _waterml_rows(each)]
        if any(link.get("rel") == "next" for link in document.get("links", ())):
            warn("This is one page of a longer answer, so values are missing. Raise its limit.")
        names = dict.fromkeys(name for row in rows for name in row)
        if not names:
            raise InputError(
                "This JSON has no values. Check the site and dates that you asked for."
            )
        return {name: [cell_text(row.get(name)) for row in rows] for name in names}


def _waterml_rows(entry: Mapping[str, Any]) -> Iterator[dict[str, object]]:
    """Its name is agency:site:parameter:statistic, and it has a list of values for each method."""
    _, site, parameter, statistic = (*entry["name"].split(":"), "")[:4]
    variable = entry.get("variable", {})
    no_data = float(variable.get("noDataValue") or NO_DATA)
    for at, values in enumerate(entry["values"], 1):
        method = (values.get("method") or [{}])[0].get("methodID", at)
        # An empty series gets a blank row, so that its site is not left out in silence.
        for point in values["value"] or [{"dateTime": "", "value": ""}]:
            yield {
                "monitoring_location_id": site,
                "parameter_code": parameter,
                "statistic_id": statistic,
                "unit_of_measure": variable.get("unit", {}).get("unitCode"),
                "timeseries_id": f"{method}_{parameter}_{statistic}".rstrip("_"),
                "time": point["dateTime"],
                "value": NO_DATA if as_float(str(point["value"])) == no_data else point["value"],
                "qualifier": point.get("qualifiers"),
            }


def rdb_series(block: RowBlock) -> list[StationSeries]:
    """A site with no known column gets an empty series, so that it is not left out in silence."""
    sites = dict.fromkeys(block.cells("site_no"))
    return table_series(block) or [StationSeries(x, "none", Element(), [], None) for x in sites]


def table_series(block: RowBlock) -> list[StationSeries]:
    """A column for each parameter and statistic; or a row for each, with each site and time."""
    if block.has("site_no", "mean_va"):
        if not block.has("year_nu"):
            raise InputError("These are statistics of many years. Ask for daily or monthly values.")
        block = block.with_columns(statistic_id=["00003"] * len(block.lines))
        block = block.laid_out(date=("year_nu", "month_nu"), values="mean_va")
    elif block.has("time", "value", "parameter_code|monitoring_location_id"):
        if block.has("field_visit_id"):
            raise InputError("These are single measurements in the field. Ask for daily values.")
        block = block.laid_out(date=("time",), values="value")
    else:
        date = next(filter(block.has, ("datetime", "date")), "dv_dt")
        columns = "|".join(re.escape(x) for x in block.names if _described(block, x, ""))
        return block.laid_out(date=(date,), values=f"(?!.*_cd$)({columns})").series(_described)
    units, identifiers = block.cells("unit_of_measure"), block.cells("time_?series_id|ts_id|dd_nu")
    codes = zip(block.cells("parameter_(code|cd)"), block.cells("statistic_id"), units, strict=True)
    block = block.with_columns(
        site_no=block.cells("monitoring_location_id", "site_no"),
        element=[_name(*each) for each in codes],
        unit=units,
        version=[identifier or unit for identifier, unit in zip(identifiers, units, strict=True)],
    )
    return block.series(lambda *of: _described(*of) or (Element(None, of[2]), None, ()))


def _name(parameter: str, statistic: str, unit: str) -> str:
    """A spreadsheet drops the zeros that a code starts with."""
    parameter = parameter or ("00060" if unit == "ft^3/s" else "")
    return parameter and "_".join(code.zfill(5) for code in (parameter, statistic) if code)


def _described(block: RowBlock, name: str, unit: str) -> Description | None:
    qualified = block.has(re.escape(name.removesuffix("_va")) + "_cd")
    if name.lower() in _NAMED:
        parameter, statistic = _NAMED[name.lower()], "00003"
        known = block.has("site_no") and (qualified or name.lower() == "dv_va")
    elif code := next(filter(None, (pattern.fullmatch(name) for pattern in _COLUMNS)), None):
        parameter, statistic = code["parameter"], code["statistic"]
        statistic = _STATISTICS.get(statistic.lower(), statistic)
        # Five digits alone may as well be the number of a gauge.
        usual = bool(statistic) and name.removeprefix("X_")[:5] in _PARAMETERS
        known = qualified or usual or block.has("site_no")
    else:
        known = False
    if not known:
        return None
    variable, units = _PARAMETERS.get(parameter, (None, ""))
    rank = None
    if variable and statistic in (*_MEAN_OR_SUM, *_INSTANT):
        rank = 2 * [*_PARAMETERS].index(parameter) + (statistic in _INSTANT)
    if parameter in _AIR_TEMPERATURES:
        variable, units = _EXTREMES.get(statistic), _AIR_TEMPERATURES[parameter]
    units = "cfs" if unit in ("ft^3/s", "ft3/s") else unit or units
    return Element(variable, units), rank, (parameter, f"{parameter}_{statistic}")
