"""Scores of a probabilistic forecast against what happened."""

import numpy as np


def crps(members: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of `members[member, ...]`, in their units.

    It is E|X - y| - E|X - X'| / 2, in the fair form, which does not favour a larger ensemble.
    """
    count = len(members)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    spread = np.tensordot(weights, np.sort(members, axis=0), 1)
    return np.abs(members - observed).mean(axis=0) - spread


def covered(members: np.ndarray, observed: np.ndarray, probability: float) -> np.ndarray:
    """Whether the central range with this probability holds the observed value."""
    low, high = np.quantile(members, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
    return (low <= observed) & (observed <= high)
