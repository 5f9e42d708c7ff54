"""The formats in which agencies hand out records.

Each format turns its text into series, of which those that are wanted become one table.
"""

import re
from typing import Any

from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.agencies import (
    bom,
    camels,
    cdec,
    europe,
    ghcn,
    grdc,
    mopex,
    noaa,
    paleo,
    statemod,
    swat,
    usgs,
    usgs_json,
)
from jaxhydro.io.reading.agencies.codes import table_of
from jaxhydro.io.reading.agencies.selection import choose
from jaxhydro.io.reading.agencies.series import Series
from jaxhydro.io.reading.agencies.sheet import Sheet, sheet_under
from jaxhydro.io.reading.agencies.variables import VariableTable, tables_of
from jaxhydro.io.reading.cutting import find_table
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Table, cell_text

Known = Table | list[VariableTable] | None

_READERS = (
    ghcn.from_text,
    usgs.from_rdb,
    camels.from_text,
    mopex.from_text,
    statemod.from_text,
    swat.from_text,
    noaa.from_fixed_summary,
    europe.from_text,
    europe.from_nrfa,
    bom.from_text,
    grdc.from_text,
    paleo.from_text,
)
# Formats that also come as data frames, and as the CSV that is saved from one.
_HEADERS = "|".join((usgs.HEADER, cdec.HEADER, noaa.HEADER))
# Whoever states one of these describes the table, and a format must not describe it otherwise.
_STRUCTURE = (
    *("skip", "header", "last_line", "delimiter", "widths", "names", "where", "across"),
    *("date_columns", "date_format", "first_date", "site_column"),
)


def recognise(text: str, stated: Layout) -> Known:
    """The table of a known format, or one for each variable; or None for any other text."""
    if (series := usgs_json.from_text(text)) is not None:
        return _chosen(series, stated, "entry")
    try:
        series = _series_in(text, stated)
    except InputError:
        if not _states_structure(stated):
            raise
        return None
    return _table(series, stated, "line")


def from_frame(frame: Any, stated: Layout) -> Known:
    """The same for a pandas DataFrame."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    if frame.index.dtype.kind == "M" and not any(frame.index.names):
        frame, levels = frame.rename_axis("datetime"), ["datetime"]
    if not re.search(_HEADERS, ",".join(map(str, [*levels, *frame.columns])), re.IGNORECASE):
        return None
    frame = frame.reset_index(levels) if levels else frame
    columns = [[cell_text(cell) for cell in column.tolist()] for _, column in frame.items()]
    sheet = Sheet([*map(str, frame.columns)], [*columns], range(1, len(frame) + 1))
    return _table(_series_of(sheet, stated), stated, "row")


def _series_in(text: str, stated: Layout) -> list[Series] | None:
    for reader in _READERS:
        if (series := reader(text)) is not None:
            return series
    sheet = sheet_under(text, _HEADERS)
    if sheet is None and re.match(r"STATION +.*\bDATE\b.*\bPRCP\b", text):
        table = find_table(text, Layout())[0]  # NOAA's text form, in aligned columns
        sheet = Sheet(
            [x.header for x in table.columns], [x.cells for x in table.columns], table.lines
        )
    return None if sheet is None else _series_of(sheet, stated)


def _series_of(sheet: Sheet, stated: Layout) -> list[Series] | None:
    one_unit = bool(stated.units and not stated.units_by_variable)
    return (
        usgs.from_sheet(sheet)
        or cdec.from_sheet(sheet)
        or noaa.from_sheet(sheet, units_stated=one_unit or bool(stated.scale))
    )


def _states_structure(stated: Layout) -> bool:
    return any(getattr(stated, part) is not None for part in _STRUCTURE)


def _table(series: list[Series] | None, stated: Layout, noun: str) -> Known:
    if series is None:
        return None
    by_number = any(
        re.fullmatch(r"(column )?[1-9]\d?", name)
        and not any(name == each.site or each.answers_to(name) for each in series)
        for name in stated.columns or ()
    )
    if by_number or _states_structure(stated):
        warn(
            "This is an agency's format, but it was read as a plain table because part of its "
            "layout was stated. The format's scale, units, gap codes and quality flags were not "
            "applied."
        )
        return None
    return _chosen(series, stated, noun)


def _chosen(series: list[Series], stated: Layout, noun: str) -> Known:
    return tables_of(series, stated, noun) or table_of(choose(series, stated), stated, noun)
