"""Records of several variables: which are wanted, in what units, and the Dataset of them all."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxhydro.data.record import Record
from jaxhydro.data.steps import step_starts
from jaxhydro.data.variables import TEMPERATURE, VARIABLES, WEATHER, Variable, kind_of
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.headers import degrees, kind_named, usual_name
from jaxhydro.io.reading.layout import Layout, units_by_variable
from jaxhydro.io.reading.table import require_size

LONE_SITE = "site"  # in a file that names none


class FileVariable(NamedTuple):
    """A variable as a file of any format has it, and how to read it as a record of its own."""

    name: str
    kind: str
    units: str | None
    read: Callable[[Layout], Record]


def find_variables(asked: Sequence[str], present: list[FileVariable]) -> dict[str, FileVariable]:
    """By the names that they were asked for by, which may be their usual ones; or else all."""
    found: dict[str, FileVariable] = {}
    for name in asked:
        own = (
            [x for x in present if x.name == name]
            or [x for x in present if x.name.casefold() == name.casefold()]
            or [x for x in present if usual_name(x.name) == name.casefold()]
        )
        names = listing([x.name for x in own or present], 50) or "none"
        if not own:
            raise InputError(f"There is no variable {name!r}. The file has {names}.")
        if len(own) > 1:
            raise InputError(f"{name!r} could be any of {names}. Name one of them.")
        if own[0] in found.values():
            raise InputError(f"--variables names {names!r} twice.")
        found[name] = own[0]
    return found or {each.name: each for each in present}


def read_variables(wanted: dict[str, FileVariable], stated: Layout) -> Record:
    """`wanted` are by their names in the result."""
    units, records = _stated_units(wanted, stated.units), []
    for name, each in wanted.items():
        try:
            record = _read(name, each, replace(stated, units=units.get(name)))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        # A site that is named after its variable would not be that of the others.
        if record.sites == (each.name,) and (stated.variables or len(wanted) > 1):
            record = replace(record, sites=(LONE_SITE,))
        records.append(record)
    return _gathered(records, stated)


def _stated_units(wanted: dict[str, FileVariable], stated: str | None) -> dict[str, str]:
    if stated and not units_by_variable(stated):
        if len(wanted) > 1:
            raise InputError(
                "Several variables are read, so state the units of each, as in "
                "--units precipitation=mm,tmax=degC."
            )
        return dict.fromkeys(wanted, stated)
    spellings = {name: (name.casefold(), each.name.casefold()) for name, each in wanted.items()}
    units = {}
    for key, text in units_by_variable(stated).items():
        meant = [x for x in wanted if key.casefold() in spellings[x]]
        meant = meant or [x for x in wanted if usual_name(x) == (usual_name(key) or key)]
        if len(meant) != 1:
            raise InputError(
                f"--units names {key!r}, but the variables read are {listing([*wanted], 30)}."
            )
        units[meant[0]] = text
    return units


def _read(name: str, own: FileVariable, stated: Layout) -> Record:
    given, known = stated.units, (*VARIABLES, TEMPERATURE)
    kind = own.kind if own.kind in known else kind_named(name, given)
    if kind == TEMPERATURE and given and not degrees(given):
        raise InputError(f"A temperature is in degC, degF or K, and not in {given!r}.")
    if kind == TEMPERATURE and stated.repeats == "sum":
        raise InputError("--repeats sum would add up temperatures. Take their mean.")
    record = own.read(replace(stated, variables=None, site_name=None, variable=kind))
    # A record keeps only units of water.
    units = record.unit.name if record.unit else given or own.units or None
    if kind == TEMPERATURE:
        units = degrees(units) or units
        if given and degrees(own.units) not in (None, units):
            warn(f"Took {name} as {units}, though the file says {own.units}.")
    if kind in known and kind_of(name, {"units": units}) != kind:
        name = usual_name(name) or kind  # or fitting would take it for something else
    return replace(record, variable=name, variables=(Variable(name, kind, units, record.sites),))


def _gathered(records: list[Record], stated: Layout) -> Record:
    """Records of one variable each, on one axis of dates and one of sites."""
    first, step = records[0], records[0].step
    sites = tuple(dict.fromkeys(site for each in records for site in each.sites))
    names = (stated.site_name,) if stated.site_name and len(sites) == 1 else sites
    variables = tuple(each.variables[0]._replace(sites=names) for each in records)
    if twice := [name for name, count in Counter(x.name for x in variables).items() if count > 1]:
        raise InputError(f"Several series would be named {twice[0]!r}. Choose with --variables.")
    start, end = min(x.start for x in records), max(x.dates[-1] for x in records)
    most = int((end - start).astype(int)) // (step.days or 28 * step.value) + 1
    dates = step_starts(start, most, step)
    dates = dates[dates <= end]
    require_size(len(dates) * len(records), len(sites))
    values = np.full((len(dates), len(records), len(sites)), np.nan)
    for at, each in enumerate(records):
        if each.step is not step or each.start not in dates:
            raise InputError(
                f"The variables do not share their time steps: {first.variable} is {step.label} "
                f"from {first.start}, and {each.variable} is {each.step.label} from {each.start}. "
                "Choose like ones with --variables."
            )
        rows = np.searchsorted(dates, each.dates)
        values[rows[:, None], at, [sites.index(site) for site in each.sites]] = each.values
    columns = values.reshape(len(dates), -1)
    return Record(columns, start, step, names * len(records), None, WEATHER, variables)
