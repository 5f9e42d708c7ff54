"""Which columns hold the values of sites."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from jaxhydro.data.variables import stated_variable
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.headers import TIME_ROLES, Role, names_no_site, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.numbers import is_number
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.timeline import Timeline, numbers_rows


class Chosen(NamedTuple):
    """A column for each site; or one for all, beside one that says whose each row is."""

    columns: list[Column]
    stations: Column | None = None
    sites: tuple[str, ...] = ()


def choose_sites(table: Table, timeline: Timeline, layout: Layout) -> Chosen:
    """The columns or stations asked for, or else all that hold values."""
    wanted = layout.columns
    first_date = min((column.number for column in timeline.columns), default=0)
    others = [
        column
        for column in table.columns
        if column not in timeline.columns
        and not (column.number < first_date and numbers_rows(column))
    ]
    if wanted is not None and (not wanted or len(set(wanted)) < len(wanted)):
        fault = "A column was chosen twice" if wanted else "No column was chosen"
        raise InputError(f"{fault}. Those beside the date are {_available(others)}.")
    if any(column.header.lower() == "realization" for column in table.columns):
        raise InputError("This is an ensemble, and no record.")
    repeats = len(set(timeline.dates.tolist())) < len(timeline.dates)
    stations = [x for x in others if _names_stations(x, first_date, others, repeats)]
    stations = [column for column in stations if column.name not in (wanted or ())]
    if layout.site_column:
        stations = [] if layout.site_column == "none" else [table.column(layout.site_column)]
    labels = dict.fromkeys(stations[0].cells if stations else ())
    named = [_named(table, others, name, labels) for name in wanted or () if name not in labels]
    columns = named or _value_columns(table, others, stations)
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            numbers = [column.number for column in columns if column.name == name]
            raise InputError(f"Columns {listing(numbers)} are each headed {name!r}. Rename them.")
    if not stations or (len(columns) > 1 and len(labels) == 1):
        return Chosen(columns)
    if len(columns) > 1:
        raise InputError(
            f"The rows are of several stations, so choose one of {_available(columns)}."
        )
    if "" in labels:
        raise InputError(f"There is no station on {table.place(stations[0].cells.index(''))}.")
    return Chosen(
        columns, stations[0], tuple(x for x in wanted or () if x in labels) or tuple(labels)
    )


def _available(columns: list[Column]) -> str:
    return listing([repr(column.name) for column in columns], most=30) or "none"


def _named(table: Table, columns: list[Column], name: str, stations: dict[str, None]) -> Column:
    column = replace(table, columns=columns).find(name)
    if column is None:
        also = f" The stations are {listing([*map(repr, stations)], 30)}." * bool(stations)
        raise InputError(
            f"There is no column {name!r}. Those beside the date are {_available(columns)}.{also}"
        )
    if all(map(is_gap_word, column.cells)):
        raise InputError(f"Column {name!r} has no values.")
    return column


def _value_columns(table: Table, columns: list[Column], stations: list[Column]) -> list[Column]:
    reasons = {column: _why_not_values(column, stations) for column in columns}
    sites = [column for column, reason in reasons.items() if not reason]
    if not sites:
        for column in columns:
            if reasons[column] == "text" and column not in stations:
                cell = next(cell for cell in column.cells if not is_gap_word(cell))
                raise InputError(f"Found no values: {table.locate(column, cell)} is not a number.")
        beside = listing([f"{column.name!r} ({reason})" for column, reason in reasons.items()])
        raise InputError(
            f"Found no column of values. Beside the date there is: {beside or 'nothing'}."
        )
    if len(sites) > 1 and (stations or sum(names_no_site(x.header) for x in sites) > 1):
        # These are variables, and not sites.
        likely = [column for column in sites if stated_variable([column.header], None)]
        if len(likely) != 1 or (
            not stations and len(sites) > 1 and all(names_no_site(x.header) for x in sites)
        ):
            raise InputError(
                f"Several columns could hold the record, as on {table.place(0)}. "
                f"Choose with --column from {_available(sites)}."
            )
        reasons |= {column: "another variable" for column in sites if column is not likely[0]}
        sites = likely
    left_out = [
        f"{x.name!r} ({why})" for x, why in reasons.items() if why and x not in stations[:1]
    ]
    if left_out:
        warn(f"Left out {counted(len(left_out), 'column')}: {listing(left_out, most=30)}.")
    return sites


def _why_not_values(column: Column, stations: list[Column]) -> str | None:
    if not any(map(is_number, column.cells)):
        return "no values" if all(map(is_gap_word, column.cells)) else "text"
    if column in stations:
        return "station number"
    role = role_of(column.header)
    if role in TIME_ROLES:
        return "part of the date"
    return {Role.ANNOTATION: "not a flow", Role.OTHER_VARIABLE: "another variable"}.get(role)  # type: ignore[arg-type]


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
