"""Parts of a block, cut from the scan's own output without leaving its device."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.engine.blocks import Lanes

Decades = tuple[Array, ...]  # each [step, lane, ...]
Shape = tuple[int, ...]  # of a part: [realization, time, site]

# The most values and realizations in a part. On a CPU, a function's own arrays then stay in the
# last cache; on an accelerator, the part takes at most 270 MB of the device's memory.
_CPU_PART, _ACCELERATOR_PART = (2**21, 2500), (2**26, 10_000)


def part_shape(realization: tuple[int, ...], platform: str, limit: float = math.inf) -> Shape:
    """The shape of a part that has at most `limit` realizations, each of this shape."""
    values, most = _CPU_PART if platform == "cpu" else _ACCELERATOR_PART
    size = int(np.clip(min(values // math.prod(realization), limit), 1, most))
    return most // -(-most // size), *realization  # so that parts fill a block evenly


def flows_of_part(decades: Decades, start: Array, shape: Shape) -> Array:
    """`[time, realization, site]`, for the lanes from `start` on."""
    size, length, sites = shape
    width = min(size, decades[0].shape[1])
    first, *_ = parts = [jax.lax.dynamic_slice_in_dim(x, start, width, 1) for x in decades]
    steps = jnp.empty((len(parts) * len(first), *first.shape[1:]), first.dtype)
    for at, part in enumerate(parts):  # twice as fast as XLA's concatenation of slices
        steps = jax.lax.dynamic_update_slice_in_dim(steps, part, at * len(first), 0)
    times = steps.reshape(len(steps), width, -1, sites).swapaxes(1, 2)
    flows = times.reshape(-1, width, sites)[:length]
    return jnp.pad(flows, ((0, 0), (0, size - width), (0, 0)), "edge")


def each_part(run: Callable[[Decades, np.int32], Any], size: int, block: Lanes) -> list[Any]:
    """The results of `run(decades, start)` for the wanted lanes, as pytrees of NumPy arrays.

    A realization's lane fixes its part and its place there, so no bit depends on the request.
    """
    decades = tuple(block.decades)
    lanes = decades[0].shape[1]
    used = np.arange(lanes)[block.used]

    def of_part(part: int) -> Any:
        start = max(min(part * size, lanes - size), 0)
        rows = used[used // size == part] - start
        return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], run(decades, np.int32(start)))

    return [of_part(part) for part in np.unique(used // size)]
