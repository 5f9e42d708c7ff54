"""The CSV of the California Data Exchange Center, with a row for each sensor and time."""

from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, days, rows_by
from jaxhydro.io.reading.agencies.sheet import Sheet

HEADER = r"\bSTATION_ID\W+DURATION\W+SENSOR_NUMBER\b"
# Sensor 2 is absent: it is precipitation accumulated over the season, except in monthly data.
_SENSORS = {
    "65": FLOW,  # monthly volumes; any sensor in cfs is a flow too
    "66": FLOW,
    "45": PRECIPITATION,
    "30": "tmean",
    "31": "tmax",
    "32": "tmin",
}
_UNITS = {"CFS": "cfs", "AF": "acre-ft", "INCHES": "in", "DEG F": "degF"}
_FLAGS = {
    "N": "CDEC marks as errors (flag N)",
    "v": "CDEC marks as out of range (flag v)",
    "A": "were gathered over several days (flag A)",
}
_UNRATED = {"BRT": "lie below the rating table", "ART": "lie above the rating table"}


def from_sheet(sheet: Sheet) -> list[Series] | None:
    labels = ("STATION_ID", "SENSOR_NUMBER", "DURATION", "SENSOR_TYPE", "UNITS")
    if not sheet.has(*labels, "DATE.TIME", "VALUE"):
        return None
    dates, values, flags = (
        days(sheet.cells("DATE.TIME")),
        sheet.cells("VALUE"),
        sheet.cells("DATA_FLAG"),
    )
    groups = rows_by(zip(*map(sheet.cells, labels), strict=True))
    several = len({key[2] for key in groups}) > 1
    found = []
    for (site, sensor, duration, kind, unit), rows in groups.items():
        variable = _SENSORS.get(sensor, FLOW if unit == "CFS" else None)
        if (sensor, duration) == ("2", "M"):
            variable = PRECIPITATION
        quantity = Quantity(variable, _UNITS.get(unit, unit), missing=(-9999, -9998, -9997))
        readings = [
            Reading(
                sheet.lines[at],
                dates[at],
                "0" if flags[at] == "t" and not values[at].strip("-") else values[at],
                _UNRATED.get(values[at]) or _FLAGS.get(flags[at], ""),
            )
            for at in rows
        ]
        for at in range(1, len(rows)):
            # What fell on days without a value is in the next one.
            if flags[rows[at - 1]] == "A" and not values[rows[at - 1]].strip("-"):
                readings[at] = readings[at]._replace(fault=_FLAGS["A"])
        name = f"{kind} ({duration})" if several else kind
        found.append(Series(site, name, quantity, readings, quantity.rank, (sensor, kind, "VALUE")))
    return found
