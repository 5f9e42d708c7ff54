"""Independent droughts among overlapping windows, and the rate at which they occur."""

import numpy as np

_TAIL = 0.05  # on each side of a 90% interval
_Z = 1.645  # the normal quantile of that tail
NONE_SEEN = -np.log(_TAIL)  # the largest Poisson mean that a count of zero leaves plausible
# Severities are pooled in bins 0.1% wide, so that memory does not grow with their number.
_LEAST, _WIDTH, BINS = 1e-4, 1e-3, 18_500


def window_sums(values: np.ndarray, length: int) -> np.ndarray:
    """The sums of every `length` consecutive values along the last axis."""
    running = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1, dtype=float)
    # Rounding keeps equal windows equal, such as those of a river that has run dry.
    return (running[..., length:] - running[..., :-length]).round(9)


def independent_peaks(sums: np.ndarray, length: int) -> np.ndarray:
    """The windows that exceed all that overlap them, and -inf for others. The first wins a tie.

    The `length - 1` windows at each end are left out, since not all of their neighbours are known.
    """
    if not (reach := length - 1):
        return sums
    highest, width = sums, 1
    while width < reach:
        shift = min(width, reach - width)
        highest, width = np.maximum(highest[..., :-shift], highest[..., shift:]), width + shift
    middle = sums[..., reach:-reach]
    peak = (middle > highest[..., : -reach - 1]) & (middle >= highest[..., reach + 1 :])
    return np.where(peak, middle, -np.inf)


def histogram(peaks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weight of the positive `peaks[realization, window]` in each bin."""
    rows, columns = np.nonzero(peaks > _LEAST)
    bins = np.minimum(np.log(peaks[rows, columns] / _LEAST) / _WIDTH, BINS - 1).astype(int)
    return np.bincount(bins, weights[rows], BINS)


def levels_exceeded(pooled: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The levels above which a histogram holds each of `totals`; NaN if it holds less in all."""
    bins = BINS - 1 - np.searchsorted(np.cumsum(pooled[::-1]), totals)
    return np.where(bins >= 0, _LEAST * np.exp((bins + 0.5) * _WIDTH), np.nan)


def mean_count(counts: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """The weighted mean of independent counts, and its 90% confidence limits.

    These are Byar's limits for a Poisson count, scaled to the variance between realizations where
    that is the greater, as it is when droughts cluster.
    """
    shares = weights / weights.sum()
    if not (mean := shares @ counts):
        return 0.0, 0.0, NONE_SEEN * (shares @ shares)
    events = mean**2 / max(shares**2 @ counts, shares**2 @ (counts - mean) ** 2)
    low, high = (
        max(k * (1 - 1 / (9 * k) + z / (3 * np.sqrt(k))) ** 3, 0)
        for k, z in ((events, -_Z), (events + 1, _Z))
    )
    return mean, mean * low / events, mean * high / events


def counts_at_tails(
    counts: np.ndarray, worst: np.ndarray, parameters: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """The mean counts under parameters at the 5th and the 95th percentile of proneness to drought.

    One realization's count is mostly noise. So realizations are ranked by the `worst` drought that
    a quadratic regression on `parameters[realization, name]` expects of them, and those around
    each percentile are pooled: a twentieth at the dry end, and a tenth where droughts are scarce.
    """
    scores = (parameters - parameters.mean(axis=0)) / (parameters.std(axis=0) + 1e-6)
    terms = np.column_stack([np.ones(len(scores)), scores])
    first, second = np.triu_indices(terms.shape[1])
    design, roots = terms[:, first] * terms[:, second], np.sqrt(weights)
    order = np.argsort(design @ np.linalg.lstsq(design * roots[:, None], worst * roots)[0])
    edges = np.cumsum(np.insert(weights[order], 0, 0)) / weights.sum()
    low, high = (
        np.average(counts[order], weights=np.diff(np.clip(edges, at - half, at + half)))
        for at, half in ((_TAIL, _TAIL), (1 - _TAIL, _TAIL / 2))
    )
    return float(low), float(high)
