"""A scan over a state of past values, which under `vmap` it keeps in a ring buffer.

XLA copies each past value twice in every step to shift it, which takes a third of the default's
time. A ring is only written in one row, but `vmap` would lay that row across the realizations. So
the scan has a batching rule of its own. Its values and derivatives are those of `lax.scan`.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

# From what all steps share, the carry and one step's inputs, to the next carry and the outputs.
Step = Callable[[Any, Any, Any], tuple[Any, Any]]


def plain_scan(step: Step, shared: Any, carry: Any, inputs: Any) -> tuple[Any, Any]:
    return jax.lax.scan(partial(step, shared), carry, inputs)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def ring_scan(step: Step, shared: Any, carry: Any, inputs: Any) -> tuple[Any, Any]:
    """`carry[0]` is a tuple of past values, latest first, to which a step only adds the newest."""
    scan = custom_vmap(partial(plain_scan, step))
    scan.def_vmap(partial(_side_by_side, step))
    return scan(shared, carry, inputs)


def _side_by_side(step: Step, size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
    shared, _, inputs = arguments
    axes = tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, batched))
    past, *rest = jax.vmap(lambda *own: _batched_with(own, own[1]), axes)(*arguments)
    inputs = jax.tree.map(lambda flag, x: x.swapaxes(0, 1) if flag else x, batched[2], inputs)
    each, length = jax.vmap(step, (axes[0], 0, axes[2])), len(past)

    # The value of step n is in row n % length, and these are the rows before each step.
    steps = len(jax.tree.leaves(inputs)[0])
    rows = (
        np.arange(steps + 1, dtype=np.int32)[:, None] - 1 - np.arange(length, dtype=np.int32)
    ) % length
    row_of = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def advance(held: tuple[Array, Any], now: tuple[Any, Any]) -> tuple[Any, Any]:
        (ring, rest), (before, inputs) = held, now
        past = tuple(row_of(ring, row) for row in before)
        (past, *rest), outputs = each(shared, (past, *rest), inputs)
        oldest = before[-1]
        ring = jax.lax.dynamic_update_index_in_dim(
            ring, past[0], oldest, 0, allow_negative_indices=False
        )
        return (ring, rest), outputs

    (ring, rest), outputs = jax.lax.scan(
        advance, (jnp.stack(past[::-1]), rest), (tuple(rows[:-1].T), inputs)
    )
    past = jnp.unstack(ring)
    state = tuple(past[row] for row in rows[-1])
    results = (state, *rest), jax.tree.map(lambda x: x.swapaxes(0, 1), outputs)
    return results, jax.tree.map(lambda _: True, results)


@partial(ring_scan.defjvp, symbolic_zeros=True)
def _derivative(step: Step, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """That of the plain scan, since a batching rule cannot be differentiated in reverse."""
    leaves, moves = jax.tree.leaves(primals), enumerate(jax.tree.leaves(tangents))
    moving = {at: tangent for at, tangent in moves if not isinstance(tangent, SymbolicZero)}

    def of_moving(values: dict[int, Array]) -> tuple[Any, Any]:
        merged = (values.get(at, leaf) for at, leaf in enumerate(leaves))
        results = plain_scan(step, *jax.tree.unflatten(jax.tree.structure(primals), merged))
        # Under `vmap`, JAX takes them to be batched just as those of `_side_by_side` are.
        return _batched_with(primals, results)

    return jax.jvp(of_moving, ({at: leaves[at] for at in moving},), (moving,))


def _batched_with(arguments: Any, values: Any) -> Any:
    """The same values, which `vmap` batches along their first axis if it batches any argument."""
    firsts = (x[(0,) * x.ndim] for x in map(jnp.asarray, jax.tree.leaves(arguments)) if x.size)
    never = reduce(operator.and_, (first == 0 for first in firsts), False)
    return jax.tree.map(lambda x: jax.lax.select(never, x, x), values)
