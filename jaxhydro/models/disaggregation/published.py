"""NPD as printed: steps 1 to 10 of Tarboton, Sharma and Lall (1998), section 3.

Equation 15 has two misprints: it lacks the minus sign in its exponent, and has det(S') to the power
-1/2. The paper redraws a split with a negative part from the same kernel, which may never end. Here
it has 24 redraws, then 24 from each of two more kernels, and then the last kernel's recorded
proportions. Signed parts may be negative.

A year's total is split into sites, and then each site's year alone. Parts are rescaled to their
total, against rounding. A constant part is set, and one that is under about 1/10,000 of its total
is lost in the rotation.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.kde import tables
from jaxhydro.kde.compacted_loop import compacted_loop
from jaxhydro.kde.conditional import Components, Conditional, components_of
from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.disaggregation.balance import balance
from jaxhydro.models.disaggregation.model import SPACE, TIME, Parts, Split
from jaxhydro.numerics import look_up, masked_mean, matmul, normal, once, uniform
from jaxhydro.stages.random_bits import random_words
from jaxhydro.stages.scan import Plan, in_season
from jaxhydro.stages.sites import Signs

# The paper redraws without end. These bound the loop, before the recorded proportions serve.
TRIES, ROUNDS, KERNELS = 8, 3, 3  # draws in a round, rounds on a kernel, and kernels for a total
_ROUNDING = 1e-6  # of a total; a part this near zero is zero


class RotatedDensity(NamedTuple):
    """The kernels that split one total into d parts."""

    components: Components  # of the rotated parts U, given Z' = total / sqrt(d)
    back: Array  # [d, d]: R without its last row, then that row; so X = Y @ back
    factor: Array  # [d - 1, d]: lambda B, rotated back
    parts: Array  # [n, d]
    floor: Array  # [d]: zero, or minus infinity for a signed part
    varies: Array  # [d]; a part that does not is kept clear of the rounding that rotation spreads


class Attempt(NamedTuple):
    parts: Array  # [d]
    row: Array
    rounds: Array  # of redraws so far
    done: Array


class PublishedSplitter(NamedTuple):
    """A `StageSampler`. In time, each site has a density of its own and is split alone."""

    densities: RotatedDensity  # [step of the year, total]
    tables: tables.Tables
    usual: Array  # [step of the year, time, site]
    scale: Array
    split: Split
    signs: Signs

    @property
    def plan(self) -> Plan:
        fallbacks = ("negative", "redrawn", "new_kernel", "scaled", "direct")
        shape = (self.usual.shape[1], self.usual.shape[2])
        return Plan(len(self.usual), 2, fallbacks, shape, stream=self.split.stream)

    def start(self, key: Array) -> None:
        return None

    def step(
        self, state: None, season: Array, bits: tuple[Array, ...], given: tuple[Array, Array]
    ) -> tuple[None, Array, tuple[Array, ...]]:
        """Split `given[0][total]` into `[time, site]`."""
        totals = undifferentiated(given[0]) / self.scale
        densities, table, usual = in_season((self.densities, self.tables, self.usual), season)
        drawn = _more_bits(jnp.stack(bits), densities.floor.size + 2 * len(totals))
        each = (densities, table, totals, drawn.reshape(len(totals), -1))
        parts, met = jax.lax.map(lambda one: _split(*one), each)
        parts = parts.T if self.split.axis == TIME else parts
        # Rounding is all that is left to correct, unless the redraws failed.
        parts = balance(parts, totals[None], usual, self.signs, self.split.axis)
        return None, parts * self.scale, tuple(count.sum(dtype=jnp.int32) for count in met)


def rotation(parts: int) -> np.ndarray:
    """R of the paper's appendix: Gram-Schmidt on the standard basis, from the last row up."""
    rows = np.eye(parts)
    rows[-1] = parts**-0.5
    for j in reversed(range(parts - 1)):
        rows[j] -= rows[j + 1 :, j] @ rows[j + 1 :]
        rows[j] /= np.linalg.norm(rows[j])
    return rows


def samples(rows: Parts, split: Split) -> tuple[Array, Array]:
    """The points that bandwidths are cross-validated on, `[step, total, 1, year, d]`, and masks."""
    points = _by_total(rows.parts, split)[:, :, None]
    return points, jnp.broadcast_to(rows.valid[:, None, None], points.shape[:-1])


def prepare(
    rows: Parts, bandwidth: Array, scale: Array, split: Split, signs: Signs, direct: bool
) -> PublishedSplitter:
    floors = signs.either(-jnp.inf, jnp.zeros_like(rows.parts))
    by_total = jax.vmap(_density, in_axes=(0, None, 0, 0))
    densities = jax.vmap(by_total)(
        _by_total(rows.parts, split), rows.valid, bandwidth, _by_total(floors, split)[:, :, 0]
    )
    kernels = densities.components.kernels
    grids = None if direct else jax.lax.map(partial(jax.lax.map, tables.build), kernels)
    usual = jax.vmap(masked_mean)(jnp.abs(rows.parts), rows.valid)
    return PublishedSplitter(densities, grids, usual, scale, split, signs)


def _by_total(parts: Array, split: Split) -> Array:
    """`[step, year, time, site]` as `[step, total, year, d]`."""
    return parts.transpose(0, 2, 1, 3) if split.axis == SPACE else parts.transpose(0, 3, 1, 2)


def _density(parts: Array, valid: Array, bandwidth: Array, floor: Array) -> RotatedDensity:
    """The kernels of the rotated parts (the paper's steps 3 and 4)."""
    back = jnp.asarray(rotation(parts.shape[1]), parts.dtype)
    rotated = matmul(parts, back.T)
    components = components_of(Conditional(rotated[:, :-1], rotated[:, -1:], valid, bandwidth))
    # These are the singular vectors of lambda^2 S', and the square roots of its singular values.
    _, spreads, axes = jnp.linalg.svd(components.cholesky)
    varies = (parts != parts[valid.argmax()][None]).any(axis=0, where=valid[:, None])
    factor = matmul(spreads[:, None] * axes, back[:-1])
    return RotatedDensity(components, back, factor, parts, floor, varies)


def _split(
    density: RotatedDensity, table: tables.Tables, total: Array, bits: Array
) -> tuple[Array, tuple[Array, ...]]:
    """Steps 5 to 10, and the redraws. `bits` are for the component index, a key, and the noise."""
    row, centre, direct = density.components.sample(table, _given(density, total), (bits[0],))
    parts = _perturb(density, total, row, centre, normal(uniform(bits[3:]))[None])[0]
    negative = (parts < density.floor).sum()
    # No draw can split nothing into parts that may not be negative.
    nothing = (total == 0) & (density.floor == 0).all()
    first = Attempt(parts, row, jnp.int32(0), (negative == 0) | nothing)
    last = _redraw(density, (total, bits[1:3]), first)
    parts = jnp.where(last.done, last.parts, look_up(density.parts, last.row))
    return parts, (negative * ~nothing, ~first.done, last.rounds > ROUNDS, ~last.done, direct)


def _more_bits(seed: Array, count: int) -> Array:
    """`count` random uint32 values, from a seed of two."""
    return random_words((seed[0], seed[1]), jnp.arange(count))[0]


def _given(density: RotatedDensity, total: Array) -> Array:
    return total[None] * density.back[-1, 0]


def _perturb(
    density: RotatedDensity, total: Array, row: Array, centre: Array, noise: Array
) -> Array:
    """Steps 8 to 10 for each row of `noise[tries, d - 1]`."""
    centre = matmul(jnp.concatenate([centre, _given(density, total)]), density.back)
    parts = centre[None] + matmul(noise, density.factor)
    parts = jnp.where(jnp.abs(parts) <= _ROUNDING * jnp.abs(total), 0, parts)
    return jnp.where(density.varies[None], parts, look_up(density.parts, row)[None])


def _try_again(density: RotatedDensity, own: tuple[Array, Array], last: Attempt) -> Attempt:
    total, seed = own
    bits = _more_bits(seed + last.rounds.astype(seed.dtype), 1 + TRIES * len(density.factor))
    given = _given(density, total)
    fresh = density.components.sample(None, given, (bits[0],)).component
    row = jnp.where((last.rounds % ROUNDS == 0) & (last.rounds > 0), fresh, last.row)
    noise = once(normal(uniform(bits)))[1:]
    centre = density.components.centre(given, row)
    tries = _perturb(density, total, row, centre, noise.reshape(TRIES, -1))
    feasible = (tries >= density.floor[None]).all(axis=1)
    return Attempt(tries[feasible.argmax()], row, last.rounds + 1, feasible.any())


_redraw = compacted_loop(lambda last: ~last.done & (last.rounds < ROUNDS * KERNELS), _try_again, 50)
