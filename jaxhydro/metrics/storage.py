"""The reservoir storage that a flow sequence calls for."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import checked, require_seasons, series
from jaxhydro.numerics import at_least


@checked(series("flows", seasonal=("demand",)))
def sequent_peak(flows: ArrayLike, demand: ArrayLike, *, cycles: int = 1) -> Array:
    """The least capacity that meets `demand` at every step, starting full.

    The deficit follows K[t] = max(0, K[t-1] + demand[t] - flows[t]), and the capacity is its
    largest value, that of the last step included.

    Args:
        flows: `[..., time]`, volumes per step. A DataArray is taken by its `time` dimension,
            and a DataFrame by its dates.
        demand: A number; or `[..., season]`, which starts at the first step and repeats.
            Its leading axes broadcast against those of `flows`.
        cycles: 2 runs the sequence twice, so that a drought at its end joins one at its start.

    Returns:
        `[...]`, in the units of `flows`. A sequence with a NaN gives NaN.

    Example:
        >>> float(sequent_peak(jnp.array([1.0, 1.0, 0.0]), 1.0))
        1.0
    """
    flows, demand = jnp.asarray(flows), jnp.atleast_1d(jnp.asarray(demand))
    if cycles not in (1, 2):
        raise InputError(f"cycles must be 1 or 2, got {cycles!r}.")
    require_seasons("a demand", flows, demand)
    return _largest_deficit(flows, demand, cycles)


@compiled("cycles", effort=Effort.MOST)
def _largest_deficit(flows: Array, demand: Array, cycles: int) -> Array:
    dtype, seasons = jnp.result_type(flows, demand, jnp.float32), demand.shape[-1]
    rank = max(flows.ndim, demand.ndim)
    flows, demand = (
        jnp.expand_dims(x.astype(dtype), range(rank - x.ndim)) for x in (flows, demand)
    )

    def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (deficit, peak), (flow, season) = carry, inputs
        wanted = jax.lax.dynamic_index_in_dim(demand, season, rank - 1, keepdims=False)
        deficit = at_least(deficit + (wanted - flow), 0)
        return (deficit, at_least(deficit, peak)), None

    inputs = (jnp.moveaxis(flows, -1, 0), jnp.arange(flows.shape[-1]) % seasons)
    # The state takes its sharding from the arguments, and a NaN stays in it to the end.
    carry = (jnp.zeros_like(flows[..., 0] - demand[..., 0]),) * 2
    for _ in range(cycles):
        carry, _ = jax.lax.scan(step, carry, inputs)
    return carry[1]
