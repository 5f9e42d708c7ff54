"""A user's function of one realization, traced afresh for each request and run on whole blocks."""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxhydro.engine.devices import placed
from jaxhydro.engine.memory import require_memory
from jaxhydro.errors import InputError

# The most values and realizations in a part. On a CPU, a function's own arrays then stay in the
# cache; on an accelerator, the part takes at most 270 MB of the device's memory.
_CPU_PART, _ACCELERATOR_PART = (2**18, 1000), (2**26, 10_000)

# JAX keeps the trace of a function, and of each `scan` body or `jit` in it, with the values that
# its globals had. This context is part of the key of all those caches.
_request = jax.make_user_context()


@dataclass(frozen=True)
class Reduction:
    """It can be sent to a worker, which traces it once."""

    function: Callable[[jax.Array], Any] = field(compare=False)
    shape: tuple[int, ...]  # of a part: [realization, time, site]
    x64: bool
    request: str

    @classmethod
    def of(
        cls, function: Callable[[jax.Array], Any], shape: tuple[int, ...], platform: str
    ) -> "Reduction":
        """For realizations of this shape."""
        if not callable(function):
            raise InputError(f"reduce takes a function first, got a {type(function).__name__}.")
        values, most = _CPU_PART if platform == "cpu" else _ACCELERATOR_PART
        size = int(np.clip(values // np.prod(shape), 1, most))
        return cls(function, (size, *shape), bool(jax.enable_x64.value), uuid.uuid4().hex)

    def traced(self) -> "Traced":
        return _traced(self)


class Traced:
    """A reduction with the values that its function's globals had when it was traced."""

    def __init__(self, reduction: Reduction) -> None:
        self._size, self._x64 = reduction.shape[0], reduction.x64
        part = jax.ShapeDtypeStruct(reduction.shape, np.float32)
        with _request(reduction.request), jax.enable_x64(self._x64):
            try:
                program, shapes = jax.make_jaxpr(jax.vmap(reduction.function), return_shape=True)(
                    part
                )
            except (TypeError, ValueError, IndexError) as error:
                _refuse_numpy(error)
                raise
        self.shapes, self.tree = jax.tree.flatten(shapes)  # of the results for a part
        require_memory(
            sum(each.size * each.dtype.itemsize for each in (part, *self.shapes)),
            f"The function is run on {self._size:,} realizations at once: return less from it.",
        )
        self.digest = _digest(program)
        self._run = jax.jit(core.jaxpr_as_fun(program))

    def apply(self, flows: np.ndarray, first: int, device: Any) -> list[np.ndarray]:
        """In parts of one shape with fixed places, so that no bit depends on the request's size."""
        results = [np.empty((len(flows), *each.shape[1:]), each.dtype) for each in self.shapes]
        for start in range(-(first % self._size), len(flows), self._size):
            rows = slice(max(start, 0), min(start + self._size, len(flows)))
            lanes = slice(rows.start - start, rows.stop - start)
            part = flows[rows]
            if len(part) < self._size:
                part = np.pad(
                    part, ((lanes.start, self._size - lanes.stop), (0, 0), (0, 0)), "edge"
                )
            with jax.enable_x64(self._x64):
                leaves = self._run(placed(part, device))
            for result, leaf in zip(results, leaves, strict=True):
                result[rows] = np.asarray(leaf)[lanes]
        return results


_traced = lru_cache(maxsize=8)(Traced)


def _refuse_numpy(error: BaseException) -> None:
    """NumPy wraps JAX's error when a traced value is stored in one of its arrays."""
    untraceable = jax.errors.JAXTypeError | jax.errors.JAXIndexError
    for cause in (error, error.__cause__):
        if isinstance(cause, untraceable) or "JAX arrays are immutable" in str(cause):
            raise InputError(
                "The function given to reduce is compiled, so it must be written in JAX: use "
                "jax.numpy for NumPy, jnp.where for `if` and masks, and .at[].set() to assign "
                f"({type(cause).__name__}). To use NumPy, loop over jaxhydro.blocks."
            ) from error


def _digest(program: core.ClosedJaxpr) -> str:
    """A hash of its operations and constants, which is the same in any process."""
    digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(program)).encode())
    for constant in _constants(program):
        is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()


def _constants(program: Any) -> Iterator[Any]:
    yield from getattr(program, "consts", ())
    for equation in program.eqns:
        yield from (each.val for each in equation.invars if isinstance(each, core.Literal))
        for inner in jax.tree.leaves(list(equation.params.values())):
            if isinstance(inner, core.ClosedJaxpr | core.Jaxpr):
                yield from _constants(inner)
