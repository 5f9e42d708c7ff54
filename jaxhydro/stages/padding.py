"""Records in 32 bits, padded with gaps to one of a few lengths, so that they share programs."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.stages.days.analogues import LONGEST, Days

Tree = TypeVar("Tree")

_TYPES = {"b": bool, "i": np.int32}

_FEWEST_YEARS, _LONG = 32, 256  # up to the second, lengths double; beyond it they go in its steps
_ANALOGUE_YEARS = 16  # finer steps, since every month that is split searches all years


def in_float32(model: Tree) -> Tree:
    """A pytree with NumPy leaves of 32 bits, whether or not JAX has 64 enabled."""
    return jax.tree.map(lambda x: np.asarray(x, _TYPES.get(np.asarray(x).dtype.kind, "f4")), model)


def padded_years(years: int) -> int:
    if years > _LONG:
        return -(-years // _LONG) * _LONG
    return max(1 << (years - 1).bit_length(), _FEWEST_YEARS)


def padded(values: Any, length: int, fill: float = 0) -> Any:
    """Along the first axis. Known values are padded by NumPy, which compiles nothing."""
    xp = jnp if isinstance(values, jax.core.Tracer) else np
    values = xp.asarray(values)
    widths = [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1)
    return xp.pad(values, widths, constant_values=fill)


def with_years(model: Any, years: int) -> Any:
    """A model of `flows` and `observed`, cut to so many years or padded to them with gaps."""

    def sized(values: Any) -> Any:
        return padded(values, years) if years >= len(values) else np.asarray(values)[:years]

    return model._replace(flows=sized(model.flows), observed=sized(model.observed))


def padded_days(days: Days) -> Days:
    if isinstance(days.month_starts, jax.core.Tracer):
        return days
    starts, years = np.asarray(days.month_starts), len(days.month_starts) // 12
    more = -years % _ANALOGUE_YEARS
    length = max((years + more + 2) * 366, len(days.observed))
    # Months that lie past the padded record can be no analogues.
    beyond = length + LONGEST * np.arange(2, 12 * more + 2)
    longer: Any = np.concatenate([starts, beyond]).astype(starts.dtype)
    return Days(padded(days.flows, length), padded(days.observed, length), longer, days.signs)
