"""The Gregorian calendar as arithmetic. Days are numbered from 1 January 1970."""

from functools import cache

import numpy as np

CYCLE = 146_097  # days in the 400 years after which leap days repeat
# Days of the year are those of a leap year, from 0, so that 1 March is always 60.
MONTH_STARTS = (0, 31, 60, 91, 121, 152, 182, 213, 244, 274, 305, 335)
YEAR = 366


def day_number(year: int, month: int) -> int:
    """Return the day number of the month's first day."""
    return int(np.datetime64((year - 1970) * 12 + month - 1, "M").astype("M8[D]").astype(int))


@cache
def days_of_year() -> np.ndarray:
    """`[CYCLE]`: the day of the year of each day number."""
    days = np.arange(CYCLE).astype("M8[D]")
    months = days.astype("M8[M]")
    within = (days - months).astype(int)
    return (np.array(MONTH_STARTS)[months.astype(int) % 12] + within).astype(np.int16)


def seasons_of(starts: tuple[int, ...], first: int, count: int) -> np.ndarray:
    """`[count]`: the season of each day from number `first`, for seasons with these `starts`."""
    by_day = (np.searchsorted(starts, np.arange(YEAR), side="right") - 1) % len(starts)
    return by_day[days_of_year()[(first + np.arange(count)) % CYCLE]]


def coded_days(starts: tuple[int, ...], first: int) -> np.ndarray:
    """`[CYCLE]` from day number `first`: twice the season, plus one on the first of a month."""
    return 2 * seasons_of(starts, first, CYCLE).astype(np.int32) + opens(MONTH_STARTS, first, CYCLE)


def opens(starts: tuple[int, ...], first: int, count: int) -> np.ndarray:
    """`[count]`: whether each day is the first of a season."""
    return np.isin(days_of_year()[(first + np.arange(count)) % CYCLE], starts)
