"""How well a reservoir did (Hashimoto, Stedinger and Loucks 1982). Each measure is `[...]`.

A step fails if it releases less than its demand, by plan or not. To count only the steps in which
the reservoir ran dry, pass `operation.restricted()`. Counts of failures move in jumps, and refuse
to be differentiated. With `smoothing`, a step that falls short by less than that share of its
demand counts as part of a failure, which makes each measure continuous and its derivative right.
An operation with a NaN gives NaN.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.derivatives import in_steps
from jaxhydro.metrics.inputs import checked, known, within
from jaxhydro.metrics.reservoir import FAILURE, Operation, WaterBalance
from jaxhydro.numerics import safe_divide

_COUNTED = (
    "A count of failures has a derivative of zero nearly everywhere, which says nothing of its "
    "mean. Pass smoothing=0.1, or use volume_reliability."
)
_smoothing = within("smoothing", 0, 1, "a share of the demand from 0 to 1, such as 0.1")


def shortfalls(operation: Operation | WaterBalance) -> Array:
    """The share of each step's demand that was not met: max(demand - release, 0) / demand.

    A minimum release comes first, so it falls short only when the demand gets nothing. In a step
    with no demand, the shortfall is that of the minimum release.

    Args:
        operation: The result of `operate` or `water_balance`.

    Returns:
        `[..., time]`, from 0 to 1.
    """
    lacking = operation.demand - operation.release
    owed = operation.demand
    if isinstance(operation, WaterBalance):
        unmet = operation.minimum_required - operation.minimum_release
        lacking = jnp.where(owed == 0, unmet, lacking)
        owed = jnp.where(owed == 0, operation.minimum_required, owed)
    shares = safe_divide(jnp.where(lacking > 0, lacking, 0), owed)
    return jnp.where(jnp.isnan(lacking), jnp.nan, shares)


def _failures(operation: Operation | WaterBalance, smoothing: float) -> Array:
    short = shortfalls(operation)
    if not known(smoothing):
        partly = jnp.minimum(safe_divide(short, jnp.full_like(short, smoothing)), 1)
        failures = jnp.where(smoothing > 0, partly, short > FAILURE)
        failures += _no_slope_unless(short, smoothing > 0)
    elif smoothing:
        failures = jnp.minimum(short / smoothing, 1)
    else:
        failures = in_steps((short > FAILURE).astype(short.dtype), short, _COUNTED)
    return jnp.where(jnp.isnan(short), jnp.nan, failures)


@jax.custom_jvp
def _no_slope_unless(values: Array, smooth: Array) -> Array:
    """Zero. A traced smoothing of 0 cannot be refused, so the slope is then NaN."""
    return jnp.zeros_like(values)


_no_slope_unless.defjvps(
    lambda moved, _, values, smooth: moved * jnp.where(smooth, 0, jnp.nan), None
)


def _spells(failures: Array) -> Array:
    """The number of runs of failures."""
    rises = jnp.diff(failures, prepend=jnp.zeros_like(failures[..., :1]))
    return jnp.maximum(rises, 0).sum(axis=-1)


def volume_reliability(operation: Operation | WaterBalance) -> Array:
    """The share of the whole demand that was met: sum(min(release, demand)) / sum(demand).

    Args:
        operation: The result of `operate` or `water_balance`.

    Returns:
        `[...]`, from 0 to 1.
    """
    lacking = (shortfalls(operation) * operation.demand).sum(axis=-1)
    met = 1 - safe_divide(lacking, operation.demand.sum(axis=-1))
    return jnp.where(jnp.isnan(lacking), jnp.nan, met)


@checked(_smoothing)
def time_reliability(operation: Operation | WaterBalance, smoothing: float = 0.0) -> Array:
    """The share of steps that did not fail: 1 - failures / steps (Hashimoto et al. 1982).

    Args:
        operation: The result of `operate` or `water_balance`.
        smoothing: A share of the demand. A smaller shortfall counts as part of a failure, which
            makes the measure differentiable. With 0, each failure counts whole.

    Returns:
        `[...]`, from 0 to 1.
    """
    return 1 - _failures(operation, smoothing).mean(axis=-1)


@checked(_smoothing)
def resilience(operation: Operation | WaterBalance, smoothing: float = 0.0) -> Array:
    """The probability of recovery in the step after a failure (Hashimoto et al. 1982).

        resilience = runs of failures / failed steps

    Args:
        operation: The result of `operate` or `water_balance`.
        smoothing: A share of the demand. A smaller shortfall counts as part of a failure, which
            makes the measure differentiable. With 0, each failure counts whole.

    Returns:
        `[...]`, from 0 to 1. It is 1 if no step fails.
    """
    failures = _failures(operation, smoothing)
    failed = failures.sum(axis=-1)
    return (_spells(failures) + jnp.maximum(1 - failed, 0)) / jnp.maximum(failed, 1)


@checked(_smoothing)
def vulnerability(operation: Operation | WaterBalance, smoothing: float = 0.0) -> Array:
    """The mean, over runs of failures, of the worst shortfall in each (Hashimoto et al. 1982).

    Args:
        operation: The result of `operate` or `water_balance`.
        smoothing: A share of the demand. A smaller shortfall counts as part of a failure, which
            makes the measure differentiable. With 0, each failure counts whole.

    Returns:
        `[...]`, as a share of a step's demand. It is 0 if no step fails.
    """
    failures, short = _failures(operation, smoothing), shortfalls(operation)

    def step(carry: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple, None]:
        worst = carry[0] * now[0]
        rise = jnp.maximum(now[1] - worst, 0)
        return (worst + rise, carry[1] + rise), None

    series = jnp.moveaxis(failures, -1, 0), jnp.moveaxis(short * (failures > 0), -1, 0)
    zeros = jnp.zeros_like(short[..., 0])
    return jax.lax.scan(step, (zeros, zeros), series)[0][1] / jnp.maximum(_spells(failures), 1)
