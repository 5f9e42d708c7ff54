"""Droughts in `flows[..., time]`, which has no gaps."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from jaxhydro.errors import InputError
from jaxhydro.metrics.arrays import Values, floating, ratio
from jaxhydro.metrics.inputs import (
    Arguments,
    checked,
    over_time,
    require_seasons,
    series,
    whole,
    within,
)

_no_gaps = within("flows", -math.inf, math.inf, "finite, with no gaps")


class Runs(NamedTuple):
    """Statistics of the runs of steps below a threshold, each `[...]`.

    Attributes:
        number: The number of runs.
        mean_length: The mean length in steps, or NaN if there is no run.
        longest: The length of the longest run.
        mean_deficit: The mean deficit of a run, or NaN if there is no run.
        largest_deficit: The largest deficit of a run.
        largest_intensity: The largest ratio of a run's deficit to its length.
    """

    number: Values
    mean_length: Values
    longest: Values
    mean_deficit: Values
    largest_deficit: Values
    largest_intensity: Values


def moving_sums(flows: Values, steps: int) -> Values:
    """Return the sums `[..., time - steps + 1]` of each window of `steps` flows.

    They are built by doubling, so that a dry spell adds up to exactly 0.
    """
    _, block = floating(flows)
    count, sums, used, width = block.shape[-1] - steps + 1, 0, 0, 1
    if steps < 1 or count < 1:
        raise InputError(f"Cannot sum {steps} steps of a series of {block.shape[-1]}.")
    while width <= steps:
        if steps & width:
            sums, used = sums + block[..., used : used + count], used + width
        block, width = block[..., :-width] + block[..., width:], 2 * width
    return sums


@checked(series("flows"), whole("durations", 1))
def lowest_means(flows: Values, durations: Sequence[int]) -> Values:
    """The n-step low flows: the minimum over t of mean(x[t], ..., x[t + n - 1]).

    Args:
        flows: `[..., time]`, with no gaps.
        durations: The window lengths n in steps, such as 12 and 60 months.

    Returns:
        The low flows `[..., duration]`.
    """
    xp, flows = floating(flows)
    return xp.stack([moving_sums(flows, n).min(axis=-1) / n for n in durations], axis=-1)


@checked(
    series("flows", seasonal=("threshold",)),
    _no_gaps,
    within("threshold", -math.inf, math.inf, "finite"),
)
def runs(flows: Values, threshold: Values) -> Runs:
    """Drought statistics by the threshold-level method, also called the theory of runs.

    A run is a stretch of steps with flow below the threshold. Its deficit is the sum of
    threshold[t] - flows[t] over those steps.

    Args:
        flows: `[..., time]`, with no gaps.
        threshold: A number; or `[..., season]`, which starts at the first step and repeats.

    Returns:
        The number of runs, and their lengths, deficits and largest intensity, each `[...]`.
    """
    xp, flows = floating(flows)
    threshold = xp.atleast_1d(xp.asarray(threshold, flows.dtype))
    require_seasons("a threshold", flows, threshold)
    levels = threshold[..., xp.arange(flows.shape[-1]) % threshold.shape[-1]]
    lacking = xp.maximum(xp.subtract(*xp.broadcast_arrays(levels, flows)), 0)
    below = lacking > 0

    def within_run(values: Values) -> Values:
        total = xp.cumsum(values, axis=-1)
        return total - xp.maximum.accumulate(xp.where(below, 0, total), axis=-1)

    lengths, deficits = within_run(below.astype(flows.dtype)), within_run(lacking)
    ends = below & ~xp.concatenate([below[..., 1:], xp.zeros_like(below[..., :1])], axis=-1)
    number = ends.sum(axis=-1)
    return Runs(
        number=number,
        mean_length=ratio(below.sum(axis=-1), number),
        longest=lengths.max(axis=-1),
        mean_deficit=ratio(lacking.sum(axis=-1), number),
        largest_deficit=deficits.max(axis=-1),
        largest_intensity=xp.where(ends, deficits / xp.maximum(lengths, 1), 0).max(axis=-1),
    )


def _by_season(arguments: Arguments) -> str:
    seasons = arguments["seasons"] if arguments["seasons"] > 1 else None  # 1 pools all steps
    steps, doubt = over_time(arguments, "flows", per_year=seasons)
    if seasons and steps and steps.dates is not None:
        doubt += (
            f" The years of flows do not all have {seasons} steps, so the seasons "
            "drift through the calendar. Sum to months, or drop the extra steps of long years."
        )
    return doubt.strip()


def _twice_the_ranks(values: Values, rounding: Values) -> Values:
    """From 0, along the last axis. Values within their `rounding` tie, and share the mean rank."""
    xp, values = floating(values)
    order, count = xp.argsort(values, axis=-1), values.shape[-1]
    ordered, rounding = (xp.take_along_axis(x, order, axis=-1) for x in (values, rounding))
    apart = xp.diff(ordered, axis=-1) > rounding[..., 1:] + rounding[..., :-1]
    places = xp.broadcast_to(xp.arange(count), order.shape)

    def first_of_tie(apart: Values) -> Values:
        starts = xp.concatenate([xp.ones_like(order[..., :1], bool), apart], axis=-1)
        return xp.maximum.accumulate(xp.where(starts, places, 0), axis=-1)

    twice = first_of_tie(apart) + count - 1 - first_of_tie(apart[..., ::-1])[..., ::-1]
    return xp.take_along_axis(twice, xp.argsort(order, axis=-1), axis=-1)


@checked(whole("seasons", 1), whole("steps", 1), _by_season, _no_gaps)
def standardised_index(flows: Values, seasons: int, steps: int) -> Values:
    """A nonparametric standardised streamflow or precipitation index.

    The sum of the last `steps` flows is ranked among the n sums of the same season. Gringorten's
    plotting position turns the rank into a normal score, so no distribution is assumed:

        index = inverse normal CDF of (rank - 0.44) / (n + 0.12)

    Sums that differ only by rounding, as 0.1 + 0.2 and 0.3 do, tie and share their mean rank.

    Args:
        flows: `[..., time]`, with no gaps.
        seasons: The number of steps in a year.
        steps: The number of steps in each sum.

    Returns:
        `[..., years * seasons]`, for the last whole years in which all sums are known.
    """
    xp, flows = floating(flows)
    sums = moving_sums(flows, steps)
    years = sums.shape[-1] // seasons
    if years < 1:
        raise InputError(f"The flows hold no whole year of {seasons} sums of {steps} steps.")
    # A sum is rounded at most twice for each doubling, each time by half of this or less.
    rounding = moving_sums(abs(flows), steps) * xp.finfo(flows.dtype).eps * (1 + math.log2(steps))
    shape = (*sums.shape[:-1], years, seasons)
    twice = _twice_the_ranks(
        *(each[..., -years * seasons :].reshape(shape).mT for each in (sums, rounding))
    )
    probabilities = [(each / 2 + 0.56) / (years + 0.12) for each in range(2 * years - 1)]
    scores = xp.asarray([NormalDist().inv_cdf(p) for p in probabilities], flows.dtype)
    return scores[twice].mT.reshape(*sums.shape[:-1], -1)
