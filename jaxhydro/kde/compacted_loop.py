"""Further work for the few realizations that need it, without making the others wait.

Under plain `vmap`, a loop runs for all realizations until the last of them is done.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxhydro.meshes import varying_like
from jaxhydro.numerics import largest

Finish = Callable[[Any, Any, Any], Any]


def compacted_loop(pending: Callable[[Any], Array], improve: Finish, group: int) -> Finish:
    """A function of `(shared, own, state)` that repeats `improve` while `pending(state)`.

    `improve` takes the same arguments and returns the next state, and must end the wait within a
    bounded number of calls. Under `vmap` over `own` and `state`, each round improves just `group`
    realizations.
    """

    def alone(shared: Any, own: Any, state: Any) -> Any:
        return jax.lax.while_loop(pending, partial(improve, shared, own), varying_like(state, own))

    finish = custom_vmap(alone)

    @finish.def_vmap
    def in_groups(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        all_batched = jax.tree.map(lambda _: True, args[2])
        if any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
            return jax.vmap(alone, axes)(*args), all_batched
        own, states = jax.tree.map(
            lambda is_batched, x: x if is_batched else jnp.broadcast_to(x, (size, *x.shape)),
            tuple(batched[1:]),
            args[1:],
        )

        def work(states: Any) -> Any:
            """Improve the first that wait. Spare places point past the end, and are dropped."""
            waits = jax.vmap(pending)(states).astype(jnp.float32)
            found, lanes = largest(waits, min(group, size))
            lanes = jnp.where(found > 0, lanes, size)
            taken = jax.tree.map(lambda x: x[lanes], (own, states))
            better = jax.vmap(partial(improve, args[0]))(*taken)
            return jax.tree.map(lambda x, new: x.at[lanes].set(new, mode="drop"), states, better)

        def waiting(states: Any) -> Array:
            return jax.vmap(pending)(states).astype(jnp.int32).max() > 0

        return jax.lax.while_loop(waiting, work, varying_like(states, own)), all_batched

    return finish
