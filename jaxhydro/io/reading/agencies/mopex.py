"""MOPEX daily files: a date in fields of 4, 2 and 2, and five values in fields of 10."""

import re

from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series
from jaxhydro.io.reading.rows import filled_lines

_ROW = re.compile(r"(\d{4})([ \d]\d)([ \d]\d)" + r"( [- \d]{4}\.\d{4})" * 5 + r"\s*")
_COLUMNS = {
    PRECIPITATION: "mm/day",
    "pet": "mm/day",
    FLOW: "mm/day",
    "tmax": "degC",
    "tmin": "degC",
}
_NOTE = "Took this to be a MOPEX file, of precipitation, pet and flow in mm/day, tmax and tmin."


def from_text(text: str) -> list[Series] | None:
    if not _ROW.fullmatch(text[:200].partition("\n")[0]):
        return None
    lines, rows = [], []
    for number, line in filled_lines(text):
        if row := _ROW.fullmatch(line):
            lines.append(number)
            rows.append(row.groups())
        else:
            raise InputError(f"Line {number} is not a whole line of a MOPEX file.")
    dates = ["-".join(row[:3]).replace(" ", "0") for row in rows]
    found = []
    for at, (name, unit) in enumerate(_COLUMNS.items(), 3):
        quantity = Quantity(name, unit, missing=(-99,))
        readings = map(Reading, lines, dates, [row[at].strip() for row in rows])
        aliases = (f"column {at + 1}", str(at + 1))
        found.append(Series("", name, quantity, readings, quantity.rank, aliases, (_NOTE,)))
    return found
