"""Reading a record: file, rows, table, then dates, sites and numbers.

A file in one of the `agencies`' layouts becomes a table too, and takes the same path from there.
A file is refused on evidence that it would be misread. Where there is only doubt, it is read with
a warning, since a program may rely on that reading.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.weeks import first_day
from jaxhydro.errors import InputError, warn
from jaxhydro.io import dss
from jaxhydro.io.file_kinds import cause_of
from jaxhydro.io.reading import agencies, netcdf, typed_tables
from jaxhydro.io.reading.cutting import find_table
from jaxhydro.io.reading.decoding import as_text, read_bytes, unpacked
from jaxhydro.io.reading.headers import names_no_site
from jaxhydro.io.reading.layout import Layout, stated_layout, units_by_variable
from jaxhydro.io.reading.records import record_of
from jaxhydro.io.reading.table import listed
from jaxhydro.io.reading.variables import LONE_SITE

__all__ = ["LONE_SITE", "names_no_site", "read", "read_with_layout", "units_by_variable"]

_OF_DSS = ("columns", "units", "variable")
_OF_LINES = ("skip", "header", "last_line", "delimiter", "widths", "names")


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    columns: str | int | Sequence[str | int] | None = None,
    *,
    units: str | Mapping[str, str] | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    water_year: str | None = None,
    repeats: str | None = None,
    encoding: str | None = None,
    week_stamp: str | None = None,
    skip: int | None = None,
    header: int | None = None,
    last_line: int | None = None,
    delimiter: str | None = None,
    widths: str | Sequence[int] | None = None,
    names: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    across: str | None = None,
    first_month: int | None = None,
    date_columns: str | int | Sequence[str | int] | None = None,
    date_format: str | None = None,
    utc_offset: float | None = None,
    first_date: str | None = None,
    time_step: str | None = None,
    site_column: str | int | None = None,
    site_name: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    absent: str | None = None,
    scale: float | None = None,
    variable: str | None = None,
    variables: str | Sequence[str] | None = None,
) -> Any:
    """Read a record from a text table, an agency's file, a workbook, netCDF or Parquet.

    The format is told from the contents. The layout of a table is detected, but for the
    parts that are stated here. A column is given by its name, or by its number from 1.

    Args:
        path: The file to read, or a pandas DataFrame.
        columns: The columns, variables or stations to read. By default, every site.
        units: The values' units, such as "cfs" or "m3/s". By default, what the file states.
            For several variables, a mapping such as `{"precipitation": "mm", "tmax": "degC"}`.
        sheet: The sheet to read, in a workbook that has several tables.
        date_order: "dmy" or "mdy", where dates such as 01/02/1990 could be either.
        decimal: "." or ",", where numbers such as 1,234 could be either.
        water_year: Whether a water year has the number of the year at its "start" or its "end".
        repeats: For a date with several values, take the "first", "last", "mean" or "sum".
        encoding: The code page, such as "cp1250", of a file that is not Unicode or Western
            European.
        week_stamp: Whether the date of a weekly value is the "first" or the "last" day of its
            week. By default the first, with a warning.
        skip: The number of lines at the top that hold no data.
        header: The line that names the columns, counted from 1; or 0 if none does.
        last_line: The last line of data.
        delimiter: The character between cells, or "tab" or "space".
        widths: The widths of fixed-width fields, such as `[4, 2, 8]` or "4,12x5".
        names: Names for the columns, from the first on.
        where: Read only the rows that meet each "COLUMN=TEXT".
        across: "FIRST:LAST" of 12 columns of months, or of 31 columns of days.
        first_month: The month of the first of those 12 columns, from 1 to 12; or the
            month that a table of water years numbers 1.
        date_columns: The column of dates; or those of the year, the month and the day.
        date_format: The `strptime` format of those cells joined by spaces, such as "%Y %j".
        utc_offset: The hours to add to each time stamp before its date is taken.
        first_date: The date of the first value, in a file without dates.
        time_step: The step of such values, such as "daily", "monthly" or "annual".
        site_column: The column that names the site of each row, or "none".
        site_name: A name for the site, in a record of one.
        missing: The codes that mark a missing value, or "none".
        absent: Whether a day that has no row is a "gap" or "zero", as in files of wet days.
        scale: A factor for every value, such as 0.1 for tenths.
        variable: "flow" or "precipitation".
        variables: The variables to read as a Dataset, such as `["precipitation", "tmax"]`, or
            "all". `columns` then chooses sites.

    Returns:
        The record over `(time, site)`, named "flow" or "precipitation". A gap is NaN.
        A temperature keeps its own name. With `variables`, or with `columns` of different
        variables, a Dataset of such records, each with its own `units`.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.

    Example:
        >>> record.to_pandas().to_csv("record.csv")
        >>> jh.read("record.csv", units="acre-ft").shape
        (480, 1)
    """
    return read_with_layout(**locals())[0]


def read_with_layout(
    path: str | os.PathLike[str] | pd.DataFrame, **options: object
) -> tuple[xr.DataArray | xr.Dataset, Layout]:
    """What `read` gives, and the layout by which it was read."""
    layout = stated_layout(**options)
    record: Record | None
    if isinstance(path, str | os.PathLike):
        try:
            record, layout = _of_file(Path(path), layout)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {cause_of(error, path, None)}") from None
    elif not isinstance(path, pd.DataFrame):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    else:
        layout.refuse((*_OF_LINES, "sheet"), "a DataFrame")
        if (record := agencies.from_frame(path, layout)) is None:
            record, layout = record_of(typed_tables.frame_table(path), layout)
    if record.step is Step.WEEKLY and not layout.first_date:
        record = replace(record, start=first_day(record.start, layout.week_stamp))
    data = record.to_xarray()
    # A variable that --column chose alone stays so.
    alone = len(record.variables) == 1 and not layout.variables
    return data[record.variables[0].name] if alone else data, layout


def _of_file(path: Path, stated: Layout) -> tuple[Record, Layout]:
    # A database may be far larger than any table, so it is not read whole.
    if read_bytes(path, 16).startswith(dss.SIGNATURES):
        stated.refuse([x for x in stated.parts() if x not in _OF_DSS], "a HEC-DSS file")
        own = dss.record_of(path, stated.columns, stated.unit)
        own = replace(own, variable=stated.variable or own.variable)
        return own, replace(stated, week_stamp="first" if own.step is Step.WEEKLY else None)
    data = unpacked(read_bytes(path))
    if data.startswith(typed_tables.WORKBOOK):
        stated.refuse(("delimiter", "widths"), "a workbook")
        return record_of(*typed_tables.workbook_table(data, stated))
    if stated.sheet is not None:
        raise InputError("--sheet is for an Excel workbook, and this is none.")
    if data.startswith(netcdf.SIGNATURES):
        return netcdf.record_of(data, stated), stated
    if data.startswith(typed_tables.PARQUET):
        stated.refuse(_OF_LINES, "a Parquet file")
        return record_of(typed_tables.parquet_table(data), stated)

    text, code_page_assumed = as_text(data, stated.encoding)
    del data  # a long file's bytes, text and cells would not all fit
    record, layout = agencies.recognise(text, stated), stated
    if record is None:
        table, layout = find_table(text, stated)
        del text
        record, layout = record_of(table, layout)
    # Of all that a record keeps, only the letters of its names depend on the code page.
    doubtful = [x for x in record.sites if any(c.isalpha() and not c.isascii() for c in x)]
    if code_page_assumed and doubtful:
        warn(
            f"{os.fspath(path)} is not UTF-8 and was read as Western European (cp1252). "
            f"If {listed(dict.fromkeys(doubtful), 5)} looks wrong, give --encoding."
        )
    return record, layout
