"""Whose values a table holds: a column for each site, or a column that names each row's site."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.contents import (
    OTHER_VARIABLE,
    content_of,
    is_whole,
    lifeless,
    looks_coded,
    require_flow_or_rain,
)
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.headers import Role, names_no_site, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.numbers import is_number
from jaxhydro.io.reading.stated_units import stated_unit
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.timeline import Timeline, numbers_rows

_GAUGE_NUMBER = re.compile(r"\d{5,}")
_SYMBOLS = {"p", "pr", "rr", "r", "t", "tm", "e", "ep", "pe", "h", "w"}
_STATISTIC = re.compile(
    r"(lower|upper|lo|hi|ci|lcl|ucl|rmse|se|sd|std|stdev|residuals?|anomaly|baseflow)"
    r"([\W_]*(ci|bound|limit|\d+))*",
    re.IGNORECASE,
)
_SEVERAL = " To read several variables, give --variables."
_TOTAL = re.compile(r"total|sum|mean|average", re.IGNORECASE)


class Chosen(NamedTuple):
    """A column for each site; or one for all, beside one that says whose each row is."""

    columns: list[Column]
    stations: Column | None = None
    sites: tuple[str, ...] = ()


def beside_dates(table: Table, timeline: Timeline, layout: Layout) -> list[Column]:
    wanted = layout.columns
    others = [
        column
        for column in table.columns
        if column not in timeline.columns
        and not (column.number < timeline.first_column and numbers_rows(column) and not wanted)
    ]
    if wanted is not None and (not wanted or len(set(wanted)) < len(wanted)):
        fault = "A column was chosen twice" if wanted else "No column was chosen"
        raise InputError(f"{fault}. Those beside the date are {_available(others)}.")
    if any(column.header.lower() == "realization" for column in table.columns):
        raise InputError("This is an ensemble, and no record.")
    return others


def station_columns(
    table: Table, timeline: Timeline, others: list[Column], layout: Layout
) -> list[Column]:
    """Those that say whose each row is, the best first."""
    if layout.site_column:
        return [] if layout.site_column == "none" else [table.column(layout.site_column)]
    repeats = len(set(timeline.dates.tolist())) < len(timeline.dates)
    stations = [x for x in others if _names_stations(x, timeline.first_column, others, repeats)]
    stations = [column for column in stations if column.name not in (layout.columns or ())]
    # A basin's name may stand beside the numbers of its several gauges.
    return sorted(stations, key=lambda column: len(set(column.cells)) == 1)


def choose_sites(table: Table, timeline: Timeline, layout: Layout) -> Chosen:
    """The columns or stations asked for, or else all that hold values."""
    wanted, others = layout.columns, beside_dates(table, timeline, layout)
    stations = station_columns(table, timeline, others, layout)
    labels = dict.fromkeys(stations[0].cells if stations else ())
    named = [_named(table, others, name, labels) for name in wanted or () if name not in labels]
    if not named and layout.variable is None:
        require_flow_or_rain(table.titles)
    columns = named or _value_columns(table, others, stations)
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
            f"The rows are of several stations, so choose with --column from {_available(columns)}."
            + _SEVERAL
        )
    table.require_filled(stations[0], "station")
    return Chosen(
        columns, stations[0], tuple(x for x in wanted or () if x in labels) or tuple(labels)
    )


def _available(columns: list[Column]) -> str:
    return listing([repr(column.name) for column in columns], most=30) or "none"


def _named(table: Table, columns: list[Column], name: str, stations: dict[str, None]) -> Column:
    column = replace(table, columns=columns).find(name)
    if column is None:
        also = f" The stations are {listing([*map(repr, stations)], 30)}." if stations else ""
        raise InputError(
            f"There is no column {name!r}. Those beside the date are {_available(columns)}.{also}"
        )
    if all(map(is_gap_word, column.cells)):
        raise InputError(f"Column {name!r} has no values.")
    return column


def _value_columns(table: Table, columns: list[Column], stations: list[Column]) -> list[Column]:
    contents = {column: content_of(column) for column in columns}
    faults = {x: "station number" if x in stations else contents[x].fault for x in columns}
    checks = {f"Q_{column.header}" for column in columns}  # as Q_RR is of RR
    faults |= {x: "quality code" for x in columns if x.header in checks and is_whole(x)}
    found = [column for column in columns if not faults[column]]
    gauges = {column for column in found if _GAUGE_NUMBER.fullmatch(column.header)}
    # A gauge that is always dry is a site all the same.
    unvouched = [x for x in found if x not in gauges and not contents[x].variable]
    dead = {column: why for column in unvouched if (why := lifeless(column))}
    if len(dead) < len(found):
        faults |= dead
        found = [column for column in found if column not in dead]
    if not found:
        raise _no_values(table, faults)
    variables = {column: contents[column].variable for column in found}
    if stations and len(found) > 1:
        likely = [column for column in found if variables[column]]
        if len(likely) != 1:
            raise _unclear(table, found, "they are variables of one station")
        faults |= {column: OTHER_VARIABLE for column in found if column not in likely}
        found = likely
    elif doubt := _doubt(variables, OTHER_VARIABLE in faults.values(), gauges):
        raise _unclear(table, found, doubt)
    left_out = [f"{x.name!r} ({why})" for x, why in faults.items() if why and x not in stations[:1]]
    if left_out:
        warn(f"Left out {counted(len(left_out), 'column')}: {listing(left_out, most=30)}.")
    return found


def _doubt(
    variables: dict[Column, str | None], among_others: bool, gauges: set[Column]
) -> str | None:
    """Why these columns may not be one variable at as many sites."""
    columns = [*variables]
    measures = [x for x in columns if names_no_site(x.header) and not _TOTAL.fullmatch(x.header)]
    unknown = [x for x in columns if not (variables[x] or x in gauges or x in measures)]
    if among_others and unknown:
        return f"it has other variables, and {unknown[0].name!r} may be one too"
    if len(columns) == 1:
        return None
    if not all(column.header for column in columns):
        return "no header shows that they are sites"
    if len(set(variables.values()) - {None}) > 1:
        return "they are of different variables"
    if measures or all(names_no_site(column.header) for column in columns):
        return f"{(measures or columns)[0].name!r} names what was measured, and no site"
    headers = {column.header.casefold() for column in columns}
    if len(headers & _SYMBOLS) > 1 and "a" not in headers:  # sites may be lettered from A
        return "their headers are the symbols of variables"
    if bounds := [column for column in columns if _STATISTIC.fullmatch(column.header)]:
        return f"{bounds[0].name!r} names a statistic, and no site"
    if any(x.note for x in columns) and len(set(variables.values())) > 1:
        return "the legend does not give them one variable"
    if len({stated_unit(column) is None for column in columns}) > 1:
        return "only some of them state units"
    coded = [column for column in unknown if looks_coded(column)]
    if coded and len(coded) < len(columns):
        return f"{coded[0].name!r} may hold codes"
    return None


def _unclear(table: Table, columns: list[Column], doubt: str) -> InputError:
    fixed = " If fields touch, give --widths." if table.delimiter == " " else ""
    return InputError(
        f"It is unclear which columns hold the record, as on {table.place(0)}: {doubt}. "
        f"Choose with --column from {_available(columns)}.{_SEVERAL}{fixed}"
    )


def _no_values(table: Table, faults: dict[Column, str | None]) -> InputError:
    beside = listing([f"{column.name!r} ({fault})" for column, fault in faults.items()], 12)
    if any(fault not in ("text", "no values", "station number") for fault in faults.values()):
        return InputError(
            f"Found no column of flow or precipitation. Beside the date there is: {beside}. "
            "To read one all the same, name it with --column." + _SEVERAL
        )
    for column, fault in faults.items():
        if fault == "text":
            cell = next(cell for cell in column.cells if not is_gap_word(cell))
            return InputError(f"Found no values: {table.locate(column, cell)} is not a number.")
    return InputError(
        f"Found no column of values. Beside the date there is: {beside or 'nothing'}."
    )


def _names_stations(column: Column, first_date: int, others: list[Column], repeats: bool) -> bool:
    """`repeats` is whether some date stands on several rows."""
    labels, role = set(column.cells) - {""}, role_of(column.header)
    if not labels or not any(x is not column and any(map(is_number, x.cells)) for x in others):
        return False  # a column headed "gauge" holds that gauge's flows, unless another could
    few = len(labels) <= len(column.cells) / 2
    if not column.header:
        return column.number < first_date and few
    if role is Role.ROW_NUMBER:
        return column.number < first_date and (len(labels) == 1 or (few and repeats))
    if role is not Role.STATION:
        return False
    numbered = all(map(str.isalnum, labels)) and (
        repeats or len(column.cells) < 3 or len(labels) <= len(column.cells) / 10
    )
    return len(labels) == 1 or not any(map(is_number, labels)) or numbered
