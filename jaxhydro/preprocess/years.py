"""Whole years, which may start in any month."""

import calendar
from dataclasses import replace

import numpy as np

from jaxhydro.arguments import whole_number
from jaxhydro.data import steps
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, listing


def settle_start_month(start: np.datetime64, count: int, step: Step, asked: int | None) -> int:
    """For a record of `count` steps from `start`."""
    first, months = int(steps.month_of(start)), step.value
    possible = range((first - 1) % months + 1, 13, months)
    if asked is None:
        return first if count % step.seasons == 0 else possible[0]
    if whole_number("start_month", asked, 1, 12) not in possible:
        raise InputError(
            f"Years cannot start in {calendar.month_name[asked]}: the record's "
            f"{step.label} steps start in "
            f"{listing([calendar.month_name[month] for month in possible], 12)}."
        )
    return int(asked)


def whole_years(record: Record, start_month: int, *, pad: bool) -> Record:
    """The years that the known values reach into, padded with gaps; or those that they span."""
    known = np.flatnonzero(~np.isnan(record.values).all(axis=1))
    edges = steps.step_starts(record.start, len(record.values) + 1, record.step)
    first, end = edges[known[0]], edges[known[-1] + 1]
    years = np.arange(steps.year_of(first) - 1, steps.year_of(end) + 2)
    starts = np.array([steps.month_start(year, start_month) for year in years])
    if pad:
        start, stop = starts[starts <= first][-1], starts[starts >= end][0]
    else:
        start, stop = starts[starts >= first][0], starts[starts <= end][-1]
    unit, size = ("M8[D]", record.step.days) if record.step.days else ("M8[M]", record.step.value)
    begin, finish = (
        (x.astype(unit) - record.start.astype(unit)).astype(int) // size for x in (start, stop)
    )
    rows = np.arange(begin, finish)
    inside = (rows >= 0) & (rows < len(record.values))
    values = np.where(inside[:, None], record.values.take(rows, axis=0, mode="clip"), np.nan)
    return replace(record, values=values, start=start)
