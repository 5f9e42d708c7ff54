"""Known processes: Sharma et al. (1997) section 5, Tarboton et al. (1998) 4.1."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import multivariate_normal, norm

import jaxhydro as jh
from jaxhydro.models.baselines.autoregression import scores_of
from reproduction.figures import Figure, estimate

LENGTH, RECORDS, REALIZATIONS = 80, 400, 25
NP1 = jh.markov.Structure(paper=True, signed=True, start="marginal")

WEIGHTS = np.array([0.4, 0.4, 0.2])
MEANS = np.array([[1.3, 2.5], [3.7, 2.5], [2.5, 2.5]])
COVARIANCES = np.array([[[0.36, c], [c, 0.36]] for c in (0.252, 0.252, -0.252)])


def _grid(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
    places = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
    return places, float((first[1] - first[0]) * (second[1] - second[0]))


def _kernel_density(places: Array, points: Array) -> Array:
    bandwidth = jh.kde.lscv_bandwidth(points)
    return jnp.exp(jax.vmap(jh.kde.log_density, (0, None, None))(places, points, bandwidth))


def _gaussian_density(places: Array, points: Array) -> Array:
    return jax.vmap(multivariate_normal.pdf, (0, None, None))(
        places, points.mean(axis=0), jnp.cov(points.T)
    )


def _two_levels(
    mean_after: Callable[[np.ndarray], np.ndarray], noise: float, published: tuple[str, str, str]
) -> tuple[list[Figure], np.ndarray, np.ndarray]:
    """Figures of the joint density; the records; and realizations of NP1 fitted to each."""
    rng, series = np.random.default_rng(1), np.zeros((RECORDS, 100 + LENGTH))
    for step in range(1, series.shape[1]):
        series[:, step] = mean_after(series[:, step - 1]) + noise * rng.standard_normal(RECORDS)
    records, axis = series[:, -LENGTH:], np.arange(-7.9, 8, 0.2)
    onward = np.asarray(norm.pdf(axis[None], mean_after(axis)[:, None], noise), float)
    marginal = np.linalg.matrix_power(onward / onward.sum(axis=1, keepdims=True), 200)[0] / 0.2
    truth, (places, cell) = (marginal[:, None] * onward).ravel(), _grid(axis, axis)

    def errors(density: Callable[[Array, Array], Array], samples: np.ndarray) -> np.ndarray:
        def error(values: Array) -> Array:
            pairs = jnp.stack([values[:-1], values[1:]], axis=1)
            return cell * ((density(places, pairs) - truth) ** 2).sum()

        return np.asarray(jax.lax.map(error, samples))

    def realizations(inputs: tuple[Array, Array]) -> Array:
        model, keys = (
            jh.markov.fit(inputs[1][:, None], NP1),
            jax.random.split(inputs[0], REALIZATIONS),
        )
        return jax.vmap(lambda key: jh.markov.simulate(key, model, LENGTH, direct=True).flows)(keys)

    keys = jax.random.split(jax.random.key(1), RECORDS)
    made = np.asarray(jax.lax.map(realizations, (keys, records)))
    again = errors(_kernel_density, made[:, :5].reshape(-1, LENGTH)).reshape(RECORDS, -1).mean(1)
    figures = [
        estimate(
            "Joint density MISE, kernel estimate", published[0], errors(_kernel_density, records)
        ),
        estimate("The same, Gaussian fit", published[1], errors(_gaussian_density, records)),
        estimate("Joint density MISE, again from realizations", published[2], again),
    ]
    return figures, records, made


def ar1() -> Iterator[Figure]:
    yield from _two_levels(lambda x: 0.5 * x, 0.866, ("0.0093", "0.0046", "0.0161"))[0]


def setar() -> Iterator[Figure]:
    figures, records, made = _two_levels(
        lambda x: np.where(x <= 0, 0.4 + 0.8 * x, -1.5 - 0.5 * x), 1, ("0.0082", "0.0131", "0.010")
    )
    yield from figures
    names = ("Lag-1", "Above-median forward", "Below-median forward")
    names += ("Above-median backward", "Below-median backward")
    of_records = ("0.074", "-0.555", "0.494", "0.165", "-0.020")
    of_realizations = ("0.041", "-0.396", "0.377", "0.131", "-0.039")

    def correlations(series: np.ndarray) -> np.ndarray:
        flows = series[..., None]
        return np.array(
            [jh.metrics.lag_correlations(flows), *jh.metrics.state_correlations(flows)[:4]]
        )

    seen, drawn = correlations(records)[..., 0], np.median(correlations(made)[..., 0], axis=-1)
    for at, name in enumerate(names):
        yield estimate(f"{name} correlation of the records", of_records[at], seen[at])
        yield estimate("The same, median of their realizations", of_realizations[at], drawn[at])


def _mixture_density(places: np.ndarray) -> np.ndarray:
    parts = zip(WEIGHTS, MEANS, COVARIANCES, strict=True)
    return np.asarray(sum(w * multivariate_normal.pdf(places, m, c) for w, m, c in parts))


def _transformed_density(places: Array, points: Array) -> Array:
    """The density of the linear baseline's marginals, joined by a Gaussian copula."""
    marginals, scores = scores_of(points)
    at, slopes = jax.vmap(lambda x: jax.jvp(marginals.to_scores, (x,), (jnp.ones(2),)))(places)
    density = multivariate_normal.pdf(at, jnp.zeros(2), jnp.corrcoef(scores.T)) * slopes.prod(
        axis=1
    )
    return jnp.nan_to_num(density, posinf=0)


def mixture() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    parts, noise = (
        rng.choice(3, (RECORDS, LENGTH), p=WEIGHTS),
        rng.normal(size=(RECORDS, LENGTH, 2)),
    )
    samples = MEANS[parts] + np.einsum(
        "...ij,...j->...i", np.linalg.cholesky(COVARIANCES)[parts], noise
    )
    places, cell = _grid(np.arange(-2, 7, 0.1), np.arange(-1, 6, 0.1))
    for name, published, density in (
        ("Mean integrated absolute error, kernel estimate", "0.42", _kernel_density),
        ("Absolute error of the linear baseline's density", "0.62", _transformed_density),
    ):
        found = np.asarray(jax.lax.map(partial(density, places), samples))
        yield estimate(
            name, published, cell * abs(found - _mixture_density(places)).sum(1), size=101
        )

    for total in (5, 8):
        differences = np.linspace(-5, 5, 101)
        line = np.stack([total - differences, total + differences], axis=1) / 2
        truth, found = _mixture_density(line), jax.lax.map(partial(_kernel_density, line), samples)
        truth, found = truth / truth.sum(), np.asarray(found / found.sum(axis=1, keepdims=True))
        low, high = np.quantile(found, [0.05, 0.95], axis=0)
        covered = truth[(low <= truth) & (truth <= high)].sum()
        yield Figure(f"Share of the true slice at Z = {total} within the whiskers", "", covered)
