"""Amounts that were rounded to a gauge's resolution."""

import numpy as np

_COMMONEST = 10  # amounts; enough steps for a median, and few enough that all are frequent


def resolution(amounts: np.ndarray) -> float:
    """The usual step between the commonest amounts, or 0 if amounts do not repeat.

    Rare amounts are left out: they may be from years with another gauge, or in other units.
    """
    values, counts = np.unique(amounts, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_COMMONEST]
    repeated = np.sort(values[commonest[counts[commonest] > 1]])
    if len(repeated) < 2 or counts[counts > 1].sum() < len(amounts) / 10:
        return 0.0
    return float(np.quantile(np.diff(repeated), 0.5, method="lower"))


def spread(amounts: np.ndarray, width: float) -> np.ndarray:
    """Each set of equal amounts laid evenly over `width`, in an order that owes nothing to time."""
    shuffled = np.argsort(scattered(len(amounts)))
    order = shuffled[np.argsort(amounts[shuffled], kind="stable")]
    _, firsts, counts = np.unique(amounts[order], return_index=True, return_counts=True)
    ranks = np.arange(len(amounts)) - np.repeat(firsts, counts)
    moved = amounts.copy()
    moved[order] += width * ((ranks + 0.5) / np.repeat(counts, counts) - 0.5)
    return moved


def scattered(count: int) -> np.ndarray:
    """Numbers from 0 to 1, any run of which is spread evenly: multiples of the golden ratio."""
    return (np.arange(count) + 0.5) * (5**0.5 - 1) / 2 % 1
