"""From a table of text to a record."""

import re
from dataclasses import replace

import numpy as np

from jaxhydro.data.record import Record, assemble, one_for_each_date, step_of
from jaxhydro.data.variables import FLOW, stated_variable
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.across import down_the_page
from jaxhydro.io.reading.contents import described, variable_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.numbers import read_values
from jaxhydro.io.reading.options import require_size
from jaxhydro.io.reading.repeats import require_one_series
from jaxhydro.io.reading.sites import Chosen, choose_sites
from jaxhydro.io.reading.stated_units import settle_unit, stated_scale, titled_variable
from jaxhydro.io.reading.table import Table
from jaxhydro.io.reading.timeline import find_timeline

_STATION = re.compile(
    r"(?:station|site|gauge)(?:[ _]?(?:id|name|number|no)\b[\s:=;,.]+|\s*[:=]\s*)(\w.*)", re.I
)
_MOST_NAMED = 100


def record_of(table: Table, layout: Layout) -> tuple[Record, Layout]:
    """The record, and the layout with every part that was detected on the way."""
    table = described(_filtered(table, layout))
    long, layout = down_the_page(table, layout)
    if long is table:
        return _of_rows(table, layout)
    # What was said of the file's dates and stations does not apply to the rows made from them.
    own = ("date_columns", "date_format", "date_order", "site_column", "utc_offset")
    record, found = _of_rows(long, replace(layout, **dict.fromkeys(own)))
    return record, replace(found, **{x: getattr(layout, x) for x in (*own, "columns")})


def _filtered(table: Table, layout: Layout) -> Table:
    for condition in layout.where or ():
        name, _, text = condition.partition("=")
        column = table.column(name.strip())
        rows = [at for at, cell in enumerate(column.cells) if cell == text.strip()]
        if not rows:
            found = listing([*map(repr, dict.fromkeys(column.cells))], 20)
            raise InputError(f"No row has {text!r} in {column.label}, which holds {found}.")
        table = table.only(rows)
    return table


def _of_rows(table: Table, layout: Layout) -> tuple[Record, Layout]:
    timeline, found = find_timeline(table, layout)
    chosen = choose_sites(table, timeline, layout)
    require_one_series(table, timeline, chosen, layout)
    found = _with_sites(table, chosen, _with_measure(table, chosen, timeline.dates, found))
    values, found = read_values(table, chosen.columns, found)
    if chosen.stations is None:
        names = [column.name for column in chosen.columns]
        if len(names) == 1 and not chosen.columns[0].header and not layout.columns:
            name = layout.site_name or _titled_site(table.titles) or found.variable or FLOW
            found = replace(found, site_name=name)
        record = assemble(timeline.dates, values, names, found.unit, table.place, layout.repeats)
    else:
        dates, values, rows = _side_by_side(table, timeline.dates, values, chosen, layout.repeats)
        record = assemble(dates, values, chosen.sites, found.unit, lambda at: table.place(rows[at]))
    if np.isnan(record.values).all():
        raise InputError("Every value is missing.")
    if found.site_name and len(record.sites) == 1:
        record = replace(record, sites=(found.site_name,))
    return replace(record, variable=found.variable), found


def _with_measure(table: Table, chosen: Chosen, dates: np.ndarray, layout: Layout) -> Layout:
    """With the variable, the units and the scale settled."""
    if layout.scale is None and (fraction := stated_scale(chosen.columns)):
        layout = layout.over(Layout(scale=fraction[0], units=fraction[1].name))
        warn(f"Multiplied the values by {fraction[0]}, since the file has fractions of a unit.")
    unit = settle_unit(chosen.columns, layout.unit, table.titles, step_of(dates))
    if unit and layout.scale not in (None, 1) and layout.units is None:
        warn(f"Took the scaled values to be in {unit.name}. If they are not, give --units.")
    variable = (
        layout.variable
        or stated_variable([column.header for column in chosen.columns], unit)
        or variable_of(chosen.columns)
        or titled_variable(table.titles)
    )
    return replace(layout, variable=variable, units=unit.name if unit else None)


def _with_sites(table: Table, chosen: Chosen, layout: Layout) -> Layout:
    if chosen.stations is None:
        # Naming thousands of sites would take long, and tell nothing.
        few = len(chosen.columns) <= _MOST_NAMED
        return layout.over(
            Layout(columns=tuple(map(table.reference, chosen.columns)) if few else None)
        )
    column = chosen.columns[0].name
    found = Layout(site_column=table.reference(chosen.stations), columns=(column,))
    return layout.over(found)


def _titled_site(titles: list[str]) -> str | None:
    return next((x[1].strip() for title in titles if (x := _STATION.match(title[:200]))), None)


def _side_by_side(
    table: Table, dates: np.ndarray, values: np.ndarray, chosen: Chosen, repeats: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a row for each station and date: the dates, `values[date, site]`, and a row of each."""
    assert chosen.stations is not None
    numbers = {site: at for at, site in enumerate(chosen.sites)}
    sites = np.array([numbers.get(cell, -1) for cell in chosen.stations.cells])
    taken = np.flatnonzero(sites >= 0)
    distinct, firsts = np.unique(dates[taken], return_index=True)
    require_size(len(distinct), len(numbers))
    wide = np.full((len(distinct), len(numbers)), np.nan)
    grouped = taken[np.argsort(sites[taken], kind="stable")]
    for site, rows in enumerate(np.split(grouped, np.cumsum(np.bincount(sites[taken]))[:-1])):

        def place(at: int, rows: np.ndarray = rows) -> str:
            return table.place(rows[at])

        kept, own = one_for_each_date(dates[rows], values[rows], place, repeats)
        wide[np.searchsorted(distinct, dates[rows][kept]), site] = own[:, 0]
    return distinct, wide, taken[firsts]
