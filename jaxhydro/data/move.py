"""Record extension by maintenance of variance: MOVE.3, as in Bulletin 17C, appendix 8.

A short series y overlaps a long one x for n1 years, and x has n2 more. The estimators of Matalas
and Jacobs (1964) give y's mean and variance over all those years. The estimates lie on the line in
x that gives the extended series just those moments (Vogel and Stedinger 1985).
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxhydro.metrics import correlation

FEWEST_CONCURRENT = 6  # years; with fewer, the estimator of the variance has no finite variance


def years_gained(concurrent: ArrayLike, further: ArrayLike, r: ArrayLike) -> np.ndarray:
    """`[2, ...]`: the measured years that would improve the mean, and the variance, as much.

    It is zero where the short record alone does better, or where the correlation is negative.
    """
    n1, n2 = np.maximum(concurrent, FEWEST_CONCURRENT), np.asarray(further, float)
    explained = np.fmax(r, 0) ** 2
    of_mean = n1 / (1 - n2 / (n1 + n2) * (explained - (1 - explained) / (n1 - 3)))

    shared = n1 * n2 * (n1 - 4) / ((n1 - 3) * (n1 - 2))
    a = (n2 + 2) * (n1 - 6) * (n1 - 8) / (n1 - 5)
    a += (n1 - 4) * (shared - 2 * n2 * (n1 - 4) / (n1 - 3) - 4)
    b = 6 * (n2 + 2) * (n1 - 6) / (n1 - 5) + 2 * (n1**2 - n1 - 14)
    b += (n1 - 4) * (2 * n2 * (n1 - 5) / (n1 - 3) - 2 * (n1 + 3) - 2 * shared)
    c = 2 * (n1 + 1) + 3 * (n2 + 2) / (n1 - 5) - (n1 + 1) * (2 * n1 + n2 - 2) * (n1 - 3) / (n1 - 1)
    c += (n1 - 4) * (2 * n2 / (n1 - 3) + 2 * (n1 + 1) + shared)
    change = n2 * (a * explained**2 + b * explained + c) / ((n1 + n2 - 1) ** 2 * (n1 - 3))
    of_variance = 2 / (2 / (n1 - 1) + change) + 1
    gained = np.maximum(np.stack([of_mean, of_variance]) - n1, 0)
    return gained * np.greater_equal(concurrent, FEWEST_CONCURRENT)


def improved_moments(short: np.ndarray, long: np.ndarray) -> tuple[float, float]:
    """The mean and variance of `short[year]`, each improved by `long[year]` if that gains years."""
    y, x = (each[~np.isnan(short + long)] for each in (short, long))
    further = long[np.isnan(short) & ~np.isnan(long)]
    n1, n2, r = len(y), len(further), float(correlation(y, x))
    mean, variance, gained = y.mean(), y.var(ddof=1), years_gained(n1, n2, r)
    if not gained.any():
        return mean, variance
    slope = r * y.std() / x.std()
    shift = slope * (further.mean() - x.mean())
    unexplained = n2 * (n1 - 4) * (n1 - 1) / ((n1 - 3) * (n1 - 2)) * (1 - r**2) * variance
    squares = (n1 - 1) * variance + n2 * slope**2 * further.var() + unexplained
    squares += n1 * n2 / (n1 + n2) * shift**2
    return mean + n2 / (n1 + n2) * shift, squares / (n1 + n2 - 1) if gained[1] else variance


def move3(short: np.ndarray, long: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Estimates, on a line in `points`, with which `short` has its improved moments."""
    mean, variance = improved_moments(short, long)
    known, added = short[~np.isnan(short + long)], len(points)
    level = mean + len(known) * (mean - known.mean()) / added
    squares = (len(known) + added - 1) * variance - ((known - mean) ** 2).sum()
    squares = max(squares - added * (level - mean) ** 2, 0)
    if not np.ptp(points):
        return np.full(added, level)
    return level + (points - points.mean()) / points.std() * np.sqrt(squares / added)
