"""Weather at several sites: a Markov model of a few monthly series, and recorded days for all."""

from enum import IntEnum
from typing import NamedTuple

import jax
import numpy as np

from jaxhydro.models.joint.fitting import Joint
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.sites import Values

HARMONICS = 4  # of a seasonal cycle; they follow a solstice's peak, and not single wet weeks
QUANTILES = 200  # of wet-day amounts, so that the wettest 1% are two of them


class Kind(IntEnum):
    PRECIPITATION = 0
    TEMPERATURE = 1
    FLOW = 2
    OTHER = 3


@jax.tree_util.register_static
class Kinds(tuple[int, ...]):
    """The `Kind` of each column, which is one variable at one site. It is static under `jit`."""

    def of(self, kind: Kind) -> np.ndarray:
        return np.flatnonzero(np.equal(self, kind))

    @property
    def series(self) -> "Kinds":
        """Those of the monthly series: basin means of the first two kinds, and then each flow."""
        means = [kind for kind in (Kind.PRECIPITATION, Kind.TEMPERATURE) if kind in self]
        return Kinds(map(int, [*means, *(kind for kind in self if kind == Kind.FLOW)]))


class Weather(NamedTuple):
    """A fitted model.

    Attributes:
        months: The model of the monthly series, which are mean rates.
        days: The daily record of those series.
        values: `[day, column]`, the whole record, with zero on days that are not whole.
        weights: `[gauge]`, of each gauge's precipitation in the basin's mean.
        light: `[gauge]`, the part of a day's precipitation that is not scaled.
        local: `[gauge, gauge]`, a factor of the covariance of the gauges' slow departures from the
            basin's mean, in logarithms.
        drift: `[temperature, temperature]`, the same for the columns of temperatures, in degrees.
        limits: `[2, temperature]`, which a temperature approaches, but does not pass.
        ceilings: `[temperature]`, the one that each may not exceed, which may be itself.
        decay: The lag-1 autocorrelation of the basin's daily temperature anomalies.
        cycle: `[term, other]`, the seasonal harmonics of the variables of no known kind.
        amounts: `[month, gauge, quantile]`, of wet days from January, to calibrate a scenario on.
    """

    months: Joint
    days: Days
    values: Values
    weights: Values
    light: Values
    local: Values
    drift: Values
    limits: Values
    ceilings: Values
    decay: Values
    cycle: Values
    amounts: Values
    kinds: Kinds


def harmonics(days: int) -> np.ndarray:
    """`[day, term]`: 1, and the cosines and sines of the year's first harmonics."""
    angles = np.outer(np.arange(days) * (2 * np.pi / 365.2425), np.arange(1, HARMONICS + 1))
    return np.column_stack([np.ones(days), np.cos(angles), np.sin(angles)]).astype(np.float32)


def wet_day_amounts(rain: np.ndarray, season: np.ndarray) -> np.ndarray:
    """`[season, gauge, quantile]`: the means of equal shares of `rain[day, gauge]` above zero."""
    found = np.ones((season.max() + 1, rain.shape[1], QUANTILES), np.float32)
    for at, gauge in np.ndindex(found.shape[:2]):
        own = rain[season == at, gauge]
        if len(wet := np.sort(own[own > 0])):
            edges = np.linspace(0, len(wet), QUANTILES + 1)
            sums = np.interp(edges, np.arange(len(wet) + 1), np.r_[0, wet.cumsum()])
            found[at, gauge] = np.diff(sums) * QUANTILES / len(wet)
    return found
