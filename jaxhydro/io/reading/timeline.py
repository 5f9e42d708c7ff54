"""Which columns give the date, and the date of each row."""

import re
from typing import NamedTuple

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.io.reading.date_forms import is_plain_date, month_number
from jaxhydro.io.reading.dates import calendar_dates, read_dates, refuse_short_years
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.table import Column, Table

_SMALL_INTEGER = re.compile(r"(\d{1,4})(?:\.0)?")


class Timeline(NamedTuple):
    dates: np.ndarray
    columns: list[Column]


def find_timeline(table: Table, date_order: str | None) -> Timeline:
    columns = _date_columns(table)
    if len(columns) > 1:
        return Timeline(_join_parts(table, columns), columns)
    column = columns[0]
    dates = read_dates(table, column, date_order)
    if role_of(column.header) not in TIME_ROLES and not _holds_plain_dates(column):
        # Flows of four digits would pass for years, but they do not run in order.
        steps = np.diff(dates).astype(np.int64)
        if steps.min() < 0 < steps.max() or np.median(np.abs(steps)) > 366:
            raise InputError(
                f"Found no dates: the numbers in {column.label} do not run in order as dates do. "
                "Head the column of dates 'date' or 'year'."
            )
    return Timeline(dates, columns)


def numbers_rows(column: Column) -> bool:
    """Whether a column is the row index that pandas or R writes."""
    if column.header and role_of(column.header) is not Role.ROW_NUMBER:
        return False
    cells = column.cells
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _date_columns(table: Table) -> list[Column]:
    """One column of whole dates, or those of the year, the month and perhaps the day."""
    if len(table.lines) < 2:
        raise InputError("The record is too short: it has fewer than two rows of data.")
    plain = [column for column in table.columns if _holds_plain_dates(column)]
    if plain:
        return [next((c for c in plain if role_of(c.header) in TIME_ROLES), plain[0])]
    named = {role_of(column.header): column for column in reversed(table.columns)}
    year = named.get(Role.YEAR)
    if year and Role.MONTH in named:
        parts = [named[role] for role in (Role.YEAR, Role.MONTH, Role.DAY) if role in named]
        return parts if Role.DAY in named else _parts_from(table, parts)
    if Role.WATER_YEAR in named and Role.MONTH in named:
        raise _water_years(named[Role.WATER_YEAR])
    whole = [named[role] for role in (Role.DATE, Role.MONTH, Role.DAY) if role in named]
    if whole and not year:
        return whole[:1]
    first = year or named.get(Role.WATER_YEAR) or _first_unlabelled(table)
    return _parts_from(table, [first])


def _holds_plain_dates(column: Column) -> bool:
    sample = column.cells[:: max(1, len(column.cells) // 20)]
    return 2 * sum(map(is_plain_date, sample)) > len(sample)


def _first_unlabelled(table: Table) -> Column:
    """The first column that is not a row number or a station."""
    for column in table.columns[:-1]:
        counts_rows = numbers_rows(column) and not {"0", "1"}.isdisjoint(column.cells)
        is_station = len(set(column.cells)) == 1 and len(column.cells[0]) != 4
        if not (counts_rows or is_station or column.cells[0].isalpha()):
            return column
    raise InputError(
        "Found no column of dates beside a column of values. "
        "Head it 'date', and write dates as 1990-01-31, 1990-01 or 1990."
    )


def _parts_from(table: Table, parts: list[Column]) -> list[Column]:
    """`parts`, and the month and day that follow them under no header or one like MM or D."""
    following = table.columns[table.columns.index(parts[-1]) + 1 : -1]
    for column in following[: 3 - len(parts)]:
        is_month = len(parts) == 1
        numbers = _months(column) if is_month else _integers(column)
        fits = np.mean((numbers >= 1) & (numbers <= (12 if is_month else 31))) > 0.9
        dates_repeat = len(set(zip(*(part.cells for part in parts), strict=True))) < len(numbers)
        stamps_months = not is_month and ((numbers == 1).all() or (numbers >= 28).all())
        unnamed = len(column.header) <= 2 or role_of(column.header) in TIME_ROLES
        if not (fits and unnamed and (dates_repeat or stamps_months)):
            break
        parts = [*parts, column]
    return parts


def _join_parts(table: Table, parts: list[Column]) -> np.ndarray:
    years, months = _integers(parts[0]), _months(parts[1])
    days = _integers(parts[2]) if len(parts) > 2 else np.ones_like(years)
    dates = calendar_dates(years, months, days)
    if np.isnat(dates).any():
        row = int(np.isnat(dates).argmax())
        cells = ", ".join(f"{part.cells[row][:20]!r} in {part.label}" for part in parts)
        raise InputError(f"There is no real date on {table.place(row)}: it has {cells}.")
    refuse_short_years(table, parts[0], [cell.removesuffix(".0") for cell in parts[0].cells])

    # Months that run on through December within one year belong to a water year.
    moves = np.diff(months)
    in_sequence = np.isin(moves, (0, 1, -11)).all() or np.isin(moves, (0, -1, 11)).all()
    turns = np.abs(moves) == 11
    if in_sequence and turns.any() and not np.diff(years)[turns].any():
        raise _water_years(parts[0])
    return dates


def _water_years(column: Column) -> InputError:
    return InputError(
        f"The years in {column.label} are water years, which leave the calendar year of a month "
        "in doubt. Give calendar years, or dates such as 1989-10."
    )


def _integers(column: Column) -> np.ndarray:
    """The whole number in each cell, or 0."""
    matches = map(_SMALL_INTEGER.fullmatch, column.cells)
    return np.array([int(match[1]) if match else 0 for match in matches])


def _months(column: Column) -> np.ndarray:
    return np.array([month_number(cell) for cell in column.cells])
