"""What a record of annual totals leaves open: the posterior of their process, mean and variance.

For a candidate with correlation matrix C and totals z, let a = 1'C^-1 1, m = 1'C^-1 z / a and
S = (z - m)'C^-1 (z - m). With a flat prior on the mean and the log variance, the candidate's weight
is its prior times |C|^-1/2 a^-1/2 S^-(n-1)/2, the variance is S / chi2(n - 1), and the mean is
normal about m with that variance over a.

The processes that annual flows may follow, each as a filter of one stream of innovations.

A candidate is y[t] = sum_j gains[j] s_j[t], with s_j[t] = poles[j] s_j[t - 1] + e[t]. One state
gives an AR(1) process. Four approximate a fractionally integrated one, which has long memory.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt

STATES = 4
_AUTOCORRELATIONS = np.linspace(-0.2, 0.6, 9)  # the usual range of annual flows, and somewhat more
_HURSTS = np.linspace(0.55, 0.85, 7)  # around the 0.7 that Hurst found
# The usual prior probability of long memory, which a gauge record can hardly move. With less,
# reservoirs on real rivers fail too often; with more, those on independent years are too large.
LONG_MEMORY = 0.3
_EDGES = (0, 0.5, 0.9, 0.99, 1)  # of the poles that each state stands for: a decade of scales each

_LEAST_KNOWN = 0.75  # of a year; filling more with means would understate the variance
_MOST_NOISE_MEMORY = 0.7  # of a reconstruction's error; a short overlap must not imply a trend
_LEAST_EXPLAINED = 1e-3  # a floor on the squared correlation, by which the mean's error is divided


class Candidates(NamedTuple):
    """Leaves lead with the candidate. Each has unit variance."""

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
    found = (
        poles,
        gains,
        np.sqrt(np.maximum(sizes, 0))[..., None] * axes.mT,
        np.einsum("ki,kij,kj->k", gains * poles, covariance, gains),
        np.append(np.full(len(short), 0.5), _HURSTS),
    )
    return Candidates(*(each.astype(np.float32) for each in found))


def priors(long_memory: Any) -> Any:
    """`[candidate]`, from the prior probability of long memory, which may be traced."""
    is_long = (candidates().hurst > 0.5).astype(np.float32)
    return long_memory * is_long / len(_HURSTS) + (1 - long_memory) * (1 - is_long) / len(
        _AUTOCORRELATIONS
    )


def _fractional(order: float) -> tuple[np.ndarray, np.ndarray]:
    """The impulse response of (1 - B)^-d is the mean of p^lag over poles p ~ Beta(d, 1 - d)."""
    # In log odds the density has no singularity, so an even grid integrates it.
    odds = np.arange(-300, 30, 0.01)
    poles = 1 / (1 + np.exp(-odds))
    density = poles**order * (1 + np.exp(odds)) ** (order - 1)
    state = np.searchsorted(_EDGES[1:-1], poles)
    masses = np.bincount(state, density)
    return np.bincount(state, density * poles) / masses, masses / masses.sum()


class AnnualSeries(NamedTuple):
    """Annual values, on the scale on which they are near normal."""

    values: Array  # [year]
    known: Array  # [year]

    def standardised(self, over: Array) -> Array:
        """To mean 0 and variance 1 in the years `over`."""
        centred = self.values - masked_mean(self.values, over)
        return self.known * safe_divide(centred, safe_sqrt(masked_mean(centred**2, over)))


class Reconstruction(NamedTuple):
    """A long series that follows the record with an error, such as one from tree rings."""

    whole: AnnualSeries
    common: AnnualSeries  # in the record's years
    outside: Array  # [year of the whole]: known, and not among the record's years


class Extended(NamedTuple):
    """Of a record that is partly estimated from a neighbour's."""

    measured: Array  # [year]
    effective_years: Array  # [2]: its effective length for the mean, and for the variance


class Posterior(NamedTuple):
    """Leaves are `[candidate]`, in standard deviations of the record from its mean."""

    probabilities: Array
    means: Array
    deviations: Array  # the square root of S / (n - 1)
    mean_errors: Array  # the standard error of the mean, for a deviation of 1


class _Fit(NamedTuple):
    log_likelihood: Array
    mean: Array
    variance: Array
    precision: Array  # a


@compiled(effort=Effort.LEAST, remember=True)
def filled_totals(flows: Array, observed: Array, weights: Array) -> tuple[Array, Array]:
    """The totals of `flows[year, time, site]`, with each gap at its mean; and which to trust."""
    means = safe_divide((flows * observed).sum(axis=0), observed.sum(axis=0, dtype=flows.dtype))
    totals = (jnp.where(observed, flows, means[None]) * weights[None, :, None]).sum(axis=1)
    return totals, observed.mean(axis=1) >= _LEAST_KNOWN


def posterior(
    record: AnnualSeries,
    extended: Extended | None,
    paleo: Reconstruction | None,
    adjusted: Array | None,
    long_memory: Array | float,
) -> Posterior:
    """That of one site. The years that were `adjusted` to another level do not tell the mean."""
    scores = record.standardised(record.known)
    plain = jnp.ones_like(scores[0]), jnp.zeros_like(scores[0])
    own = _fits(AnnualSeries(scores, record.known), *plain, adjusted)
    logs, mean, variance, precision = own
    if extended is not None:
        # A share of the error is that of all the years, and the rest that of the measured ones. For
        # independent years, this share gives the error of a record of the effective length.
        short = _fits(AnnualSeries(scores, extended.measured), *plain)
        least, most = (1 / x.sum(dtype=scores.dtype) for x in (extended.measured, record.known))
        share = safe_divide(least - 1 / extended.effective_years[0], least - most)
        share = jnp.where(least > most, jnp.clip(share, 0, 1), 1)
        logs = share * logs + (1 - share) * short.log_likelihood
        variance = share * variance + (1 - share) * short.variance
        precision = 1 / (share / precision + (1 - share) / jnp.minimum(short.precision, precision))
    logs += jnp.log(priors(long_memory))
    if paleo is not None:
        more, earlier, weight = _evidence(scores, record.known, paleo)
        logs, mean = logs + more, (precision * mean + weight * earlier) / (precision + weight)
        precision += weight
    return Posterior(jax.nn.softmax(logs), mean, safe_sqrt(variance), jax.lax.rsqrt(precision))


def _evidence(scores: Array, known: Array, paleo: Reconstruction) -> tuple[Array, Array, Array]:
    """For each candidate, a reconstruction's log likelihood, its mean and that mean's precision.

    Over the years in common it is r z + sqrt(1 - r^2) u in standard units, where the error u is
    AR(1). Its variance elsewhere is not used, since a reconstruction always varies too little.
    """
    both = known & paleo.common.known
    gauge, proxy = (AnnualSeries(x, both).standardised(both) for x in (scores, paleo.common.values))
    correlation = jnp.clip(masked_mean(gauge * proxy, both), _LEAST_EXPLAINED**0.5, 0.999)
    errors = proxy - correlation * gauge
    memory = safe_divide((errors[1:] * errors[:-1]).sum(), (errors**2).sum())
    memory = jnp.clip(memory, 0, _MOST_NOISE_MEMORY)

    level = masked_mean(paleo.common.values, both)
    spread = safe_sqrt(masked_mean((paleo.common.values - level) ** 2, both))
    earlier = AnnualSeries(safe_divide(paleo.whole.values - level, spread), paleo.outside)
    fits = _fits(earlier, correlation**2, memory)
    # The line between the two is itself uncertain in its level, by the mean of its errors.
    of_line = (1 - correlation**2) * (1 + memory) / (1 - memory) / both.sum()
    gauge_mean = masked_mean(scores, both)
    gauge_spread = safe_sqrt(masked_mean((scores - gauge_mean) ** 2, both))
    mean = gauge_mean + gauge_spread * fits.mean / correlation
    return fits.log_likelihood, mean, correlation**2 / (1 / fits.precision + of_line)


def _fits(
    series: AnnualSeries, explained: Array, memory: Array, apart: Array | None = None
) -> _Fit:
    """Generalised least squares under each candidate, by a Kalman filter, which bears gaps.

    The candidate has the share `explained` of the variance, and AR(1) noise has the rest. The
    years that are `apart` have a mean of their own.
    """
    dtype, count = series.values.dtype, series.known.sum()
    columns = [series.values, jnp.ones_like(series.values), *([] if apart is None else [apart])]
    shocks = jax.scipy.linalg.block_diag(jnp.ones((STATES, STATES), dtype), jnp.ones((1, 1), dtype))

    def fit(poles: Array, gains: Array) -> _Fit:
        poles, noise = jnp.append(poles, memory), safe_sqrt((1 - explained) * (1 - memory**2))
        gains, decay = jnp.append(gains * jnp.sqrt(explained), noise), jnp.outer(poles, poles)

        def step(carry: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, tuple]:
            (states, covariance), (row, known) = carry, now
            # The values and the regressors are filtered side by side.
            errors = row - matmul(states, gains)
            shared = matmul(covariance, gains)
            variance = matmul(gains, shared)
            states += known * jnp.outer(errors, shared) / variance
            covariance -= known * jnp.outer(shared, shared) / variance
            whitened = known * errors * jax.lax.rsqrt(variance), known * jnp.log(variance)
            return (states * poles[None], covariance * decay + shocks), whitened

        start = jnp.zeros((len(columns), STATES + 1), dtype), shocks / (1 - decay)
        whitened, logs = jax.lax.scan(step, start, (jnp.stack(columns, axis=1), series.known))[1]
        (values, ones), determinant, freedom = whitened.T[:2], logs.sum(), count - 1
        if apart is not None:
            level, size = whitened[:, 2], (whitened[:, 2] ** 2).sum()
            values, ones = (
                x - level * safe_divide((x * level).sum(), size) for x in (values, ones)
            )
            determinant += jnp.log(jnp.where(size > 0, size, 1))
            freedom -= size > 0
        precision = (ones**2).sum()
        mean = (values * ones).sum() / precision
        squares = ((values - mean * ones) ** 2).sum()
        # The small part gives a constant record the same likelihood under every candidate.
        log_likelihood = -(determinant + jnp.log(precision) + freedom * jnp.log(squares + 1e-9)) / 2
        return _Fit(log_likelihood, mean, squares / freedom, precision)

    return jax.vmap(fit)(*(jnp.asarray(x, dtype) for x in (candidates().poles, candidates().gains)))
