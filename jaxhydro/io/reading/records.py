"""From a table of text to a record."""

from dataclasses import replace

import numpy as np

from jaxhydro.data.record import Record, assemble, one_for_each_date, step_of
from jaxhydro.data.variables import FLOW, stated_variable
from jaxhydro.errors import InputError, listing
from jaxhydro.io.reading.across import down_the_page
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.numbers import read_values
from jaxhydro.io.reading.options import require_size
from jaxhydro.io.reading.sites import Chosen, choose_sites
from jaxhydro.io.reading.stated_units import settle_unit, titled_variable
from jaxhydro.io.reading.table import Table
from jaxhydro.io.reading.timeline import find_timeline


def record_of(table: Table, layout: Layout) -> tuple[Record, Layout]:
    """The record, and the layout with every part that was detected on the way."""
    table, layout = down_the_page(_filtered(table, layout), layout)
    return _of_rows(table, layout)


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
    if layout.across:
        layout = replace(layout, date_columns=None, date_format=None, site_column=None)
    timeline = find_timeline(table, layout)
    chosen = choose_sites(table, timeline, layout)
    unit = settle_unit(chosen.columns, layout.unit, table.titles, step_of(timeline.dates))
    stated = stated_variable([column.header for column in chosen.columns], unit)
    variable = layout.variable or stated or titled_variable(table.titles)
    values, layout = read_values(table, chosen.columns, replace(layout, variable=variable))
    if chosen.stations is None:
        lone = len(chosen.columns) == 1 and not chosen.columns[0].header and not layout.columns
        names = [variable or FLOW] if lone else [column.name for column in chosen.columns]
        record = assemble(timeline.dates, values, names, unit, table.place, layout.repeats)
    else:
        dates, values, rows = _side_by_side(table, timeline.dates, values, chosen, layout.repeats)
        record = assemble(dates, values, chosen.sites, unit, lambda at: table.place(rows[at]))
    if np.isnan(record.values).all():
        raise InputError("Every value is missing.")
    if layout.site_name and len(record.sites) == 1:
        record = replace(record, sites=(layout.site_name,))
    return replace(record, variable=variable), layout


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
