"""Time steps and time axes. Dates are `datetime64[D]` inside, which holds any year."""

import calendar
from enum import Enum

import cftime
import numpy as np

from jaxhydro.errors import InputError

# xarray opens dates as datetime64 within these years and as cftime beyond, and so do we.
_DATETIME64_YEARS = (1678, 2261)
# A cftime date takes as much memory as 30 values, so beyond 10,000 years of days it gives way.
_MOST_CFTIMES, _CFTIME_BYTES = 4_000_000, 136

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
WEEK = 7  # days
_JULY = 7
_CYCLE_YEARS = 400  # after which the Gregorian calendar repeats


class Step(Enum):
    """A time step. One of whole months is valued in months; the others are counted in `days`."""

    DAILY = 0
    WEEKLY = -1
    MONTHLY = 1
    TWO_MONTHLY = 2
    QUARTERLY = 3
    FOUR_MONTHLY = 4
    HALF_YEARLY = 6
    ANNUAL = 12

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def noun(self) -> str:
        nouns = {0: "day", -1: "week", 1: "month", 3: "quarter", 12: "year"}
        return nouns.get(self.value, "season")

    @property
    def days(self) -> int | None:
        """The length of a day or a week. None for steps of months, whose length varies."""
        return {Step.DAILY: 1, Step.WEEKLY: WEEK}.get(self)

    @property
    def seasons(self) -> int:
        """Steps in a year, for steps of whole months."""
        if self.days:
            raise ValueError(f"A year is no whole number of {self.noun}s.")
        return 12 // self.value

    @property
    def per_year(self) -> float:
        return 365.25 / self.days if self.days else self.seasons

    @classmethod
    def named(cls, name: str) -> "Step":
        for step in cls:
            if str(name).lower() in {step.label, step.noun} - {"season"}:
                return step
        raise InputError(f"Unknown step {name!r}. Choose from {', '.join(s.label for s in cls)}.")

    def holds_whole(self, finer: "Step") -> bool:
        """Whether this step is made of whole `finer` steps."""
        if self.days or finer.days:
            return finer in (self, Step.DAILY)
        return self.value % finer.value == 0

    def date_text(self, date: np.datetime64) -> str:
        """The date on which a step starts, as a hydrologist would write it."""
        return str(date.astype("datetime64[D]" if self.days else "datetime64[M]"))

    def step_name(self, date: np.datetime64) -> str:
        """What a message calls the step that starts on `date`."""
        if self is not Step.ANNUAL:
            return self.date_text(date)
        return f"{'' if month_of(date) == 1 else 'water year '}{water_year(date)}"


def water_year(starts: np.ndarray | np.datetime64) -> np.ndarray:
    """The name of the year that begins on each of these dates, wherever a year is named.

    It is the calendar year in which it ends, so October 1976 begins 1977. But one that begins
    before July, as the climatic year does, lies mostly in its first calendar year and takes that.
    """
    return year_of(starts) + (month_of(starts) >= _JULY)


def water_year_start(year: int, month: int) -> np.datetime64:
    """The first day of the year with this name, where years begin in `month`."""
    return month_start(year - (month >= _JULY), month)


def month_start(year: int, month: int) -> np.datetime64:
    return np.datetime64(int((year - 1970) * 12 + month - 1), "M").astype("datetime64[D]")


def year_of(dates: np.ndarray | np.datetime64) -> np.ndarray:
    return np.asarray(dates).astype("datetime64[Y]").astype(np.int64) + 1970


def month_of(dates: np.ndarray | np.datetime64) -> np.ndarray:
    """Calendar month, 1 to 12."""
    return np.asarray(dates).astype("datetime64[M]").astype(np.int64) % 12 + 1


def step_start(start: np.datetime64, number: int, step: Step) -> np.datetime64:
    """The first day of the step with this number, where step 0 starts on `start`."""
    if step.days:
        return start + number * step.days * DAY
    return (start.astype("M8[M]") + number * step.value * MONTH).astype("M8[D]")


def step_starts(first: np.datetime64, count: int, step: Step) -> np.ndarray:
    """The first days of `count` consecutive steps."""
    if step.days:
        return np.arange(first, step_start(first, count, step), DAY * step.days)
    return (first.astype("M8[M]") + MONTH * step.value * np.arange(count)).astype("M8[D]")


def days_in(starts: np.ndarray, step: Step) -> np.ndarray:
    """The number of days in each of consecutive steps."""
    if step.days:
        return np.full(len(starts), step.days, np.float64)
    return np.diff(step_starts(starts[0], len(starts) + 1, step)).astype(np.float64)


def relative_lengths(start: np.datetime64, step: Step) -> np.ndarray:
    """`[year, season]`: each step's days over its season's mean, for one cycle of leap years."""
    days = days_in(step_starts(start, _CYCLE_YEARS * step.seasons, step), step)
    days = days.reshape(_CYCLE_YEARS, -1)
    return (days / days.mean(axis=0)).astype(np.float32)


def days_in_months(dates: np.ndarray | np.datetime64) -> np.ndarray:
    """The length of each date's month."""
    months = dates.astype("datetime64[M]")
    return ((months + MONTH).astype("datetime64[D]") - months).astype(np.int64)


def are_month_ends(dates: np.ndarray) -> bool:
    """Whether every date is the last day of its month."""
    return bool(((dates + DAY).astype("M8[M]") != dates.astype("M8[M]")).all())


def season_names(start_month: int, step: Step) -> list[str]:
    """'October', 'November', ... or 'Oct-Dec', 'Jan-Mar', ..., through one year."""
    firsts = range(start_month - 1, start_month + 11, step.value)
    if step is Step.MONTHLY:
        return [calendar.month_name[first % 12 + 1] for first in firsts]
    short = list(calendar.month_abbr)[1:]
    return [f"{short[first % 12]}-{short[(first + step.value - 1) % 12]}" for first in firsts]


def to_axis(dates: np.ndarray) -> np.ndarray:
    """Dates as an xarray time coordinate that can be selected by year and resampled.

    A very long one is of datetime64 in seconds, which can be selected by date and grouped.
    """
    if _DATETIME64_YEARS[0] <= year_of(dates[0]) and year_of(dates[-1]) <= _DATETIME64_YEARS[1]:
        return dates.astype("datetime64[ns]")
    if len(dates) > _MOST_CFTIMES:
        return dates.astype("datetime64[s]")
    days = (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1
    parts = (each.data for each in (year_of(dates), month_of(dates), days))  # these give plain ints
    return np.fromiter(map(cftime.DatetimeProlepticGregorian, *parts), object, len(dates))


def axis_size(count: int) -> int:
    """The most bytes that `to_axis` takes for so many dates."""
    return count * (16 if count > _MOST_CFTIMES else _CFTIME_BYTES)


def from_axis(times: np.ndarray) -> np.ndarray:
    """The dates of a datetime64, cftime or `datetime.date` axis, without the time of day."""
    if np.issubdtype(times.dtype, np.datetime64):
        return times.astype("datetime64[D]")
    months = np.array([(time.year - 1970) * 12 + time.month - 1 for time in times], "datetime64[M]")
    # A 360-day calendar has a 30 February, which must not slip into March.
    last_days = (months + MONTH).astype("datetime64[D]") - DAY
    days = DAY * np.array([time.day - 1 for time in times])
    return np.minimum(months.astype("datetime64[D]") + days, last_days)
