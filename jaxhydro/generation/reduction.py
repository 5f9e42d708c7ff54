"""A user's function of one realization, traced afresh for each request and run on whole blocks."""

import hashlib
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxhydro.compilation import Effort, at_top_level, tracing_for
from jaxhydro.data.variables import Variable, by_name
from jaxhydro.engine.blocks import Block, Lanes
from jaxhydro.engine.devices import chosen, placed
from jaxhydro.engine.host import require_memory
from jaxhydro.engine.parts import each_part, flows_of_part, part_shape
from jaxhydro.errors import InputError
from jaxhydro.generation.job import Job

_KEPT = 16  # compiled programs; each holds its function's constants
_programs: dict[Any, Any] = {}  # the most recently used is last
_compiling = threading.Lock()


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
        part = part_shape(shape, platform)
        return cls(function, part, bool(jax.enable_x64.value), uuid.uuid4().hex)

    def traced(self) -> "Traced":
        return _traced(self)


def reduced(function: Callable[[jax.Array], Any], job: Job) -> Any:
    """The function's results for all of a job's realizations, as a pytree of NumPy arrays."""
    if callable(function) and job.fitted._labels.variables:
        function = partial(_of_variables, function, job.fitted._labels.variables)
    reduction = Reduction.of(function, job.shape, job.platform)
    traced, count = reduction.traced(), len(job.numbers)
    need = count * sum(each.size // len(each) * each.dtype.itemsize for each in traced.shapes)
    require_memory(need, "Return less from the function, or use fewer realizations.")
    results = traced.empty(count)
    make = partial(_of_span, reduction, traced.digest)
    for span, block in job.parts(make):
        for result, part in zip(results, block.values, strict=True):
            result[span.start - job.numbers.start :][: len(span)] = part
    return jax.tree.unflatten(traced.tree, results)


def _of_variables(
    function: Callable[[Any], Any], variables: tuple[Variable, ...], values: jax.Array
) -> Any:
    return function(by_name(values, variables))


def _of_span(
    reduction: Reduction, digest: str, job: Job, span: range, threads: int | None
) -> Block:
    traced = reduction.traced()
    if traced.digest != digest:  # a worker imports the function's module for itself
        raise InputError(
            "The function given to reduce is not the same on a worker: its code, or a global that "
            "it reads, differs there. Pass such values with functools.partial, and restart the "
            "workers after a change to the code."
        )
    if job.is_as_scanned:
        blocks, counts = job.run(span, threads, use=traced.of_block)
        return Block([np.concatenate(leaf) for leaf in zip(*blocks, strict=True)], counts)
    flows, counts = job.make(span, threads)
    return Block(traced.of_flows(flows, span.start, chosen(job.device or job.platform)[0]), counts)


class Traced:
    """A reduction with the values that its function's globals had when it was traced."""

    def __init__(self, reduction: Reduction) -> None:
        (self._size, self._length, self._sites), self._x64 = reduction.shape, reduction.x64
        part = jax.ShapeDtypeStruct((self._length, self._size, self._sites), np.float32)
        each = jax.vmap(reduction.function, in_axes=1)  # time leads, as a scan leaves it
        with at_top_level(), tracing_for(reduction.request), jax.enable_x64(self._x64):
            try:
                program, shapes = jax.make_jaxpr(each, return_shape=True)(part)
            except (TypeError, ValueError, IndexError) as error:
                _refuse_numpy(error)
                raise
        self.shapes, self.tree = jax.tree.flatten(shapes)  # of the results for a part
        require_memory(
            sum(each.size * each.dtype.itemsize for each in (part, *self.shapes)),
            f"The function is run on {self._size:,} realizations at once: return less from it.",
        )
        text = str(program)
        self.digest, self._run = _digest(program, text), core.jaxpr_as_fun(program)
        # The digest cannot see into a Python callback, so such a program serves one request only.
        self._identity = reduction.request if "callback" in text else self.digest

    def empty(self, count: int) -> list[np.ndarray]:
        return [np.empty((count, *each.shape[1:]), each.dtype) for each in self.shapes]

    def of_block(self, block: Lanes) -> list[np.ndarray]:
        parts = each_part(partial(self._call, self._from_decades), self._size, block)
        return [np.concatenate(leaf) for leaf in zip(*parts, strict=True)]

    def of_flows(self, flows: np.ndarray, first: int, device: jax.Device) -> list[np.ndarray]:
        """In parts of one shape with fixed places, so that no bit depends on the request's size."""
        results = self.empty(len(flows))
        for start in range(-(first % self._size), len(flows), self._size):
            rows = slice(max(start, 0), min(start + self._size, len(flows)))
            lanes = slice(rows.start - start, rows.stop - start)
            part = flows[rows]
            if len(part) < self._size:
                part = np.pad(
                    part, ((lanes.start, self._size - lanes.stop), (0, 0), (0, 0)), "edge"
                )
            leaves = self._call(self._from_flows, (placed(part, device),))
            for result, leaf in zip(results, leaves, strict=True):
                result[rows] = np.asarray(leaf)[lanes]
        return results

    def _from_flows(self, flows: tuple[jax.Array]) -> Any:
        return self._run(flows[0].swapaxes(0, 1))

    def _from_decades(self, decades: tuple[jax.Array, ...], start: jax.Array) -> Any:
        return self._run(flows_of_part(decades, start, (self._size, self._length, self._sites)))

    def _call(self, method: Any, arrays: tuple[jax.Array, ...], *rest: Any) -> Any:
        """Compiled once for all requests whose function traces to the same program."""
        layout = len(arrays), arrays[0].shape, arrays[0].sharding
        key = self._identity, self._x64, method.__name__, layout
        with at_top_level(), jax.enable_x64(self._x64):
            with _compiling:
                if (program := _programs.pop(key, None)) is None:
                    options = Effort.MOST.options(next(iter(arrays[0].devices())).platform)
                    program = jax.jit(method).lower(arrays, *rest).compile(options)
                _programs[key] = program
                if len(_programs) > _KEPT:
                    del _programs[next(iter(_programs))]
            return program(arrays, *rest)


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


def _digest(program: core.ClosedJaxpr, text: str) -> str:
    """A hash of its operations and constants, which is the same in any process."""
    digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", text).encode())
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
