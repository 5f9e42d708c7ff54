"""From a record to each season's rows of (response, given)."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.numerics import flow_scale, masked_mean, safe_sqrt

History = tuple[Array, ...]  # the last `memory` flows, latest first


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
