"""Stratified sampling of ranked items, with narrow strata at the severe end."""

import numpy as np

# Stratum k of n ends at a cumulative probability of (k / n) ** 2. Five of fifty then lie in the
# worst 1%, and no weight is above 2 / n, which bounds the cost for outcomes that the ranks miss.
_POWER = 2


def stratified_sample(
    weights: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one item from each of `count` strata, so that any weighted mean is unbiased.

    Args:
        weights: In proportion to the items' probabilities, all above zero, from the most severe.
        count: The number of strata, which is at most that of the items.
        random: The source of uniform variates.

    Returns:
        The positions of the items drawn, and the probability of each one's stratum.
    """
    below = np.concatenate([[0], np.cumsum(weights)]) / weights.sum()
    strata = np.arange(count + 1)
    nearest = np.searchsorted((below[:-1] + below[1:]) / 2, (strata / count) ** _POWER)
    # Every stratum needs an item of its own.
    spare = len(weights) - count
    edges = np.minimum(np.maximum.accumulate(nearest - strata), spare) + strata
    edges[-1] = len(weights)
    shares = np.add.reduceat(weights, edges[:-1]) / weights.sum()
    drawn = np.searchsorted(below, below[edges[:-1]] + random.random(count) * shares, "right") - 1
    return np.clip(drawn, edges[:-1], edges[1:] - 1), shares
