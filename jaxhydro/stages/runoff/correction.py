"""Estimating the residuals of a water balance, and the map that gives flows their distribution."""

from statistics import NormalDist

import numpy as np

from jaxhydro.metrics import correlation, correlation_matrix
from jaxhydro.stages.correlated_noise import factor_of
from jaxhydro.stages.runoff.sampling import POWER

LEVELS = 5  # of flow, at which the residuals' spread is estimated
# The last has a dozen days of ten years beyond it. Further out the map is a constant factor.
_SHARES = np.array([NormalDist().cdf(score) for score in np.linspace(-2.75, 2.75, 19)])
KNOTS = len(_SHARES) + 2
_WINDOW = 31  # days: the mean over it is the slow residual, and the rest is the fast one
_HARMONICS = 3
_MEMORIES = (0.9, 0.998), (0, 0.9)  # the bounds of their daily autocorrelations
_FAR = 10  # times the last knot, in fifth roots, which no flow reaches


def mapped(values: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """From the distribution of one sample to that of another."""
    points, images = quantile_map(source, target)
    return np.asarray(np.interp(values, points, images))


def quantile_map(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """`[2, knot]`, for one site's fifth roots. It rises, and goes on in proportion at both ends."""
    points, images = np.quantile(source, _SHARES), np.quantile(target, _SHARES)
    span = points[-1] - points[0] + 1e-3
    points += 1e-4 * span * np.arange(len(points))  # so that no two are equal
    lowest = points[0] - max(points[0], span / 10)
    return np.array([[lowest, *points, _FAR * points[-1]], [0, *images, _FAR * images[-1]]])


def with_mean(knots: np.ndarray, source: np.ndarray, mean: float) -> np.ndarray:
    """The map, scaled so that it gives `source` this mean flow."""
    found = np.mean(np.interp(source, *knots) ** POWER)
    return np.asarray(knots * np.array([[1], [(mean / found) ** (1 / POWER)]]))


def residuals_of(bare: np.ndarray, observed: np.ndarray, day: np.ndarray) -> dict[str, np.ndarray]:
    """Fields of `Catchments`, from fifth roots `[day, site]` and each day's place in the year."""
    sites = [_of_site(*pair, day) for pair in zip(bare.T, observed.T, strict=True)]
    *arrays, scores = (np.stack(each, axis=-1) for each in zip(*sites, strict=True))
    shared = [np.nan_to_num(correlation_matrix(each.T)) for each in scores]
    for each in shared:
        np.fill_diagonal(each, 1)
    factors = np.array([factor_of(each.astype("f4"), len(each)) for each in shared])
    return dict(zip(("bias", "levels", "spreads", "memory"), arrays, strict=True), factors=factors)


def _of_site(bare: np.ndarray, observed: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, ...]:
    known = ~np.isnan(observed)
    # On the model's own scale, so that they hold nothing that the quantile map will mend.
    errors = np.where(known, mapped(observed, observed[known], bare[known]) - bare, 0)
    angles = np.outer(np.arange(366) * 2 * np.pi / 366, np.arange(1, _HARMONICS + 1))
    waves = np.hstack([np.ones((366, 1)), np.cos(angles), np.sin(angles)])
    bias = waves @ np.linalg.lstsq(waves[day[known]], errors[known], rcond=1e-2)[0]
    errors = np.where(known, errors - bias[day], 0)
    sums, counts = (np.convolve(each, np.ones(_WINDOW), "same") for each in (errors, known))
    slow = sums / np.maximum(counts, 1)
    parts = np.where(known, [slow, errors - slow], np.nan)

    groups = np.array_split(np.flatnonzero(known)[bare[known].argsort()], LEVELS)
    levels = np.array([bare[each].mean() for each in groups]) + 1e-5 * np.arange(LEVELS)
    spreads = np.array([parts[:, each].std(axis=1) for each in groups]).T
    scores = parts / np.array([np.interp(bare, levels, own) + 1e-9 for own in spreads])
    # The slow one is judged where the windows no longer overlap.
    memory = [
        np.clip(max(np.nan_to_num(correlation(own[lag:], own[:-lag])), 0) ** (1 / lag), *bounds)
        for own, lag, bounds in zip(scores, (2 * _WINDOW, 1), _MEMORIES, strict=True)
    ]
    return bias, levels, spreads, np.array(memory), scores
