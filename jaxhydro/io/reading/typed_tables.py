"""Tables whose cells have types, as text: Excel workbooks, Parquet files and DataFrames."""

import datetime
import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxhydro.errors import InputError, damaged
from jaxhydro.io.reading.cutting import table_from
from jaxhydro.io.reading.date_forms import is_plain_date
from jaxhydro.io.reading.decoding import require_unpacked_size
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.rows import Grid, date_position
from jaxhydro.io.reading.table import MOST_CELLS, Cells, Column, Table, listed, require_size

WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET = b"PAR1"

_CELL = re.compile(rb"""[<:]c\s[^>]{0,200}?r=["']([A-Z]{1,3})(\d{1,9})["'][^>/]{0,200}>""")
_KIND = "an Excel workbook (.xlsx or .xls)"


def workbook_table(data: bytes, layout: Layout) -> tuple[Table, Layout]:
    from python_calamine import CalamineWorkbook

    sheet = layout.sheet
    with damaged(_KIND):
        if data.startswith(WORKBOOK[0]):
            _require_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            sheet = next((x for x in names if x.casefold() == str(sheet).casefold()), sheet)
            if sheet not in names:
                raise InputError(f"There is no sheet {sheet!r}, but {listed(names)}.")
        names = names if sheet is None else [sheet]
        typed = {x: book.get_sheet_by_name(x).to_python(skip_empty_area=False) for x in names}
    sheets = {
        name: Grid.of((number, [*map(cell_text, row)]) for number, row in enumerate(rows, 1))
        for name, rows in typed.items()
    }
    anchors = {name: date_position(rows) for name, rows in sheets.items()}
    tables = [name for name, anchor in anchors.items() if anchor is not None]
    if not tables and (layout.first_date or layout.date_columns):
        tables = [name for name in names if sheets[name]]
    if len(tables) > 1:
        raise InputError(f"Several sheets hold a table. Choose with --sheet from {listed(tables)}.")
    if not tables:
        raise InputError(f"Found no table of dates and values on {listed(names, 5)}.")
    sheet = tables[0]
    return table_from(sheets[sheet], replace(layout, sheet=sheet), anchors[sheet], [], {})


def _require_size(data: bytes) -> None:
    """Before the reader unpacks a sheet and lays out every cell up to its furthest."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if not any(member.filename.lower() == "xl/workbook.xml" for member in members):
            raise InputError(
                "This is a zip archive, and no .xlsx workbook. Unpack it, or save it as .xlsx "
                "or CSV."
            )
        require_unpacked_size(sum(member.file_size for member in members))
        for member in members:
            # Reading it whole also shows that it is no larger than it says.
            cells = _CELL.findall(archive.read(member))
            last = max({letters for letters, _ in cells}, key=lambda x: (len(x), x), default=b"")
            width = sum((letter - 64) * 26**at for at, letter in enumerate(last[::-1]))
            if width * (height := max((int(row) for _, row in cells), default=0)) > MOST_CELLS:
                raise InputError(
                    f"A sheet reaches to {last.decode()}{height}, past the limit of {MOST_CELLS:,} "
                    "cells. Clear its stray cells, or save the table as CSV."
                )


def parquet_table(data: bytes) -> Table:
    import pyarrow.parquet

    with damaged("a Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        require_size(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        require_unpacked_size(sum(group.total_byte_size for group in groups))
        return frame_table(file.read().to_pandas())


def frame_table(frame: pd.DataFrame) -> Table:
    with damaged("a table"):
        index = frame.index
        counts_rows = index.dtype.kind == "i" and index.name is None and 0 in index
        frame = frame.reset_index(drop=counts_rows)
        columns = [
            Column(number, "" if name == "index" else str(name), _cells(values))
            for number, (name, values) in enumerate(frame.items(), 1)
        ]
    for column in columns if len(frame) else ():
        if is_plain_date(column.header) and is_plain_date(column.cells[0]):
            raise InputError(
                f"The dates are headed {column.header!r}, so the first row of data has become the "
                "header. Read the file with header=None, or give its path to jaxhydro."
            )
    units = frame.attrs.get("units")
    titles = [f"units: {units}"] if isinstance(units, str) else []
    return Table(columns, np.arange(1, len(frame) + 1), ",", titles, "row")


def _cells(values: pd.Series) -> Cells:
    if values.dtype.kind == "M":
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        return Cells(map(cell_text, distinct))[codes]
    if values.dtype == "float32":  # by way of NumPy's own text, 0.1 stays 0.1
        return Cells(map(cell_text, values.to_numpy().astype(str).astype(float)))
    return Cells(map(cell_text, values))


def cell_text(value: object) -> str:
    """A typed cell, as a text file would have it."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        # In UTC, the hour may show that the local date is another.
        zoned = getattr(value, "tzinfo", None)
        return "" if value != value else value.isoformat()[: None if zoned else 10]
    return "" if value is None else " ".join(str(value).split())
