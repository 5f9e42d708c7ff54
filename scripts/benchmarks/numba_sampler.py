"""The exact NP1 sampler in Numba: what a compiled loop gives without tables."""

import numba
import numpy as np


def kernels(flows: np.ndarray, bandwidth: np.ndarray) -> tuple[np.ndarray, ...]:
    """Equation 21 of Sharma et al. (1997) for each month of `flows[year, month]`."""
    now, before = flows[1:].T.copy(), flows.ravel()[11:-1].reshape(-1, 12).T.copy()
    covariance = np.array([np.cov(pair) for pair in zip(now, before, strict=True)])
    slope = covariance[:, 0, 1] / covariance[:, 1, 1]
    spread = bandwidth * np.sqrt(covariance[:, 0, 0] - slope * covariance[:, 0, 1])
    sharpness = 1 / (2 * bandwidth**2 * covariance[:, 1, 1])
    return now, before, slope, spread, sharpness


@numba.njit(parallel=True, fastmath=True)
def simulate(
    now: np.ndarray,
    before: np.ndarray,
    slope: np.ndarray,
    spread: np.ndarray,
    sharpness: np.ndarray,
    realizations: int,
    years: int,
) -> np.ndarray:
    flows, rows = np.empty((realizations, 12 * years), np.float32), now.shape[1]
    for realization in numba.prange(realizations):
        running, flow = np.empty(rows), before[0, realization % rows]
        for step in range(12 * years):
            month, total = step % 12, 0.0
            for row in range(rows):
                total += np.exp(-sharpness[month] * (flow - before[month, row]) ** 2)
                running[row] = total
            row = min(np.searchsorted(running, np.random.random() * total), rows - 1)  # noqa: NPY002
            centre = now[month, row] + slope[month] * (flow - before[month, row])
            for _ in range(1000):
                flow = centre + spread[month] * np.random.standard_normal()  # noqa: NPY002
                if flow >= 0:
                    break
            flow = max(flow, 0.0)
            flows[realization, step] = flow
    return flows
