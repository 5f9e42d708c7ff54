"""Which columns give the date, and the date of each row."""

import calendar
import re
from dataclasses import replace

import numpy as np

from jaxhydro.data.steps import Step, step_starts
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.date_forms import is_plain_date, month_number, parse_date
from jaxhydro.io.reading.dates import calendar_dates, label_years, read_dates, with_centuries
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Cells, Column, DatedTable, Table, combinations

_STAMP = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([T _]?(\d\d){1,3})?")
_WHOLE = re.compile(r"(\d{1,4})(?:\.0)?")
_OCTOBER = 10


def dated(table: Table, layout: Layout) -> tuple[DatedTable, Layout]:
    """With the date of each row; and the layout with its dates settled."""
    if layout.first_date and layout.time_step:
        return table.dated(_counted_dates(table, layout.first_date, layout.time_step), []), layout
    columns = [*map(table.column, layout.date_columns or ())] or _date_columns(table)
    found = replace(layout, date_columns=tuple(map(table.reference, columns)))
    if len(columns) == 2 and _counts_days(columns[1]) and not layout.date_format:
        found = replace(found, date_format="%Y %j")
    if len(columns) > 3 and not found.date_format:
        raise InputError("More than a year, a month and a day need --date-format.")
    if len(columns) > 1 and not found.date_format:
        return table.dated(_join_parts(table, columns, layout), columns), found
    joined = map(" ".join, zip(*(part.cells for part in columns), strict=True))
    column = replace(columns[0], cells=Cells(joined)) if len(columns) > 1 else columns[0]
    dates, found = read_dates(table, column, found)
    told = layout.date_columns or found.date_format or column.role in TIME_ROLES
    if not (told or _holds_plain_dates(column) or _holds_stamps(column)):
        # Flows of four digits would pass for years, but they do not run in order.
        steps = np.diff(dates).astype(np.int64)
        if steps.min() < 0 < steps.max() or np.median(np.abs(steps)) > 366:
            raise InputError(
                f"Found no dates: the numbers in {column.label} do not run in order as dates do. "
                "Name the dates with --date-column, or give --first-date and --time-step."
            )
    return table.dated(dates, columns), found


def _counted_dates(table: Table, first_date: str, time_step: str) -> np.ndarray:
    """A date for each row of a table that has none."""
    try:
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", first_date := first_date.split()[0]):
            raise ValueError
        first = np.datetime64(first_date).astype("M8[D]")
    except (ValueError, IndexError):
        raise InputError(
            f"--first-date must be a date such as 1990, 1990-10 or 1990-10-01, not {first_date!r}."
        ) from None
    if len(breaks := np.flatnonzero(np.diff(table.lines) > 1)):
        raise InputError(
            f"There is no value below {table.place(int(breaks[0]))}, so the later dates are in "
            "doubt. Write NA for a gap, or remove the empty line."
        )
    step = Step.named(time_step)
    first = first if step.days else first.astype("M8[M]").astype("M8[D]")
    return step_starts(first, len(table.lines), step)


def numbers_rows(column: Column) -> bool:
    """Whether a column is the row index that pandas or R writes."""
    if column.header and column.role is not Role.ROW_NUMBER:
        return False
    cells = column.cells
    return all(map(str.isdecimal, cells)) and len(cells.distinct) == len(cells)


def _date_columns(table: Table) -> list[Column]:
    """One column of whole dates, or those of the year, the month and perhaps the day."""
    if len(table.lines) < 2:
        raise InputError("The record is too short: it has fewer than two rows of data.")
    named = {column.role: column for column in reversed(table.columns)}
    for column in table.columns:
        # MM is a month beside DD, and a depth of water otherwise.
        mm = column.header.lower() == "mm" and Role.DAY in named
        if column.role is Role.WATER_MONTH or (mm and {*_integers(column)} <= {*range(1, 13)}):
            named.setdefault(Role.MONTH, column)
    year = named.get(Role.YEAR) or named.get(Role.WATER_YEAR)
    # Beside a column of months, 1989-90 is a water year.
    plain = [x for x in table.columns if _holds_plain_dates(x)]
    plain = [x for x in plain if not (x is year and Role.MONTH in named)]
    if plain:
        return [next((c for c in plain if c.role in TIME_ROLES), plain[0])]
    if year and Role.MONTH in named:
        parts = [year, *(named[role] for role in (Role.MONTH, Role.DAY) if role in named)]
        return parts if Role.DAY in named else _parts_from(table, parts)
    if year and (days := named.get(Role.DAY) or named.get(Role.DAY_OF_YEAR)) and _counts_days(days):
        if year.role is Role.WATER_YEAR:
            raise InputError(
                f"{days.label.capitalize()} could count from January or from the start of the "
                "water year. Give --first-date and --time-step daily, with --column."
            )
        return [year, days]
    if stamps := [x for x in table.columns if _holds_stamps(x)]:
        return [next((x for x in stamps if x.role in TIME_ROLES), stamps[0])]
    whole = [named[role] for role in (Role.DATE, Role.MONTH, Role.DAY) if role in named]
    if whole and Role.YEAR not in named:
        return whole[:1]
    first = year or _first_unlabelled(table)
    following = table.columns[table.columns.index(first) + 1 : -1]
    if following and not following[0].header and _counts_days(following[0]):
        return [first, following[0]]
    parts = _parts_from(table, [first])
    # Years repeat for each station too, and a constant beside them is then no month.
    finer = combinations(*(part.cells.codes for part in parts)) > len(first.cells.distinct)
    return parts if finer else [first]


def _counts_days(column: Column) -> bool:
    """Whether it holds days of the year: by its header, or by running on day by day past 31."""
    if column.role is Role.DAY_OF_YEAR:
        return True
    days = _integers(column)
    return bool(days.min() >= 1 and 31 < days.max() <= 366 and np.mean(np.diff(days) == 1) > 0.75)


def _holds_stamps(column: Column) -> bool:
    """Whether it holds dates such as 19900131 or 1990013106, as a gauge's number might by luck."""
    sample = {*_sample(column), *column.cells[:5]}
    if column.role is Role.STATION or len(sample) < min(4, len(column.cells)):
        return False
    return all(_STAMP.fullmatch(cell) for cell in sample)


def stations_precede_years(columns: list[Column]) -> bool:
    """Whether the first column repeats, while the second runs through years."""
    if len(columns) < 3 or len(columns[0].cells.distinct) > len(columns[0].cells) / 2:
        return False
    years = _integers(columns[1])
    if not ((years > 1600) & (years < 2200)).all():
        return False
    return bool(np.isin(np.diff(years), (0, 1)).mean() > 0.6)


def _holds_plain_dates(column: Column) -> bool:
    sample = _sample(column)
    return 2 * sum(map(is_plain_date, sample)) > len(sample)


def _sample(column: Column) -> Cells:
    return column.cells[:: max(1, len(column.cells) // 20)]


def _first_unlabelled(table: Table) -> Column:
    """The first column that is not a row number or a station."""
    if stations_precede_years(table.columns):
        return table.columns[1]
    for column in table.columns[:-1]:
        cells, first = column.cells, column.cells[0]
        counts_rows = numbers_rows(column) and not {"0", "1"}.isdisjoint(cells)
        one_station = len(cells.distinct) == 1 and len(first) != 4
        stations = len(cells.distinct) < len(cells) / 2 and len(first) > 4 and not parse_date(first)
        if not (counts_rows or one_station or stations or first.isalpha()):
            return column
    raise InputError(
        "Found no column of dates beside a column of values. "
        "Name it with --date-column, or give --first-date and --time-step."
    )


def _parts_from(table: Table, parts: list[Column]) -> list[Column]:
    """`parts`, and the month and day that follow them under no header or one like MM or D."""
    following = table.columns[table.columns.index(parts[-1]) + 1 : -1]
    for column in following[: 3 - len(parts)]:
        is_month = len(parts) == 1
        numbers = column.cells.map(month_number) if is_month else _integers(column)
        fits = np.mean((numbers >= 1) & (numbers <= (12 if is_month else 31))) > 0.9
        dates_repeat = combinations(*(part.cells.codes for part in parts)) < len(numbers)
        stamps_months = not is_month and ((numbers == 1).all() or (numbers >= 28).all())
        unnamed = len(column.header) <= 2 or column.role in TIME_ROLES
        if not (fits and unnamed and (dates_repeat or stamps_months)):
            break
        parts = [*parts, column]
    return parts


def _join_parts(table: Table, parts: list[Column], layout: Layout) -> np.ndarray:
    labels, months = with_centuries(table, parts[0]), parts[1].cells.map(month_number)
    days = _integers(parts[2]) if len(parts) > 2 else np.ones_like(months)
    first_month = _first_month(label_years(labels.cells)[0], months)
    if first_month == 1 and (stated := counted_from(labels, parts[1].header, layout)):
        first_month = stated
        months = np.where((months >= 1) & (months <= 12), (months + stated - 2) % 12 + 1, 0)
    years = calendar_years(table, labels, months, first_month, layout.water_year)
    dates = calendar_dates(years, months, days)
    if np.isnat(dates).any():
        row = int(np.isnat(dates).argmax())
        cells = ", ".join(f"{part.cells[row][:20]!r} in {part.label}" for part in parts)
        raise InputError(
            f"There is no real date on {table.place(row)}: it has {cells}. If months are counted "
            "from the start of a water year, give --first-month and --water-year."
        )
    return dates


def counted_from(years: Column, months: str, layout: Layout) -> int | None:
    """The month that is numbered 1, in a table of water years whose months are headed `months`."""
    named = role_of(months) is Role.WATER_MONTH
    if named and not layout.first_month:
        raise InputError(
            f"The months in column {months!r} are counted from the start of a water year. If that "
            "is October, give --first-month 10"
        )
    of_water = years.role is Role.WATER_YEAR or label_years(years.cells)[1]
    return layout.first_month if named or of_water or layout.water_year else None


def calendar_years(
    table: Table, column: Column, months: np.ndarray, first_month: int, water_year: str | None
) -> np.ndarray:
    """The year of each row's month, where the labels in `column` begin in `first_month`."""
    years, spanning = label_years(column.cells)
    named = column.role is Role.WATER_YEAR
    if first_month == 1 and not named and not spanning:
        return years
    if first_month == 1 and (spanning or water_year is None):
        raise InputError(
            f"The years in {column.label} are water years, but the months do not show where they "
            "begin. If month 1 is January, put the months in their order, or give --water-year end "
            "for October to September. If it is the water year's first month, such as October, "
            "give --first-month 10"
        )
    first_month = _OCTOBER if first_month == 1 else first_month
    month, year = calendar.month_name[first_month], years[0]
    if spanning:
        water_year = "start"
    elif water_year is None and first_month != _OCTOBER:
        raise InputError(
            f"The years in {column.label} begin in {month}, so {year} on {table.place(0)} could "
            f"begin in {month} {year} or {year - 1}. Give --water-year start or --water-year end."
        )
    elif water_year is None and not named:
        warn(
            f"Took {year} for the water year that ends in September {year}. If it starts in "
            f"October {year}, give --water-year start."
        )
    return np.where(years > 0, years - (water_year != "start") + (months < first_month), 0)


def _first_month(years: np.ndarray, months: np.ndarray) -> int:
    """Months that run on through December under one label belong to a water year."""
    moves, changes = np.diff(months), np.diff(years)
    for way in (1, -1):
        onward = np.isin(way * moves, (1, -11))
        turns = way * moves == -11
        if onward.sum() > 0.8 * (moves != 0).sum() and turns.any() and not changes[turns].any():
            firsts = (months[1:] if way == 1 else months[:-1])[onward & (changes == way)]
            return int(np.clip(np.median(firsts) if len(firsts) else months[::way][0], 1, 12))
    return 1


def _integers(column: Column) -> np.ndarray:
    """The whole number in each cell, or 0."""
    return column.cells.map(lambda x: int(found[1]) if (found := _WHOLE.fullmatch(x)) else 0)
