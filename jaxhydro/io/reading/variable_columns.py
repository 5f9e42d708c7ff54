"""Which columns hold each variable, and at which sites, from headers such as "tmax_Alta (degC)"."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from jaxhydro.data.record import Record
from jaxhydro.data.units import recognise
from jaxhydro.data.variables import TEMPERATURE, VARIABLES
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.assembly import of_sites
from jaxhydro.io.reading.contents import OTHER_VARIABLE, fault_of, flags, symbols
from jaxhydro.io.reading.headers import Role, degrees, is_variable, kind_named, usual_name, words_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import Chosen, with_reasons
from jaxhydro.io.reading.stated_units import fraction_in, stated_unit
from jaxhydro.io.reading.table import Column, DatedTable, Table, listed
from jaxhydro.io.reading.variables import LONE_SITE, FileVariable, find_variables, read_variables

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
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


def _headings(columns: list[Column], with_sites: bool) -> dict[Column, Heading]:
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


def _cuts(name: str) -> list[tuple[str, str]]:
    """Each way to part a name in two between its words."""
    return [(name[: x.start()], name[x.end() :]) for x in _BREAK.finditer(name)]


def _of_temperature(text: str) -> bool:
    return any(kind_named(x, None) == TEMPERATURE for x in (text, *words_of(text)))


def _without_units(column: Column, text: str, lettered: bool) -> Heading:
    """`lettered` is whether sites have letters, so that tmax_C is not in Celsius."""
    name = _BRACKETED.sub("", text).strip() or text
    spellings = [column.unit_text.strip("()[]"), *_BRACKETED.findall(text)]
    for head, tail in _cuts(name)[-_MOST_UNIT_WORDS:]:
        of_water = stated_unit(column) and any(recognise(_BREAK.sub(x, tail)) for x in " /")
        in_degrees = degrees(tail) and _of_temperature(head) and not (lettered and len(tail) == 1)
        if head and (of_water or in_degrees):
            name, spellings = head, [*spellings, tail]
            break
    spellings += [x for x in re.findall(r"\bin ([^,;()]+)", column.note) if degrees(x)]
    units, scale = next(filter(None, spellings), None), None
    fraction = fraction_in([*spellings, column.note], r"[^,;()]+")
    if fraction and degrees(fraction[1]):
        scale, units = fraction
    words = words_of(name)
    worded = any(map(is_variable, words)) and {"river", "creek"}.isdisjoint(words)
    known = is_variable(name) or worded or bool(degrees(units))
    return Heading(name, "", degrees(units) or units, scale, known)


def _split(whole: Heading) -> Heading:
    """At the longest name of a variable that starts the header, or else ends it."""
    name = whole.variable
    if is_variable(name):
        return whole
    for variable, site in [*reversed(_cuts(name)), *((tail, head) for head, tail in _cuts(name))]:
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
    for head, tail in _cuts(whole.variable):
        for variable, site in ((head, tail), (tail, head)):
            if variable and site in sites:
                return whole._replace(variable=variable, site=site, known=True)
    return whole


def of_variable_columns(
    table: DatedTable, others: list[Column], stations: list[Column], layout: Layout
) -> Record | None:
    """None for a record of flow or of precipitation alone."""
    if not layout.variables and not layout.columns:
        return None
    labels = dict.fromkeys(stations[0].cells.distinct if stations else ())
    found = _headings([x for x in others if x not in stations], with_sites=len(labels) < 2)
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
        if not layout.named_variables:
            columns = _measured({x: found[x] for x in columns}, bool(labels))

    by_name: dict[str, list[Column]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for column in columns:
        name = found[column].variable
        by_name[spellings.setdefault(name.casefold(), name)].append(column)
    table = replace(table, of_several=len(layout.named_variables) != 1)
    present, lone = [], table.titled_site or LONE_SITE
    for name, own in by_name.items():
        chosen, said = Chosen(own), [found[x] for x in own]
        if labels:
            chosen = Chosen(own, stations[0], tuple(sites or labels))
        elif layout.variables or len(by_name) > 1:
            chosen = Chosen(own, None, tuple(each.site or lone for each in said))
        kind = kind_named(name, said[0].units)
        units = None if kind in VARIABLES else next((x.units for x in said if x.units), None)
        present.append(FileVariable(name, kind, units, partial(_of_one, table, chosen, said)))
    return read_variables(find_variables(layout.named_variables, present), layout)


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
        elif usual or column.role is Role.OTHER_VARIABLE or column in symbolic:
            families.add(each.variable.casefold())
    if layout.variable and len(families) > 1:
        raise InputError(
            f"The columns {listed(named, 5)} are of different variables, and "
            f"not all of {layout.variable}. To read several, give --variables."
        )
    return not layout.variable and (temperature or len(families) > 1)


def _measured(found: dict[Column, Heading], beside_stations: bool) -> list[Column]:
    faults, coded = {}, flags([*found])
    for column, heading in found.items():
        fault = fault_of(column)
        if fault and fault != OTHER_VARIABLE:
            faults[column] = "no measurement" if fault == "not a flow" else fault
        elif column in coded:
            faults[column] = "quality code"
        elif not (heading.known or fault or (beside_stations and column.header)):
            faults[column] = "no known variable"
    if len(faults) == len(found):
        raise InputError(
            f"No header names a variable: {with_reasons(faults)}. If the columns are sites, leave "
            "out --variables; if they are variables, list them in it."
        )
    if faults:
        warn(f"Left out {counted(len(faults), 'column')}: {with_reasons(faults)}.")
    return [column for column in found if column not in faults]


def _of_one(table: DatedTable, chosen: Chosen, said: list[Heading], layout: Layout) -> Record:
    """The record of one variable, whose columns have the headings `said`."""
    sites = ("",) * len(said) if chosen.stations else chosen.sites
    if same := [x for x, at in zip(chosen.columns, sites, strict=False) if sites.count(at) > 1]:
        raise InputError(
            f"Columns {listing([x.number for x in same])} hold one variable at one site, such as "
            f"{same[0].name!r}. Rename them with --names, or choose with --column."
        )
    if layout.variable not in VARIABLES:  # units of water are compared when the values are read
        table = replace(table, of_several=True)
        units = {x.units for x in said if x.units or not layout.units}
        if len(units) > 1 or len({x.scale for x in said}) > 1:
            each = [f"{x.units or 'none'} at {x.site}" for x in said]
            raise InputError(
                f"Its columns state different units: {listing(each)}. Choose like ones with "
                "--column."
            )
    if (scale := said[0].scale) and layout.scale is None:
        layout = replace(layout, scale=scale)
        warn(f"Multiplied {said[0].variable} by {scale}, since the file has fractions.")
    return of_sites(table, chosen, layout)[0]
