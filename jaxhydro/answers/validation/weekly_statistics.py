"""The statistics of one site's weeks."""

from collections.abc import Iterator

import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.statistics import EXCEEDANCES, YEAR, Statistic

_FAMILY = "weeks"


def weekly_statistics(weeks: np.ndarray) -> Iterator[Statistic]:
    """Statistics of `weeks[piece, year, week]`, which have the record's gaps."""
    series = weeks.reshape(len(weeks), -1)
    found = metrics.moments(series)
    yield Statistic(_FAMILY, "weekly_mean", found.mean)
    yield Statistic(_FAMILY, "weekly_deviation", found.deviation)
    yield Statistic(_FAMILY, "week_correlation", metrics.correlation(series[:, 1:], series[:, :-1]))
    for name, extreme in (("annual_weekly_minimum", np.fmin), ("annual_weekly_maximum", np.fmax)):
        yield Statistic(_FAMILY, name, metrics.moments(extreme.reduce(weeks, axis=2)).mean, YEAR)
    curve = metrics.duration_curve(series, EXCEEDANCES)
    yield Statistic(_FAMILY, "weekly_duration_curve", curve, level=EXCEEDANCES)
