"""From a table of text to a record."""

import re
from dataclasses import replace

import numpy as np

from jaxhydro.data.record import Record, assemble, one_for_each_date, step_of
from jaxhydro.data.variables import FLOW, TEMPERATURE, VARIABLES, stated_variable
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.across import down_the_page
from jaxhydro.io.reading.contents import described, variable_of
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.headers import Role, names_no_site, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.limits import require_size
from jaxhydro.io.reading.numbers import read_values
from jaxhydro.io.reading.repeats import require_one_series
from jaxhydro.io.reading.sites import Chosen, choose_sites
from jaxhydro.io.reading.stated_units import settle_unit, stated_scale, titled_variable
from jaxhydro.io.reading.table import Table
from jaxhydro.io.reading.timeline import Timeline, find_timeline
from jaxhydro.io.reading.variable_columns import Group, groups_of
from jaxhydro.io.reading.variable_names import kind_named
from jaxhydro.io.reading.variables import (
    LONE_SITE,
    NamedRecord,
    Weather,
    asks_for_all,
    find_variables,
    gathered,
    wanted,
)

_STATION = re.compile(
    r"(?:station|site|gauge)(?:[ _]?(?:id|name|number|no)\b[\s:=;,.]+|\s*[:=]\s*)(\w.*)", re.I
)
_MOST_NAMED = 100


def record_of(table: Table, layout: Layout) -> tuple[Record | Weather, Layout]:
    """The record, and the layout with every part that was detected on the way."""
    table = _filtered(table, layout)
    if layout.variables and (stacked := _of_stacked_variables(table, layout)):
        return stacked, layout
    table = described(table)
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


def _of_rows(table: Table, layout: Layout) -> tuple[Record | Weather, Layout]:
    timeline, found = find_timeline(table, layout)
    if groups := groups_of(table, timeline, layout):
        return gathered([_of_group(table, timeline, x, layout) for x in groups], layout), found
    chosen = choose_sites(table, timeline, layout)
    require_one_series(table, timeline, chosen, layout)
    found = _with_sites(table, chosen, _with_measure(table, chosen, timeline.dates, found))
    values, found = read_values(table, chosen.columns, found)
    names = [column.name for column in chosen.columns]
    unnamed = len(names) == 1 and not chosen.columns[0].header and not layout.columns
    if chosen.stations is None and unnamed:
        name = layout.site_name or _titled_site(table.titles) or found.variable or FLOW
        found = replace(found, site_name=name)
    record = _assembled(table, timeline.dates, values, chosen, names, found)
    if found.site_name and len(record.sites) == 1:
        record = replace(record, sites=(found.site_name,))
    return replace(record, variable=found.variable), found


def _of_group(table: Table, timeline: Timeline, group: Group, stated: Layout) -> NamedRecord:
    """One of several variables."""
    variable, chosen, heading = group
    layout, dates = variable.layout(stated), timeline.dates
    with variable.blamed():
        require_one_series(table, timeline, chosen, layout)
        if heading.scale and layout.scale is None:
            layout = replace(layout, scale=heading.scale)
            warn(f"Multiplied {variable.name} by {heading.scale}, since the file has fractions.")
        elif variable.kind != TEMPERATURE:
            # Units in a title cannot be those of every variable.
            shared = variable.kind not in VARIABLES or stated.variables != (variable.name,)
            titled = replace(table, titles=[]) if shared else table
            layout = _with_measure(titled, chosen, dates, layout)
        values, _ = read_values(table, chosen.columns, layout)
        names = [site or _titled_site(table.titles) or LONE_SITE for site in chosen.sites]
        record = _assembled(table, dates, values, chosen, names, layout)
    return variable.named(record, None if variable.kind in VARIABLES else heading.units)


def _of_stacked_variables(table: Table, stated: Layout) -> Record | Weather | None:
    """From a table in which a column says what each row is a value of."""
    keys = [x for x in table.columns if role_of(x.header) is Role.VARIABLE_NAME]
    key = next((x for x in keys if len(set(x.cells)) > 1), None)
    if key is None:
        return None
    table.require_filled(key, "variable")
    present = [*dict.fromkeys(key.cells)]
    names = find_variables(present if asks_for_all(stated) else stated.variables or (), present)
    records = []
    for variable in wanted(names, {x: kind_named(x, None) for x in present}, stated):
        own = table.only([at for at, cell in enumerate(key.cells) if cell == variable.own])
        units = (c for x in own.columns if role_of(x.header) is Role.UNIT for c in x.cells)
        written = next((cell for cell in units if not is_gap_word(cell)), None)
        with variable.blamed():
            record, _ = record_of(replace(own, titles=[]), variable.layout(stated))
        assert isinstance(record, Record)
        if len(record.sites) == 1 and names_no_site(record.sites[0]):
            record = replace(record, sites=(LONE_SITE,))
        records.append(variable.named(record, written))
    return gathered(records, stated)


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


def _assembled(
    table: Table,
    dates: np.ndarray,
    values: np.ndarray,
    chosen: Chosen,
    names: list[str],
    layout: Layout,
) -> Record:
    """`names` are those of the sites, unless a column says whose each row is."""
    if chosen.stations is None:
        record = assemble(dates, values, names, layout.unit, table.place, layout.repeats)
    else:
        dates, values, rows = _side_by_side(table, dates, values, chosen, layout.repeats)
        record = assemble(
            dates, values, chosen.sites, layout.unit, lambda at: table.place(rows[at])
        )
    if np.isnan(record.values).all():
        raise InputError("Every value is missing.")
    return record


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
