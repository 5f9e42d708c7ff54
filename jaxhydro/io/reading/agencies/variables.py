"""Which of a file's series make each of several variables."""

from dataclasses import replace
from typing import NamedTuple

from jaxhydro.data.variables import OTHER, TEMPERATURE, VARIABLES
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.agencies.codes import table_of
from jaxhydro.io.reading.agencies.selection import filled, named, require_one_for_each_site
from jaxhydro.io.reading.agencies.series import Series
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Table
from jaxhydro.io.reading.variable_names import degrees
from jaxhydro.io.reading.variables import LONE_SITE, Wanted, asks_for_all, wanted


class VariableTable(NamedTuple):
    variable: Wanted
    table: Table
    units: str


def tables_of(series: list[Series], stated: Layout, noun: str) -> list[VariableTable] | None:
    """None for a record of flow or of precipitation alone."""
    present = [*dict.fromkeys(each.site for each in series)]
    sites = [name for name in stated.columns or () if name in present] or present
    asked = [name for name in stated.columns or () if name not in present]
    own = [each for site in sites for each in series if each.site == site]
    if stated.variables is None:
        found = [each for name in asked for each in named(own, name)]
        weather = any(_kind(x) == TEMPERATURE or x.quantity.variable == "pet" for x in found)
        if stated.variable or not (weather or len({*map(_name, found)}) > 1):
            return None
    elif asked and not asks_for_all(stated):
        raise InputError(
            f"There is no site {asked[0]!r}. Beside --variables, --column chooses from the sites "
            f"{listing(present, 20)}."
        )
    elif not asks_for_all(stated):
        asked = [*stated.variables]

    groups: dict[str, list[Series]] = {}
    for name in asked or dict.fromkeys(_name(x) for x in own if x.quantity[:2] != (None, "")):
        if chosen := filled(named(own, name)):
            groups.setdefault(_name(chosen[0]), []).extend(chosen)
        elif asked:
            raise InputError(f"There are no values of {name}.")
    if not groups:
        raise InputError("There are no values of a known variable. Name them with --variables.")
    taken = {each.name for chosen in groups.values() for each in chosen}
    if not asked and (left := [*dict.fromkeys(x.name for x in own if x.name not in taken)]):
        warn(f"Left out {listing(left, 20)}. To read such a series, name it with --variables.")

    names = {name: chosen[0].name for name, chosen in groups.items()}
    kinds = {chosen[0].name: _kind(chosen[0]) for chosen in groups.values()}
    tables: list[VariableTable] = []
    for variable in wanted(names, kinds, stated):
        chosen = groups[variable.name]
        if stated.variables or len(groups) > 1:
            chosen = [replace(each, site=each.site or LONE_SITE) for each in chosen]
        with variable.blamed():
            require_one_for_each_site(chosen, True)
            for note in dict.fromkeys(note for each in chosen for note in each.notes):
                if not any(note in x.notes for y in tables for x in groups[y.variable.name]):
                    warn(note)
            table = table_of(chosen, replace(variable.layout(stated), columns=None), noun)
        tables.append(VariableTable(variable, table, chosen[0].quantity.unit))
    return tables


def _name(series: Series) -> str:
    # The usual name, since one such as the KNMI's RH, which is rain, would mislead.
    return series.quantity.variable or series.name


def _kind(series: Series) -> str:
    variable, unit = series.quantity[:2]
    if variable in VARIABLES:
        return variable
    return TEMPERATURE if degrees(unit) or variable in ("tmax", "tmin", "tmean") else OTHER
