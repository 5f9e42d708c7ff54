"""The formats in which agencies hand out records."""

from typing import Any

from jaxhydro.errors import InputError
from jaxhydro.io.reading import ghcn, usgs
from jaxhydro.io.reading.cutting import find_table
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Table


def recognise(text: str, stated: Layout) -> Layout | Table | None:
    """What a known format settles; or its table, if it needs code; or None for any other text."""
    if ghcn.recognises(text):
        return ghcn.table_of(text)
    if usgs.is_rdb(text):
        return usgs.rdb_table(text, list(stated.columns or ()))
    if "PRCP" in text[:2000].upper():
        try:
            table = find_table(text, stated)[0]
        except InputError:
            return None
        return ghcn.with_noaa_rules(table, stated)
    return usgs.camels_table(text)


def from_frame(frame: Any, stated: Layout) -> Layout | Table | None:
    """The same for a pandas DataFrame."""
    return None
