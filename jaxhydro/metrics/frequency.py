"""Annual minima and maxima of `flows[..., time]`, and their frequency curves. A gap is NaN."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.metrics.arrays import Values, floating, like, ratio
from jaxhydro.metrics.distribution import order_statistics
from jaxhydro.metrics.drought import moving_sums
from jaxhydro.metrics.inputs import (
    Arguments,
    checked,
    known,
    over_time,
    require_within,
    whole,
    within,
)

_DAILY = 365.25  # steps in a year, unless the dates or the user say otherwise
_MOST_MISSING = 0.1  # of a year's steps; it allows a month, and not a whole low season
_ROUNDING = 1e-4  # of a rank, so that float32 reaches a return period of exactly n + 1 years


class _Dated(NamedTuple):
    """Flows whose years differ in their number of steps, and so must be cut by date."""

    values: np.ndarray
    dates: np.ndarray


def _in_years(arguments: Arguments) -> str:
    stated, duration = arguments["steps_per_year"], arguments["duration"]
    own = None if stated == _DAILY else stated
    steps, doubt = over_time(arguments, "flows", each=("start",), per_year=own)
    flows, start, notes = arguments["flows"], arguments["start"], [doubt]
    require_within("flows", flows, -math.inf, math.inf, "finite, or NaN in a gap", gaps=True)
    if steps and not math.isnan(found := steps.per_year):
        arguments["steps_per_year"] = found
        if abs(found / stated - 1) > 0.02 and duration > 1:
            notes.append(
                f"The dates have {found:.4g} steps in a year, so the duration is {duration} of "
                f"those steps, and not days. Give steps_per_year={found:.4g} if that is meant."
            )
        if steps.dates is not None:
            arguments["flows"] = _Dated(flows, steps.dates)
    if start is not None:
        whole("start", 0)(arguments)
        if known(start) and np.max(start) >= arguments["steps_per_year"]:
            raise InputError(f"start must be a step of the first year; got {start!r}.")
    if known(flows) and np.isnan(np.asarray(flows, float)).any():
        notes.append(
            "The flows have gaps. Windows that hold a gap were left out, and so were years that "
            f"lack more than {_MOST_MISSING:.0%} of their steps."
        )
    return " ".join(filter(None, notes))


_BY_YEAR = (whole("duration", 1), within("steps_per_year", 1, math.inf, "at least 1"), _in_years)
_PERIODS = (math.nextafter(1, 2), math.inf, "above 1, in years")


def _by_year(
    flows: Values, steps_per_year: float, start: Values, dates: np.ndarray | None = None
) -> tuple[Values, Values]:
    """Return `[..., year, step]`, padded with NaN, and the number of steps in each year."""
    xp, flows = floating(flows)
    count = flows.shape[-1] if flows.ndim else 0
    if count < int(steps_per_year):
        raise InputError(
            f"The flows have {count} steps, which is less than a year of {steps_per_year:g}. "
            "Give steps_per_year if they are not daily."
        )
    years = np.arange(round(count / steps_per_year) + 1)
    firsts = xp.broadcast_to(xp.asarray(start), flows.shape[:-1])[..., None]
    if dates is None:
        edges = np.rint(years * steps_per_year).astype(int).reshape((1,) * (flows.ndim - 1) + (-1,))
    else:
        edges = _anniversaries(dates, np.asarray(firsts), years) - np.asarray(firsts)
    lengths = np.diff(edges)
    steps = np.arange(lengths.max()).reshape((1,) * (flows.ndim) + (-1,))
    places = np.where(steps < lengths[..., None], edges[..., :-1, None] + steps, count)
    padded = xp.concatenate([flows, xp.full_like(flows[..., :1], xp.nan)], axis=-1)
    at = xp.minimum(firsts + places.reshape(*places.shape[:-2], -1), count)
    found = xp.take_along_axis(padded, at, axis=-1)
    return found.reshape(*flows.shape[:-1], *places.shape[-2:]), lengths


def _anniversaries(dates: np.ndarray, firsts: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The first step on or after the date of step `firsts`, so many `years` later."""
    # The last year may end after the flows do.
    dates = np.concatenate([dates, *(dates[1:] + k * (dates[-1] - dates[0]) for k in (1, 2))])
    first = dates[firsts]
    month = first.astype("M8[M]")
    return np.searchsorted(dates, month + 12 * years + (first - month))


def wettest_step(flows: Values, steps_per_year: float) -> Values:
    """Return `[...]`: the step of the year in the middle of the quarter with the highest flows.

    Flows are averaged as square roots, so that one flood does not decide it.
    """
    xp, flows = floating(flows)
    years = _by_year(flows, steps_per_year, 0)[0][..., : int(steps_per_year)]
    roots = xp.sign(years) * xp.sqrt(abs(years))
    cycle = ratio(xp.nansum(roots, axis=-2), (~xp.isnan(roots)).sum(axis=-2))
    reach = int(steps_per_year / 8)
    around = cycle[..., np.arange(-reach, cycle.shape[-1] + reach) % cycle.shape[-1]]
    sums = moving_sums(around, 2 * reach + 1)
    return xp.where(xp.isnan(sums), -xp.inf, sums).argmax(axis=-1)


def _lowest(
    sign: int, flows: Values, duration: int, steps_per_year: float, start: Values
) -> Values:
    """Return each year's lowest mean of the flows times `sign`."""
    flows, dates = flows if isinstance(flows, _Dated) else (flows, None)
    xp, flows = floating(flows)
    if duration > steps_per_year:
        raise InputError(
            f"A duration of {duration} steps is longer than a year of {steps_per_year:g}."
        )
    flows = sign * flows
    start = wettest_step(flows, steps_per_year) if start is None else start
    years, lengths = _by_year(flows, steps_per_year, start, dates)
    sums = moving_sums(years, duration)
    lowest = xp.where(xp.isnan(sums), xp.inf, sums).min(axis=-1)
    enough = (~xp.isnan(years)).sum(axis=-1) >= np.ceil((1 - _MOST_MISSING) * lengths).astype(int)
    return xp.where(enough & xp.isfinite(lowest), lowest / duration, xp.nan)


@checked(*_BY_YEAR)
def annual_minima(
    flows: Values, duration: int = 7, *, steps_per_year: float = 365.25, start: Values = None
) -> Values:
    """The lowest mean of `duration` consecutive flows in each climatic year.

    A climatic year starts in the wet season, so that one low season is not counted in two years.
    Each window lies within one year, and windows that hold a gap are left out.

    Args:
        flows: `[..., time]`. A gap is NaN. If they have dates, all years start on the same date.
        duration: The length of the window in steps, such as 7 days.
        steps_per_year: The mean length of a year: 365.25 for days, 365 for days without
            29 February, or 12 for months. By default, dated flows follow their dates.
        start: The index of the step at which the first year starts, as a number or `[...]`. By
            default it is the middle of each series' wettest quarter. For the year from 1 April,
            give 90 if daily flows begin on 1 January. Earlier steps are not used.

    Returns:
        `[..., year]`. It is NaN for a year that lacks more than 10% of its steps, as the last
        one does if the series ends early in it.
    """
    return _lowest(1, flows, duration, steps_per_year, start)


@checked(*_BY_YEAR)
def annual_maxima(
    flows: Values, duration: int = 1, *, steps_per_year: float = 365.25, start: Values = None
) -> Values:
    """The highest mean of `duration` consecutive flows in each water year.

    Args:
        flows: `[..., time]`. A gap is NaN, and is treated as in `annual_minima`.
        duration: The length of the window in steps.
        steps_per_year: The mean length of a year: 365.25 for days, or 12 for months.
        start: The index of the step at which the first year starts, as a number or `[...]`. By
            default it is the middle of each series' driest quarter.

    Returns:
        `[..., year]`. It is NaN for a year that lacks more than 10% of its steps.
    """
    return -_lowest(-1, flows, duration, steps_per_year, start)


def _weibull_quantiles(values: Values, return_periods: Sequence[float]) -> Values:
    """Return the quantiles 1 / T of the known values, or NaN beyond the plotting positions."""
    xp, values = floating(values)
    count = (~xp.isnan(values)).sum(axis=-1, keepdims=True)
    ranks = (count + 1).astype(values.dtype) / like(return_periods, values)
    last = xp.maximum(count - 1, 0)
    found = order_statistics(values, xp.clip(ranks - 1, 0, last.astype(values.dtype)), last)
    return xp.where((ranks >= 1 - _ROUNDING) & (ranks <= count + _ROUNDING), found, xp.nan)


@checked(*_BY_YEAR, within("return_periods", *_PERIODS))
def low_flow_frequency(
    flows: Values,
    return_periods: Sequence[float],
    duration: int = 7,
    *,
    steps_per_year: float = 365.25,
    start: Values = None,
) -> Values:
    """The low-flow frequency curve: the quantile 1 / T of the `annual_minima`.

    The estimator is empirical. The i-th lowest of n minima has Weibull's plotting position,

        1 / T = i / (n + 1),

    and the curve is linear in probability between them. No distribution is fitted, so a year of
    zero flow counts like any other, and the result can differ from a log-Pearson type III fit.

    Args:
        flows: `[..., time]`. A gap is NaN, and is treated as in `annual_minima`.
        return_periods: The return periods T in years, each above 1.
        duration: The length of the window in steps, such as 7 days.
        steps_per_year: The mean length of a year: 365.25 for days, or 12 for months.
        start: The index of the step at which the first climatic year starts. By default it is
            the middle of each series' wettest quarter.

    Returns:
        The flows `[..., return_period]`. They are NaN where n years cannot give them without
        extrapolation, which is for T above n + 1 or below (n + 1) / n.
    """
    minima = annual_minima(flows, duration, steps_per_year=steps_per_year, start=start)
    return _weibull_quantiles(minima, return_periods)


@checked(*_BY_YEAR, within("return_period", *_PERIODS))
def low_flow(
    flows: Values,
    duration: int = 7,
    return_period: float = 10,
    *,
    steps_per_year: float = 365.25,
    start: Values = None,
) -> Values:
    """The n-day low flow with a return period of T years, nQT. By default it is the 7Q10.

    It is one point of `low_flow_frequency`, which describes the estimator.

    Args:
        flows: `[..., time]`. A gap is NaN, and is treated as in `annual_minima`.
        duration: The length n of the window in steps.
        return_period: The return period T in years, above 1.
        steps_per_year: The mean length of a year: 365.25 for days, or 12 for months.
        start: The index of the step at which the first climatic year starts. By default it is
            the middle of each series' wettest quarter.

    Returns:
        The flow `[...]`. It is NaN if there are fewer than T - 1 climatic years.

    Example:
        >>> days = np.repeat(np.arange(1.0, 20.0), 365)  # the flow is 1 in the first of 19 years
        >>> float(jh.metrics.low_flow(days, 7, 10, steps_per_year=365, start=0))
        2.0
    """
    return low_flow_frequency(
        flows, [return_period], duration, steps_per_year=steps_per_year, start=start
    )[..., 0]


@checked(*_BY_YEAR, within("return_periods", *_PERIODS))
def flood_frequency(
    flows: Values,
    return_periods: Sequence[float],
    duration: int = 1,
    *,
    steps_per_year: float = 365.25,
    start: Values = None,
) -> Values:
    """The flood frequency curve: the quantile 1 - 1 / T of the `annual_maxima`.

    The estimator is empirical. The i-th highest of n maxima has Weibull's plotting position,
    1 / T = i / (n + 1), and the curve is linear in probability between them. The maxima are means
    over a step, so they are below instantaneous peaks.

    Args:
        flows: `[..., time]`. A gap is NaN, and is treated as in `annual_minima`.
        return_periods: The return periods T in years, each above 1.
        duration: The length of the window in steps.
        steps_per_year: The mean length of a year: 365.25 for days, or 12 for months.
        start: The index of the step at which the first water year starts. By default it is the
            middle of each series' driest quarter.

    Returns:
        The flows `[..., return_period]`. They are NaN for T above n + 1 or below (n + 1) / n.
    """
    maxima = annual_maxima(flows, duration, steps_per_year=steps_per_year, start=start)
    return -_weibull_quantiles(-maxima, return_periods)
