"""Moments, quantiles, densities and errors of samples along the last axis. A gap is NaN."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxhydro.metrics.arrays import Values, centred, floating, like, ratio
from jaxhydro.metrics.inputs import by_realization, checked, series, within


class Moments(NamedTuple):
    """The first three moments of a sample, each `[...]`.

    Attributes:
        mean: The mean.
        deviation: The standard deviation, with the divisor n - 1.
        skew: The skewness, corrected for the size of the sample. It is NaN for a constant one.
    """

    mean: Values
    deviation: Values
    skew: Values


@checked(series("values", sample=True))
def moments(values: Values) -> Moments:
    """The mean, standard deviation and skewness of a sample.

        s^2 = sum(d^2) / (n - 1),  skew = n sum(d^3) / ((n - 1) (n - 2) s^3),  d = x - mean

    Args:
        values: `[..., n]`, with each sample along the last axis. A gap is NaN. For each season of
            `flows[..., year, season]`, pass `flows.mT`.

    Returns:
        The `mean`, `deviation` and `skew`, each `[...]`.
    """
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
    """Return the quantiles `[..., level]`, by linear interpolation."""
    xp, values = floating(values)
    last = xp.maximum((~xp.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0)
    return order_statistics(values, last.astype(values.dtype) * like(levels, values), last)


def order_statistics(values: Values, places: Values, last: Values) -> Values:
    """Interpolate the sorted values at `places[..., k]`, from 0 to that of the `last` known one."""
    xp, values = floating(values)
    ordered, below = xp.sort(values, axis=-1), xp.floor(places).astype(last.dtype)
    low, high = (xp.take_along_axis(ordered, xp.minimum(below + i, last), axis=-1) for i in (0, 1))
    return low + (places - xp.floor(places)) * (high - low)


@checked(
    series("flows", sample=True),
    within("exceedances", 0, 1, "probabilities from 0 to 1, such as 0.95"),
)
def duration_curve(flows: Values, exceedances: Sequence[float]) -> Values:
    """The flow-duration curve: the quantile 1 - p for each exceedance probability p.

    Args:
        flows: `[..., n]`, with each sample along the last axis. A gap is NaN.
        exceedances: Probabilities from 0 to 1. For example, 0.95 gives the low flow Q95.

    Returns:
        The flows `[..., exceedance]`, interpolated linearly between the sorted values.
    """
    return quantiles(flows, [1 - share for share in exceedances])


@checked(series("flows", sample=True))
def q95(flows: Values) -> Values:
    """The low flow Q95, which is exceeded 95% of the time: the 5% quantile of the flows.

    Args:
        flows: `[..., n]`, with each sample along the last axis. A gap is NaN, and zeros count.

    Returns:
        The flow `[...]`, as from `duration_curve` at 0.95.
    """
    return quantiles(flows, [0.05])[..., 0]


@checked(series("flows", sample=True))
def q99(flows: Values) -> Values:
    """The low flow Q99, which is exceeded 99% of the time: the 1% quantile of the flows.

    Args:
        flows: `[..., n]`, with each sample along the last axis. A gap is NaN, and zeros count.

    Returns:
        The flow `[...]`, as from `duration_curve` at 0.99.
    """
    return quantiles(flows, [0.01])[..., 0]


@checked(series("values", sample=True))
def zero_share(values: Values) -> Values:
    """The fraction of the known values that are exactly zero.

    Args:
        values: `[..., n]`, with each sample along the last axis. A gap is NaN.

    Returns:
        `[...]`, from 0 to 1. It is NaN if no value is known.
    """
    xp, values = floating(values)
    return ratio((values == 0).sum(axis=-1), (~xp.isnan(values)).sum(axis=-1))


@checked(series("values", sample=True), within("bandwidth", math.ulp(0), math.inf, "above zero"))
def densities(values: Values, places: Sequence[float], bandwidth: float) -> Values:
    """Gaussian kernel density estimates, all with one bandwidth so that they can be compared.

        f(x) = sum(exp(-(x - x_i)^2 / (2 h^2))) / (n h sqrt(2 pi))

    Args:
        values: `[..., n]`, with each sample along the last axis. A gap is NaN.
        places: The points x at which to evaluate the density.
        bandwidth: The kernel's standard deviation h, in the units of `values`.

    Returns:
        The densities `[..., place]`.
    """
    xp, values = floating(values)
    known, unit = ~xp.isnan(values), math.sqrt(2) * bandwidth
    scaled = xp.where(known, values / unit, xp.inf)
    # The limit keeps clear of numbers so small that they are slow.
    sums = [xp.exp(-xp.minimum((scaled - float(x) / unit) ** 2, 60)).sum(axis=-1) for x in places]
    return ratio(xp.stack(sums, axis=-1), known.sum(axis=-1)[..., None] * unit * math.sqrt(math.pi))


@checked(by_realization)
def relative_errors(recorded: Values, made: Values) -> tuple[Values, Values]:
    """The relative bias and RMSE of a statistic (Sharma et al. 1997, equations 26 and 27).

        e = (recorded - made) / abs(recorded),  bias = mean(e),  RMSE = sqrt(mean(e^2))

    Args:
        recorded: The record's statistic, `[...]`.
        made: The same statistic of each realization, `[..., realization]`. NaN is left out.

    Returns:
        The bias and the RMSE, each `[...]`. The bias is positive where the realizations fall short
        of the record.
    """
    xp, made = floating(made)
    recorded = xp.asarray(recorded, made.dtype)
    errors = ratio(recorded[..., None] - made, xp.abs(recorded)[..., None])
    bias, squares = (centred(each, ~xp.isnan(errors))[1] for each in (errors, errors**2))
    return bias, xp.sqrt(squares)
