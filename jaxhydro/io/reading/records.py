"""From a table of text to a record."""

from dataclasses import replace

import numpy as np

from jaxhydro.data.record import Record, assemble, one_for_each_date, step_of
from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import InputError
from jaxhydro.io.reading.across import down_the_page
from jaxhydro.io.reading.numbers import read_values
from jaxhydro.io.reading.options import Options, require_size
from jaxhydro.io.reading.sites import Chosen, choose_sites
from jaxhydro.io.reading.stated_units import settle_unit, titled_variable
from jaxhydro.io.reading.table import Table
from jaxhydro.io.reading.timeline import find_timeline


def record_of(table: Table, options: Options) -> Record:
    table, options = down_the_page(table, options)
    timeline = find_timeline(table, options)
    chosen = choose_sites(table, timeline, options.columns)
    unit = settle_unit(chosen.columns, options.unit, table.titles, step_of(timeline.dates))
    stated = stated_variable([column.header for column in chosen.columns], unit)
    variable = stated or titled_variable(table.titles)
    values = read_values(table, chosen.columns, options.decimal, variable == PRECIPITATION)
    if chosen.stations is None:
        lone = len(chosen.columns) == 1 and not chosen.columns[0].header and not options.columns
        names = [variable or FLOW] if lone else [column.name for column in chosen.columns]
        record = assemble(timeline.dates, values, names, unit, table.place, options.repeats)
    else:
        dates, values, rows = _side_by_side(table, timeline.dates, values, chosen, options.repeats)
        record = assemble(dates, values, chosen.sites, unit, lambda at: table.place(rows[at]))
    if np.isnan(record.values).all():
        raise InputError("Every value is missing.")
    return replace(record, variable=variable)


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
