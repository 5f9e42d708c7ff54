"""From a record to each season's rows of (response, given), and from those to its kernels."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.kde.conditional import Components, Conditional, components_of
from jaxhydro.kde.quantiles import KernelMixture
from jaxhydro.kde.residuals import normal_scores
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.numerics import flow_scale, masked_mean, matmul, safe_divide, safe_sqrt

History = tuple[Array, ...]  # the last `memory` flows, latest first

_FEWEST_WET_ROWS = 6  # fewer would give too noisy a bandwidth, so all rows then count


class Rows(NamedTuple):
    """One season's rows, one for each year, in the space where the kernels sit."""

    response: Array  # [year]
    given: Array  # [year, lags + windows]
    valid: Array  # [year]


def season_means(flows: Array, observed: Array) -> Array:
    return jax.vmap(masked_mean, in_axes=1)(flows, observed)


def steps_before(by_season: Array, memory: int) -> Array:
    """`[season, memory]`: the values of the seasons before each one, latest first."""
    seasons = len(by_season)
    return by_season[(np.arange(seasons)[:, None] - np.arange(1, memory + 1)) % seasons]


def histories(by_year: Array, before: Array, memory: int) -> Array:
    """`[season, year, memory]`: what precedes each step, with `before[season]` ahead of all."""
    years, seasons = by_year.shape
    xp = by_year.__array_namespace__()
    series = xp.concatenate([steps_before(before, memory)[0, ::-1], by_year.ravel()])
    steps = np.arange(years * seasons).reshape(years, seasons).T
    return series[memory + steps[..., None] - np.arange(1, memory + 1)]


def to_kernel_space(flows: Array, structure: Structure) -> Array:
    return safe_sqrt(flows) if structure.on_square_roots else flows


def lags_and_sums(
    history: Array | Sequence[Array], durations: Array | History, structure: Structure
) -> list[Array]:
    """What a step depends on, from the flows before it and their durations, latest first."""
    lagged = [history[lag - 1] for lag in structure.lags]
    terms = [[history[i] * durations[i] for i in range(window)] for window in structure.windows]
    return lagged + [sum(rest, first) for first, *rest in terms]


def conditioning(
    history: Array | Sequence[Array], durations: Array, structure: Structure
) -> list[Array]:
    """`lags_and_sums`, in the space where the kernels sit."""
    return [to_kernel_space(x, structure) for x in lags_and_sums(history, durations, structure)]


def usable(observed: Array, structure: Structure) -> Array:
    """`[season, year]`: the steps that were observed, along with what they are conditioned on."""
    known = histories(observed, observed[0] & False, structure.memory)
    needed = [lag - 1 for lag in structure.lags]
    if structure.paper:
        needed += range(max(structure.windows, default=0))
    return observed.T & known[..., np.array(needed, int)].all(axis=2)


def season_rows(model: Markov) -> Rows:
    """The rows of all seasons, stacked, in units of `flow_scale`.

    In the default's sums a missing flow counts at its season's mean. Otherwise one gap would cost
    a year of rows, and a month that is often missing would cost them all.
    """
    structure = model.structure
    flows = model.flows / flow_scale(model.flows)
    means = season_means(flows, model.observed)
    past = histories(jnp.where(model.observed, flows, means[None]), means, structure.memory)
    each_year = jax.vmap(partial(conditioning, structure=structure), in_axes=(0, None))
    spans = jax.vmap(each_year)(past, steps_before(model.durations, structure.memory))
    given = jnp.stack(spans, axis=2)
    return Rows(to_kernel_space(flows.T, structure), given, usable(model.observed, structure))


class Season(NamedTuple):
    """All that a draw needs to know of its season."""

    projection: Array  # [lags + windows, c], to the variables that the kernels are conditioned on
    components: Components
    spreads: Array | None  # [year], negative for the zero state; None if all are the same


def project(rows: Rows, structure: Structure) -> tuple[Array, Rows]:
    """The variables to condition on: all of them as published, else their one best predictor.

    Eighty rows fill one dimension well and four hardly at all. So the default regresses the
    response on all lags and sums, and leaves to the kernels what is not linear in that index.
    """
    width = rows.given.shape[1]
    if structure.paper or width == 1:
        return jnp.eye(width, dtype=rows.given.dtype), rows
    fit = whiten(jnp.column_stack([rows.given, rows.response]), rows.valid)
    projection = matmul(fit.transform[:width, :width], fit.cholesky[:width, width:])
    return projection, rows._replace(given=matmul(rows.given, projection))


def bandwidth_sample(rows: Rows, structure: Structure) -> tuple[Array, Array]:
    """The points that the bandwidth is cross-validated on, and their mask.

    The default's kernels carry only dependence, so it takes normal scores. On the flows themselves
    the peak of a skewed marginal calls for narrow kernels, which make the dependence erratic.
    """
    _, rows = project(rows, structure)
    points, valid = jnp.column_stack([rows.given, rows.response]), _smoothed(rows, structure)
    if structure.paper:
        return points, valid
    varies = whiten(points, valid).cholesky.any(axis=0)
    return normal_scores(points, valid) * varies[None], valid


def season_of(rows: Rows, bandwidth: Array, structure: Structure) -> Season:
    projection, rows = project(rows, structure)
    kernel = Conditional(rows.response[:, None], rows.given, rows.valid, bandwidth)
    kernel = kernel if structure.paper else keep_variance(kernel)
    components = components_of(kernel)
    if not structure.has_zero_state:
        return Season(projection, components, None)
    return Season(
        projection, components, jnp.where(rows.response == 0, -1, components.cholesky[0, 0])
    )


def mixture_of(season: Season) -> KernelMixture:
    """The conditional density of a season with one index. Leaves may have leading axes."""
    components = season.components
    slope = safe_divide(components.slope[..., 0, 0], components.transform[..., 0, 0])
    return KernelMixture(
        components.kernels, components.intercepts[..., 0], spreads_of(season), slope
    )


def _smoothed(rows: Rows, structure: Structure) -> Array:
    """The rows that set the bandwidth. As ties, zeros would drive it to its floor."""
    wet = rows.valid & (rows.response > 0)
    return jnp.where(structure.on_square_roots & (wet.sum() >= _FEWEST_WET_ROWS), wet, rows.valid)


def spreads_of(season: Season) -> Array:
    """`[year]`: each component's standard deviation, also where all are the same."""
    components = season.components
    even = jnp.broadcast_to(components.cholesky[..., 0], components.intercepts.shape[:-1])
    return even if season.spreads is None else season.spreads


def keep_variance(kernel: Conditional) -> Conditional:
    """Draw the points toward their mean, so that with their kernels the covariance is S again."""
    inflation = 1 - 1 / kernel.valid.sum(dtype=kernel.response.dtype) + kernel.bandwidth**2

    def shrink(points: Array) -> Array:
        mean = masked_mean(points, kernel.valid)[None]
        return mean + (points - mean) / jnp.sqrt(inflation)

    return kernel._replace(response=shrink(kernel.response), given=shrink(kernel.given))
