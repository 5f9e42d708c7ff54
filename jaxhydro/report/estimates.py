"""Means, shares and percentiles across realizations, with 95% confidence intervals.

With weights, an interval is that of a random sample of Kish's effective size.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

PERCENTILES = (5, 50, 90, 95, 99)
Z_95 = 1.96  # the normal quantile of a 95% confidence interval

Weights = np.ndarray | None


def number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def effective_size(count: int, weights: Weights) -> float:
    return count if weights is None else float(weights.sum() ** 2 / (weights**2).sum())


def quantile(values: np.ndarray, levels: ArrayLike, weights: Weights) -> np.ndarray:
    """Over the last axis. With weights it is the inverse CDF, which does not interpolate."""
    shares = np.asarray(levels, float)
    if weights is not None:
        return np.quantile(values, shares, axis=-1, weights=weights, method="inverted_cdf")
    with np.errstate(invalid="ignore"):
        return np.quantile(values, shares, axis=-1)


def mean_of(values: np.ndarray, weights: Weights) -> dict[str, Any]:
    values, count = values.astype(float), effective_size(len(values), weights)
    mean, reach = np.average(values, weights=weights), np.nan
    if count > 1 and np.isfinite(mean):
        reach = Z_95 * np.sqrt(np.average((values - mean) ** 2, weights=weights) / (count - 1))
    return {"mean": number(mean), "interval": [number(mean - reach), number(mean + reach)]}


def share_of(met: np.ndarray, weights: Weights) -> dict[str, Any]:
    """The share of cases that are met, with Wilson's interval, which holds near 0 and 1 too."""
    share, pull = np.average(met, weights=weights), Z_95**2 / effective_size(len(met), weights)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return {
        "mean": float(share),
        "interval": [float((share + pull / 2 + side * reach) / (1 + pull)) for side in (-1, 1)],
    }


def spread_of(values: np.ndarray, weights: Weights) -> dict[str, Any]:
    """A percentile's interval is between the ranks that bracket it, if the sample has them."""
    values, count = values.astype(float), effective_size(len(values), weights)
    ordered = np.sort(values)

    def at_rank(rank: int) -> float | None:
        if not 0 <= rank <= count - 1:
            return None
        if weights is None:
            return number(ordered[rank])
        return number(quantile(values, (rank + 0.5) / count, weights))

    found, intervals = {}, {}
    for level in PERCENTILES:
        share = level / 100
        found[str(level)] = number(quantile(values, share, weights))
        reach = Z_95 * np.sqrt(count * share * (1 - share))
        ranks = int(np.floor(count * share - reach)) - 1, int(np.ceil(count * share + reach))
        intervals[str(level)] = [at_rank(rank) for rank in ranks]
    return {**mean_of(values, weights), "percentiles": found, "percentile_intervals": intervals}
