"""A record and pieces of ensembles, lined up so that like is compared with like."""

from typing import Any, NamedTuple

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.data.weather import Variable

DAYS = 365  # in a year of daily values: 29 February is left out, so that all years are alike
WEEKS = 52  # in a year of weekly values: one week in five or six years is left out


class Pieces(NamedTuple):
    """Series of the record's length."""

    seasonal: np.ndarray  # [piece, year, season, site]
    daily: np.ndarray | None  # [piece, year, day, site]
    weekly: np.ndarray | None = None  # [piece, year, week, site]


class Comparison(NamedTuple):
    record: Pieces  # one piece, NaN in gaps
    ensembles: dict[str, Pieces]
    about: dict[str, dict[str, Any]]  # each ensemble's attributes
    source: np.ndarray  # [year, season, site]: the values that an ensemble could replay
    sites: tuple[str, ...]
    start: np.datetime64
    step: Step  # of the seasons
    unit: Unit | None
    variable: str  # its kind, such as flow or temperature
    # How much further a held-out record may stray, since the fitted part has its own error.
    allowance: float = 1.0
    weather: Variable | None = None  # if it is one variable of a Dataset

    @property
    def name(self) -> str:
        return self.weather.name if self.weather else self.variable

    @property
    def counts_millimetres(self) -> bool:
        """Whether days with 1 mm or more are judged: of rain at several gauges, or in a Dataset."""
        is_daily_rain = self.variable == PRECIPITATION and self.record.daily is not None
        return is_daily_rain and (self.weather is not None or len(self.sites) > 1)

    @property
    def years(self) -> int:
        return self.record.seasonal.shape[1]

    @property
    def season_names(self) -> list[str]:
        if self.step is Step.ANNUAL:
            return []
        names = steps.season_names(int(steps.month_of(self.start)), self.step)
        return [name[:3] for name in names] if self.step is Step.MONTHLY else names

    @property
    def quarters(self) -> np.ndarray:
        """`[day]`: the quarter of the calendar year."""
        month = int(steps.month_of(self.start))
        days = steps.step_starts(steps.month_start(2001, month), DAYS, Step.DAILY)
        return (steps.month_of(days) - 1) // 3
