"""Arithmetic that is safe in float32 and under `grad`, and that vectorises under `vmap`."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# Accelerators multiply float32 matrices in lower precision unless told otherwise.
matmul = partial(jnp.matmul, precision="highest")

_SMALL = 16  # entries of the largest matrix that `combine` writes out
# Giles (2010), "Approximating the erfinv function": its middle and its tails, highest power first.
_MIDDLE = [2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087]
_MIDDLE += [-0.00125372503, -0.00417768164, 0.246640727, 1.50140941]
_TAILS = [-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773]
_TAILS += [-0.0076224613, 0.00943887047, 1.00167406, 2.83297682]


def as_floats(values: ArrayLike) -> Array:
    """The values in float32, or in float64 if they already are."""
    values = jnp.asarray(values)
    return values.astype(jnp.result_type(values.dtype, jnp.float32))


def once(values: Array) -> Array:
    """The same floats, from a loop of their own.

    XLA repeats cheap arithmetic in every loop that uses its result, but not a division. This one
    is by 1, in a form that XLA cannot tell from any other.
    """
    fixed = jax.lax.stop_gradient(values)
    return _used_twice(values / jax.lax.select(fixed == fixed, jnp.ones_like(fixed), fixed))


def _used_twice(values: Array) -> Array:
    """The same values. XLA fuses a division or a look-up only into a loop that reads it once."""
    if values.dtype == bool:
        return values
    is_float = jnp.issubdtype(values.dtype, jnp.floating)
    return at_least(values, -jnp.inf if is_float else jnp.iinfo(values.dtype).min + 1)


def at_least(values: Array, least: ArrayLike) -> Array:
    """`jnp.maximum` at a third of its cost on a CPU. A NaN in `values` passes through."""
    return jnp.where(values < least, least, values)


def with_slope(exact: Array, soft: Array) -> Array:
    """The exact value, with the derivative of the soft one."""
    return jax.lax.stop_gradient(exact) + (soft - jax.lax.stop_gradient(soft))


def interpolated(at: Array, points: Array, values: Array) -> Array:
    """`jnp.interp`, as a sum over all segments. Without a search it compiles far faster."""
    widths, beyond = jnp.diff(points)[None], at[:, None] - points[None, :-1]
    inside = (beyond > 0) & (beyond < widths)
    shares = jnp.where(inside, beyond / jnp.where(inside, widths, 1), beyond > 0)
    return values[0] + (shares * jnp.diff(values)[None]).sum(axis=1)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """`jnp.polyval`, written out so that it fuses."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def as_rows(points: ArrayLike, valid: ArrayLike | None) -> tuple[Array, Array]:
    """Floating `points[n, d]` and their mask. A vector is n points in one dimension."""
    rows = as_floats(points)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or len(rows) < 2:
        raise ValueError(f"Expected points[n, d] with n of 2 or more, got shape {rows.shape}.")
    mask = jnp.ones(len(rows), bool) if valid is None else jnp.asarray(valid, bool)
    return jnp.where(mask[:, None], rows, 0), mask


def combine(vector: Array | Sequence[Array], matrix: Array) -> Array:
    """`vector @ matrix`. Small ones are written out, so that under `vmap` they vectorise.

    For the same reason, pass entries that were computed apart as a list, and not stacked.
    """
    rows, columns = matrix.shape
    if not 0 < matrix.size <= _SMALL:
        return matmul(jnp.asarray(vector, matrix.dtype), matrix)
    terms = [[vector[i] * matrix[i, j] for i in range(rows)] for j in range(columns)]
    return jnp.stack([sum(rest, first) for first, *rest in terms])


def safe_sqrt(x: Array) -> Array:
    """The square root, with a gradient of zero instead of infinity at zero."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def safe_divide(x: ArrayLike, y: Array) -> Array:
    """x / y, and zero where y is zero."""
    return jnp.where(y == 0, 0, x / jnp.where(y == 0, 1, y))


def masked_mean(x: Array, valid: Array) -> Array:
    """The mean along the first axis of the rows that are valid."""
    mask = valid.reshape(valid.shape + (1,) * (x.ndim - 1))
    return jnp.where(mask, x, 0).sum(axis=0) / jnp.maximum(valid.sum(), 1)


def flow_scale(flows: Array) -> Array:
    """A power of two near the largest flow. Dividing by it is exact, and keeps cubes in range."""
    largest = jax.lax.stop_gradient(jnp.abs(flows).max())
    return jnp.ldexp(jnp.ones_like(largest), jnp.frexp(largest)[1])


@jax.jit
def normal(probability: Array) -> Array:
    """The standard normal inverse CDF, to float32's precision, from 2**-24 to 1 - 2**-24.

    `lax.erf_inv` is the same polynomial, but takes twice as long over its `log1p`.
    """
    depth = -jnp.log(4 * probability * (1 - probability))
    middle = depth < 5
    at, total = jnp.where(middle, depth - 2.5, jnp.sqrt(depth) - 3), jnp.zeros_like(depth)
    for inner, outer in zip(_MIDDLE, _TAILS, strict=True):
        total = total * at + jnp.where(middle, inner, outer)
    return math.sqrt(2) * total * (2 * probability - 1)


def normal_cdf(score: Array) -> Array:
    """The inverse of `normal`. It is cheaper than `ndtr`, and coarser far out in the tails."""
    return (1 + jax.lax.erf(score * 0.5**0.5)) / 2


def uniform(bits: Array) -> Array:
    """A uniform variate strictly between 0 and 1, from the top 23 of 32 random bits."""
    return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def look_up(values: Array, index: Array) -> Array:
    """`values[index]` for an index known to be in range, as a loop of its own.

    Look-ups do not vectorise on a CPU, nor does any arithmetic that XLA fuses with them.
    """
    return _used_twice(values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))


def cell(place: Array, nodes: int) -> tuple[Array, Array]:
    """The node below a place on a grid, and the fraction of the way to the next."""
    place = jnp.clip(place, 0, nodes - 1)
    below = jnp.minimum(place.astype(jnp.int32), nodes - 2)
    return below, place - below


def interpolate(table: Array, first: Array | int, place: Array, nodes: int) -> Array:
    """Linearly, between the `nodes` entries of a flat table from `first`. It stops at the ends."""
    below, fraction = cell(once(place), nodes)
    low, high = look_up(table, first + below), look_up(table[1:], first + below)
    return low + fraction * (high - low)


def sortable(values: Array) -> Array:
    """Finite floats as integers of the same size and order."""
    return _flipped(jax.lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}"))


def _flipped(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


@jax.custom_jvp
def ordered(values: Array) -> Array:
    """`jnp.sort` of finite floats, as integers, which XLA sorts ten times as fast on a CPU."""
    keys = jax.lax.sort(sortable(values), is_stable=False)
    return jax.lax.bitcast_convert_type(_flipped(keys), values.dtype)


ordered.defjvp(lambda primals, tangents: jax.jvp(jnp.sort, primals, tangents))


def largest(values: Array, count: int) -> tuple[Array, Array]:
    """`lax.top_k`, kept apart so that XLA does not fall back to a whole sort."""
    found, places = jax.lax.top_k(values, count)
    # One barrier around both would crash XLA in a sharded program.
    return jax.lax.optimization_barrier(found), jax.lax.optimization_barrier(places)


def bisect(
    too_low: Callable[[Array], Array], low: Array, high: Array, steps: int
) -> tuple[Array, ...]:
    """The bracket, halved `steps` times, within which `too_low` turns false."""

    def halve(_: int, ends: tuple[Array, ...]) -> tuple[Array, ...]:
        middle = (ends[0] + ends[1]) / 2
        under = too_low(middle)
        return jnp.where(under, middle, ends[0]), jnp.where(under, ends[1], middle)

    return jax.lax.fori_loop(0, steps, halve, (low, high))
