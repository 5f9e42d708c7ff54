"""The generator of Kirsch et al. (2013) at one site, vectorized in NumPy.

Standardized log flows are bootstrapped month by month, and a Cholesky factor correlates them within
each year. A second factor does so for years that start in July. January to June come from the
second and July to December from the first, so that correlation carries across the new year.
"""

from typing import NamedTuple

import numpy as np

_BLOCK_VALUES = 2**16  # a block's arrays stay in the processor's cache


class Kirsch(NamedTuple):
    scores: np.ndarray  # [month, year]: standardized log flows
    weights: np.ndarray  # [12, 18]: a year's log anomalies, from its scores and the six before
    means: np.ndarray  # [12], of log flows


def fit(record: np.ndarray) -> Kirsch:
    """Fit to positive flows `record[year, month]`."""
    logs = np.log(record)
    means, deviations = logs.mean(axis=0), logs.std(axis=0)
    scores = (logs - means) / deviations
    from_july = np.hstack([scores[:-1, 6:], scores[1:, :6]])
    # Only half of each factor is used, so the two make one matrix.
    weights = np.zeros((12, 18))
    weights[:6, :12] = np.linalg.cholesky(np.corrcoef(from_july, rowvar=False))[6:]
    weights[6:, 6:] = np.linalg.cholesky(np.corrcoef(scores, rowvar=False))[6:]
    arrays = scores.T, deviations[:, None] * weights, means
    return Kirsch(*(np.ascontiguousarray(each, np.float32) for each in arrays))


def simulate(model: Kirsch, years: int, realizations: int, seed: int = 1) -> np.ndarray:
    """Draw `flows[realization, year, month]`."""
    rng, recorded = np.random.default_rng(seed), model.scores.shape[1]
    flows = np.empty((realizations, years, 12), np.float32)
    size = max(_BLOCK_VALUES // (12 * years), 1)
    for block in np.split(flows, range(size, realizations, size)):
        # Each realization has a year of warm-up, which alone sees the realization before it.
        count = len(block) * (years + 1)
        drawn = np.zeros((18, count), np.float32)
        indices = rng.integers(recorded, size=(12, count), dtype=np.uint32)
        for scores, chosen, row in zip(model.scores, indices, drawn[6:], strict=True):
            scores.take(chosen, out=row, mode="clip")
        drawn[:6, 1:] = drawn[12:, :-1]
        logs = (drawn.T @ model.weights.T).reshape(len(block), -1)[:, 12:]
        logs += np.tile(model.means, years)
        np.exp(logs, out=block.reshape(logs.shape))
    return flows
