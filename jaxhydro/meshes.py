"""What code that is written for one realization needs, to run under a user's mesh."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")


def on_any_mesh(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function of pytrees. Explicit axes would need a sharding for each of its look-ups.

    So XLA chooses those. Under `vmap`, the results are sharded along the mapped axis as before.
    """
    if not (axes := jax.sharding.get_abstract_mesh().explicit_axes):
        return function(*arguments)
    return jax.sharding.auto_axes(function, axes=axes, out_sharding=jax.P())(*arguments)


def varying_like(carry: Result, inputs: object) -> Result:
    """A loop's state. Under `shard_map`, its type must vary over all the axes that inputs do."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return carry

    def axes_of(leaf: jax.Array) -> frozenset[str]:
        return jax.typeof(leaf).manual_axis_type.varying

    axes = frozenset().union(*map(axes_of, jax.tree.leaves((carry, inputs))))
    return jax.tree.map(lambda x: jax.lax.pcast(x, tuple(axes - axes_of(x)), to="varying"), carry)
