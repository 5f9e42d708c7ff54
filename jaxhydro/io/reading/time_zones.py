"""Stamps in UTC that stand for a local midnight, and so fall on the day before."""

import re

import numpy as np

from jaxhydro.data.steps import DAY
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.table import Column, Table

_UTC_HOUR = re.compile(r"[t ](\d\d):00(?::00(?:\.0+)?)? ?(?:z|utc|gmt|\+00(?::?00)?)$", re.I)
_TIME = re.compile(r"[t ](\d\d?):(\d\d)(?!.*[ap]\.?m)", re.IGNORECASE)
_NOON = 12


def detect_offset(table: Table, column: Column, dates: np.ndarray) -> float | None:
    if not _UTC_HOUR.search(column.cells[0]):
        return None
    hours = {int(x[1]) if (x := _UTC_HOUR.search(cell)) else 0 for cell in column.cells}
    if min(hours) <= _NOON or max(hours) - min(hours) > 1:
        return None
    if len(np.unique(dates)) < len(dates):
        return None
    offset = 24 - min(hours)
    if len(hours) == 2:  # the hour moves with summer time
        warn(
            f"Took stamps such as {column.cells[0]} for the local midnight that starts the next "
            "day. To keep the dates as written, give --utc-offset 0."
        )
        return float(offset)
    if ((dates + DAY).astype("M8[M]") != dates.astype("M8[M]")).all():
        raise InputError(
            f"{table.locate(column, column.cells[0])} could end its month, or start the next in "
            f"local time. Give --utc-offset 0 for the first, or --utc-offset {offset} for the "
            "second."
        )
    return None


def local_dates(table: Table, column: Column, dates: np.ndarray, offset: float) -> np.ndarray:
    hours = []
    for cell in column.cells:
        if (time := _TIME.search(cell)) is None:
            raise InputError(
                f"--utc-offset needs times such as 23:00, and {table.locate(column, cell)} has "
                "none."
            )
        hours.append(int(time[1]) + int(time[2]) / 60)
    return dates + DAY * ((np.array(hours) + offset) // 24).astype(int)
