"""The reservoir storage that a flow sequence calls for."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import checked, require_seasons, series
from jaxhydro.programs import Effort, program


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


@program("cycles", effort=Effort.MOST)
def _largest_deficit(flows: Array, demand: Array, cycles: int) -> Array:
    shape = jnp.broadcast_shapes(flows.shape[:-1], demand.shape[:-1])
    dtype = jnp.result_type(flows, demand, jnp.float32)

    def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (deficit, peak), (flow, season) = carry, inputs
        wanted, flow = (
            jnp.broadcast_to(x, shape).astype(dtype) for x in (demand[..., season], flow)
        )
        deficit = jnp.maximum(deficit + (wanted - flow), 0)
        return (deficit, jnp.maximum(peak, deficit)), None

    inputs = (jnp.moveaxis(flows, -1, 0), jnp.arange(flows.shape[-1]) % demand.shape[-1])
    carry = (jnp.zeros(shape, dtype),) * 2
    for _ in range(cycles):
        carry, _ = jax.lax.scan(step, carry, inputs)
    return carry[1]
