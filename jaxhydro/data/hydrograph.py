"""A daily hydrograph that keeps given weekly means: smooth baseflow, and quickflow as a pulse.

An ensemble's weeks start on other days than those of the analogues that it is made of. A smooth
curve would then share each flood between two weeks, which lowers the weekly variance and raises
the autocorrelation. A flood that lies on one day stays whole however the weeks fall.
"""

import numpy as np

from jaxhydro.data.steps import WEEK

_PASSES = 40  # of a 3-day mean, which then reaches about a week either way


def hydrograph(means: np.ndarray) -> np.ndarray:
    """The days of one site's weekly `means`. A negative week is level, and a gap stays one."""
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
