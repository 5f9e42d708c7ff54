"""Whose values a table holds: a column for each site, or a column that names each row's site.

Identifiers, coordinates, quality codes, counts, text and other variables, such as stage, are left
out with a warning. So is a column that is constant or counts up beside one that varies, unless its
header is a gauge number or shows flow or precipitation.

Beside a column of stations, the other columns are variables, and the one of flow or precipitation
is read. Otherwise they are sites, but `--column` or `--variable` must choose if:

- they are of different variables, by their names or by symbols such as `P` and `E`;
- one of several names only what was measured, as `flow` does, or a statistic such as `rmse`;
- one has no header and stands in front of the date. Numbers there are stations only if they tell
  apart the rows of one date, or follow each other once.

A file whose stated parameter is another variable is read only with `--column`. Rows of several
parameters, statistics or units need `--where`. A record is of precipitation if its headers, legend
or titles say so.
"""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxhydro.data.variables import VARIABLES
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading import contents
from jaxhydro.io.reading.contents import OTHER_VARIABLE, looks_coded, variable_of
from jaxhydro.io.reading.headers import Role, names_no_site, symbolised, words_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Column, DatedTable, Table, combinations, listed
from jaxhydro.io.reading.timeline import numbers_rows
from jaxhydro.io.reading.values import is_gap_word, is_number

_GAUGE_NUMBER = re.compile(r"\d{5,}")
_STATISTIC = re.compile(
    r"(ci|lcl|ucl|rmse|std|stdev|residuals?|anomaly|baseflow|"
    r"(?P<or_site>lower|upper|lo|hi|se|sd))(?P<more>([\W_]*(ci|bound|limit|\d+))*)",
    re.IGNORECASE,
)
_SEVERAL = " To read several variables, give --variables all."
_LONGEST_SYMBOL = 4
_TOTAL = re.compile(r"total|sum|mean|average", re.IGNORECASE)

_CLOCK = re.compile(r"\d\d?:\d\d")
_FEWEST_HOURS = 8


class Chosen(NamedTuple):
    """A column for each site; or one for all, beside one that says whose each row is."""

    columns: list[Column]
    stations: Column | None = None
    sites: tuple[str, ...] = ()


def beside_dates(table: DatedTable, layout: Layout) -> tuple[list[Column], list[Column]]:
    """The columns beside the dates; and those that say whose each row is, the best first."""
    wanted, others = layout.columns, [x for x in table.columns if x not in table.date_columns]
    others = [x for x in others if wanted or not (table.before_dates(x) and numbers_rows(x))]
    if wanted is not None and (not wanted or len(set(wanted)) < len(wanted)):
        fault = "A column was chosen twice" if wanted else "No column was chosen"
        raise InputError(f"{fault}. Those beside the date are {listed(others)}.")
    if any(column.header.lower() == "realization" for column in table.columns):
        raise InputError("This is an ensemble, and no record.")
    if layout.site_column:
        return others, [] if layout.site_column == "none" else [table.column(layout.site_column)]
    unasked = [column for column in others if column.name not in (wanted or ())]
    stations = [column for column in unasked if _names_stations(column, table, others)]
    # A basin's name may stand beside the numbers of its several gauges.
    return others, sorted(stations, key=lambda column: len(column.cells.distinct) == 1)


def choose_sites(
    table: DatedTable, others: list[Column], stations: list[Column], layout: Layout
) -> Chosen:
    """The columns or stations asked for, or else all that hold values."""
    wanted = layout.columns or ()
    labels = dict.fromkeys(stations[0].cells.distinct if stations else ())
    named = [_named(table, others, name, labels) for name in wanted if name not in labels]
    if not named and layout.variable is None:
        contents.require_flow_or_rain(table.titles)
    columns = named or _value_columns(table, others, stations, layout.variable)
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            numbers = [column.number for column in columns if column.name == name]
            raise InputError(
                f"Columns {listing(numbers)} are each headed {name!r}. Rename them with --names, "
                f"or choose one by its number, as with --column {numbers[0]}"
            )
    if not stations or (len(columns) > 1 and len(labels) == 1):
        return Chosen(columns)
    if len(columns) > 1:
        raise InputError(
            f"The rows are of several stations, so choose with --column from {listed(columns)}."
            + _SEVERAL
        )
    table.require_filled(stations[0], "station")
    return Chosen(columns, stations[0], tuple([x for x in wanted if x in labels] or labels))


def _named(table: Table, columns: list[Column], name: str, stations: dict[str, None]) -> Column:
    column = replace(table, columns=columns).find(name)
    if column is None:
        also = f" The stations are {listed(stations)}." if stations else ""
        raise InputError(
            f"There is no column {name!r}. Those beside the date are {listed(columns)}.{also}"
        )
    if all(map(is_gap_word, column.cells)):
        raise InputError(f"Column {name!r} has no values.")
    return column


def _value_columns(
    table: DatedTable, columns: list[Column], stations: list[Column], wanted: str | None
) -> list[Column]:
    """Leave out what holds no values, refuse what is not sites, and warn of what may not be.

    `wanted` is the variable, if that is stated.
    """
    faults = {x: "station number" if x in stations else contents.fault_of(x) for x in columns}
    faults |= dict.fromkeys(contents.flags(columns), "quality code")
    if all(faults.values()):
        raise _no_values(table, faults)
    named = contents.symbols([x for x in columns if faults[x] in (None, OTHER_VARIABLE)])
    variables = {x: variable_of([x]) for x in columns if not faults[x]}
    faults |= _unlikely(variables, named, wanted)
    found = [x for x in columns if not faults[x]]
    if stations and len(likely := [x for x in found if variables[x]]) == 1:
        faults |= {x: OTHER_VARIABLE for x in found if x not in likely}
        found = likely

    unvouched = [x for x in found if not (_is_vouched(x, variables[x]) or _names_measure(x))]
    if stations and len(found) > 1:
        raise _unclear(table, found, named, "they are variables of one station")
    if not wanted and any(column in named for column in unvouched):
        raise _unclear(table, found, named, "the headers are the symbols of different variables")
    if evidence := _against_sites({x: variables[x] for x in found}, table):
        raise _unclear(table, found, named, evidence)

    if left_out := {x: why for x, why in faults.items() if why and x not in stations[:1]}:
        warn(f"Left out {counted(len(left_out), 'column')}: {with_reasons(left_out)}.")
    if not wanted and (doubt := _doubt(found, unvouched, OTHER_VARIABLE in faults.values())):
        warn(
            f"Took {listed(found)} for {'sites' if len(found) > 1 else 'the record'}, though "
            f"{doubt}. Choose with --column, and state what they hold with --variable."
        )
    return found


def with_reasons(faults: Mapping[Column, str | None], most: int = 30) -> str:
    return listing([f"{column.name!r} ({why})" for column, why in faults.items()], most)


def _is_vouched(column: Column, variable: str | None) -> bool:
    """Whether its labels show a variable or a gauge, which is a site though it be always dry."""
    return bool(variable or _GAUGE_NUMBER.fullmatch(column.header))


def _unlikely(
    variables: dict[Column, str | None], named: dict[Column, str], wanted: str | None
) -> dict[Column, str]:
    """Why some columns of numbers are less likely than the rest to hold the record."""
    unvouched = [x for x in variables if not _is_vouched(x, variables[x])]
    faults = {x: why for x in unvouched if (why := contents.lifeless(x))}
    if any(_names_measure(x) and not looks_coded(x) for x in variables):
        unnamed = [x for x in unvouched if x not in named and not _names_measure(x)]
        faults |= dict.fromkeys(filter(looks_coded, unnamed), "quality code")
    own = {x: named.get(x) or variables[x] for x in variables}
    if wanted and wanted in own.values():
        faults |= {x: OTHER_VARIABLE for x in own if own[x]}
        faults = {x: why for x, why in faults.items() if own[x] != wanted}
    return faults if len(faults) < len(variables) else {}


def _names_measure(column: Column) -> bool:
    """Whether its header says what was measured, and names no site."""
    header = column.header
    worded = symbolised(header) and len(words_of(header)[0]) > _LONGEST_SYMBOL
    return bool(worded or names_no_site(header)) and not _TOTAL.fullmatch(header)


def _against_sites(variables: dict[Column, str | None], table: DatedTable) -> str | None:
    """What shows that these columns are not one variable at as many sites."""
    if len(columns := [*variables]) == 1:
        return None
    if len(set(variables.values()) - {None}) > 1:
        return "they are of different variables"
    measures = [*filter(_names_measure, columns)]
    if measures or all(names_no_site(column.header) for column in columns):
        return f"{(measures or columns)[0].name!r} names what was measured, and no site"
    for column in columns:
        found = _STATISTIC.fullmatch(column.header)
        if found and (found["more"] or not found["or_site"]):
            return f"{column.name!r} names a statistic, and no site"
        if not column.header and table.before_dates(column):
            return f"{column.name} stands in front of the date, and has no header"
    return None


def _doubt(columns: list[Column], unvouched: list[Column], among_others: bool) -> str | None:
    """Why the columns may not be sites. Of `unvouched` ones, no label shows the variable."""
    several = len(columns) > 1
    if several and not all(column.header for column in columns):
        return "no header says so"
    for column in unvouched:
        if among_others:
            return f"the table has other variables, and {column.name!r} may be one too"
        if not several and (variable := symbolised(column.header)):
            return f"{column.name!r} may stand for {variable}"
        if several and _STATISTIC.fullmatch(column.header):
            return f"{column.name!r} may name a statistic"
        if several and column.note and len(unvouched) < len(columns):
            return "the legend does not give them one variable"
    coded = [column for column in unvouched if looks_coded(column)]
    return f"{coded[0].name!r} may hold codes" if 0 < len(coded) < len(columns) else None


def _unclear(table: Table, columns: list[Column], named: dict[Column, str], why: str) -> InputError:
    advice = [f"Choose with --column from {listed(columns)}."]
    for column in columns:
        if (name := named.get(column)) in VARIABLES and not _names_measure(column):
            own = shlex.quote(table.reference(column))
            advice.append(f"For {name}, give --column {own} --variable {name}.")
    if table.has_header:
        advice.append(_SEVERAL.strip())
    if table.delimiter == " ":
        advice.append("If fields touch, give --widths.")
    return InputError(
        f"It is unclear which columns hold the record, as on {table.place(0)}: {why}. "
        + " ".join(advice)
    )


def _no_values(table: Table, faults: dict[Column, str | None]) -> InputError:
    beside = with_reasons(faults, 12) or "nothing"
    others = any(fault not in ("text", "no values", "station number") for fault in faults.values())
    for column, fault in faults.items():
        if fault == "text" and (not others or variable_of([column])):
            cell = next(cell for cell in column.cells if not is_gap_word(cell))
            return InputError(f"Found no values: {table.locate(column, cell)} is not a number.")
    if others:
        return InputError(
            f"Found no column of flow or precipitation. Beside the date there is: {beside}. "
            "To read one all the same, name it with --column." + _SEVERAL
        )
    return InputError(f"Found no column of values. Beside the date there is: {beside}.")


def _names_stations(column: Column, table: DatedTable, others: list[Column]) -> bool:
    role, unnamed = column.role, column.role is Role.ROW_NUMBER or not column.header
    if role is not Role.STATION and not (unnamed and table.before_dates(column)):
        return False
    cells = column.cells
    labels = set(cells.distinct) - {""}
    if not labels or not any(x is not column and any(map(is_number, x.cells)) for x in others):
        return False  # a column headed "gauge" holds that gauge's flows, unless another could
    if len(labels) == 1:
        return True
    few, numbers = len(labels) <= len(cells) / 2, any(map(is_number, labels))
    if not numbers and role is not Role.ROW_NUMBER:
        return few or role is Role.STATION
    # Numbers are values, unless they tell apart the rows of one date, or follow each other once.
    pairs = combinations(table.dates, cells.codes)
    side_by_side = pairs > combinations(table.dates)
    in_turn = few and "0" not in labels and (np.diff(cells.codes) >= 0).all()
    if role is Role.STATION:
        coded = all(map(str.isalnum, labels)) or (few and side_by_side and pairs == len(cells))
        return coded and bool(side_by_side or in_turn or len(cells) < 3)
    return few and bool(side_by_side or (in_turn and not column.header))


def require_one_series(table: DatedTable, chosen: Chosen, layout: Layout) -> None:
    """Refuse repeated dates that --repeats would wrongly merge."""
    keys = [table.dates, *([chosen.stations.cells.codes] if chosen.stations else [])]
    rows, distinct = len(table.lines), combinations(*keys)
    if distinct == rows:
        return
    for column in table.columns:
        used = column in (*table.date_columns, *chosen.columns, chosen.stations)
        if used or layout.site_column == "none" or not _could_name_series(column):
            continue
        # It accounts for most of the repeats, as no remark on single readings would.
        if 2 * (combinations(*keys, column.cells.codes) - distinct) > rows - distinct:
            labels, name = column.cells.distinct, table.reference(column)
            raise InputError(
                f"Rows with the same date differ in {column.label}, which holds "
                f"{listed(labels, 12)}. If these are sites, give "
                f"--site-column {shlex.quote(name)} ; to read one of them, give "
                f"--where {shlex.quote(f'{name}={labels[0]}')} ; if they are all one series, give "
                "--site-column none"
            )
    dates = table.dates
    whole = (dates == dates.astype("M8[M]")).all() and 2 * distinct <= rows
    unsettled = whole and not (layout.repeats or layout.date_columns)
    if unsettled and combinations(*keys, *(x.cells.codes for x in chosen.columns)) > distinct:
        raise InputError(
            f"Most rows share their date with another, such as {np.sort(dates)[1]} from "
            f"{listing([x.label for x in table.date_columns])}, so part of the date or a site is "
            "missing. Name them with --date-column, --date-format or --site-column."
        )


def _could_name_series(column: Column) -> bool:
    labels = set(column.cells.distinct)
    if column.role not in (None, Role.STATION, Role.ROW_NUMBER, Role.ANNOTATION):
        return False
    if any(map(_CLOCK.search, labels)) or len(labels) > len(column.cells) / 2:
        return False
    hours = labels <= {form.format(hour) for hour in range(25) for form in ("{}", "{:02}")}
    return not (hours and len(labels) >= _FEWEST_HOURS)
