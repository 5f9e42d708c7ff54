"""From a table of text to a record."""

from dataclasses import replace

import numpy as np

from jaxhydro.data.record import Record, assemble, one_for_each_date, step_of
from jaxhydro.data.steps import DAY, Step
from jaxhydro.data.variables import FLOW, PRECIPITATION, TEMPERATURE, VARIABLES, stated_variable
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.across import down_the_page
from jaxhydro.io.reading.contents import described, symbols, variable_of
from jaxhydro.io.reading.headers import Role, kind_named, names_no_site, role_of, titled_station
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.limits import require_size
from jaxhydro.io.reading.sites import Chosen, choose_sites, require_one_series
from jaxhydro.io.reading.stated_units import settle_unit, stated_scale, titled_variable
from jaxhydro.io.reading.table import Table
from jaxhydro.io.reading.timeline import RowDates, find_timeline
from jaxhydro.io.reading.values import is_gap_word, read_values
from jaxhydro.io.reading.variable_columns import Group, groups_of
from jaxhydro.io.reading.variables import (
    LONE_SITE,
    asks_for_all,
    find_variables,
    gathered,
    wanted,
)

_MOST_NAMED = 100
_FEWEST_BREAKS = 4
_LONGEST_WET_SPELL = 20  # days, which no climate's wet spells reach on average


def record_of(table: Table, layout: Layout) -> tuple[Record, Layout]:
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
        rows = column.cells.equal(text.strip())
        if not rows.any():
            found = listing([*map(repr, column.cells.distinct)], 20)
            raise InputError(f"No row has {text!r} in {column.label}, which holds {found}.")
        table = table.only(rows)
    return table


def _of_rows(table: Table, layout: Layout) -> tuple[Record, Layout]:
    timeline, found = find_timeline(table, layout)
    if groups := groups_of(table, timeline, layout):
        return gathered([_of_group(table, timeline, x, layout) for x in groups], layout), found
    chosen = choose_sites(table, timeline, layout)
    record, found = of_sites(table, timeline, chosen, found)
    if chosen.stations is None and not (
        layout.columns or chosen.columns[1:] or chosen.columns[0].header
    ):
        name = layout.site_name or _titled_site(table.titles) or found.variable or FLOW
        record, found = replace(record, sites=(name,)), replace(found, site_name=name)
    # Naming thousands of columns would take long, and tell nothing.
    columns = (
        tuple(map(table.reference, chosen.columns)) if len(chosen.columns) <= _MOST_NAMED else None
    )
    stations = table.reference(chosen.stations) if chosen.stations else None
    return record, found.over(Layout(site_column=stations, columns=columns))


def of_sites(
    table: Table, timeline: RowDates, chosen: Chosen, layout: Layout
) -> tuple[Record, Layout]:
    """The record of one variable. Every table, and every agency's file, ends here."""
    require_one_series(table, timeline, chosen, layout)
    if layout.variable != TEMPERATURE:
        layout = _with_measure(table, chosen, timeline.dates, layout)
    values, layout = read_values(table, chosen.columns, layout)
    record = _assembled(table, timeline.dates, values, chosen, layout)
    named = layout.site_name and len(record.sites) == 1
    sites = (str(layout.site_name),) if named else record.sites
    return replace(record, sites=sites, variable=layout.variable), layout


def _of_group(table: Table, timeline: RowDates, group: Group, stated: Layout) -> Record:
    """One of several variables."""
    variable, chosen, heading = group
    layout = variable.layout(stated)
    if heading.scale and layout.scale is None:
        layout = replace(layout, scale=heading.scale)
        warn(f"Multiplied {variable.name} by {heading.scale}, since the file has fractions.")
    sites = tuple(site or _titled_site(table.titles) or LONE_SITE for site in chosen.sites)
    # Units in a title cannot be those of every variable.
    shared = variable.kind not in VARIABLES or stated.variables != (variable.name,)
    with variable.blamed():
        record, _ = of_sites(
            replace(table, of_several=shared), timeline, chosen._replace(sites=sites), layout
        )
    return variable.named(record, None if variable.kind in VARIABLES else heading.units)


def _of_stacked_variables(table: Table, stated: Layout) -> Record | None:
    """From a table in which a column says what each row is a value of."""
    keys = [x for x in table.columns if role_of(x.header) is Role.VARIABLE_NAME]
    key = next((x for x in keys if len(x.cells.distinct) > 1), None)
    if key is None:
        return None
    table.require_filled(key, "variable")
    present = [*key.cells.distinct]
    names = find_variables(present if asks_for_all(stated) else stated.variables or (), present)
    records = []
    for variable in wanted(names, {x: kind_named(x, None) for x in present}, stated):
        own = table.only(key.cells.equal(variable.own))
        units = (c for x in own.columns if role_of(x.header) is Role.UNIT for c in x.cells)
        written = next((cell for cell in units if not is_gap_word(cell)), None)
        with variable.blamed():
            record, _ = record_of(replace(own, titles=[]), variable.layout(stated))
        if len(record.sites) == 1 and names_no_site(record.sites[0]):
            record = replace(record, sites=(LONE_SITE,))
        records.append(variable.named(record, written))
    return gathered(records, stated)


def _with_measure(table: Table, chosen: Chosen, dates: np.ndarray, layout: Layout) -> Layout:
    """With the variable, the units and the scale settled."""
    if layout.scale is None and (fraction := stated_scale(chosen.columns)):
        layout = layout.over(Layout(scale=fraction[0], units=fraction[1].name))
        warn(f"Multiplied the values by {fraction[0]}, since the file has fractions of a unit.")
    unit = settle_unit(
        chosen.columns, layout.unit, [] if table.of_several else table.titles, step_of(dates)
    )
    if unit and layout.scale not in (None, 1) and layout.units is None:
        warn(f"Took the scaled values to be in {unit.name}. If they are not, give --units.")
    named = symbols(table.columns)
    variable = (
        layout.variable
        or stated_variable([column.header for column in chosen.columns], unit)
        or variable_of(chosen.columns)
        or (PRECIPITATION if all(named.get(x) == PRECIPITATION for x in chosen.columns) else None)
        or titled_variable(table.titles)
    )
    return replace(layout, variable=variable, units=unit.name if unit else None)


def _titled_site(titles: list[str]) -> str | None:
    return next((name for _, name in filter(None, map(titled_station, titles))), None)


def _assembled(
    table: Table,
    dates: np.ndarray,
    values: np.ndarray,
    chosen: Chosen,
    layout: Layout,
) -> Record:
    sites = np.zeros(len(dates), int)
    if chosen.stations:
        numbers = {site: at for at, site in enumerate(chosen.sites)}
        sites = chosen.stations.cells.map(lambda cell: numbers.get(cell, -1))
    if layout.absent or layout.variable == PRECIPITATION:
        days, rows = _absent_days(dates, values, sites, layout.absent)
        filling = np.full((len(days), values.shape[1]), 0 if layout.absent == "zero" else np.nan)
        dates, values = np.append(dates, days), np.vstack([values, filling])
        sites = np.append(sites, sites[rows])
        table = replace(table, lines=np.append(table.lines, table.lines[rows]))
    if chosen.stations:
        by_site = dict(zip(chosen.sites, _rows_of(sites), strict=True))
        record = _side_by_side(table, dates, values, by_site, layout)
    else:
        names = chosen.sites or [column.name for column in chosen.columns]
        record = assemble(dates, values, names, layout.unit, table.place, layout.repeats)
    if np.isnan(record.values).all():
        raise InputError("Every value is missing.")
    return record


def _rows_of(sites: np.ndarray) -> list[np.ndarray]:
    """The rows of each site in turn, from the number of each row's site, or -1."""
    return np.split(np.argsort(sites, kind="stable"), np.cumsum(np.bincount(sites + 1))[:-1])[1:]


def _side_by_side(
    table: Table,
    dates: np.ndarray,
    values: np.ndarray,
    rows: dict[str, np.ndarray],
    layout: Layout,
) -> Record:
    """From a row for each station and date. `rows` are those of each site."""
    distinct = np.unique(dates[np.concatenate([*rows.values()])])
    require_size(len(distinct), len(rows))
    wide, examples = np.full((len(distinct), len(rows)), np.nan), np.zeros(len(distinct), int)
    for site, own in enumerate(rows.values()):

        def place(at: int, own: np.ndarray = own) -> str:
            return table.place(own[at])

        kept, series = one_for_each_date(dates[own], values[own], place, layout.repeats)
        steps = np.searchsorted(distinct, dates[own[kept]])
        wide[steps, site], examples[steps] = series[:, 0], own[kept]
    return assemble(distinct, wide, [*rows], layout.unit, lambda at: table.place(examples[at]))


def _absent_days(
    dates: np.ndarray, values: np.ndarray, sites: np.ndarray, absent: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The days to add to a file that lists only the wet ones, each with a row of its site."""
    days, examples = [dates[:0]], [sites[:0]]
    daily = step_of(dates) in (None, Step.DAILY)
    if absent == "zero" and not daily:
        raise InputError("--absent zero is for a daily record, and this is none.")
    for rows in _rows_of(sites) if daily else ():
        own = np.unique(dates[rows])
        if absent:
            require_size(int(np.ptp(own) / DAY), values.shape[1] * (sites.max() + 1))
            days.append(np.setdiff1d(np.arange(own[0], own[-1]), own))
            examples.append(np.full(len(days[-1]), rows[0]))
            continue
        # A gauge fails seldom, and has dry days while it works.
        apart = np.diff(own) / DAY
        broken = (apart > 1).sum() >= max(_FEWEST_BREAKS, len(own) / _LONGEST_WET_SPELL)
        if broken and 1 in apart and 0 not in values[rows]:
            raise InputError(
                f"No day is dry, and {counted((apart - 1).sum(), 'day')} have no row. If those "
                "are the dry days, give --absent zero ; if they are gaps, --absent gap"
            )
    return np.concatenate(days), np.concatenate(examples)
