"""Excel workbooks, whose sheets are read as any other table."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jaxhydro.errors import InputError, damaged, listing
from jaxhydro.io.reading.cutting import table_from
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.limits import MOST_CELLS, require_unpacked_size
from jaxhydro.io.reading.rows import Row, date_position
from jaxhydro.io.reading.table import Table, cell_text

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_CELL = re.compile(rb"""[<:]c\s[^>]{0,200}?r=["']([A-Z]{1,3})(\d{1,9})["'][^>/]{0,200}>""")
_KIND = "an Excel workbook (.xlsx or .xls)"


def table_of(data: bytes, layout: Layout) -> tuple[Table, Layout]:
    from python_calamine import CalamineWorkbook

    sheet = layout.sheet
    with damaged(_KIND):
        if data.startswith(SIGNATURES[0]):
            _require_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None:
            same = [x for x in names if x == sheet] or [
                x for x in names if x.casefold() == str(sheet).casefold()
            ]
            if not same:
                raise InputError(
                    f"There is no sheet {sheet!r}, but {listing([*map(repr, names)], 30)}."
                )
            names = same[:1]
        sheets = {name: list(_rows(book.get_sheet_by_name(name))) for name in names}
    anchors = {name: date_position([row.cells for row in rows]) for name, rows in sheets.items()}
    tables = [name for name, anchor in anchors.items() if anchor is not None]
    if not tables and (layout.first_date or layout.date_columns):
        tables = [name for name in names if sheets[name]]
    if len(tables) > 1:
        raise InputError(
            "Several sheets hold a table. Choose with --sheet from "
            f"{listing([*map(repr, tables)], 30)}."
        )
    if not tables:
        raise InputError(f"Found no table of dates and values on {listing([*map(repr, names)])}.")
    return table_from(
        sheets[tables[0]], replace(layout, sheet=tables[0]), anchors[tables[0]], noun="row"
    )


def _rows(sheet: Any) -> Iterator[Row]:
    for number, cells in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if any(texts := [cell_text(cell) for cell in cells]):
            yield Row(number, texts)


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
