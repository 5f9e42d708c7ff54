"""Statistics run in the library of their input: JAX to be traced, NumPy to need no compiling."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.numerics import matmul

Values = Any  # a NumPy or JAX array; results are of the same kind


def floating(values: Values) -> tuple[ModuleType, Values]:
    """Return the array library of `values`, and the values as an array of floats."""
    xp = jnp if isinstance(values, jax.Array) else np
    values = xp.asarray(values)
    return xp, values.astype(xp.result_type(values.dtype, xp.float32), copy=False)


def ratio(above: Values, below: Values) -> Values:
    """Divide, giving NaN where `below` is not above zero."""
    xp, above = floating(above)
    return xp.where(below > 0, above / xp.where(below > 0, below, 1), xp.nan)


def product(left: Values, right: Values) -> Values:
    return matmul(left, right) if isinstance(left, jax.Array) else left @ right


def centred(values: Values, known: Values) -> tuple[Values, Values, Values]:
    """Return the departures from the mean, the mean and the count, along the last axis.

    Departures are zero where a value is not known. Constant values have no departures at all,
    whatever the rounding of their mean.
    """
    xp, values = floating(values)
    count = known.sum(axis=-1).astype(values.dtype)
    anchor = xp.take_along_axis(values, known.argmax(axis=-1)[..., None], axis=-1)
    shifted = xp.where(known, values - anchor, 0)
    shift = (shifted.sum(axis=-1) / xp.maximum(count, 1))[..., None]
    mean = xp.where(count > 0, (anchor + shift)[..., 0], xp.nan)
    return (shifted - shift) * known, mean, count


def like(constants: Sequence[float] | np.ndarray, values: Values) -> Values:
    """`constants[k]` with the type and rank of `values`, along its last axis."""
    xp, values = floating(values)
    return xp.asarray(constants, values.dtype).reshape((1,) * (values.ndim - 1) + (-1,))
