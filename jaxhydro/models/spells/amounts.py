"""The densities of wet days' amounts, of spells' totals, and of their shares."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxhydro.compilation import compiled
from jaxhydro.kde import composition, discrete, univariate
from jaxhydro.kde.univariate import sheather_jones
from jaxhydro.models.spells.model import CELLS, LONGEST_PIECE, Amounts, cell_exceedances
from jaxhydro.models.spells.rounding import scattered
from jaxhydro.stages.sites import padded

FEWEST_ANALOGUES = 20  # twice the parts of the longest piece, whose covariance they must give
_MOST_FOR_SHARES = 1024  # caps the cost of cross-validation, which looks at all pairs
_SHARE_DRAWS = 4096  # in all, to find how uneven the kernel's shares are to about 1%
_NARROWINGS = np.linspace(1, 0.5, 11)  # any narrower, and storms would all have one shape
_SEASONS_PER_DOUBLING = 0.3  # of a year: as poor a match as a piece of twice or half the length
_THREADS = 4  # each row's work is about half Python, so more would only wait for the GIL

_sheather_jones = compiled()(sheather_jones)


class WetDays(NamedTuple):
    """The record's wet days in order, and the pieces that they form."""

    amounts: np.ndarray  # [day], all positive
    season: np.ndarray  # [day]
    firsts: np.ndarray  # [piece]
    sizes: np.ndarray  # [piece]


class _Analogues(NamedTuple):
    firsts: np.ndarray  # [analogue]
    amounts: np.ndarray  # [analogue, day], as they would be in the season that they serve
    borrowed: bool


class Fit(NamedTuple):
    amounts: Amounts
    bandwidth: dict[str, np.ndarray]
    variation: np.ndarray  # [season, size]: mean(total^2) / mean(total)^2 of the analogues


def fit(
    wet: WetDays,
    split: np.ndarray,
    threshold: float,
    margin: float,
    length_bandwidths: np.ndarray | None,
) -> Fit:
    """Tables for each season, and each size of piece that it needs.

    Args:
        length_bandwidths: `[season]`, of wet spells. With them the model is the published one.
    """
    shape, paper = (len(split), LONGEST_PIECE), length_bandwidths is not None
    totals, analogues = np.ones((*shape, CELLS + 1)), np.zeros((*shape, CELLS), np.int32)
    cholesky = np.zeros((*shape, LONGEST_PIECE, LONGEST_PIECE))
    borrowed, variation = np.zeros(shape, bool), np.ones(shape)
    of_totals, of_shares, narrowing = np.zeros(shape), np.zeros(shape), np.ones(shape)
    counts = np.bincount(wet.season, minlength=len(split))
    sums = np.bincount(wet.season, wet.amounts, len(split))
    means = np.where(counts > 0, sums / np.maximum(counts, 1), wet.amounts.mean())
    days = wet._replace(firsts=np.arange(len(wet.amounts)), sizes=np.ones_like(wet.season))

    def fill(row: tuple[int, ...]) -> None:
        season, size = row[0], row[1] + 1
        if size > 1 and not split[season]:
            return
        pieces = wet if split[season] else days
        similar = _analogues(pieces, means, season, size)
        similar_totals = similar.amounts.sum(axis=1)
        borrowed[row] = similar.borrowed
        variation[row] = np.mean((similar_totals / similar_totals.mean()) ** 2)
        sample, weights = similar_totals, np.ones(len(similar_totals))
        if length_bandwidths is not None:
            own = _near_in_length(pieces, season, size, length_bandwidths[season] * split[season])
            sample, weights = own or (sample, weights)
        totals[row], of_totals[row] = _totals(sample, weights, len(wet.amounts))
        if not paper:
            totals[row] *= similar_totals.mean() / table_mean(totals[row])
        # As published, shares owe nothing to the total. By default one storm gives both.
        places = scattered(CELLS) if paper else 1 - _midpoints(cell_exceedances())
        by_total = similar.firsts[np.argsort(similar_totals)]
        analogues[row] = by_total[(places * len(by_total)).astype(int)]
        if size > 1:
            factor, of_shares[row] = _share_kernel(similar.amounts)
            cholesky[row] = factor * of_shares[row]
            if not paper:
                narrowing[row] = _narrowing(similar.amounts, cholesky[row][:, :size])

    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(fill, np.ndindex(shape)))
    excess = np.maximum(means - margin, 1e-3 * margin)
    above = np.ones(len(split)) if paper else excess
    tables = (totals, wet.amounts, analogues, cholesky, narrowing, borrowed, above, above, excess)
    amounts = Amounts(np.array(threshold), np.array(margin), split, *tables)
    return Fit(amounts, {"amounts": of_totals[:, 0], "shares": of_shares[:, 1]}, variation)


def table_mean(edges: np.ndarray) -> np.ndarray:
    """Return the mean of draws from the inverse CDF `edges[..., CELLS + 1]`."""
    return _midpoints(edges) @ -np.diff(cell_exceedances())


def _midpoints(edges: np.ndarray) -> np.ndarray:
    return (edges[..., 1:] + edges[..., :-1]) / 2


def _analogues(pieces: WetDays, means: np.ndarray, season: int, size: int) -> _Analogues:
    """The season's pieces of this size, made up to `FEWEST_ANALOGUES` with those most like them.

    A piece of another size gives as many wet days as are needed, counted on from its first.
    """
    apart = np.abs(pieces.season[pieces.firsts] - season) / len(means)
    unlike = np.minimum(apart, 1 - apart)
    unlike += _SEASONS_PER_DOUBLING * np.abs(np.log2(pieces.sizes / size))
    own = int((unlike == 0).sum())
    nearest = np.lexsort((scattered(len(unlike)), unlike))[: max(own, FEWEST_ANALOGUES)]
    firsts = pieces.firsts[np.sort(nearest)]
    amounts = pieces.amounts.take(firsts[:, None] + np.arange(size), mode="wrap")
    ratios = means[season] / means[pieces.season[firsts]]
    return _Analogues(firsts, amounts * ratios[:, None], own < len(firsts))


def _near_in_length(
    pieces: WetDays, season: int, size: int, bandwidth: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The season's totals and their weights in equation 10, unless none is near."""
    own = pieces.season[pieces.firsts] == season
    kernel = np.asarray(discrete.kernel(LONGEST_PIECE, max(bandwidth, 1)), float)
    weights = kernel[size - 1, pieces.sizes[own] - 1]
    totals = np.add.reduceat(pieces.amounts, pieces.firsts)[own]
    return (totals, weights) if weights.sum() > 1e-6 else None


def _totals(sample: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """The edges of cells under a kernel density of log totals, and its bandwidth."""
    room, typical = _room(most, 256), np.median(sample)
    logs = _padded(np.log(sample / typical), room)
    bandwidth = univariate.PER_GAUSSIAN * float(
        _sheather_jones(logs, np.arange(room) < len(sample))
    )
    exceedances = cell_exceedances().astype(np.float32)
    edges = univariate.upper_quantiles(logs, _padded(weights, room), bandwidth, exceedances)
    return typical * np.exp(np.asarray(edges, float)), bandwidth


def _share_kernel(amounts: np.ndarray) -> tuple[np.ndarray, float]:
    count, size = amounts.shape
    if count < 2:
        return np.zeros((LONGEST_PIECE, LONGEST_PIECE)), 0.0
    taken = amounts[np.argsort(scattered(count))[:_MOST_FOR_SHARES]]
    shares = np.pad(taken / taken.sum(axis=1, keepdims=True), ((0, 0), (0, LONGEST_PIECE - size)))
    room = _room(len(taken), 64)  # the cost grows with its square
    kernel = composition.fit(_padded(shares, room), np.arange(room) < len(taken), size)
    # Bandwidths narrow with the size of a sample at this rate.
    narrower = (len(taken) / count) ** (1 / (size + 3))
    return np.asarray(kernel.cholesky), float(kernel.bandwidth) * narrower


def _narrowing(amounts: np.ndarray, cholesky: np.ndarray) -> float:
    """The factor on smoothed log shares that gives days the mean square of `amounts[piece, day]`.

    Light storms have the most uneven shares, and so set the kernel's width. Restoring the variance
    of log shares would leave heavy storms too uneven, and their wettest days too wet.
    """
    copies = -(-_SHARE_DRAWS // len(amounts))
    logs, weights = np.log(amounts), np.tile(amounts.sum(axis=1) ** 2, copies)
    mean, wanted = logs.mean(axis=0), np.square(amounts).sum()
    noise = np.random.default_rng(0).standard_normal((len(weights), len(cholesky)))
    # Days come first, so that sums run along rows. BLAS would start threads for so small a product.
    deviations = np.einsum("ij,ki->jk", cholesky, noise, order="C")
    deviations += np.tile((logs - logs.mean(axis=1, keepdims=True) - mean).T, copies)
    squares = []
    for narrowing in _NARROWINGS:
        drawn = np.exp(mean[:, None] + narrowing * deviations)
        squares.append(
            (np.square(drawn).sum(axis=0) / drawn.sum(axis=0) ** 2 * weights).sum() / copies
        )
        if squares[-1] < wanted:  # the first crossing is the one that changes the shares least
            break
    return float(np.interp(-wanted, -np.minimum.accumulate(squares), _NARROWINGS[: len(squares)]))


def _room(count: int, least: int) -> int:
    """Samples are padded to one of a few lengths, each of which is compiled once."""
    room = least
    while room < count:
        room *= 4
    return room


def _padded(values: np.ndarray, room: int) -> np.ndarray:
    return padded(values.astype(np.float32), room)
