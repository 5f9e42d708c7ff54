"""USGS JSON: the Water Data API's GeoJSON, and WaterML from the older water services."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jaxhydro.errors import InputError, damaged, warn
from jaxhydro.io.reading.agencies import usgs
from jaxhydro.io.reading.agencies.series import Series, days
from jaxhydro.io.reading.agencies.sheet import Sheet
from jaxhydro.io.reading.table import cell_text


def from_text(text: str) -> list[Series] | None:
    if not text.lstrip().startswith("{") or not ('"timeSeries"' in text or '"features"' in text):
        return None
    with damaged("USGS JSON"):
        document = json.loads(text)
        if "features" in document:
            return _features(document)
        return [x for each in document["value"]["timeSeries"] for x in _time_series(each)]


def _features(document: dict[str, Any]) -> list[Series]:
    rows = [feature["properties"] for feature in document["features"]]
    if not rows:
        return []
    names = [*dict.fromkeys(name for row in rows for name in row)]
    sheet = Sheet(
        names, [[cell_text(row.get(x)) for row in rows] for x in names], range(1, len(rows) + 1)
    )
    if (found := usgs.from_sheet(sheet)) is None:
        raise InputError("Its features lack the time, value and parameter_code of USGS values.")
    if any(link.get("rel") == "next" for link in document.get("links", ())):
        warn("This is one page of a longer answer, so values are missing. Ask for a higher limit.")
    return found


def _time_series(entry: dict[str, Any]) -> Iterator[Series]:
    """Its name is agency:site:parameter:statistic, and it has a block for each method."""
    _, site, parameter, statistic = (*entry["name"].split(":"), "")[:4]
    variable = entry.get("variable", {})
    unit, no_data = variable.get("unit", {}).get("unitCode", ""), variable.get("noDataValue")
    for at, block in enumerate(entry["values"], 1):
        name = f"{parameter}_{statistic}".rstrip("_")
        if len(entry["values"]) > 1:
            name = f"{(block.get('method') or [{}])[0].get('methodID', at)}_{name}"
        dates = days([point["dateTime"] for point in block["value"]])
        readings = [
            usgs.reading(k, date, cell_text(point["value"]), str(point.get("qualifiers", "")))
            for k, (date, point) in enumerate(zip(dates, block["value"], strict=True), 1)
        ]
        found = usgs.series(site, name, parameter, statistic, unit, readings)
        missing = (usgs.NO_DATA if no_data is None else float(no_data),)
        yield replace(found, quantity=found.quantity._replace(missing=missing))
