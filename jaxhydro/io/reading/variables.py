"""Records of several variables: which are wanted, in what units, and the Dataset of them all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxhydro.data.record import Record
from jaxhydro.data.steps import step_starts
from jaxhydro.data.units import recognise, require
from jaxhydro.data.variables import TEMPERATURE, VARIABLES, WEATHER, Variable, kind_of
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.headers import degrees, kind_named, usual_name
from jaxhydro.io.reading.layout import ALL, Layout
from jaxhydro.io.reading.limits import require_size

LONE_SITE = "site"  # in a file that names none


class Wanted(NamedTuple):
    """One variable that is to be read."""

    name: str  # in the result
    own: str  # in the file
    kind: str
    units: str | None  # as the user stated them

    def layout(self, stated: Layout) -> Layout:
        """For reading it as a record of its own."""
        water = self.units if recognise(self.units) else None
        return replace(stated, variables=None, site_name=None, variable=self.kind, units=water)

    def named(self, record: Record, written: str | None) -> Record:
        """`written` are the file's units, of which `record` keeps only those of water."""
        units = record.unit.name if record.unit else self.units or written or None
        if self.kind == TEMPERATURE:
            units = degrees(units) or units
            if self.units and degrees(written) not in (None, units):
                warn(f"Took {self.name} as {units}, though the file says {written}.")
        name = self.name
        if self.kind in (*VARIABLES, TEMPERATURE) and kind_of(name, {"units": units}) != self.kind:
            name = usual_name(name) or self.kind  # or fitting would take it for something else
        own = Variable(name, self.kind, units, record.sites)
        return replace(record, variable=name, variables=(own,))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def find_variables(asked: Sequence[str], present: Sequence[str]) -> dict[str, str]:
    """The file's own name for each variable, which may be asked for by its usual name."""
    found: dict[str, str] = {}
    for name in asked:
        own = (
            [x for x in present if x == name]
            or [x for x in present if x.casefold() == name.casefold()]
            or [x for x in present if usual_name(x) == name.casefold()]
        )
        if not own:
            raise InputError(
                f"There is no variable {name!r}. The file has {listing(present, 50) or 'none'}."
            )
        if len(own) > 1:
            raise InputError(f"{name!r} could be any of {listing(own, 10)}. Name one of them.")
        if own[0] in found.values():
            raise InputError(f"--variables names {own[0]!r} twice.")
        found[name] = own[0]
    return found


def wanted(names: dict[str, str], kinds: dict[str, str], stated: Layout) -> list[Wanted]:
    """With the units that the user stated. `kinds` are by the file's own names."""
    given = stated.units_by_variable
    if stated.units and not given:
        if len(names) > 1:
            raise InputError(
                "Several variables are read, so state the units of each, as in "
                "--units precipitation=mm,tmax=degC."
            )
        given = dict.fromkeys(names, stated.units)
    units = {}
    for key, text in given.items():
        meant = [x for x, own in names.items() if key.casefold() in (x.casefold(), own.casefold())]
        meant = meant or [x for x in names if usual_name(x) == (usual_name(key) or key)]
        if len(meant) != 1:
            raise InputError(
                f"--units names {key!r}, but the variables read are {listing([*names], 30)}."
            )
        units[meant[0]] = text
    found = []
    for name, own in names.items():
        unit, kind = units.get(name), kinds[own]
        kind = kind if kind in (*VARIABLES, TEMPERATURE) else kind_named(name, unit)
        each = Wanted(name, own, kind, unit)
        with each.blamed():
            if unit and kind in VARIABLES:
                require(unit)
            if unit and kind == TEMPERATURE and not degrees(unit):
                raise InputError(f"A temperature is in degC, degF or K, and not in {unit!r}.")
            if kind == TEMPERATURE and stated.repeats == "sum":
                raise InputError("--repeats sum would add up temperatures. Take their mean.")
        found.append(each)
    return found


def asks_for_all(stated: Layout) -> bool:
    return stated.variables == (ALL,)


def gathered(records: list[Record], stated: Layout) -> Record:
    """Records that are each `named`, on one axis of dates and one of sites."""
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
