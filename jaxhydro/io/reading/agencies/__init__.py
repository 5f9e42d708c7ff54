"""The layouts in which agencies hand out records.

A row of `layouts.LAYOUTS` turns text into series, of which those that are wanted become a table.
"""

import re
from collections.abc import Sequence

import pandas as pd

from jaxhydro.data.record import Record
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.agencies import usgs
from jaxhydro.io.reading.agencies.layouts import LAYOUTS
from jaxhydro.io.reading.agencies.selection import record_of
from jaxhydro.io.reading.agencies.series import AgencyLayout, RowBlock, StationSeries, plain
from jaxhydro.io.reading.cutting import find_table
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.typed_tables import cell_text

# The longest preambles, of paleoclimate studies, take a fifth of this.
_HEAD = 100_000
# Whoever states one of these describes the table, and a layout must not describe it otherwise.
_STRUCTURE = (
    *("skip", "header", "last_line", "delimiter", "widths", "names", "where", "across"),
    *("date_columns", "date_format", "first_date", "site_column"),
)


def recognise(text: str, stated: Layout) -> Record | None:
    """The record in a known layout, or None for any other text."""
    try:
        if (columns := usgs.json_columns(text)) is None:
            series = _series_in(text, stated)
        elif not (series := _of_columns([*columns], [*columns.values()], stated)):
            raise InputError(usgs.OTHER_JSON)
    except InputError:
        if not _states_structure(stated) or text.lstrip().startswith(("{", "[{")):
            raise
        return None
    return record_of(series, stated, "entry") if columns else _unless_plain(series, stated, "line")


def from_frame(frame: pd.DataFrame, stated: Layout) -> Record | None:
    """The same for a pandas DataFrame."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    if frame.index.dtype.kind == "M" and not any(frame.index.names):
        frame, levels = frame.rename_axis("datetime"), ["datetime"]
    names = [*map(str, [*levels, *frame.columns])]
    if not any(layout.in_frames for layout in _layouts_of(",".join(names))):
        return None
    frame = frame.reset_index(levels) if levels else frame
    columns = [[cell_text(cell) for cell in column.tolist()] for _, column in frame.items()]
    series = _of_columns([*map(str, frame.columns)], columns, stated)
    return _unless_plain(series, stated, "row")


def _layouts_of(text: str) -> list[AgencyLayout]:
    head = plain(text[:_HEAD])
    found = [layout for layout in LAYOUTS if any(layout.signs_in(head))]
    if found and found[0].refusal:
        raise InputError(found[0].refusal)
    return found


def _series_in(text: str, stated: Layout) -> list[StationSeries]:
    for layout in _layouts_of(text):
        if series := layout.read_text(text, stated):
            return series
    if re.match(r"STATION +.*\bDATE\b.*\bPRCP\b", text):  # NOAA's text form, in aligned columns
        table = find_table(text, Layout())[0]
        names, columns = [x.header for x in table.columns], [x.cells for x in table.columns]
        return _of_columns(names, columns, stated, table.lines.tolist())
    return []


def _of_columns(
    names: list[str], columns: Sequence[Sequence[str]], stated: Layout, lines: Sequence[int] = ()
) -> list[StationSeries]:
    for layout in _layouts_of(",".join(names)):
        block = RowBlock(names, columns, lines or range(1, len(columns[0]) + 1), layout, stated)
        if layout.in_frames and (series := layout.read_blocks([block])):
            return series
    return []


def _states_structure(stated: Layout) -> bool:
    return any(getattr(stated, part) is not None for part in _STRUCTURE)


def _unless_plain(series: list[StationSeries], stated: Layout, noun: str) -> Record | None:
    by_number = any(
        re.fullmatch(r"(column )?[1-9]\d?", name)
        and not any(name == each.site or each.answers_to(name) for each in series)
        for name in stated.columns or ()
    )
    if series and (by_number or _states_structure(stated)):
        warn(
            "This is an agency's format, but it was read as a plain table because part of its "
            "layout was stated. The format's scale, units, gap codes and quality flags were not "
            "applied."
        )
        return None
    return record_of(series, stated, noun) if series else None
