"""A conditional kernel density with a fixed number of kernels, around a linear regression."""

from typing import NamedTuple

import numpy as np

from jaxhydro.models.spells.rounding import scattered

ROWS = 128  # kernels in a density; a draw's cost is in proportion
_RIDGE = 0.1  # a tenth of a row: it settles collinear predictors, and hardly shrinks others
_NEGLIGIBLE = 1e-6  # a variance of normal scores below which a direction counts as constant


class MonthDensity(NamedTuple):
    """The arrays that `kernels.DailyKernels` describes, for one month and state of rain."""

    centre: np.ndarray
    intercept: np.ndarray
    slopes: np.ndarray
    whitening: np.ndarray
    positions: np.ndarray
    residuals: np.ndarray
    noise: np.ndarray
    starts: np.ndarray


def fit(predictors: np.ndarray, targets: np.ndarray, local: int) -> MonthDensity:
    """The density of `targets[row, variable]` given `predictors[row, predictor]`.

    All predictors move the kernels, and the first `local` also weight them. The mixture has the
    whole sample's mean and covariance, though it keeps only `ROWS` rows and smooths them.
    """
    centre, intercept = predictors.mean(axis=0), targets.mean(axis=0)
    x, y = predictors - centre, targets - intercept
    regression = np.linalg.solve(x.T @ x + _RIDGE * np.eye(x.shape[1]), x.T)
    errors = y - x @ (regression @ y)
    whitening, root = _covariance_power(x[:, :local], -0.5), _covariance_power(errors, 0.5)

    # An even sample by the size of the error keeps the share of large ones.
    sizes = np.square(errors @ _covariance_power(errors, -0.5)).sum(axis=1)
    order = np.lexsort((scattered(len(x)), sizes))
    kept = order[((np.arange(ROWS) + 0.5) * len(x) / ROWS).astype(int)]
    positions = _whitened(x[kept, :local] @ whitening)
    residuals = _whitened(errors[kept] - positions @ (positions.T @ errors[kept]) / ROWS) @ root

    # The Gaussian reference bandwidth, with the shrinkage that undoes the variance which it adds.
    dimensions = np.linalg.matrix_rank(whitening) + np.linalg.matrix_rank(root)
    bandwidth = (4 / (dimensions + 2) / min(ROWS, len(x))) ** (1 / (dimensions + 4))
    shrinkage = 1 / np.sqrt(1 + bandwidth**2)
    width = shrinkage * bandwidth
    whitening, positions = whitening / width, positions / bandwidth

    # The whole sample weights the kept rows unevenly. Persistence would multiply the bias that this
    # leaves, so the regression takes it up, and the residuals get their covariance back.
    logs = x[:, :local] @ whitening @ positions.T - np.square(positions).sum(axis=1) / 2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    usage = weights.mean(axis=0)
    residuals -= usage @ residuals
    drift = x @ (regression @ (weights @ residuals))
    covariance = residuals.T * usage @ residuals - drift.T @ drift / len(x)
    residuals = shrinkage * residuals @ _power(covariance, -0.5) @ root
    slopes = regression @ (y - weights @ residuals)
    kernels = whitening, positions, residuals, root * width
    return MonthDensity(centre, intercept, slopes, *kernels, predictors[kept])


def _whitened(sample: np.ndarray) -> np.ndarray:
    centred = sample - sample.mean(axis=0)
    return centred @ _covariance_power(centred, -0.5)


def _covariance_power(centred: np.ndarray, power: float) -> np.ndarray:
    return _power(centred.T @ centred / len(centred), power)


def _power(covariance: np.ndarray, power: float) -> np.ndarray:
    """A symmetric power of a covariance, which is zero in directions that do not vary."""
    variances, axes = np.linalg.eigh(covariance)
    scales = np.where(variances > _NEGLIGIBLE, np.maximum(variances, _NEGLIGIBLE) ** power, 0)
    return axes * scales @ axes.T
