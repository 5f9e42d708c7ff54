"""From a table of text to a record."""

from dataclasses import replace
from functools import partial

from jaxhydro.data.record import Record
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError
from jaxhydro.io.reading.across import down_the_page
from jaxhydro.io.reading.assembly import of_sites
from jaxhydro.io.reading.contents import described
from jaxhydro.io.reading.headers import Role, kind_named, names_no_site
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import beside_dates, choose_sites
from jaxhydro.io.reading.table import Column, Table, listed
from jaxhydro.io.reading.timeline import dated
from jaxhydro.io.reading.values import is_gap_word
from jaxhydro.io.reading.variable_columns import of_variable_columns
from jaxhydro.io.reading.variables import LONE_SITE, FileVariable, find_variables, read_variables

_MOST_NAMED = 100  # naming thousands of columns would take long, and tell nothing


def record_of(table: Table, layout: Layout) -> tuple[Record, Layout]:
    """The record, and the layout with every part that was detected on the way."""
    table = _filtered(table, layout)
    keys = [x for x in table.columns if x.role is Role.VARIABLE_NAME and len(x.cells.distinct) > 1]
    if layout.variables and keys:
        return _of_stacked_variables(table, keys[0], layout), layout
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
            found = listed(column.cells.distinct, 20)
            raise InputError(f"No row has {text!r} in {column.label}, which holds {found}.")
        table = table.only(rows)
    return table


def _of_rows(undated: Table, stated: Layout) -> tuple[Record, Layout]:
    table, found = dated(undated, stated)
    others, stations = beside_dates(table, stated)
    if several := of_variable_columns(table, others, stations, stated):
        return several, found
    columns, station, _ = chosen = choose_sites(table, others, stations, stated)
    record, found = of_sites(table, chosen, found)
    if not (station or stated.columns or columns[1:] or columns[0].header):
        name = stated.site_name or table.titled_site or found.variable or FLOW
        record, found = replace(record, sites=(name,)), replace(found, site_name=name)
    names = tuple(map(table.reference, columns)) if len(columns) <= _MOST_NAMED else None
    site_column = table.reference(station) if station else None
    return record, found.over(Layout(site_column=site_column, columns=names))


def _of_stacked_variables(table: Table, key: Column, stated: Layout) -> Record:
    """From a table in which `key` says what each row is a value of."""

    def read(name: str, layout: Layout) -> Record:
        record, _ = record_of(replace(table.only(key.cells.equal(name)), titles=[]), layout)
        unnamed = len(record.sites) == 1 and names_no_site(record.sites[0])
        return replace(record, sites=(LONE_SITE,)) if unnamed else record

    table.require_filled(key, "variable")
    present, of_units = [], [x.cells for x in table.columns if x.role is Role.UNIT]
    for name in key.cells.distinct:
        cells = (cell for own in of_units for cell in own[key.cells.equal(name)])
        units = next((cell for cell in cells if not is_gap_word(cell)), None)
        present.append(FileVariable(name, kind_named(name, None), units, partial(read, name)))
    return read_variables(find_variables(stated.named_variables, present), stated)
