"""The record of one variable, from the columns that were chosen for it."""

from dataclasses import replace

import numpy as np

from jaxhydro.data.record import Record, assemble, one_for_each_date, step_of
from jaxhydro.data.steps import DAY, Step
from jaxhydro.data.variables import PRECIPITATION, TEMPERATURE, stated_variable
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.io.reading.contents import symbols, variable_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import Chosen, require_one_series
from jaxhydro.io.reading.stated_units import settle_unit, stated_scale, titled_variable
from jaxhydro.io.reading.table import Column, DatedTable, require_size
from jaxhydro.io.reading.values import read_values

_FEWEST_BREAKS = 4
_LONGEST_WET_SPELL = 20  # days, which no climate's wet spells reach on average


def of_sites(table: DatedTable, chosen: Chosen, layout: Layout) -> tuple[Record, Layout]:
    """Every table, and every agency's file, ends here."""
    require_one_series(table, chosen, layout)
    if layout.variable != TEMPERATURE:
        layout = _with_measure(table, chosen.columns, layout)
    values, layout = read_values(table, chosen.columns, layout)
    return labelled(_assembled(table, values, chosen, layout), layout), layout


def labelled(record: Record, layout: Layout) -> Record:
    """With the layout's variable, and its name for a lone site."""
    if np.isnan(record.values).all():
        raise InputError("Every value is missing.")
    sites = (layout.site_name,) if layout.site_name and len(record.sites) == 1 else record.sites
    return replace(record, sites=sites, variable=layout.variable)


def _with_measure(table: DatedTable, columns: list[Column], layout: Layout) -> Layout:
    """With the variable, the units and the scale settled."""
    if layout.scale is None and (fraction := stated_scale(columns)):
        layout = layout.over(Layout(scale=fraction[0], units=fraction[1].name))
        warn(f"Multiplied the values by {fraction[0]}, since the file has fractions of a unit.")
    titles = [] if table.of_several else table.titles
    unit = settle_unit(columns, layout.unit, titles, step_of(table.dates))
    if unit and layout.scale not in (None, 1) and layout.units is None:
        warn(f"Took the scaled values to be in {unit.name}. If they are not, give --units.")
    named = symbols(table.columns)
    variable = (
        layout.variable
        or stated_variable([column.header for column in columns], unit)
        or variable_of(columns)
        or (PRECIPITATION if all(named.get(x) == PRECIPITATION for x in columns) else None)
        or titled_variable(table.titles)
    )
    return replace(layout, variable=variable, units=unit.name if unit else None)


def _assembled(table: DatedTable, values: np.ndarray, chosen: Chosen, layout: Layout) -> Record:
    dates, sites = table.dates, np.zeros(len(values), int)
    if chosen.stations:
        numbers = {site: at for at, site in enumerate(chosen.sites)}
        sites = chosen.stations.cells.map(lambda cell: numbers.get(cell, -1))
    if layout.absent:
        days, rows = _absent_days(dates, values, sites, layout.absent)
        filling = np.full((len(days), values.shape[1]), 0 if layout.absent == "zero" else np.nan)
        dates, values = np.append(dates, days), np.vstack([values, filling])
        sites = np.append(sites, sites[rows])
        table = replace(table, dates=dates, lines=np.append(table.lines, table.lines[rows]))
    elif layout.variable == PRECIPITATION and _is_daily(dates):
        _refuse_wet_days_only(dates, values, sites)
    names, repeats = chosen.sites or [column.name for column in chosen.columns], layout.repeats
    if chosen.stations:
        table, values = _side_by_side(table, values, _rows_of(sites), repeats)
    return assemble(table.dates, values, names, layout.unit, table.place, repeats)


def _rows_of(sites: np.ndarray) -> list[np.ndarray]:
    """The rows of each site in turn, from the number of each row's site, or -1."""
    return np.split(np.argsort(sites, kind="stable"), np.cumsum(np.bincount(sites + 1))[:-1])[1:]


def _side_by_side(
    table: DatedTable, values: np.ndarray, rows: list[np.ndarray], repeats: str | None
) -> tuple[DatedTable, np.ndarray]:
    """From a row for each station and date to one for each date. `rows` are those of each site."""
    dates = np.unique(table.dates[np.concatenate(rows)])
    require_size(len(dates), len(rows))
    wide, lines = np.full((len(dates), len(rows)), np.nan), np.zeros(len(dates), int)
    for site, own in enumerate(rows):
        part = replace(table, dates=table.dates[own], lines=table.lines[own])
        kept, series = one_for_each_date(part.dates, values[own], part.place, repeats)
        steps = np.searchsorted(dates, part.dates[kept])
        wide[steps, site], lines[steps] = series[:, 0], part.lines[kept]
    return replace(table, dates=dates, lines=lines), wide


def _is_daily(dates: np.ndarray) -> bool:
    return step_of(dates) in (None, Step.DAILY)


def _absent_days(
    dates: np.ndarray, values: np.ndarray, sites: np.ndarray, absent: str
) -> tuple[np.ndarray, np.ndarray]:
    """The days to add to a file that lists only the wet ones, each with a row of its site."""
    days, examples = [dates[:0]], [sites[:0]]
    daily = _is_daily(dates)
    if absent == "zero" and not daily:
        raise InputError("--absent zero is for a daily record, and this is none.")
    for rows in _rows_of(sites) if daily else ():
        own = np.unique(dates[rows])
        require_size(int(np.ptp(own) / DAY), values.shape[1] * (sites.max() + 1))
        days.append(np.setdiff1d(np.arange(own[0], own[-1]), own))
        examples.append(np.full(len(days[-1]), rows[0]))
    return np.concatenate(days), np.concatenate(examples)


def _refuse_wet_days_only(dates: np.ndarray, values: np.ndarray, sites: np.ndarray) -> None:
    """A gauge fails seldom, and has dry days while it works."""
    for rows in _rows_of(sites):
        own = np.unique(dates[rows])
        apart = np.diff(own) / DAY
        broken = (apart > 1).sum() >= max(_FEWEST_BREAKS, len(own) / _LONGEST_WET_SPELL)
        if broken and 1 in apart and 0 not in values[rows]:
            raise InputError(
                f"No day is dry, and {counted((apart - 1).sum(), 'day')} have no row. If those "
                "are the dry days, give --absent zero ; if they are gaps, --absent gap"
            )
