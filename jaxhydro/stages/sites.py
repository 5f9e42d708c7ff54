"""A record's table: its signed and unsigned sites, and its padding to one of a few lengths."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.derivatives import refusing
from jaxhydro.numerics import as_floats, safe_sqrt

Values = Array | np.ndarray  # NumPy serves where they are known, since it compiles nothing

as_fitted = refusing(
    "A baseline chooses its marginals or neighbours in jumps, and has no derivative with respect "
    "to its record. A scenario can be differentiated under any model."
)

_TYPES = {"b": bool, "i": np.int32}

_FEWEST_YEARS, _LONG = 32, 256  # up to the second, lengths double; beyond it they go in its steps


@jax.tree_util.register_static
class Signs(tuple[bool, ...]):
    """For each site, whether its flows may be negative. It is static under `jit`."""

    def either(self, if_signed: ArrayLike, otherwise: ArrayLike) -> Array:
        """Choose between two arrays whose last axis is the sites."""
        if_signed, otherwise = jnp.broadcast_arrays(if_signed, otherwise)
        if len(set(self)) == 1:
            return if_signed if self[0] else otherwise
        return jnp.where(np.broadcast_to(self, if_signed.shape), if_signed, otherwise)

    def to_roots(self, flows: Array) -> Array:
        """Square-root flows, on which the default kernels sit. Signed sites stay as they are."""
        return self.either(flows, safe_sqrt(flows))

    def from_roots(self, roots: Array) -> Array:
        """The flows that have these square roots; the inverse of `to_roots`."""
        return self.either(roots, roots * roots)


@runtime_checkable
class Recorded(Protocol):
    """A model that holds its record, over `[year, season]` or `[year, season, site]`."""

    @property
    def flows(self) -> Array:
        """They are zero in gaps."""

    @property
    def observed(self) -> Array: ...


def table_of(model: Recorded) -> np.ndarray:
    """Its record as `[year, season, site]`, with NaN in gaps."""
    return np.where(np.atleast_3d(model.observed), np.atleast_3d(model.flows), np.nan)


def estimates_in(observed: Values) -> Values:
    """`[year, season, site]`: the flows that a joint model has from other sites."""
    return observed.any(axis=2, keepdims=True) & ~observed


def signs_of(signed: ArrayLike, sites: int) -> Signs:
    return Signs(np.broadcast_to(np.asarray(signed, bool), sites).tolist())


def as_table(flows: ArrayLike) -> Array:
    """Floating `flows[year, season, site]`."""
    flows = as_floats(flows)
    if flows.ndim != 3:
        raise ValueError(f"Expected flows[year, season, site], got shape {flows.shape}.")
    return flows


def recorded(flows: ArrayLike, signed: ArrayLike) -> tuple[Array, Array, Signs]:
    """`flows[year, season, site]` with zero in gaps; where they were observed; and their signs."""
    flows = as_table(flows)
    observed = ~jnp.isnan(flows)
    return jnp.where(observed, flows, 0), observed, signs_of(signed, flows.shape[2])


def by_site(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of elements to pytrees whose leaves end with the sites.

    Under `vmap` the sites are the last axis, which is too short to vectorize on a CPU. So there
    they take turns, each with all realizations side by side.
    """

    def in_turn(*arguments: Any) -> Any:
        leading = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), arguments)
        return jax.lax.map(lambda one: function(*one), leading)

    if jax.tree.leaves(arguments)[0].shape[-1] == 1:
        return function(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=in_turn, default=function)


def faults_in(flows: np.ndarray, signs: Signs) -> dict[str, bool]:
    """Whether concrete `flows[..., site]` have each fault."""
    return {
        "flows that are not finite": not np.isfinite(flows).all(),
        "negative flows, but is not signed": bool((flows[..., ~np.array(signs)] < 0).any()),
    }


Tree = TypeVar("Tree")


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
