"""Which columns hold each variable, and at which sites, from headers such as "tmax_Alta (degC)"."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import TEMPERATURE, VARIABLES
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.contents import OTHER_VARIABLE, content_of, flags, symbols
from jaxhydro.io.reading.headers import (
    Role,
    degrees,
    is_variable,
    kind_named,
    role_of,
    usual_name,
    words_of,
)
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import Chosen, beside_dates, station_columns
from jaxhydro.io.reading.stated_units import FRACTION, fraction_size, stated_unit
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.timeline import RowDates
from jaxhydro.io.reading.variables import Wanted, asks_for_all, find_variables, wanted

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
_FRACTION = re.compile(FRACTION + r"([^,;()]+)", re.IGNORECASE)
_BREAK = re.compile(r"[\s_.:-]+")
_MOST_UNIT_WORDS = 3
# Words that say more of a variable, and so name no site.
_QUALIFIER = re.compile(
    r"m(ax|in)(imum)?|mean|avg|average|sum|total|daily|air|water|surface|net|solar|thermal|"
    r"depth|speed|dir(ection)?|moisture|equivalent|relative|specific|potential|actual|shortwave|"
    r"longwave|obs|observed|sim|simulated|\d+c?m|[uv]|component|of|volumetric|layer|era5|land|fao"
)


class Heading(NamedTuple):
    variable: str
    site: str  # empty where the header names none
    units: str | None
    scale: float | None  # of a temperature in tenths
    known: bool  # whether it shows a variable, or may as well be a site


def headings(columns: list[Column], with_sites: bool) -> dict[Column, Heading]:
    """`with_sites` is whether the headers may name sites, since no column does."""
    repeated = Counter(column.header for column in columns)
    texts = {}
    for column in columns:
        # A header of two rows has the variable in one, and the site in the other.
        two = repeated[column.header] > 1 or any(map(is_variable, column.aliases))
        texts[column] = " ".join([column.name, *column.aliases]) if two else column.name
    lettered = any(
        re.search(r"[\s_.-][a-z]$", text, re.IGNORECASE)
        and not recognise(text[-1])
        and not (degrees(text[-1]) and _of_temperature(text[:-2]))
        and not stated_unit(column)
        for column, text in texts.items()
    )
    whole = {column: _without_units(column, text, lettered) for column, text in texts.items()}
    if not with_sites:
        return whole
    found = {column: _split(each) for column, each in whole.items()}
    sites = {each.site for each in found.values()} - {""}
    found = {x: each if each.site else _at_one_of(each, sites) for x, each in found.items()}
    sited = [each for each in found.values() if each.site]
    shared = min(len(sites), len({each.variable for each in sited})) < len(sited)
    # Beside "tmax" and "prcp", a lone "wind_gust" is a variable, and no wind at the site Gust.
    plain = any(is_variable(each.variable) and not each.site for each in found.values())
    return whole if plain and not shared else found


def _of_temperature(text: str) -> bool:
    return any(kind_named(x, None) == TEMPERATURE for x in (text, *words_of(text)))


def _without_units(column: Column, text: str, lettered: bool) -> Heading:
    """`lettered` is whether sites have letters, so that tmax_C is not in Celsius."""
    name = _BRACKETED.sub("", text).strip() or text
    spellings = [column.unit_text.strip("()[]"), *_BRACKETED.findall(text)]
    for cut in [*_BREAK.finditer(name)][-_MOST_UNIT_WORDS:]:
        head, tail = name[: cut.start()], name[cut.end() :]
        of_water = stated_unit(column) and any(recognise(_BREAK.sub(x, tail)) for x in " /")
        in_degrees = degrees(tail) and _of_temperature(head) and not (lettered and len(tail) == 1)
        if head and (of_water or in_degrees):
            name, spellings = head, [*spellings, tail]
            break
    spellings += [x for x in re.findall(r"\bin ([^,;()]+)", column.note) if degrees(x)]
    units, scale = next(filter(None, spellings), None), None
    fraction = _FRACTION.search(" ; ".join([*spellings, column.note]))
    if fraction and degrees(fraction[2]):
        units, scale = fraction[2], fraction_size(fraction[1])
    words = words_of(name)
    known = is_variable(name) or (
        any(map(is_variable, words)) and {"river", "creek"}.isdisjoint(words)
    )
    return Heading(name, "", degrees(units) or units, scale, known or bool(degrees(units)))


def _split(whole: Heading) -> Heading:
    """At the longest name of a variable that starts the header, or else ends it."""
    name = whole.variable
    if is_variable(name):
        return whole
    cuts = [(name[: x.start()], name[x.end() :]) for x in _BREAK.finditer(name)]
    options = [*reversed(cuts), *((tail, head) for head, tail in cuts)]
    for variable, site in options:
        rest = [x for x in words_of(variable) if not _QUALIFIER.fullmatch(x)]
        names_one = is_variable(variable) or (len(rest) == 1 and is_variable(rest[0]))
        words = words_of(site)
        if names_one and not all(_QUALIFIER.fullmatch(x) or is_variable(x) for x in words):
            if words[0] in ("river", "creek") or "layer" in words_of(name):
                break  # the Wind River; a layer of soil
            return whole._replace(variable=variable, site=site, known=True)
    return whole


def _at_one_of(whole: Heading, sites: set[str]) -> Heading:
    """A variable of any name, at a site that other headers show."""
    for cut in _BREAK.finditer(whole.variable):
        head, tail = whole.variable[: cut.start()], whole.variable[cut.end() :]
        for variable, site in ((head, tail), (tail, head)):
            if variable and site in sites:
                return whole._replace(variable=variable, site=site, known=True)
    return whole


class Group(NamedTuple):
    variable: Wanted
    chosen: Chosen  # whose `sites` are always given; one is empty if the file names none
    heading: Heading


def groups_of(table: Table, timeline: RowDates, layout: Layout) -> list[Group] | None:
    """None for a record of flow or of precipitation alone."""
    if not layout.variables and not layout.columns:
        return None
    others = beside_dates(table, timeline, layout)
    stations = station_columns(table, timeline, others, layout)
    labels = dict.fromkeys(stations[0].cells.distinct if stations else ())
    found = headings([x for x in others if x not in stations], with_sites=len(labels) < 2)
    named = symbols([*found])
    found |= {column: found[column]._replace(known=True) for column in named}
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
    families, temperature, symbolic = set(), False, symbols(table.columns)
    for column, each in named.items():
        kind, usual = kind_named(each.variable, each.units), usual_name(each.variable)
        if not each.known or ((lettered or layout.variable) and len(each.variable) == 1):
            continue
        temperature |= kind == TEMPERATURE or usual == "pet"
        if kind in VARIABLES:
            families.add(kind)
        elif usual or role_of(column.header) is Role.OTHER_VARIABLE or column in symbolic:
            families.add(each.variable.casefold())
    if layout.variable and len(families) > 1:
        raise InputError(
            f"The columns {listing([repr(x.name) for x in named])} are of different variables, and "
            f"not all of {layout.variable}. To read several, give --variables."
        )
    return not layout.variable and (temperature or len(families) > 1)


def _measured(found: dict[Column, Heading], beside_stations: bool) -> list[Column]:
    faults, coded = {}, flags([*found])
    for column, each in found.items():
        fault = content_of(column).fault
        if fault and fault != OTHER_VARIABLE:
            faults[column] = "no measurement" if fault == "not a flow" else fault
        elif column in coded:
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
