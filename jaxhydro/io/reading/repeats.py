"""Whether rows that share a date are readings of one variable at one site."""

import re
import shlex

import numpy as np

from jaxhydro.errors import InputError, listing
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import Chosen
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.timeline import Timeline

_CLOCK = re.compile(r"\d\d?:\d\d")
_FEWEST_HOURS = 8


def require_one_series(table: Table, timeline: Timeline, chosen: Chosen, layout: Layout) -> None:
    """Refuse repeated dates that --repeats would wrongly merge."""
    stations = chosen.stations.cells if chosen.stations else ("",) * len(table.lines)
    keys = list(zip(timeline.dates.tolist(), stations, strict=True))
    distinct = len(set(keys))
    if distinct == len(keys):
        return
    for column in table.columns:
        used = column in (*timeline.columns, *chosen.columns, chosen.stations)
        if used or layout.site_column == "none" or not _could_name_series(column):
            continue
        # It accounts for most of the repeats, as no remark on single readings would.
        if 2 * (len(set(zip(keys, column.cells, strict=True))) - distinct) > len(keys) - distinct:
            labels, name = [*dict.fromkeys(column.cells)], table.reference(column)
            raise InputError(
                f"Rows with the same date differ in {column.label}, which holds "
                f"{listing([*map(repr, labels)], 12)}. If these are sites, give "
                f"--site-column {shlex.quote(name)} ; to read one of them, give "
                f"--where {shlex.quote(f'{name}={labels[0]}')} ; if they are all one series, give "
                "--site-column none"
            )
    dates = timeline.dates
    whole = (dates == dates.astype("M8[M]")).all() and 2 * distinct <= len(keys)
    values = zip(keys, *(column.cells for column in chosen.columns), strict=True)
    if whole and not (layout.repeats or layout.date_columns) and len(set(values)) > distinct:
        raise InputError(
            f"Most rows share their date with another, such as {np.sort(dates)[1]} from "
            f"{listing([x.label for x in timeline.columns])}, so part of the date or a site is "
            "missing. Name them with --date-column, --date-format or --site-column."
        )


def _could_name_series(column: Column) -> bool:
    labels = set(column.cells)
    if role_of(column.header) not in (None, Role.STATION, Role.ROW_NUMBER, Role.ANNOTATION):
        return False
    if any(map(_CLOCK.search, labels)) or len(labels) > len(column.cells) / 2:
        return False
    hours = labels <= {form.format(hour) for hour in range(25) for form in ("{}", "{:02}")}
    return not (hours and len(labels) >= _FEWEST_HOURS)
