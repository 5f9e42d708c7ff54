"""From amounts by calendar month, by year or by day to amounts in each time step."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxhydro.data import steps
from jaxhydro.data.resampling import unit_volumes
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit

DAYS = 366  # of a leap year, in which an amount by day is given
_DATES = steps.step_starts(np.datetime64("2000-01-01"), DAYS, Step.DAILY)
_MONTHS = steps.month_of(_DATES) - 1
_FIRSTS = np.searchsorted(_MONTHS, np.arange(12))
_YEARLY = np.where(np.arange(DAYS) == _FIRSTS[2] - 1, 0.25, 1).astype("f4")  # how often a day comes


def annual_volume(step: Step, unit: Unit | None) -> float:
    """What a flow of 1 delivers in a year."""
    rate = unit.volume_per_day if unit else None
    return step.per_year if rate is None else 365.25 * rate


class Timing(NamedTuple):
    """Consecutive steps, each in parts that lie within one month. Amounts are NumPy's or JAX's."""

    volumes: np.ndarray  # [time]: what a flow of 1 delivers
    years: np.ndarray  # [time]: the same, over what it delivers in a year
    first_day: np.ndarray  # [time]: its place in a leap year, from 0
    months: np.ndarray  # [part, time], from 0 for January
    days: np.ndarray  # [part, time]
    lengths: np.ndarray  # [part, time]: the days in those months

    @classmethod
    def of(cls, dates: np.ndarray, step: Step, unit: Unit | None) -> "Timing":
        starts = dates.astype("M8[D]")
        ends = starts + steps.DAY * steps.days_in(starts, step).astype(int)
        months, parts = starts.astype("M8[M]"), []
        while ((first := months.astype("M8[D]")) < ends).any():
            months = months + steps.MONTH
            overlap = np.minimum(ends, months.astype("M8[D]")) - np.maximum(starts, first)
            days = np.maximum(overlap / steps.DAY, 0)
            own = steps.month_of(first) - 1, days, steps.days_in_months(first)
            parts.append(np.array(own, np.int8))
        volumes = unit_volumes(dates, step, unit)
        day = _FIRSTS[parts[0][0]] + (starts - starts.astype("M8[M]")).astype(int)
        years = volumes / annual_volume(step, unit)
        return cls(volumes, years, day.astype(np.int16), *np.stack(parts, axis=1))

    def at_start(self, values: np.ndarray | Array) -> Any:
        """On each step's first day, of one value, twelve, or one for each day of a leap year."""
        return values[self.first_day if len(values) == DAYS else self.months[0] % len(values)]

    def shares(self, pattern: np.ndarray | Array) -> Any:
        """Of a year's amount, from numbers in proportion to each month's or each day's."""
        if len(pattern) != DAYS:
            return self.by_month(pattern / pattern.sum())
        daily = pattern / (pattern * _YEARLY).sum()
        monthly = (daily[None] * (_YEARLY * (np.arange(12)[:, None] == _MONTHS))).sum(axis=1)
        is_day = self.days.sum(axis=0) == 1
        return self.at_start(daily) * is_day + self.by_month(monthly) * ~is_day

    def by_month(self, amounts: np.ndarray | Array) -> Any:
        """From amounts for January to December; or from one for the year, a twelfth a month."""
        return (self._daily(amounts * (len(amounts) / 12)) / self.lengths).sum(axis=0)

    def by_day(self, rates: np.ndarray | Array) -> Any:
        """From an amount a day, or one for each month."""
        return self._daily(rates).sum(axis=0)

    def as_flow(self, amounts: np.ndarray | Array) -> Any:
        """As `by_month`, but an amount for the year is a constant flow."""
        return amounts[0] * self.years if len(amounts) == 1 else self.by_month(amounts)

    def _daily(self, rates: np.ndarray | Array) -> Any:
        return rates[self.months % len(rates)] * self.days


LEAP_YEAR = Timing.of(_DATES, Step.DAILY, None)
