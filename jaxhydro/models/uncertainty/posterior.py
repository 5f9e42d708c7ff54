"""What a record of annual totals leaves open: the posterior of their process, mean and variance.

For a candidate with correlation matrix C and totals z, let a = 1'C^-1 1, m = 1'C^-1 z / a and
S = (z - m)'C^-1 (z - m). With a flat prior on the mean and the log variance, the candidate's weight
is its prior times |C|^-1/2 a^-1/2 S^-(n-1)/2, the variance is S / chi2(n - 1), and the mean is
normal about m with that variance over a.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.uncertainty.candidates import STATES, candidates
from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt

_LEAST_KNOWN = 0.75  # of a year; filling more with means would understate the variance
_MOST_NOISE_MEMORY = 0.7  # of a reconstruction's error; a short overlap must not imply a trend
_LEAST_EXPLAINED = 1e-3  # a floor on the squared correlation, by which the mean's error is divided


class Series(NamedTuple):
    """Annual values, on the scale on which they are near normal."""

    values: Array  # [year]
    known: Array  # [year]

    def standardised(self, over: Array) -> Array:
        """To mean 0 and variance 1 in the years `over`."""
        centred = self.values - masked_mean(self.values, over)
        return self.known * safe_divide(centred, safe_sqrt(masked_mean(centred**2, over)))


class Reconstruction(NamedTuple):
    """A long series that follows the record with an error, such as one from tree rings."""

    whole: Series
    common: Series  # in the record's years
    outside: Array  # [year of the whole]: known, and not among the record's years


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
def filled_totals(flows: Any, observed: Any, weights: Any) -> tuple[Array, Array]:
    """The totals of `flows[year, time, site]`, with each gap at its mean; and which to trust."""
    means = safe_divide((flows * observed).sum(axis=0), observed.sum(axis=0, dtype=flows.dtype))
    totals = (jnp.where(observed, flows, means[None]) * weights[None, :, None]).sum(axis=1)
    return totals, observed.mean(axis=1) >= _LEAST_KNOWN


def posterior(record: Series, paleo: Reconstruction | None) -> Posterior:
    """That of one site."""
    scores, prior = record.standardised(record.known), candidates().prior
    own = _fits(Series(scores, record.known), jnp.ones_like(scores[0]), jnp.zeros_like(scores[0]))
    logs, mean, precision = jnp.log(prior) + own.log_likelihood, own.mean, own.precision
    if paleo is not None:
        more, earlier, weight = _evidence(scores, record.known, paleo)
        logs, mean = logs + more, (precision * mean + weight * earlier) / (precision + weight)
        precision += weight
    return Posterior(jax.nn.softmax(logs), mean, safe_sqrt(own.variance), jax.lax.rsqrt(precision))


def _evidence(scores: Array, known: Array, paleo: Reconstruction) -> tuple[Array, Array, Array]:
    """For each candidate, a reconstruction's log likelihood, its mean and that mean's precision.

    Over the years in common it is r z + sqrt(1 - r^2) u in standard units, where the error u is
    AR(1). Its variance elsewhere is not used, since a reconstruction always varies too little.
    """
    both = known & paleo.common.known
    gauge, proxy = (Series(x, both).standardised(both) for x in (scores, paleo.common.values))
    correlation = jnp.clip(masked_mean(gauge * proxy, both), _LEAST_EXPLAINED**0.5, 0.999)
    errors = proxy - correlation * gauge
    memory = safe_divide((errors[1:] * errors[:-1]).sum(), (errors**2).sum())
    memory = jnp.clip(memory, 0, _MOST_NOISE_MEMORY)

    level = masked_mean(paleo.common.values, both)
    spread = safe_sqrt(masked_mean((paleo.common.values - level) ** 2, both))
    earlier = Series(safe_divide(paleo.whole.values - level, spread), paleo.outside)
    fits = _fits(earlier, correlation**2, memory)
    # The line between the two is itself uncertain in its level, by the mean of its errors.
    of_line = (1 - correlation**2) * (1 + memory) / (1 - memory) / both.sum()
    gauge_mean = masked_mean(scores, both)
    gauge_spread = safe_sqrt(masked_mean((scores - gauge_mean) ** 2, both))
    mean = gauge_mean + gauge_spread * fits.mean / correlation
    return fits.log_likelihood, mean, correlation**2 / (1 / fits.precision + of_line)


def _fits(series: Series, explained: Array, memory: Array) -> _Fit:
    """Generalised least squares under each candidate, by a Kalman filter, which bears gaps.

    The candidate has the share `explained` of the variance, and AR(1) noise has the rest.
    """
    dtype, count = series.values.dtype, series.known.sum()
    shocks = jax.scipy.linalg.block_diag(jnp.ones((STATES, STATES), dtype), jnp.ones((1, 1), dtype))

    def fit(poles: Array, gains: Array) -> _Fit:
        poles, noise = jnp.append(poles, memory), safe_sqrt((1 - explained) * (1 - memory**2))
        gains, decay = jnp.append(gains * jnp.sqrt(explained), noise), jnp.outer(poles, poles)

        def step(carry: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, tuple]:
            (states, covariance), (value, known) = carry, now
            # The values and a constant are filtered side by side.
            errors = jnp.stack([value, jnp.ones_like(value)]) - matmul(states, gains)
            shared = matmul(covariance, gains)
            variance = matmul(gains, shared)
            states += known * jnp.outer(errors, shared) / variance
            covariance -= known * jnp.outer(shared, shared) / variance
            whitened = known * errors * jax.lax.rsqrt(variance), known * jnp.log(variance)
            return (states * poles[None], covariance * decay + shocks), whitened

        start = jnp.zeros((2, STATES + 1), dtype), shocks / (1 - decay)
        whitened, logs = jax.lax.scan(step, start, series)[1]
        values, ones = whitened.T
        precision = (ones**2).sum()
        mean = (values * ones).sum() / precision
        squares = ((values - mean * ones) ** 2).sum()
        # The small part gives a constant record the same likelihood under every candidate.
        log_likelihood = (
            -(logs.sum() + jnp.log(precision) + (count - 1) * jnp.log(squares + 1e-9)) / 2
        )
        return _Fit(log_likelihood, mean, squares / (count - 1), precision)

    return jax.vmap(fit)(*(jnp.asarray(x, dtype) for x in (candidates().poles, candidates().gains)))
