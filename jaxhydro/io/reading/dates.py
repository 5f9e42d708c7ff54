"""From a column of written dates or years to calendar dates.

- Rows may be in any order. Where dates are bare numbers, such as years, rows out of order need the
  column to be headed `date` or `year`.
- A date counts as written, whatever its time and zone. The exception is UTC stamps late in the day
  whose hour moves with summer time, which are local midnights. At a constant hour such stamps bring
  a warning, and on month ends need `--utc-offset`.
- Dates that are far apart and fall on any day, as those of annual peaks do, are refused.
- Month names may be English, German, French or Spanish.
- Day-first or month-first is decided from the whole column. A number above 12 settles it, and so
  does a reading that steps through the months of a year: 01/01/1990, 01/02/1990, ... 01/12/1990 is
  monthly.
- Two-digit years must run in order, and end in the latest year that is not in the future.
- Months that run on past December under one label are a water year. One that starts in October has
  the number of its end. Any other needs `--water-year`, or a label such as `1989/90`.
- A spreadsheet's counts of days in a text file are refused, since their origin varies.
"""

import datetime
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxhydro.data.steps import DAY, are_month_ends, year_of
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.date_forms import WrittenDate, parse_date
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Cells, Column, Table, combinations

_UTC = re.compile(r"(?i):\d\d(\.0+)? ?(z|utc|gmt|\+00(:?00)?)$")
_TIME = re.compile(r"[t ](\d\d?):(\d\d)(?!.*[ap]\.?m)", re.IGNORECASE)
_FIRST_MIDNIGHT, _NOON = 10, 12  # in UTC; no zone is more than 14 hours ahead
_LABEL = re.compile(r"(?:wy ?)?(\d{1,4})(?:\.0)?(?: ?[-/\u2013] ?(\d\d|\d{4}))?", re.IGNORECASE)


def read_dates(table: Table, column: Column, layout: Layout) -> tuple[np.ndarray, Layout]:
    """The `datetime64[D]` of each cell. A month or a year stands for its first day."""
    cells, codes, date_order = column.cells.distinct, column.cells.codes, layout.date_order
    if layout.date_format:
        written = _formatted_dates(table, column, layout.date_format)
    elif label_years(cells[:20])[1] and (labels := label_years(column.cells))[1]:
        return _spanning_years(table, column, labels[0]), layout
    else:
        written = _parse_cells(table, column)
    texts = Cells(date.year for date in written)
    if min(map(len, texts.distinct)) < 3:  # the century follows from the order of all rows
        cells, texts, written = column.cells, texts[codes], [written[at] for at in codes]
        codes = np.arange(len(codes))

    def cell(rows: np.ndarray) -> str:
        return table.locate(column, cells[rows.argmax()])

    years = _whole_years(table, column, texts)
    months = np.array([1 if date.month is None else date.month for date in written])
    days = np.array([1 if date.day is None else date.day for date in written])
    days = days if days.any() else days + 1  # whole months, written as 19900100
    either = np.array([date.either_order for date in written])
    swapped = np.where(either, (days, months), (months, days))
    readings = {"dmy": calendar_dates(years, months, days), "mdy": calendar_dates(years, *swapped)}
    settled = date_order or _settle_order(readings, cell)
    dates = readings[settled]
    if (unreal := np.isnat(dates)).any():
        order = f" with --date-order {date_order}" if date_order and either[unreal][0] else ""
        idealized = ((months == 2) & (days == 30)).any() and days.max() == 30
        remedy = " Give a record in a 360-day calendar as monthly values." if idealized else ""
        raise InputError(f"{cell(unreal)} is not a real date{order}.{remedy}")
    if not layout.date_format and len(cells[0]) == 6 and cells[0].isdecimal():
        _refuse_yymmdd(table, column, dates)
    offset = layout.utc_offset
    if offset is None and _UTC.search(cells[0]) and cells.matching(_UTC.pattern).all():
        offset = _midnight_offset(dates, cells.map(_hours), cell(~unreal), table.of_agency)
    if offset:
        if (untimed := np.isnan(hours := cells.map(_hours))).any():
            raise InputError(
                f"--utc-offset needs times such as 23:00, and {cell(untimed)} has none."
            )
        dates = dates + DAY * ((hours + offset) // 24).astype(int)
    order_used = settled if either.any() else date_order
    return dates[codes], replace(layout, date_order=order_used, utc_offset=offset)


def _midnight_offset(
    dates: np.ndarray, hours: np.ndarray, example: str, start_periods: bool
) -> float | None:
    """What to add to stamps in UTC that stand for the local midnight of the next day."""
    late = np.where(hours == 0, 24, hours)
    earliest, summer_time = late.min(), np.ptp(late) == 1
    steady = (summer_time or not np.ptp(late)) and _FIRST_MIDNIGHT <= earliest < 24
    if not steady or earliest % 0.25 or combinations(dates + DAY * (hours > 0)) < len(dates):
        return None
    offset = float(24 - earliest)
    if earliest > _NOON and (summer_time or start_periods):
        warn(
            f"Took stamps such as {example} for the local midnight that starts the next day. To "
            "keep the dates as written, give --utc-offset 0."
        )
        return offset
    month_ends = are_month_ends(dates)
    if earliest > _NOON and month_ends:
        raise InputError(
            f"{example} could end its month, or start the next in local time. Give --utc-offset 0 "
            f"for the first, or --utc-offset {offset:g} for the second."
        )
    if earliest > _NOON or month_ends:
        warn(
            f"Kept the dates as written. If stamps such as {example} are the local midnight that "
            f"starts the next day, give --utc-offset {offset:g} ; if not, --utc-offset 0"
        )
    return None


def _hours(cell: str) -> float:
    return int(time[1]) + int(time[2]) / 60 if (time := _TIME.search(cell)) else np.nan


def calendar_dates(
    years: np.ndarray, months: np.ndarray | int, days: np.ndarray | int = 1
) -> np.ndarray:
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
    return calendar_dates(firsts + 1, 1)


def with_centuries(table: Table, column: Column) -> Column:
    """A column of years, with those of two digits made whole."""
    plain = column.cells.rewritten(lambda cell: cell.removesuffix(".0"))
    if not all(cell.isascii() and cell.isdecimal() and len(cell) <= 4 for cell in plain.distinct):
        return column
    years, codes = np.unique(_whole_years(table, column, plain), return_inverse=True)
    return replace(column, cells=Cells(map(str, years))[codes])


def _whole_years(table: Table, column: Column, written: Cells) -> np.ndarray:
    """Two digits are a whole year only in a series that runs on into three."""
    lengths, years = written.map(len), written.map(int)
    if lengths.min() > 2 or 3 in lengths:
        return years
    moves = (np.diff(years) + 50) % 100 - 50
    cell = column.cells[lengths.argmin()]
    if lengths.max() != 2 or moves.min(initial=0) < 0 < moves.max(initial=0):
        raise InputError(
            f"{table.locate(column, cell)} does not give the century. Write years with four digits."
        )
    years = years[0] + np.append(0, np.cumsum(moves))
    years += (datetime.date.today().year - years.max()) // 100 * 100
    warn(f"The years have two digits, and were taken to run from {years.min()} to {years.max()}.")
    return years


def _parse_cells(table: Table, column: Column) -> list[WrittenDate]:
    written: list[WrittenDate] = []
    for cell in column.cells.distinct:
        date = parse_date(cell)
        if not cell:
            row = int(column.cells.equal("").argmax())
            raise InputError(
                f"There is no date on {table.place(row)} in {column.label}. If the data end above "
                f"it, give --last-line {table.lines[row] - 1}"
            )
        if date is None and len(cell) == 5 and cell.isdecimal():
            raise InputError(
                f"{table.locate(column, cell)} looks like a spreadsheet's count of days, whose "
                "origin varies. Format the column as dates and save the file again."
            )
        if date is None:
            raise InputError(
                f"{table.locate(column, cell)} is not a date. Name the dates with --date-column "
                "and --date-format, or leave lines out with --skip and --last-line."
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


def _settle_order(readings: dict[str, np.ndarray], cell: Callable[[np.ndarray], str]) -> str:
    """Whether the day or the month comes first. `cell` names the first of some dates."""
    faults = {order: np.isnat(dates) for order, dates in readings.items()}
    only_dmy, only_mdy = faults["mdy"] & ~faults["dmy"], faults["dmy"] & ~faults["mdy"]
    if only_dmy.any() and only_mdy.any():
        raise InputError(
            f"{cell(only_dmy)} has the day first, but {cell(only_mdy)} has the month first. "
            "Write all dates alike."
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
        f"{cell(differ)} could have the day or the month first, and no other date settles it. "
        "Give --date-order dmy or --date-order mdy."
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
    middles, endings = year_of(dates) % 100, {cell[4:] for cell in column.cells.distinct}
    if np.isin(middles, range(1, 13)).all() and len(endings) == 1:
        raise InputError(
            f"{table.locate(column, column.cells[0])} could be YYYYMM or YYMMDD. "
            "Give --date-format %Y%m or --date-format %y%m%d"
        )


def _formatted_dates(table: Table, column: Column, date_format: str) -> list[WrittenDate]:
    if not re.search("%[Yy]", date_format):
        raise InputError(f"--date-format {date_format!r} needs the year, as %Y or %y.")
    written = []
    for cell in column.cells.distinct:
        try:
            date = datetime.datetime.strptime(cell, date_format)
            # strptime carries day 366 of a common year into the next.
            if "%j" in date_format and date.strftime("%j") == "001" and "366" in cell.split():
                raise ValueError
        except (ValueError, re.error):
            raise InputError(
                f"{table.locate(column, cell)} is not a date of the form {date_format!r}. "
                "Correct --date-format, or leave the line out with --skip or --last-line."
            ) from None
        year = f"{date.year % 100:02}" if "%y" in date_format else f"{date.year:04}"
        written.append(WrittenDate(year, date.month, date.day, False))
    return written


def label_years(cells: Cells) -> tuple[np.ndarray, bool]:
    """Each cell's year, or 0; and whether all span two, as 1989/90 does, which gives the first."""
    matches = [_LABEL.fullmatch(cell) for cell in cells.distinct]
    years = np.array([int(match[1]) if match else 0 for match in matches])
    ends = np.array([int(match[2] or -1) if match else -1 for match in matches])
    spanning = (ends == years + 1) | (ends == (years + 1) % 100)
    return np.where(spanning | (ends < 0), years, 0)[cells.codes], bool(spanning.all())
