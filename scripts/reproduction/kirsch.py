"""The bootstrap generator of Kirsch, Characklis and Zeff (2013), as a baseline.

Each month is resampled independently, from the same recorded year at every site. A Cholesky factor
then restores the correlations within a year. That is done for calendar years and again for years
that start in July, and the second half of each is kept, so that December leads into January.

The paper correlates standardized logarithms. Like SynHydro, we correlate their normal scores
instead, which keeps each month's distribution, and so makes a stronger baseline.
"""

from statistics import NormalDist

import numpy as np

from reproduction.score import standardized

_HALF = 6
_DRY = 1e-6  # stands for zero in logarithms, as a share of the site's mean flow
_LEAST_EIGENVALUE = 1e-8  # a short record's correlation matrix is singular


def kirsch(record: np.ndarray, realizations: int, seed: int = 1) -> np.ndarray:
    """Flows over `[realization, year, month, site]`, from `record[year, month, site]`."""
    years = len(record)
    drawn = np.random.default_rng(seed).integers(years, size=(realizations, years + 1, 12))
    return np.stack([_one_site(flows, drawn) for flows in np.moveaxis(record, -1, 0)], axis=-1)


def _one_site(record: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    years = len(record)
    levels = np.array([NormalDist().inv_cdf((rank + 0.5) / years) for rank in range(years)])
    # Tied flows, such as zeros, take distinct scores in a random order, so that the resampled
    # scores stay normal. The correlations come from the mean score of each tie.
    shuffled = np.random.default_rng(0).permutation(years)
    scores = np.empty(record.shape)
    scores[shuffled] = levels[record[shuffled].argsort(axis=0, kind="stable").argsort(axis=0)]
    tied = record[:, None] == record
    shared = (tied * scores).sum(axis=1) / tied.sum(axis=1)
    shared[:, tied.all(axis=(0, 1))] = 0

    independent = scores[drawn, np.arange(12)]
    first_halves = _from_july(independent) @ _cholesky(_from_july(shared))[:, _HALF:]
    second_halves = independent[:, 1:] @ _cholesky(shared)[:, _HALF:]
    correlated = np.concatenate([first_halves, second_halves], axis=-1)

    dry = _DRY * record.mean()
    logs = np.log(np.sort(record, axis=0).clip(min=dry))
    made = np.stack([_extrapolate(correlated[..., m], levels, logs[:, m]) for m in range(12)], -1)
    return np.where(made > np.log(2 * dry), np.exp(made), 0)


def _from_july(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[..., :-1, _HALF:], values[..., 1:, :_HALF]], axis=-1)


def _cholesky(scores: np.ndarray) -> np.ndarray:
    """The upper Cholesky factor of the correlations between the columns."""
    scores = standardized(scores, axis=0)
    correlations = scores.T @ scores / len(scores)
    np.fill_diagonal(correlations, 1 + _LEAST_EIGENVALUE)
    return np.linalg.cholesky(correlations).T


def _extrapolate(x: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation, whose first and last segments go on beyond the knots."""
    slopes = np.diff(values) / np.diff(knots)
    beyond = x - x.clip(knots[0], knots[-1])
    return np.interp(x, knots, values) + beyond * np.where(beyond < 0, slopes[0], slopes[-1])
