"""From a column of written dates to calendar dates."""

import datetime
from dataclasses import replace

import numpy as np

from jaxhydro.data.steps import DAY, year_of
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.date_forms import WrittenDate, parse_date
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.stated_dates import formatted_dates
from jaxhydro.io.reading.table import Column, Table
from jaxhydro.io.reading.time_zones import detect_offset, local_dates
from jaxhydro.io.reading.water_years import label_years


def read_dates(table: Table, column: Column, layout: Layout) -> tuple[np.ndarray, Layout]:
    """The `datetime64[D]` of each cell. A month or a year stands for its first day."""
    date_order = layout.date_order
    if layout.date_format:
        written = formatted_dates(table, column, layout.date_format)
    elif label_years(column.cells[:20])[1] and (labels := label_years(column.cells))[1]:
        return _spanning_years(table, column, labels[0]), layout
    else:
        written = _parse_cells(table, column)
    years = _whole_years(table, column, [date.year for date in written])
    months = np.array([1 if date.month is None else date.month for date in written])
    days = np.array([1 if date.day is None else date.day for date in written])
    either = np.array([date.either_order for date in written])
    readings = {
        "dmy": calendar_dates(years, months, days),
        "mdy": calendar_dates(
            years, np.where(either, days, months), np.where(either, months, days)
        ),
    }
    settled = date_order or _settle_order(table, column, readings)
    dates = readings[settled]
    if np.isnat(dates).any():
        row = int(np.isnat(dates).argmax())
        order = f" with --date-order {date_order}" if date_order and either[row] else ""
        idealized = (
            " Give a record in a 360-day calendar as monthly values."
            if _has_30_february(months, days)
            else ""
        )
        raise InputError(
            f"{table.locate(column, column.cells[row])} is not a real date{order}.{idealized}"
        )
    if not layout.date_format:
        _refuse_yymmdd(table, column, dates)
    offset = layout.utc_offset
    if offset := detect_offset(table, column, dates) if offset is None else offset:
        dates, layout = (
            local_dates(table, column, dates, offset),
            replace(layout, utc_offset=offset),
        )
    return dates, replace(layout, date_order=settled if either.any() else date_order)


def _has_30_february(months: np.ndarray, days: np.ndarray) -> bool:
    return bool(((months == 2) & (days == 30)).any() and days.max() == 30)


def calendar_dates(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Dates from their parts; NaT where the calendar has no such day."""
    month_starts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    dates = month_starts.astype("datetime64[D]") + DAY * (days - 1)
    in_month = dates.astype("datetime64[M]") == month_starts
    real = (years >= 1) & (months >= 1) & (months <= 12) & in_month
    return np.where(real, dates, np.datetime64("NaT", "D"))


def _spanning_years(table: Table, column: Column, firsts: np.ndarray) -> np.ndarray:
    """Years such as 1989/90, dated as a water year is: by the year in which it ends."""
    if all(parse_date(cell) and int(cell[-2:]) <= 12 for cell in column.cells):
        raise InputError(
            f"{table.locate(column, column.cells[0])} could be a month, or a year that spans two "
            "calendar years. Write one year, or a whole date."
        )
    warn(f"Took {column.cells[0]} for a water year, and numbered it {firsts[0] + 1}.")
    return calendar_dates(firsts + 1, np.ones_like(firsts), np.ones_like(firsts))


def with_centuries(table: Table, column: Column) -> Column:
    """A column of years, with those of two digits made whole."""
    plain = [cell.removesuffix(".0") for cell in column.cells]
    if not all(cell.isascii() and cell.isdecimal() and len(cell) <= 4 for cell in plain):
        return column
    return replace(column, cells=tuple(map(str, _whole_years(table, column, plain))))


def _whole_years(table: Table, column: Column, written: list[str]) -> np.ndarray:
    """Two digits are a whole year only in a series that runs on into three."""
    lengths, years = [len(year) for year in written], np.array([int(year) for year in written])
    if min(lengths) > 2 or 3 in lengths:
        return years
    moves = (np.diff(years) + 50) % 100 - 50
    cell = column.cells[lengths.index(min(lengths))]
    if max(lengths) > 2 or moves.min() < 0 < moves.max() or max(lengths) < 2:
        raise InputError(
            f"{table.locate(column, cell)} does not give the century. Write years with four digits."
        )
    years = years[0] + np.append(0, np.cumsum(moves))
    years += (datetime.date.today().year - years.max()) // 100 * 100
    warn(f"The years have two digits, and were taken to run from {years.min()} to {years.max()}.")
    return years


def _parse_cells(table: Table, column: Column) -> list[WrittenDate]:
    written: list[WrittenDate] = []
    for row, cell in enumerate(column.cells):
        date = parse_date(cell)
        if not cell:
            raise InputError(
                f"There is no date on {table.place(row)} in {column.label}. "
                "If the data end above it, "
                f"give --last-line {table.lines[row] - 1}"
            )
        if date is None and len(cell) == 5 and cell.isdecimal():
            raise InputError(
                f"{table.locate(column, cell)} looks like a spreadsheet's count of days, whose "
                "origin varies. Format the column as dates and save the file again."
            )
        if date is None:
            raise InputError(
                f"{table.locate(column, cell)} is not a date. "
                "Name the dates with --date-column and --date-format, or leave lines out with "
                "--skip and --last-line."
            )
        # A yearly total among months must not pass for a January.
        if written and _precision(date) != _precision(written[0]):
            raise InputError(
                f"{table.locate(column, cell)} is a {_precision(date)}, but {column.cells[0]!r} "
                f"on {table.place(0)} is a {_precision(written[0])}. Write all dates alike."
            )
        written.append(date)
    return written


def _precision(date: WrittenDate) -> str:
    return "year" if date.month is None else "month" if date.day is None else "day"


def _settle_order(table: Table, column: Column, readings: dict[str, np.ndarray]) -> str:
    """Whether the day or the month comes first, judged from the whole column."""
    faults = {order: np.isnat(dates) for order, dates in readings.items()}
    only_dmy, only_mdy = faults["mdy"] & ~faults["dmy"], faults["dmy"] & ~faults["mdy"]
    if only_dmy.any() and only_mdy.any():
        day_first, month_first = (column.cells[rows.argmax()] for rows in (only_dmy, only_mdy))
        raise InputError(
            f"{table.locate(column, day_first)} has the day first, but "
            f"{table.locate(column, month_first)} has the month first. Write all dates alike."
        )
    if only_mdy.any():
        return "mdy"
    differ = readings["dmy"] != readings["mdy"]
    if faults["mdy"].any() or not differ.any():
        return "dmy"
    seasonal = [order for order, dates in readings.items() if _steps_through_year(dates)]
    if len(seasonal) == 1:
        return seasonal[0]
    raise InputError(
        f"{table.locate(column, column.cells[differ.argmax()])} could have the day or the month "
        "first, and no other date settles it. Give --date-order dmy or --date-order mdy."
    )


def _steps_through_year(dates: np.ndarray) -> bool:
    """Whether dates keep to one day of the month and fill most steps of a year or more."""
    months = dates.astype("datetime64[M]")
    numbers = np.unique(months).astype(np.int64)
    if len(np.unique(dates - months)) > 1 or len(numbers) < 4:
        return False
    step = np.gcd.reduce(np.diff(numbers), initial=12)
    span = numbers[-1] - numbers[0] + step
    return bool(span >= 12 and len(numbers) * step >= 0.75 * span)


def _refuse_yymmdd(table: Table, column: Column, dates: np.ndarray) -> None:
    """190101, 190201, ... would pass for the Januaries of 1901, 1902, ..."""
    first = column.cells[0]
    if len(first) != 6 or not first.isdecimal():
        return
    middles = year_of(dates) % 100
    if ((middles >= 1) & (middles <= 12)).all() and len({cell[4:] for cell in column.cells}) == 1:
        raise InputError(
            f"{table.locate(column, first)} could be YYYYMM or YYMMDD. "
            "Give --date-format %Y%m or --date-format %y%m%d"
        )
