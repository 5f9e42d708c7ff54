"""The processes that annual flows may follow, each as a filter of one stream of innovations.

A candidate is y[t] = sum_j gains[j] s_j[t], with s_j[t] = poles[j] s_j[t - 1] + e[t]. One state
gives an AR(1) process. Four approximate a fractionally integrated one, which has long memory.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

STATES = 4
_AUTOCORRELATIONS = np.linspace(-0.2, 0.6, 9)  # the usual range of annual flows, and somewhat more
_HURSTS = np.linspace(0.55, 0.85, 7)  # around the 0.7 that Hurst found
# The prior probability of long memory. A gauge record can hardly tell, so this matters. With less,
# reservoirs on real rivers fail too often; with more, those on independent years are too large.
_LONG_MEMORY = 0.3
_EDGES = (0, 0.5, 0.9, 0.99, 1)  # of the poles that each state stands for: a decade of scales each


class Candidates(NamedTuple):
    """Leaves lead with the candidate. Each has unit variance."""

    prior: np.ndarray
    poles: np.ndarray  # [candidate, state]
    gains: np.ndarray  # [candidate, state]
    factors: np.ndarray  # [candidate, state, state]: F.T @ F is the states' covariance
    autocorrelation: np.ndarray  # at a lag of one year
    hurst: np.ndarray


@cache
def candidates() -> Candidates:
    short = [(np.eye(STATES)[0] * pole, np.eye(STATES)[0]) for pole in _AUTOCORRELATIONS]
    long = [_fractional(hurst - 0.5) for hurst in _HURSTS]
    poles, gains = np.swapaxes([*short, *long], 0, 1)
    covariance = 1 / (1 - poles[:, :, None] * poles[:, None])
    gains = gains / np.sqrt(np.einsum("ki,kij,kj->k", gains, covariance, gains))[:, None]
    sizes, axes = np.linalg.eigh(covariance)
    shares = [(1 - _LONG_MEMORY) / len(short), _LONG_MEMORY / len(long)]
    found = (
        np.repeat(shares, [len(short), len(long)]),
        poles,
        gains,
        np.sqrt(np.maximum(sizes, 0))[..., None] * axes.mT,
        np.einsum("ki,kij,kj->k", gains * poles, covariance, gains),
        np.append(np.full(len(short), 0.5), _HURSTS),
    )
    return Candidates(*(each.astype(np.float32) for each in found))


def _fractional(order: float) -> tuple[np.ndarray, np.ndarray]:
    """The impulse response of (1 - B)^-d is the mean of p^lag over poles p ~ Beta(d, 1 - d)."""
    # In log odds the density has no singularity, so an even grid integrates it.
    odds = np.arange(-300, 30, 0.01)
    poles = 1 / (1 + np.exp(-odds))
    density = poles**order * (1 + np.exp(odds)) ** (order - 1)
    state = np.searchsorted(_EDGES[1:-1], poles)
    masses = np.bincount(state, density)
    return np.bincount(state, density * poles) / masses, masses / masses.sum()
