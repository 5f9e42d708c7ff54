"""Weeks of seven days: which day a date stands for, and their values as days and from days.

A week's baseflow is the lesser of its flow and the geometric mean of its neighbours, and is
interpolated smoothly. The rest falls on the week's middle day, so that a flood stays whole when the
ensemble's weeks start on another day than the record's. These days are no real hydrograph, so daily
output is refused.
"""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxhydro.arguments import one_of
from jaxhydro.data.steps import DAY, MONTH, WEEK
from jaxhydro.data.units import Unit
from jaxhydro.errors import InputError, counted, warn

STAMP = "week_stamp"  # the attribute that says which day of its week a date is
STAMPS = ("first", "last")
_PASSES = 40  # of a 3-day mean, which then reaches about a week either way


def are_weekly(dates: np.ndarray) -> bool:
    """Whether rising dates are a week apart, but for gaps. Uneven weeks are refused."""
    apart = np.diff(dates).astype(np.int64)
    uneven = apart % WEEK > 0
    if not uneven.any() or np.median(apart) != WEEK:
        return bool(not uneven.any() and apart.min() == WEEK)
    at = int(uneven.argmax())
    found = f"The dates are mostly a week apart, but {dates[at + 1]} follows {dates[at]}."
    if np.isin(apart[uneven] % WEEK, (1, 2)).all() and apart[at] > WEEK:
        raise InputError(
            f"{found} Years of 52 weeks, whose last has 8 or 9 days, are not read: every week "
            "must have 7. Give the days or the months, or spread each week over its days and sum "
            "those by 7."
        )
    raise InputError(f"{found} Every week must start on the same day of the week.")


def stated_stamp(index: pd.Index, attrs: Mapping[Any, Any]) -> str | None:
    """Which day of its week each date is, if the index or the attributes show that."""
    if isinstance(index, pd.PeriodIndex):
        return "first"
    if attrs.get(STAMP) is not None:
        one_of(STAMP, attrs[STAMP], STAMPS)
        return str(attrs[STAMP])
    return None


def weekday_name(date: np.datetime64) -> str:
    return calendar.day_name[(int(date.astype(np.int64)) + calendar.THURSDAY) % WEEK]


def first_day(
    date: np.datetime64, stamp: str | None, index: pd.Index | None = None
) -> np.datetime64:
    """The first day of the week that `date` stands for. Without a `stamp`, it says what it took."""
    if stamp is None:
        # pandas and xarray date a week of the frequency "W" by its last day.
        ends = isinstance(getattr(index, "freq", None), pd.offsets.Week)
        stamp, other = STAMPS[::-1] if ends else STAMPS
        remedy = f"give --week-stamp {other} ({STAMP}={other!r})"
        if index is not None:
            remedy = f"set attrs[{STAMP!r}] = {other!r}"
        warn(
            f"Took each date, a {weekday_name(date)}, as the {stamp} day of its week. "
            f"If it is the {other}, {remedy}."
        )
    return date - DAY * (WEEK - 1) * (stamp == "last")


def days_of_weeks(starts: np.ndarray) -> np.ndarray:
    """The days of consecutive weeks, and any part week that their last month still lacks.

    An ensemble of whole years ends with its last whole week, and must not lose its last year.
    """
    end = starts[-1] + DAY * WEEK
    month_end = ((end - DAY).astype("M8[M]") + MONTH).astype("M8[D]")
    return np.arange(starts[0], month_end if month_end - end < DAY * WEEK else end, DAY)


def note_on_last_week(starts: np.ndarray) -> str | None:
    """What `days_of_weeks` adds, in words."""
    if not (added := len(days_of_weeks(starts)) - WEEK * len(starts)):
        return None
    return f"The last week's flow was continued for {counted(added, 'day')}, to end its month."


def to_weeks(days: np.ndarray, unit: Unit | None) -> np.ndarray:
    """Sums of `days[..., time, site]` by seven, or means of a rate. A last part week is dropped."""
    end = days.shape[-2] // WEEK * WEEK
    # Added in turn, so that rounding does not depend on the ensemble's size.
    total = sum((days[..., day:end:WEEK, :] for day in range(1, WEEK)), 1 * days[..., :end:WEEK, :])
    return total / WEEK if unit and unit.is_rate else total


def levelled(days: np.ndarray) -> np.ndarray:
    """`days[..., time, site]`, each at the mean of its week, or of a last part week."""
    firsts = np.arange(0, days.shape[-2], WEEK)
    counts = np.diff(firsts, append=days.shape[-2])
    means = np.add.reduceat(days, firsts, axis=-2) / counts[:, None].astype(days.dtype)
    return np.repeat(means, counts, axis=-2)


def even_days(weeks: np.ndarray, unit: Unit | None, count: int | None = None) -> np.ndarray:
    """`weeks[..., time, site]` spread evenly over `count` days. Any beyond repeat the last."""
    days = np.arange(WEEK * weeks.shape[-2] if count is None else count)
    shares = weeks if unit and unit.is_rate else weeks / WEEK
    return shares.take(days // WEEK, axis=-2, mode="clip")


def hydrograph(means: np.ndarray) -> np.ndarray:
    """The days of one site's weekly `means`. A negative week is level, and a gap stays one.

    Baseflow is smooth, and quickflow is a pulse. An ensemble's weeks start on other days than those
    of the analogues that it is made of. A smooth curve would then share each flood between two
    weeks, which lowers the weekly variance and raises the autocorrelation. A flood that lies on
    one day stays whole however the weeks fall.
    """
    flows = np.maximum(means, 0)
    before, after = _neighbours(flows)
    # A recession is exponential, so the geometric mean finds no quickflow in it.
    base = np.minimum(flows, np.sqrt(before * after))
    days = _smooth(base) + np.minimum(means, 0)[:, None]
    days[:, WEEK // 2] += WEEK * (flows - base)
    return days.ravel()


def _smooth(means: np.ndarray) -> np.ndarray:
    """`[week, day]`, by pycnophylactic interpolation: smoothing, then rescaling each week."""
    days = np.repeat(means[:, None], WEEK, axis=1)
    for _ in range(_PASSES):
        days = days + np.add(*_neighbours(days.ravel())).reshape(days.shape)
        now = days.mean(axis=1)
        days *= (means / np.where(now > 0, now, 1))[:, None]
    return days


def _neighbours(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values before and after. Beside a gap or an end, a value is its own neighbour."""
    padded = np.pad(values, 1, constant_values=np.nan)
    before, after = (np.where(np.isnan(x), values, x) for x in (padded[:-2], padded[2:]))
    return before, after
