"""Which columns of a table hold each variable, and at which sites."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from jaxhydro.data.variables import TEMPERATURE, VARIABLES
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.contents import OTHER_VARIABLE, content_of
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import Chosen, beside_dates, station_columns
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.timeline import Timeline
from jaxhydro.io.reading.variable_headers import Heading, headings
from jaxhydro.io.reading.variable_names import kind_named, usual_name
from jaxhydro.io.reading.variables import Wanted, asks_for_all, find_variables, wanted


class Group(NamedTuple):
    variable: Wanted
    chosen: Chosen  # whose `sites` are always given; one is empty if the file names none
    heading: Heading


def groups_of(table: Table, timeline: Timeline, layout: Layout) -> list[Group] | None:
    """None for a record of flow or of precipitation alone."""
    if not layout.variables and not layout.columns:
        return None
    others = beside_dates(table, timeline, layout)
    stations = station_columns(table, timeline, others, layout)
    labels = dict.fromkeys(stations[0].cells if stations else ())
    found = headings([x for x in others if x not in stations], with_sites=len(labels) < 2)
    if any(each.site for each in found.values()):
        labels = {}
    known_sites = labels or dict.fromkeys(each.site for each in found.values())
    searched, sites, columns = replace(table, columns=[*found]), [], []
    for name in layout.columns or ():
        if name not in labels and (column := searched.find(name)):
            columns.append(column)
        elif name in known_sites:
            sites.append(name)
        elif layout.variables:
            raise InputError(f"There is no site or column {name!r}.")
        else:
            return None
    if not layout.variables and not _is_weather(table, {x: found[x] for x in columns}, layout):
        return None
    if labels:
        table.require_filled(stations[0], "station")
    if not columns:
        columns = [x for x in found if labels or not sites or found[x].site in sites]
        if asks_for_all(layout):
            columns = _measured({x: found[x] for x in columns}, bool(labels))

    by_name: dict[str, list[Column]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for column in columns:
        name = found[column].variable
        by_name[spellings.setdefault(name.casefold(), name)].append(column)
    names = {name: name for name in by_name}
    if layout.variables and not asks_for_all(layout):
        names = find_variables(layout.variables, [*by_name])
    kinds = {x: kind_named(x, found[own[0]].units) for x, own in by_name.items()}
    groups = []
    for each in wanted(names, kinds, layout):
        own = by_name[each.own]
        if labels:
            _require_distinct(own, [""] * len(own))
            chosen = Chosen(own, stations[0], tuple(sites or labels))
        elif not layout.variables and len(names) == 1:
            chosen = Chosen(own, None, tuple(column.name for column in own))
        else:
            _require_distinct(own, [found[x].site for x in own])
            chosen = Chosen(own, None, tuple(found[x].site for x in own))
        groups.append(Group(each, chosen, _common(each, [found[x] for x in own])))
    return groups


def _is_weather(table: Table, named: dict[Column, Heading], layout: Layout) -> bool:
    """Whether columns that were asked for would be mislabelled as sites of one flow."""
    lettered = any(column.header.casefold() == "a" for column in table.columns)
    families, temperature = set(), False
    for column, each in named.items():
        kind, usual = kind_named(each.variable, each.units), usual_name(each.variable)
        if not each.known or ((lettered or layout.variable) and len(each.variable) == 1):
            continue
        temperature |= kind == TEMPERATURE or usual == "pet"
        if kind in VARIABLES:
            families.add(kind)
        elif usual or role_of(column.header) is Role.OTHER_VARIABLE:
            families.add(each.variable.casefold())
    if layout.variable and len(families) > 1:
        raise InputError(
            f"The columns {listing([repr(x.name) for x in named])} are of different variables, and "
            f"not all of {layout.variable}. To read several, give --variables."
        )
    return not layout.variable and (temperature or len(families) > 1)


def _measured(found: dict[Column, Heading], beside_stations: bool) -> list[Column]:
    faults = {}
    for column, each in found.items():
        fault = content_of(column).fault
        if fault and fault != OTHER_VARIABLE:
            faults[column] = "no measurement" if fault == "not a flow" else fault
        elif column.header.startswith("Q_") and any(x.header == column.header[2:] for x in found):
            faults[column] = "quality code"
        elif not (each.known or fault or (beside_stations and column.header)):
            faults[column] = "no known variable"
    left_out = listing([f"{column.name!r} ({why})" for column, why in faults.items()], 30)
    if len(faults) == len(found):
        raise InputError(
            f"No header names a variable: {left_out}. If the columns are sites, leave out "
            "--variables; if they are variables, list them in it."
        )
    if faults:
        warn(f"Left out {counted(len(faults), 'column')}: {left_out}.")
    return [column for column in found if column not in faults]


def _require_distinct(columns: list[Column], sites: list[str]) -> None:
    if same := [x for x, site in zip(columns, sites, strict=True) if sites.count(site) > 1]:
        raise InputError(
            f"Columns {listing([x.number for x in same])} hold one variable at one site, such as "
            f"{same[0].name!r}. Rename them with --names, or choose with --column."
        )


def _common(variable: Wanted, found: list[Heading]) -> Heading:
    """Units of water are compared when the values are read."""
    if variable.kind not in VARIABLES and len({(x.units, x.scale) for x in found}) > 1:
        stated = {x.units for x in found} - {None}
        if len(stated) > 1 or len({x.scale for x in found}) > 1 or not variable.units:
            each = [f"{x.units or 'none'} at {x.site}" for x in found]
            raise InputError(
                f"The columns of {variable.name} state different units: {listing(each)}. "
                "Choose like ones with --column."
            )
    return next((x for x in found if x.units), found[0])
