"""CAMELS streamflow: a gauge, year, month, day, flow in cfs and a quality code, with no header."""

import re

from jaxhydro.data.variables import FLOW
from jaxhydro.io.reading.agencies.series import Quantity, Series, by_site
from jaxhydro.io.reading.rows import filled_lines

_ROW = re.compile(r"(\d{8}) (\d{4}) (\d\d) (\d\d) +(-?\d+\.\d\d) +[AMP]\S*\s*")


def from_text(text: str) -> list[Series] | None:
    if not _ROW.fullmatch(text[:200].partition("\n")[0]):
        return None
    matches = [(n, _ROW.fullmatch(x)) for n, x in filled_lines(text)]
    rows = [(x[1], n, f"{x[2]}-{x[3]}-{x[4]}", x[5]) for n, x in matches if x]
    if len(rows) < len(matches):
        return None
    sites, lines, dates, values = zip(*rows, strict=True)
    return by_site(sites, FLOW, Quantity(FLOW, "cfs", missing=(-999,)), (lines, dates, values))
