"""Correlations in `flows[..., year, season]`, over the pairs that are known. A gap is NaN."""

import math
from typing import NamedTuple

from jaxhydro.metrics.arrays import Values, centred, floating, product, ratio
from jaxhydro.metrics.distribution import quantiles
from jaxhydro.metrics.inputs import checked, series, whole, years_by_seasons


class StateCorrelations(NamedTuple):
    """`[..., season]`, between each season and the one before (Sharma et al. 1997, Appendix A).

    Forward ones are of the years in which the earlier flow is above or below its median, and
    backward ones of those in which the later flow is. The two scores are standard normal if the
    correlations above and below are the same, so beyond 1.96 they differ at the 5% level.
    """

    above_forward: Values
    below_forward: Values
    above_backward: Values
    below_backward: Values
    forward_score: Values
    backward_score: Values


@checked(series("first", seasonal=("second",), sample=True))
def correlation(first: Values, second: Values) -> Values:
    """Along the last axis. It is NaN for under three pairs, or if either is constant."""
    xp, first = floating(first)
    return _correlation(first, second, ~xp.isnan(first + second))[0]


def _correlation(first: Values, second: Values, taken: Values) -> tuple[Values, Values]:
    xp, first = floating(first)
    (one, _, count), (other, _, _) = centred(first, taken), centred(second, taken)
    sizes = xp.sqrt((one * one).sum(axis=-1)) * xp.sqrt((other * other).sum(axis=-1))
    return xp.clip(ratio((one * other).sum(axis=-1), sizes * (count > 2)), -1, 1), count


@checked(series("values", sample=True))
def correlation_matrix(values: Values) -> Values:
    """`[..., k, k]` from `values[..., k, n]`: between seasons, or between sites."""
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
    """`[..., season]`: of each season with the flow `lag` steps before it."""
    return correlation(floating(flows)[1].mT, earlier(flows, lag).mT)


@checked(years_by_seasons, whole("lag", 0))
def past_year_correlations(flows: Values, lag: int = 1) -> Values:
    """`[..., season]`: of each season with the sum of the year that ends `lag` steps before."""
    _, flows = floating(flows)
    past = sum(earlier(flows, lag + back) for back in range(flows.shape[-1]))
    return correlation(flows.mT, floating(past)[1].mT)


@checked(years_by_seasons)
def state_correlations(flows: Values) -> StateCorrelations:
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
    """Hurst's K of `totals[..., year]`, log(R / S) / log(n / 2). Gaps count at the mean."""
    xp, totals = floating(totals)
    departures, _, count = centred(totals, ~xp.isnan(totals))
    sums = xp.cumsum(departures, axis=-1)
    deviation = xp.sqrt(ratio((departures**2).sum(axis=-1), count))
    rescaled = ratio(sums.max(axis=-1) - sums.min(axis=-1), deviation)
    return ratio(xp.log(rescaled), xp.log(xp.maximum(count, 1)) - math.log(2))
