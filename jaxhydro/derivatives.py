"""Refusing a derivative that would be wrong."""

from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def refusing(reason: str) -> Callable[[Any], Any]:
    """A function that passes a pytree on, and raises if that is differentiated."""

    @jax.custom_jvp
    def passed(values: Any) -> Any:
        return values

    @passed.defjvp
    def refuse(primals: Any, tangents: Any) -> NoReturn:
        raise NotImplementedError(reason)

    return passed


def in_steps(values: Array, causes: Any, reason: str) -> Array:
    """The values, which move in steps with `causes`, and whose derivative raises if it is used.

    So they can still be returned beside another result with `has_aux`.
    """
    leaves = [x for x in jax.tree.leaves(causes) if jnp.issubdtype(jnp.result_type(x), jnp.inexact)]

    @jax.custom_jvp
    def nothing(cause: Array) -> Array:
        return jnp.zeros_like(cause)

    nothing.defjvps(lambda tangent, *_: _unusable.bind(tangent, reason=reason))
    return values + nothing(sum(map(jnp.sum, leaves), jnp.float32(0))).astype(values.dtype)


def _refuse(*_: Any, reason: str) -> NoReturn:
    raise NotImplementedError(reason)


# JAX can trace this linear operation, and drop it as dead code, but can neither run nor reverse it.
_unusable = Primitive("unusable")
_unusable.def_abstract_eval(lambda tangent, reason: tangent)
_unusable.def_impl(_refuse)
ad.deflinear2(_unusable, _refuse)
batching.defvectorized(_unusable)
mlir.register_lowering(_unusable, _refuse)
