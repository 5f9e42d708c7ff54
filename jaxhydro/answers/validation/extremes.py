"""The low flows and floods of one site, in years that the record fixes for all series."""

from collections.abc import Iterator

import numpy as np

from jaxhydro import metrics
from jaxhydro.answers.validation.statistics import Setting, Statistic
from jaxhydro.metrics.arrays import ratio
from jaxhydro.metrics.frequency import wettest_step
from jaxhydro.report.wording import DURATIONS

LOW_FLOWS = "low flows"
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100)


def seasonal_extremes(setting: Setting, flows: np.ndarray) -> Iterator[Statistic]:
    """Statistics of `flows[piece, year, season]`, which have the record's gaps."""
    series = flows.reshape(len(flows), -1)
    yield Statistic(LOW_FLOWS, "minimum", np.fmin.reduce(series, axis=1))
    yield Statistic(LOW_FLOWS, "q95", metrics.q95(series))
    yield Statistic(LOW_FLOWS, "q99", metrics.q99(series))
    for curve in _curve(LOW_FLOWS, "low_flow_frequency", setting.record, series, 1):
        yield from (curve, _relative(curve, series))
    yield from _curve("distribution", "flood_frequency", setting.record, series, 1, floods=True)


def daily_extremes(record: np.ndarray, series: np.ndarray) -> Iterator[Statistic]:
    """Statistics of `series[piece, day]`, which have the gaps of `record[year, day]`."""
    yield Statistic(LOW_FLOWS, "daily_q95", metrics.q95(series))
    yield Statistic(LOW_FLOWS, "daily_q99", metrics.q99(series))
    for days in DURATIONS:
        for curve in _curve(LOW_FLOWS, f"low_flow_{days}_day", record, series, days):
            yield curve
            if days == 7:
                yield _relative(curve, series)
    yield from _curve("days", "daily_flood_frequency", record, series, 1, floods=True)


def _relative(curve: Statistic, series: np.ndarray) -> Statistic:
    """The curve over each series' own Q80, which is the shape of its lower tail.

    A series that is dry throughout is low in both, so the ratio has less sampling error.
    """
    values = ratio(curve.values, metrics.duration_curve(series, [0.8]))
    return curve._replace(name=f"relative_{curve.name}", values=values)


def _curve(
    family: str,
    name: str,
    record: np.ndarray,
    series: np.ndarray,
    duration: int,
    floods: bool = False,
) -> Iterator[Statistic]:
    """A frequency curve, at the return periods that the record is long enough for."""
    steps, recorded = record.shape[1], record.ravel()
    frequency = metrics.flood_frequency if floods else metrics.low_flow_frequency
    start = wettest_step(-recorded if floods else recorded, steps)
    reached = frequency(recorded, _RETURN_PERIODS, duration, steps_per_year=steps, start=start)
    if periods := np.array(_RETURN_PERIODS)[~np.isnan(reached)].tolist():
        values = frequency(series, periods, duration, steps_per_year=steps, start=start)
        yield Statistic(family, name, values, level=periods)
