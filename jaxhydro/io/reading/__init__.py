"""Reading a record: file, text, rows, table, then dates and numbers."""

import os
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.decoding import read_text
from jaxhydro.io.reading.layout import find_table
from jaxhydro.io.reading.numbers import read_values
from jaxhydro.io.reading.sites import choose_sites
from jaxhydro.io.reading.stated_units import settle_unit
from jaxhydro.io.reading.timeline import find_timeline
from jaxhydro.labels.record import assemble
from jaxhydro.labels.units import require

__all__ = ["read"]


def read(
    path: str | os.PathLike[str],
    columns: str | Sequence[str] | None = None,
    *,
    units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.DataArray:
    """Read a delimited text table that has a date and a column of values for each site.

    Args:
        path: The file.
        columns: The headers of the columns to read. By default, every column of values.
        units: Such as "cfs" or "m3/s". By default, what the headers state.
        date_order: "dmy" or "mdy", where dates such as 01/02/1990 could be either.
        decimal: "." or ",", where numbers such as 1,234 could be either.
        encoding: Such as "cp1250", for a file that is not Unicode or Western European.

    Returns:
        The record over `(time, site)`, on a regular time axis. A gap is NaN.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(f"--date-order must be dmy or mdy, not {date_order!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    given_unit = None if units is None else require(units)

    try:
        text, code_page_assumed = read_text(Path(path), encoding)
        table = find_table(text)
        timeline = find_timeline(table, date_order)
        sites = choose_sites(table, timeline, columns)
        unit = settle_unit(sites, given_unit)
        values = read_values(table, sites, decimal)
        names = [site.name for site in sites]
        record = assemble(timeline.dates, values, names, unit, table.place)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None

    # Of all that a record keeps, only the letters of its names depend on the code page.
    doubtful = [name for name in names if any(c.isalpha() and not c.isascii() for c in name)]
    if code_page_assumed and doubtful:
        warn(
            f"{os.fspath(path)} is not UTF-8 and was read as Western European (cp1252). "
            f"If {listing([*map(repr, doubtful)])} looks wrong, give --encoding."
        )
    return record.to_xarray()
