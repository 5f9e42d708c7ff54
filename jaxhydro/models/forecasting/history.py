"""What is known of the steps before a forecast, as arrays."""

from typing import NamedTuple

import numpy as np

# The normal scores at which a step's quantiles are tabled. One draw in 2,000 lies beyond them.
SCORES = np.linspace(-3.5, 3.5, 29, dtype=np.float32)


class LastDay(NamedTuple):
    """The last observed day of a daily history."""

    month: np.ndarray  # the number of the month in which the day after it lies
    days_gone: np.ndarray  # of that month
    flows: np.ndarray  # [site]


class History(NamedTuple):
    """Steps are numbered from the start of the run, which is some years before the forecast.

    An observed step has the same flow at all scores. The month after the last day of a daily
    history has a predictive distribution instead.

    Attributes:
        known: `[step, site]`, false for a step that the model is to draw.
        flows: `[step, site, score]`, the quantiles of each step's flow.
        to_come: The same, but for a part month the flow of a whole month at the rate of the days
            that are left. Later stages get this, so that they change no observed day.
        memory: `[step, site]`, the correlation of each step with the last known one.
        last_day: The day to which the first days of the forecast are joined.
    """

    known: np.ndarray
    flows: np.ndarray
    to_come: np.ndarray
    memory: np.ndarray
    last_day: LastDay | None
