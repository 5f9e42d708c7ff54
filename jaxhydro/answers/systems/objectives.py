"""What a system is tuned for, as functions with useful gradients.

Their values are those of the exact simulation. Only their derivatives pass through soft thresholds.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.answers.systems.simulation import Run, level_reached, run, schedule
from jaxhydro.answers.systems.system import System
from jaxhydro.data.timing import Timing
from jaxhydro.numerics import matmul

# Of the capacity. Narrower ones leave too few years near a threshold to tell its slope.
_SOFTNESS = 0.02


class Batch(NamedTuple):
    """Realizations to judge a system on."""

    flows: Any  # [site, realization, time]
    weights: Any  # which add up to 1
    timing: Timing
    years: Any  # [year, step]: those that count
    softness: Any  # the width of a threshold, as a share of the capacity

    def run(self, system: System, scale: Any = 1) -> Run:
        """Each series is `[time, realization]`."""
        each = jax.vmap(lambda own: run(system, own, self.timing, scale, self.softness), 1, 1)
        return each(self.flows)


def softness_for(system: System, timing: Timing, scale: float = 1, saves: float = 0) -> float:
    """Wide enough that no change of storage is more than undone in a step, which would diverge."""
    steps, sizes = (
        schedule(system, timing, np),
        {k: x.capacity for k, x in system.reservoirs.items()},
    )
    saves = max([saves, *(each.saves for each in system.restrictions)])
    jumps = [scale * saves * np.max(sum(steps.demands)) / (sum(sizes.values()) or 1)]
    for each, (limit, trigger) in zip(system.transfers.values(), steps.transfers, strict=True):
        jumps += [] if trigger is None else [min(np.max(limit) / sizes[each.to], 1)]
    return float(max(_SOFTNESS, max(jumps) / 4))  # a logistic curve's steepest slope is a quarter


def squared_shortfalls(done: Run, years: Array) -> Array:
    """`[realization]`: the mean square of what the supply lacks of the unrestricted demand."""
    lacking, number = sum(done.demand) - sum(done.supply), jnp.arange(len(done.failure))
    counted = (number >= years[0, 0]) & (number <= years[-1, -1])
    return matmul((counted / counted.sum()).astype("float32"), jnp.square(lacking))


def margins(system: System, done: Run, sample: Batch) -> Array:
    """`[level, year, realization]`: how far each level, or a severer one, is from being reached.

    It is a share of the storage, and is negative where that has happened.
    """
    parts, years = system.reservoirs.values(), sample.years
    size = sum(each.capacity for each in parts)
    size = jnp.where(size > 0, size, jnp.mean(sum(done.demand)))
    start = sum(x.capacity * (1 if x.initial is None else x.initial) for x in parts)
    stored = jnp.asarray(sum(done.storage))
    before = jnp.concatenate([jnp.full_like(stored[:1], start), stored[:-1]]) / size
    curves = schedule(system, sample.timing).curves
    found = [(before - jnp.asarray(curve)[:, None])[years].min(axis=1) for curve in curves]
    # What went unmet carries the least reserve on below zero, as in the sequent peak.
    is_new = jnp.diff(years, axis=1, prepend=-1) > 0
    unmet = (jnp.asarray(sum(done.unmet))[years] * is_new[..., None]).sum(axis=1)
    found.append((reduce(jnp.minimum, done.reserve)[years].min(axis=1) - unmet) / size)
    for level in reversed(range(len(curves))):
        found[level] = jnp.minimum(found[level], found[level + 1])
    return jnp.stack(found)


def log_frequencies(system: System, scale: Array, sample: Batch) -> Array:
    """`[level]`: the logarithm of the share of years in which it, or a severer one, is reached."""
    done = sample.run(system, scale)
    near = jax.nn.log_sigmoid(-margins(system, done, sample) / _SOFTNESS)
    weights = sample.weights / len(sample.years)
    soft = jax.nn.logsumexp(near + jnp.log(weights)[None, None], axis=(1, 2))
    worst = level_reached(system, done)[sample.years].max(axis=1)
    exact = jnp.stack([matmul((worst > at).sum(0, soft.dtype), weights) for at in range(len(soft))])
    # A level that is never reached is rarer than half a year of the sample.
    value = jnp.where(exact > 0, jnp.log(exact), jnp.minimum(soft, jnp.log(weights.mean() / 2)))
    return jax.lax.stop_gradient(value - soft) + soft


def soft_frequencies(system: System, scale: Any, sample: Batch) -> Array:
    """`[level, realization]`, continuous in the flows."""
    near = margins(system, sample.run(system, scale), sample)
    return jax.nn.sigmoid(-near / _SOFTNESS).mean(axis=1)
