"""Moments, quantiles and densities of samples along the last axis. A gap is NaN."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxhydro.metrics.arrays import Values, centred, floating, like, ratio
from jaxhydro.metrics.inputs import checked, series, within


class Moments(NamedTuple):
    mean: Values
    deviation: Values  # with n - 1
    skew: Values  # corrected for the size of the sample; NaN if it is constant


@checked(series("values", sample=True))
def moments(values: Values) -> Moments:
    """Of `values[..., n]`. For each season of `flows[..., year, season]`, pass `flows.mT`."""
    xp, values = floating(values)
    departures, mean, n = centred(values, ~xp.isnan(values))
    # Scaled first, so that float32 holds the cubes.
    size = xp.abs(departures).max(axis=-1)
    scaled = departures / xp.where(size > 0, size, 1)[..., None]
    squares = scaled * scaled
    spread = xp.sqrt(ratio(squares.sum(axis=-1), n - 1))
    skew = ratio(n * (squares * scaled).sum(axis=-1), (n - 1) * (n - 2) * spread**3)
    return Moments(mean, spread * size, skew)


def quantiles(values: Values, levels: Sequence[float]) -> Values:
    """`[..., level]`, by linear interpolation."""
    xp, values = floating(values)
    last = xp.maximum((~xp.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0)
    places, ordered = last.astype(values.dtype) * like(levels, values), xp.sort(values, axis=-1)
    below = xp.floor(places).astype(last.dtype)
    low, high = (xp.take_along_axis(ordered, xp.minimum(below + i, last), axis=-1) for i in (0, 1))
    return low + (places - xp.floor(places)) * (high - low)


@checked(
    series("flows", sample=True),
    within("exceedances", 0, 1, "probabilities from 0 to 1, such as 0.95"),
)
def duration_curve(flows: Values, exceedances: Sequence[float]) -> Values:
    """`[..., exceedance]`: the flows that are exceeded for these shares of the time."""
    return quantiles(flows, [1 - share for share in exceedances])


@checked(series("values", sample=True))
def zero_share(values: Values) -> Values:
    xp, values = floating(values)
    return ratio((values == 0).sum(axis=-1), (~xp.isnan(values)).sum(axis=-1))


@checked(series("values", sample=True), within("bandwidth", math.ulp(0), math.inf, "above zero"))
def densities(values: Values, places: Sequence[float], bandwidth: float) -> Values:
    """`[..., place]`: Gaussian kernel densities, all with one `bandwidth` so that they compare."""
    xp, values = floating(values)
    known, unit = ~xp.isnan(values), math.sqrt(2) * bandwidth
    scaled = xp.where(known, values / unit, xp.inf)
    # The limit keeps clear of numbers so small that they are slow.
    sums = [xp.exp(-xp.minimum((scaled - float(x) / unit) ** 2, 60)).sum(axis=-1) for x in places]
    return ratio(xp.stack(sums, axis=-1), known.sum(axis=-1)[..., None] * unit * math.sqrt(math.pi))
