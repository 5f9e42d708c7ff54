"""Daily anomalies: departures from a series' own smooth seasonal cycle."""

import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.comparison import DAYS, Comparison

_HARMONICS = 4  # enough for a monsoon's double peak, and too few to follow the weather
# Of the whole standard deviation. A climatology's shift by a day in leap years makes about 0.01.
_CLIMATOLOGY = 0.05

_ANGLES = 2 * np.pi * np.arange(DAYS)[:, None] * np.arange(1, _HARMONICS + 1) / DAYS
_BASIS = np.concatenate([np.ones((DAYS, 1)), np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


def anomalies(days: np.ndarray) -> np.ndarray:
    """`[piece, day]` from `days[piece, year, day]`, in which all pieces have the same gaps."""
    known = ~np.isnan(days[0])
    sums = (days if known.all() else np.where(known, days, 0)).sum(axis=1)
    normal = _BASIS.T @ (known.sum(axis=0)[:, None] * _BASIS)
    cycle = sums @ _BASIS @ np.linalg.pinv(normal) @ _BASIS.T
    return (days - cycle[:, None]).reshape(len(days), -1)


def recorded(comparison: Comparison, site: int) -> np.ndarray:
    """`[year, day or season]`: the record in the shortest steps that are compared."""
    record = comparison.record
    return (record.seasonal if record.daily is None else record.daily)[0, ..., site]


def is_climatology(comparison: Comparison, site: int) -> bool:
    """Whether the record is all but the same in every year, so that it has no real anomalies."""
    values = recorded(comparison, site)
    between_years = metrics.moments(metrics.moments(values.T).deviation).mean
    return bool(between_years <= _CLIMATOLOGY * np.nanstd(values) + 1e-6 * np.nanmax(abs(values)))
