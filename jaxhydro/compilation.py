"""`jax.jit`, with the compiler options of the package's own calls."""

import inspect
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum
from functools import lru_cache, update_wrapper, wraps
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxhydro.cache import traced_once

Result = TypeVar("Result")

# Each takes some hundreds of memory maps, of which Linux allows a process 65,530 by default.
_MOST_PROGRAMS = 64
_MOST_REMEMBERED = 16  # results; a request has up to six stages

# JAX keeps the trace of a function, and of each `scan` body or `jit` in it, with the values that
# its globals had. This context is part of the key of all those caches, so a new value has a user's
# function traced afresh. The package's own functions need not be.
tracing_for = jax.make_user_context()


class Effort(Enum):
    """How hard XLA optimises for a CPU. Most programs take far longer to compile than to run."""

    LEAST = 0
    SOME = 1
    MOST = 3  # for the scans over many realizations

    def options(self, platform: str) -> dict[str, Any] | None:
        if platform != "cpu":
            return None
        options: dict[str, Any] = {"xla_backend_optimization_level": self.value}
        if self is Effort.MOST:
            options["xla_cpu_prefer_vector_width"] = 512  # where the processor has such vectors
        if jax.__version_info__ < (0, 11):  # the older emitters compile faster, and run slower
            options["xla_cpu_use_fusion_emitters"] = self is Effort.MOST
        return options


class Compiled(Generic[Result]):
    """A jitted function. Only an outermost `jit` may have options, so a traced call takes none."""

    def __init__(
        self,
        function: Callable[..., Result],
        static: tuple[str, ...],
        effort: Effort,
        remember: bool,
    ) -> None:
        self._choices, self._remember = (function, static, effort), remember
        self._inner, self._turn = jax.jit(function, static_argnames=static), threading.RLock()
        update_wrapper(self, function)

    def __call__(self, *args: Any, **kwargs: Any) -> Result:
        if (outer := self.outermost(*args, **kwargs)) is None:
            with tracing_for(None):
                return self._inner(*args, **kwargs)
        # Threads take turns, so that they do not each compile or compute the same.
        with at_top_level(), tracing_for(None), self._turn:
            if self._remember:
                return _remembered(outer, _Contents((args, kwargs)))
            return _untied(outer, args, kwargs)

    def outermost(self, *args: Any, **kwargs: Any) -> Callable[..., Result] | None:
        """The `jit` for arguments like these; or None for tracers and sharded arrays."""
        leaves, tree = jax.tree.flatten((args, kwargs))
        if not is_known(leaves):
            return None
        held = {x for leaf in leaves if _is_committed(leaf) for x in leaf.devices()}
        if len(held) > 1:
            return None
        device = held.pop() if held else jax.default_device.value or jax.default_backend()
        shapes = tuple(getattr(leaf, "shape", None) for leaf in leaves)
        return _jitted(*self._choices, getattr(device, "platform", device), (tree, shapes))


@lru_cache(maxsize=_MOST_PROGRAMS)
def _jitted(
    function: Callable[..., Any],
    static: tuple[str, ...],
    effort: Effort,
    platform: str,
    _: Hashable,
) -> Any:
    """One for each shape of arguments, so that the programs used longest ago can be let go."""

    @wraps(function)
    def program(*args: Any, **kwargs: Any) -> Any:
        arguments = inspect.signature(function).bind(*args, **kwargs).arguments
        fixed = {name: arguments.pop(name) for name in static if name in arguments}
        return traced_once(function, fixed, arguments, platform)

    return jax.jit(program, static_argnames=static, compiler_options=effort.options(platform))


def compiled(
    *static: str, effort: Effort = Effort.SOME, remember: bool = False
) -> Callable[[Callable[..., Result]], Compiled[Result]]:
    """`jax.jit`, for a function of the package that reads no changing global.

    Args:
        static: The names of its static arguments.
        effort: That of a call with known arrays.
        remember: Keep its last results under the bytes of their arguments, so that none is stale.
    """
    return lambda function: Compiled(function, static, effort, remember)


def is_known(values: Any) -> bool:
    """Whether a pytree can be computed with at once, even while a caller is being traced."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        return False
    try:
        with at_top_level():
            return True
    except ValueError:  # a mesh cannot be left while one of its axes is being mapped over
        return False


@contextmanager
def at_top_level() -> Iterator[None]:
    """Outside any trace and any mesh. As with `jit`, results may then be used on any device."""
    with ExitStack() as contexts:
        contexts.enter_context(jax.core.eval_context())
        if not jax.sharding.get_abstract_mesh().empty:
            contexts.enter_context(jax.set_mesh(None))
        yield


class _Contents:
    """Arguments that are equal if their arrays hold the same bytes."""

    def __init__(self, arguments: tuple[Any, Any]) -> None:
        leaves, tree = jax.tree.flatten(arguments)
        contents = tuple(
            (x.shape, x.dtype, np.asarray(x).tobytes()) if hasattr(x, "dtype") else (type(x), x)
            for x in leaves
        )
        self.arguments = arguments
        self._key = tree, contents, jax.enable_x64.value, jax.default_device.value

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Contents) and self._key == other._key


@lru_cache(maxsize=_MOST_REMEMBERED)
def _remembered(function: Any, contents: _Contents) -> Any:
    return _untied(function, *contents.arguments)


def _untied(function: Callable[..., Result], args: Any, kwargs: Any) -> Result:
    """A kept program commits its results to a device, and no mesh would then take them.

    Undoing that waits for the results, and so is left out where there is no other device.
    """
    results = function(*args, **kwargs)
    if jax.device_count() == 1 or any(map(_is_committed, jax.tree.leaves((args, kwargs)))):
        return results
    return jax.tree.map(lambda x: jax.device_put(np.asarray(x)) if _is_committed(x) else x, results)


def _is_committed(leaf: object) -> bool:
    return getattr(leaf, "committed", False)
