"""Reading a record: file, rows, table, then dates, sites and numbers."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from jaxhydro.data.record import REPEATS, Record
from jaxhydro.data.steps import Step
from jaxhydro.data.units import require
from jaxhydro.data.weeks import STAMPS, first_day
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading import ghcn, netcdf, parquet, usgs, workbook
from jaxhydro.io.reading.decoding import as_text, read_bytes
from jaxhydro.io.reading.layout import find_table
from jaxhydro.io.reading.options import Options
from jaxhydro.io.reading.records import record_of

__all__ = ["read"]

_CHOICES = {
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
    "water_year": ("start", "end"),
    "repeats": REPEATS,
    "week_stamp": STAMPS,
}


def read(
    path: str | os.PathLike[str],
    columns: str | Sequence[str] | None = None,
    *,
    units: str | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    water_year: str | None = None,
    repeats: str | None = None,
    encoding: str | None = None,
    week_stamp: str | None = None,
) -> xr.DataArray:
    """Read a record from a text table, an agency's file, a workbook, netCDF or Parquet.

    The format is told from the contents. The options are for files that are ambiguous.

    Args:
        path: The file to read.
        columns: The columns, variables or stations to read. By default, every site.
        units: The values' units, such as "cfs" or "m3/s". By default, what the file states.
        sheet: The sheet to read, in a workbook that has several tables.
        date_order: "dmy" or "mdy", where dates such as 01/02/1990 could be either.
        decimal: "." or ",", where numbers such as 1,234 could be either.
        water_year: Whether a water year has the number of the year at its "start" or its "end".
        repeats: For a date with several values, take the "first", "last", "mean" or "sum".
        encoding: The code page, such as "cp1250", of a file that is not Unicode or Western
            European.
        week_stamp: Whether the date of a weekly value is the "first" or the "last" day of its
            week. By default the first, with a warning.

    Returns:
        The record over `(time, site)`, named "flow" or "precipitation". A gap is NaN.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.

    Example:
        >>> record.to_pandas().to_csv("record.csv")
        >>> jh.read("record.csv", units="acre-ft").shape
        (480, 1)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    unit = None if units is None else require(units)
    options = Options(_names(columns), unit, date_order, decimal, water_year, repeats, week_stamp)
    for name, choices in _CHOICES.items():
        if (given := getattr(options, name)) not in (None, *choices):
            flag, allowed = name.replace("_", "-"), " or ".join(map(repr, choices))
            raise InputError(f"--{flag} must be {allowed}, not {given!r}.")
    try:
        record = _read(Path(path), options, sheet, encoding)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    if record.step is Step.WEEKLY:
        record = replace(record, start=first_day(record.start, week_stamp))
    return record.to_xarray()


def _names(columns: str | Sequence[str] | None) -> list[str] | None:
    if columns is None:
        return None
    several = hasattr(columns, "__iter__") and not isinstance(columns, str)
    return [str(name).strip() for name in (columns if several else [columns])]


def _read(path: Path, options: Options, sheet: str | None, encoding: str | None) -> Record:
    data = read_bytes(path)
    if data.startswith(workbook.SIGNATURES):
        return record_of(workbook.table_of(data, sheet), options)
    if sheet is not None:
        raise InputError("--sheet is for an Excel workbook, and this is none.")
    if data.startswith(netcdf.SIGNATURES):
        return netcdf.record_of(data, options)
    if data.startswith(parquet.SIGNATURES):
        return record_of(parquet.table_of(data), options)

    text, code_page_assumed = as_text(data, encoding)
    if ghcn.recognises(text):
        return record_of(ghcn.table_of(text), options)
    if usgs.is_rdb(text):
        table, options = usgs.rdb_table(text, options.columns), replace(options, columns=None)
    else:
        table = usgs.camels_table(text) or ghcn.with_noaa_rules(find_table(text), options)
    record = record_of(table, options)
    # Of all that a record keeps, only the letters of its names depend on the code page.
    doubtful = [x for x in record.sites if any(c.isalpha() and not c.isascii() for c in x)]
    if code_page_assumed and doubtful:
        warn(
            f"{os.fspath(path)} is not UTF-8 and was read as Western European (cp1252). "
            f"If {listing([*map(repr, doubtful)])} looks wrong, give --encoding."
        )
    return record
