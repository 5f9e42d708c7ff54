"""Which columns hold the values of sites."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.date_forms import MONTH_NUMBERS
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.numbers import is_number
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.timeline import Timeline, numbers_rows

_NUMBERED_STEP = re.compile(r"(?:m|month|d|day)?[ _]?(\d\d?)", re.IGNORECASE)


def choose_sites(
    table: Table, timeline: Timeline, wanted: str | Sequence[str] | None
) -> list[Column]:
    """The columns asked for, or else all that hold values."""
    first_date = min(column.number for column in timeline.columns)
    others = [
        column
        for column in table.columns
        if column not in timeline.columns
        and not (column.number < first_date and numbers_rows(column))
    ]
    stations = [column for column in others if _names_stations(column, first_date, others)]
    if wanted is None:
        _refuse_long_table(table, stations)
        sites = _value_columns(table, timeline, others, stations)
    else:
        sites = _named_columns(others, wanted)
        _refuse_long_table(table, [column for column in stations if column not in sites])
    for name, count in Counter(site.name for site in sites).items():
        if count > 1:
            numbers = [site.number for site in sites if site.name == name]
            raise InputError(f"Columns {listing(numbers)} are each headed {name!r}. Rename them.")
    if len(sites) == 1 and not sites[0].header and wanted is None:
        return [replace(sites[0], header="flow")]
    return sites


def _named_columns(columns: list[Column], wanted: str | Sequence[str]) -> list[Column]:
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    names = [str(name).strip() for name in (wanted if several else [wanted])]
    available = listing([repr(column.name) for column in columns], most=30) or "none"
    if not names:
        raise InputError(f"No column was chosen. Those beside the date are {available}.")
    chosen = []
    for name in names:
        matches = [column for column in columns if column.name == name] or [
            column for column in columns if column.name.casefold() == name.casefold()
        ]
        if not matches:
            raise InputError(f"There is no column {name!r}. Those beside the date are {available}.")
        if len(matches) > 1:
            numbers = listing([column.number for column in matches])
            raise InputError(f"Columns {numbers} are each headed {name!r}. Rename them.")
        if matches[0] in chosen:
            raise InputError(f"Column {name!r} was chosen twice. Give each --column once.")
        if all(map(is_gap_word, matches[0].cells)):
            raise InputError(f"Column {name!r} has no values.")
        chosen.append(matches[0])
    return chosen


def _value_columns(
    table: Table, timeline: Timeline, columns: list[Column], stations: list[Column]
) -> list[Column]:
    reasons = {column: _why_not_values(column, stations) for column in columns}
    sites = [column for column, reason in reasons.items() if not reason]
    left_out = [f"{column.name!r} ({reason})" for column, reason in reasons.items() if reason]
    if not sites:
        for column in columns:
            if reasons[column] == "text":
                cell = next(cell for cell in column.cells if not is_gap_word(cell))
                raise InputError(f"Found no values: {table.locate(column, cell)} is not a number.")
        beside = f" Beside the date there is only {listing(left_out)}." if left_out else ""
        raise InputError(f"Found no column of values.{beside}")
    _refuse_steps_across(table, timeline, sites)
    if stations and len(sites) > 1:
        raise InputError(
            f"This table is of one station (see {stations[0].label}), so its columns are not "
            f"sites. Choose with --column from {listing([site.name for site in sites], most=30)}."
        )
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
    return "not a flow" if role is Role.ANNOTATION else None


def _names_stations(column: Column, first_date: int, others: list[Column]) -> bool:
    labels = set(column.cells) - {""}
    if not labels:
        return False
    if not column.header:
        return column.number < first_date and len(labels) <= len(column.cells) / 2
    role = role_of(column.header)
    if role is Role.ROW_NUMBER:
        return column.number < first_date and len(labels) == 1
    if role is not Role.STATION:
        return False
    if len(labels) == 1 or not any(map(is_number, labels)):
        return True
    # A column headed "gauge" holds that gauge's flows, unless another column could.
    return all(map(str.isalnum, labels)) and any(
        other is not column and any(map(is_number, other.cells)) for other in others
    )


def _refuse_long_table(table: Table, stations: list[Column]) -> None:
    for column in stations:
        labels = [label for label in dict.fromkeys(column.cells) if label]
        if len(labels) > 1:
            raise InputError(
                f"The rows are of several stations: {table.locate(column, labels[1])} follows "
                f"{labels[0]!r}. Give each station a column of its own, or a file of its own. "
                "If that column holds flows, choose it with --column."
            )


def _refuse_steps_across(table: Table, timeline: Timeline, sites: list[Column]) -> None:
    """A year-by-month table would pass for twelve sites with a value a year."""
    dates = timeline.dates
    yearly = len(set(dates.astype("datetime64[Y]").tolist())) == len(dates)
    monthly = (dates == dates.astype("datetime64[M]")).all()
    headers = [site.header.lower().rstrip(".") for site in sites]
    numbers = {int(match[1]) for match in map(_NUMBERED_STEP.fullmatch, headers) if match}
    months_named = sum(re.split(r"[\W_]", header)[0] in MONTH_NUMBERS for header in headers) >= 4
    months_unnamed = not table.has_header and len(sites) in (12, 13)
    initials = "jfmamjjasond" in "".join(headers[:12]) * 2
    days_unnamed = not table.has_header and len(timeline.columns) == 2 and len(sites) == 31
    if yearly and (months_named or months_unnamed or initials or numbers == set(range(1, 13))):
        across = "month"
    elif monthly and (days_unnamed or numbers == set(range(1, 32))):
        across = "day"
    else:
        return
    raise InputError(
        f"This table seems to have a column for each {across}, which is not supported. "
        f"Give each {across} a row; or, if the columns are sites, choose them with --column."
    )
