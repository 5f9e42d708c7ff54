"""Droughts in `flows[..., time]`, which has no gaps."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from jaxhydro.errors import InputError
from jaxhydro.metrics.arrays import Values, floating, ratio
from jaxhydro.metrics.inputs import checked, series, whole, within

_no_gaps = within("flows", -math.inf, math.inf, "finite, with no gaps")


class Runs(NamedTuple):
    """`[...]`, of the runs of steps below a threshold. Means are NaN if there is none."""

    number: Values
    mean_length: Values
    longest: Values
    mean_deficit: Values
    largest_deficit: Values
    largest_intensity: Values  # a run's deficit over its length


def moving_sums(flows: Values, steps: int) -> Values:
    """`[..., time - steps + 1]`. Sums are built by doubling, so a dry spell adds up to just 0."""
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
    """`[..., duration]`: the lowest mean over so many steps in a row."""
    xp, flows = floating(flows)
    return xp.stack([moving_sums(flows, n).min(axis=-1) / n for n in durations], axis=-1)


@checked(
    series("flows", seasonal=("threshold",)),
    _no_gaps,
    within("threshold", -math.inf, math.inf, "finite"),
)
def runs(flows: Values, threshold: Values) -> Runs:
    """For a `threshold` that is a number, or `[..., season]` from the first step and repeating."""
    xp, flows = floating(flows)
    threshold = xp.atleast_1d(xp.asarray(threshold, flows.dtype))
    if not 1 <= threshold.shape[-1] <= flows.shape[-1]:
        raise InputError(
            "Expected flows[..., time] and a threshold with no more seasons than there are steps, "
            f"got shapes {flows.shape} and {threshold.shape}."
        )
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


@checked(series("flows"), _no_gaps, whole("seasons", 1), whole("steps", 1))
def standardised_index(flows: Values, seasons: int, steps: int) -> Values:
    """The normal score of the sum of the last `steps` flows, among those of the same season.

    Ranks take Gringorten's plotting position, so that no distribution is assumed. The index covers
    the last whole years in which all sums are known.
    """
    xp, flows = floating(flows)
    sums = moving_sums(flows, steps)
    years = sums.shape[-1] // seasons
    if years < 1:
        raise InputError(f"The flows hold no whole year of {seasons} sums of {steps} steps.")
    table = sums[..., -years * seasons :].reshape(*sums.shape[:-1], years, seasons).mT

    def ranks(values: Values) -> Values:
        return xp.argsort(xp.argsort(values, axis=-1, stable=True), axis=-1)

    # Ranking both ways gives ties their mean rank.
    twice = ranks(table) + ranks(table[..., ::-1])[..., ::-1]
    probabilities = [(each / 2 + 0.56) / (years + 0.12) for each in range(2 * years - 1)]
    scores = xp.asarray([NormalDist().inv_cdf(p) for p in probabilities], flows.dtype)
    return scores[twice].mT.reshape(*sums.shape[:-1], -1)
