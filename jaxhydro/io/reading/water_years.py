"""From the label of a water year to the calendar years of its months."""

import calendar
import re
from collections.abc import Sequence

import numpy as np

from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.table import Column, Table

_LABEL = re.compile(r"(?:wy ?)?(\d{1,4})(?:\.0)?(?: ?[-/\u2013] ?(\d\d|\d{4}))?", re.IGNORECASE)
_OCTOBER = 10


def label_years(cells: Sequence[str]) -> tuple[np.ndarray, bool]:
    """Each cell's year, or 0; and whether all span two, as 1989/90 does, which gives the first."""
    matches = [_LABEL.fullmatch(cell) for cell in cells]
    years = np.array([int(match[1]) if match else 0 for match in matches])
    ends = np.array([int(match[2] or -1) if match else -1 for match in matches])
    spanning = (ends == years + 1) | (ends == (years + 1) % 100)
    return np.where(spanning | (ends < 0), years, 0), bool(spanning.all())


def calendar_years(
    table: Table, column: Column, months: np.ndarray, first_month: int, water_year: str | None
) -> np.ndarray:
    """The year of each row's month, where the labels in `column` begin in `first_month`."""
    years, spanning = label_years(column.cells)
    named = role_of(column.header) is Role.WATER_YEAR
    if first_month == 1 and not named and not spanning:
        return years
    if first_month == 1 and (spanning or water_year is None):
        raise InputError(
            f"The years in {column.label} are water years, but the months do not show where they "
            "begin. Put the months in their order, or give --water-year end for October to "
            "September."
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
