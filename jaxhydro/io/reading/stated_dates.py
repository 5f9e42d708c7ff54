"""Dates that the layout spells out: by a format, or by a first date and a step."""

import datetime
import re

import numpy as np

from jaxhydro.data.steps import Step, step_starts
from jaxhydro.errors import InputError
from jaxhydro.io.reading.date_forms import WrittenDate
from jaxhydro.io.reading.table import Column, Table


def formatted_dates(table: Table, column: Column, date_format: str) -> list[WrittenDate]:
    if not re.search("%[Yy]", date_format):
        raise InputError(f"--date-format {date_format!r} needs the year, as %Y or %y.")
    written = {}
    for cell in dict.fromkeys(column.cells):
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
        written[cell] = WrittenDate(year, date.month, date.day, False)
    return [written[cell] for cell in column.cells]


def counted_dates(table: Table, first_date: str, time_step: str) -> np.ndarray:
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
