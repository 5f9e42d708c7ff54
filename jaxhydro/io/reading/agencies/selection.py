"""Which of a file's series make the record, and their table, with scales and flags applied."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from jaxhydro.data.record import Record
from jaxhydro.data.units import recognise, warn_of_unknown
from jaxhydro.data.variables import OTHER, PRECIPITATION, TEMPERATURE, VARIABLES, kind_of
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.agencies.rules import PRESUMED
from jaxhydro.io.reading.agencies.series import Element, Observation, QualityFlag, StationSeries
from jaxhydro.io.reading.assembly import of_sites
from jaxhydro.io.reading.date_forms import parse_date
from jaxhydro.io.reading.dates import read_dates
from jaxhydro.io.reading.headers import degrees
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.sites import Chosen
from jaxhydro.io.reading.table import Cells, Column, Table, on_lines, rows_by
from jaxhydro.io.reading.values import as_float
from jaxhydro.io.reading.variables import FileVariable, read_variables

_FOUR_WEEKS = 28
_NO_FLOW = ("dry", "zfl")
_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]")


def record_of(series: list[StationSeries], stated: Layout, noun: str) -> Record:
    """The stated columns name sites, series or variables. `noun` is what a message calls a line."""
    at_site = rows_by(each.site for each in series)
    sites = [name for name in stated.columns or () if name in at_site] or [*at_site]
    names = [name for name in stated.columns or () if name not in at_site]
    series = [series[at] for site in dict.fromkeys(sites) for at in at_site[site]]
    if names and stated.named_variables:
        raise InputError(
            f"There is no site {names[0]!r}. Beside --variables, --column chooses from the sites "
            f"{listing([*at_site], 20)}."
        )
    named = [each for name in names for each in _named(series, name)]
    weather = any(_kind(x) == TEMPERATURE or x.element.variable == "pet" for x in named)
    if not stated.variables and (stated.variable or not (weather or len({*map(_name, named)}) > 1)):
        return _record(_one_variable(series, named, stated.variable), stated, noun)
    groups, wanted = _by_variable(series, names or stated.named_variables), {}
    for name, own in groups.items():
        read = partial(_record, own, noun=noun, by_name=not stated.variables and len(groups) == 1)
        wanted[name] = FileVariable(own[0].name, _kind(own[0]), own[0].element.unit, read)
    return read_variables(wanted, stated)


def _one_variable(
    series: list[StationSeries], named: list[StationSeries], variable: str | None
) -> list[StationSeries]:
    """Those that were named, or else the best of each site."""
    if not (chosen := _filled(named) if named else _preferred(series, variable)):
        raise InputError(f"There are no values of {_names(named)}.")
    if not named:
        _require_one_for_each_site(chosen, False)
        taken = {each.name for each in chosen}
        kinds = (None, chosen[0].element.variable)
        others = [x for x in series if x.rank is not None or x.element.variable not in kinds]
        if others := [each for each in others if each.name not in taken]:
            warn(f"Read {listing(sorted(taken))}, and left out {_names(others, 10)}.")
    read = {each.site for each in chosen}
    if lacking := [*dict.fromkeys(x.site for x in series if x.site not in read)]:
        warn(f"Left out {listing(lacking, 30)}, which has no values of {chosen[0].name}.")
    _warn_of_notes(chosen)
    return chosen


def _warn_of_notes(chosen: list[StationSeries]) -> None:
    for note in filter(None, dict.fromkeys(each.element.note for each in chosen)):
        warn(note)


def _names(series: list[StationSeries], most: int = 50) -> str:
    return listing([*dict.fromkeys(each.name for each in series)], most) or "none"


def _named(series: list[StationSeries], name: str) -> list[StationSeries]:
    if exact := [each for each in series if each.name.casefold() == name.casefold()]:
        return exact
    found = [x for x in series if x.answers_to(name) or x.element.variable == name.casefold()]
    if not found:
        sites = listing([*dict.fromkeys(each.site for each in series if each.site)], 20)
        raise InputError(
            f"There is no site or series {name!r}. The series are {_names(series)}"
            + (f", and the sites {sites}." if sites else ".")
        )
    # A parameter's name means its daily mean, where there are extremes too.
    best = min((each.rank for each in found if each.rank is not None), default=None)
    return [each for each in found if each.rank == best]


def _filled(series: list[StationSeries]) -> list[StationSeries]:
    parsed = [replace(each, observations=list(each.observations)) for each in dict.fromkeys(series)]
    return [x for x in parsed if any(_is_value(each, x.element) for each in x.observations)]


def _is_value(observation: Observation, element: Element) -> bool:
    _, _, text, flag = observation
    zero = flag is not None and flag.effect == "zero if blank"
    return zero or (bool(text.strip("-")) and as_float(text) not in element.missing)


def _preferred(series: list[StationSeries], variable: str | None) -> list[StationSeries]:
    fitting = [each for each in series if variable and each.element.variable == variable] or series
    for rank in sorted({each.rank for each in fitting if each.rank is not None}):
        if chosen := _filled([each for each in fitting if each.rank == rank]):
            return chosen
    raise InputError(
        "There are no values of mean discharge or of precipitation. To read another series, "
        f"choose with --column from {_names(series)}. To read several, give --variables."
    )


def _require_one_for_each_site(chosen: list[StationSeries], by_name: bool) -> None:
    """`by_name` is whether the name of a series may stand for a site that the file lacks."""
    for site, rows in rows_by(x.site or (x.name if by_name else "") for x in chosen).items():
        if len(own := [chosen[at] for at in rows]) > 1:
            raise InputError(
                f"{f'Site {site}' if site else 'The file'} has {len(own)} such series. "
                f"Choose with --column from {_names(own)}."
            )
    if len({each.element[:2] for each in chosen}) > 1:
        raise InputError(
            f"The series {_names(chosen)} differ in variable or units. Choose one kind with "
            "--column, or several variables with --variables."
        )


def _by_variable(
    series: list[StationSeries], asked: Sequence[str]
) -> dict[str, list[StationSeries]]:
    """Those of the variables that were asked for, or else of all that are known."""
    groups: dict[str, list[StationSeries]] = {}
    for name in asked or dict.fromkeys(_name(x) for x in series if x.element[:2] != (None, "")):
        if chosen := _filled(_named(series, name)):
            groups.setdefault(_name(chosen[0]), []).extend(chosen)
        elif asked:
            raise InputError(f"There are no values of {name}.")
    if not (chosen := [each for own in groups.values() for each in own]):
        raise InputError("There are no values of a known variable. Name them with --variables.")
    taken = {each.name for each in chosen}
    if not asked and (left := [each for each in series if each.name not in taken]):
        warn(f"Left out {_names(left, 20)}. To read such a series, name it with --variables.")
    _warn_of_notes(chosen)
    return groups


def _name(series: StationSeries) -> str:
    # The usual name, since one such as the KNMI's RH, which is rain, would mislead.
    return series.element.variable or series.name


def _kind(series: StationSeries) -> str:
    if series.element.variable:
        return kind_of(series.element.variable, {})
    return TEMPERATURE if degrees(series.element.unit) else OTHER


def _record(chosen: list[StationSeries], stated: Layout, noun: str, by_name: bool = True) -> Record:
    """A stated scale takes the place of the format's, and is applied when the table is read."""
    _require_one_for_each_site(chosen, by_name)
    events: dict[str, list[int]] = defaultdict(list)
    codes = {*(stated.missing or ()), *map(as_float, stated.missing or ())} - {None}
    rows = []
    for series in chosen:
        element = series.element
        element = element._replace(scale=1) if stated.scale else element
        element = element._replace(missing=()) if "none" in codes else element
        for observation in _without_long_presumptions([*series.observations]):
            text, event = _decode(observation, element, codes)
            if event:
                events[event].append(observation.line)
            rows.append((series.site or series.name, observation.date, text, observation.line))
    for event, numbers in events.items():
        places = on_lines(dict.fromkeys(numbers), noun)
        warn(f"{event.format(counted(len(numbers), 'value'))}: {places}.")

    sites, days, cells, lines = zip(*rows, strict=True)
    variable, unit = chosen[0].element[:2]
    if variable in VARIABLES and unit and not stated.units and not recognise(unit):
        warn_of_unknown(unit)
    # A stamp's hour may show that its day is another. One that cannot be read is cut off.
    stamps = Cells(days).rewritten(lambda x: x[:10] if _STAMP.match(x) and not parse_date(x) else x)
    stations, dates = Column(1, "station", Cells(sites)), Column(2, "date", stamps)
    values = Column(3, variable if variable in VARIABLES else "value", Cells(cells), unit)
    table = Table([stations, dates, values], np.array(lines), ",", noun=noun, of_agency=True)
    table = table.dated(read_dates(table, dates, stated)[0], [dates])
    return of_sites(table, Chosen([values], stations, (*stations.cells.distinct,)), stated)[0]


def _without_long_presumptions(observations: list[Observation]) -> list[Observation]:
    """Many observers wrote down only wet days. A month with no entry, at a gauge that never
    measured so long a dry spell, shows no observer at all."""
    if not any(x.flag == PRESUMED for x in observations):
        return observations
    unobserved = QualityFlag(f"{PRESUMED.meaning} for longer than any measured dry spell")
    runs = [[*run] for _, run in groupby(observations, lambda x: (x.flag, as_float(x.text) == 0))]
    measured = [len(run) for run in runs if not run[0].flag and as_float(run[0].text) == 0]
    most = max(_FOUR_WEEKS - 1, max(measured, default=len(observations)))
    return [
        x._replace(flag=unobserved) if x.flag == PRESUMED and len(run) > most else x
        for run in runs
        for x in run
    ]


def _decode(
    observation: Observation, element: Element, codes: set[str | float | None]
) -> tuple[str, str]:
    """The value as text, and a sentence about what was done to it, if anything."""
    _, date, text, flag = observation
    value = as_float(text.replace(",", "."))
    meaning, effect = flag or ("", None)
    kept = f"Kept {{}} that {meaning}" if effect == "kept" else ""
    if effect == "zero if blank" and (not text.strip("-") or value in element.missing):
        return "0", f"Read {{}} that {meaning} as zero"
    if not text or text in codes or value in codes:
        return "", ""
    if value in element.missing:
        return "", f"Read {{}} marked {value:g} as missing"
    if effect == "gap":
        return "", f"Took {{}} that {meaning} as gaps"
    if text.lower() in _NO_FLOW:
        return "0", "Read {} marking a dry bed as zero"
    if value is not None and value == element.trace:
        dry = element.variable == PRECIPITATION
        return "0", f"Read {{}} marking a trace as {'dry' if dry else 'zero'}"
    if element.scale == 1 or value is None:
        return text, kept
    # A copy of a file may keep its header after someone has divided its values by ten.
    if value % 1 > 0:
        raise InputError(
            f"This format has whole multiples of {element.scale:g} {element.unit}, but the value "
            f"of {date} is {text}. Give --scale 1 if the values were converted, or else "
            f"--scale {element.scale:g}."
        )
    scaled = f"{value * element.scale:.12g}"  # without the binary remainder of 3 * 0.1
    if float(scaled) in codes:
        raise InputError(
            f"The value of {date} is {text}, which the format's scale turns into the code "
            f"given with --missing. Give --scale {element.scale:g} too."
        )
    return scaled, kept
