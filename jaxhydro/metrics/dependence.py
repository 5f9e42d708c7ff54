"""Correlations in `flows[..., year, season]`, over the pairs that are known. A gap is NaN."""

import math
from typing import NamedTuple

from jaxhydro.metrics.arrays import Values, centred, floating, product, ratio
from jaxhydro.metrics.distribution import quantiles
from jaxhydro.metrics.inputs import checked, series, whole, years_by_seasons


class StateCorrelations(NamedTuple):
    """State-dependent correlations of each season with the one before, each `[..., season]`.

    Attributes:
        above_forward: The correlation in years when the earlier flow is above its median.
        below_forward: The correlation in years when the earlier flow is below its median.
        above_backward: The correlation in years when the later flow is above its median.
        below_backward: The correlation in years when the later flow is below its median.
        forward_score: The z statistic of the difference between the two forward correlations.
            Beyond 1.96 they differ at the 5% level.
        backward_score: The z statistic for the two backward correlations.
    """

    above_forward: Values
    below_forward: Values
    above_backward: Values
    below_backward: Values
    forward_score: Values
    backward_score: Values


@checked(series("first", seasonal=("second",), sample=True))
def correlation(first: Values, second: Values) -> Values:
    """Pearson's correlation along the last axis, over the pairs that are known.

        r = sum(dx dy) / sqrt(sum(dx^2) sum(dy^2)), for departures dx and dy from the means

    Args:
        first: `[..., n]`, with each sample along the last axis. A gap is NaN.
        second: The values that are paired with `first`, in the same shape.

    Returns:
        `[...]`. It is NaN for fewer than three pairs, or if either sample is constant.
    """
    xp, first = floating(first)
    return _correlation(first, second, ~xp.isnan(first + second))[0]


def _correlation(first: Values, second: Values, taken: Values) -> tuple[Values, Values]:
    xp, first = floating(first)
    (one, _, count), (other, _, _) = centred(first, taken), centred(second, taken)
    sizes = xp.sqrt((one * one).sum(axis=-1)) * xp.sqrt((other * other).sum(axis=-1))
    return xp.clip(ratio((one * other).sum(axis=-1), sizes * (count > 2)), -1, 1), count


@checked(series("values", sample=True))
def correlation_matrix(values: Values) -> Values:
    """Pearson's correlation between each two of k variables, such as seasons or sites.

    Args:
        values: `[..., k, n]`. A gap is NaN, and each entry uses the pairs that are known.

    Returns:
        `[..., k, k]`. An entry is NaN for fewer than three pairs, or a constant variable.
    """
    xp, values = floating(values)
    known = ~xp.isnan(values)
    departures, weights = centred(values, known)[0], known.astype(values.dtype)
    size = xp.abs(departures).max(axis=-1, keepdims=True)
    departures = departures / xp.where(size > 0, size, 1)
    count, sums = product(weights, weights.mT), product(departures, weights.mT)
    means = sums / xp.maximum(count, 1)
    squares = product(departures**2, weights.mT) - sums * means
    sizes = xp.sqrt(xp.where((squares > 1e-6) & (count > 2), squares, 0))
    products = product(departures, departures.mT) - sums * means.mT
    return xp.clip(ratio(products, sizes * sizes.mT), -1, 1)


def earlier(flows: Values, lag: int) -> Values:
    """The flow `lag` steps before each, across the ends of years; NaN before the first."""
    xp, flows = floating(flows)
    steps = flows.reshape(*flows.shape[:-2], -1)
    unknown = xp.full((*steps.shape[:-1], lag), xp.nan, steps.dtype)
    return xp.concatenate([unknown, steps], axis=-1)[..., : steps.shape[-1]].reshape(flows.shape)


@checked(years_by_seasons, whole("lag", 0))
def lag_correlations(flows: Values, lag: int = 1) -> Values:
    """The seasonal autocorrelation, corr(x[t], x[t - lag]), over the steps t of each season.

    Args:
        flows: `[..., year, season]`. A gap is NaN.
        lag: The number of steps back, which may cross the ends of years.

    Returns:
        The correlations `[..., season]`, by the season of the later flow.
    """
    return correlation(floating(flows)[1].mT, earlier(flows, lag).mT)


@checked(years_by_seasons, whole("lag", 0))
def past_year_correlations(flows: Values, lag: int = 1) -> Values:
    """The correlation of each season's flow with the total flow of the year before it.

        corr(x[t], x[t - lag] + ... + x[t - lag - seasons + 1])

    Args:
        flows: `[..., year, season]`. A gap is NaN.
        lag: How many steps before the flow the summed year ends.

    Returns:
        The correlations `[..., season]`.
    """
    _, flows = floating(flows)
    past = sum(earlier(flows, lag + back) for back in range(flows.shape[-1]))
    return correlation(flows.mT, floating(past)[1].mT)


@checked(years_by_seasons)
def state_correlations(flows: Values) -> StateCorrelations:
    """Lag-1 correlations above and below the median flow (Sharma et al. 1997, Appendix A).

    They are compared by Fisher's transformation. If they are equal, z is standard normal:

        z = (atanh(r_above) - atanh(r_below)) / sqrt(1 / (n_above - 3) + 1 / (n_below - 3))

    Args:
        flows: `[..., year, season]`. A gap is NaN.

    Returns:
        The four correlations and the two z statistics, each `[..., season]`.
    """
    xp, flows = floating(flows)
    now, before = flows.mT, earlier(flows, 1).mT
    known, found, scores = ~xp.isnan(now + before), [], []
    for state in (before, now):
        median = quantiles(xp.where(known, state, xp.nan), [0.5])
        halves = [_correlation(now, before, known & x) for x in (state > median, state < median)]
        found += [value for value, _ in halves]
        above, below = (xp.arctanh(xp.clip(value, -0.9999, 0.9999)) for value, _ in halves)
        variance = sum(ratio(xp.ones_like(count), count - 3) for _, count in halves)
        scores.append((above - below) / xp.sqrt(variance))
    return StateCorrelations(*found, *scores)


@checked(series("totals"))
def hurst(totals: Values) -> Values:
    """The Hurst coefficient, K = log(R / S) / log(n / 2).

    R is the range of the cumulative departures from the mean, S is the standard deviation, and n is
    the number of known years.

    Args:
        totals: Annual totals `[..., year]`. A gap is NaN, and counts as the mean.

    Returns:
        `[...]`. It is NaN for a constant series.
    """
    xp, totals = floating(totals)
    departures, _, count = centred(totals, ~xp.isnan(totals))
    sums = xp.cumsum(departures, axis=-1)
    deviation = xp.sqrt(ratio((departures**2).sum(axis=-1), count))
    rescaled = ratio(sums.max(axis=-1) - sums.min(axis=-1), deviation)
    return ratio(xp.log(rescaled), xp.log(xp.maximum(count, 1)) - math.log(2))
