"""A stand-in for `jax.jit` on the package's own functions."""

import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from enum import Enum
from functools import update_wrapper
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhydro import program_store as store
from jaxhydro.programs import executables, preloading

# Each takes some hundreds of memory maps, of which Linux allows a process 65,530 by default.
MOST_PROGRAMS = 64
_SETTINGS = (
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_enable_x64",
    "jax_threefry_partitionable",
)
_NEW_EMITTERS = "xla_cpu_use_fusion_emitters" if jax.__version_info__ < (0, 11) else None


class Effort(Enum):
    """How hard XLA optimises for a CPU. Most programs take far longer to compile than to run."""

    LEAST = 0
    SOME = 1
    MOST = 3  # for the scans over many realizations

    @property
    def options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"xla_backend_optimization_level": self.value}
        if _NEW_EMITTERS:
            options[_NEW_EMITTERS] = self is Effort.MOST
        if self is Effort.MOST:
            # XLA drops optimization barriers before it fuses loops, and splits loops across threads
            # that are already busy with other blocks. Both are slow.
            options["xla_disable_hlo_passes"] = "cse_barrier_expander,cpu-parallel-task-assigner"
            options["xla_cpu_prefer_vector_width"] = 512  # where the processor has such vectors
        return options


_lock = threading.Lock()
_recent: OrderedDict[Any, Future[Callable[..., Any]]] = OrderedDict()


class Program:
    """Called with arrays it runs an executable. Under a JAX transformation it is plain `jit`."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...], effort: Effort):
        self._function, self._static, self._effort = function, static, effort
        parameters = inspect.signature(function).parameters
        self._names = tuple(parameters)
        self._defaults = {k: x.default for k, x in parameters.items() if x.default is not x.empty}
        self._jitted = jax.jit(function, static_argnames=static)
        update_wrapper(self, function)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        call, leaves = self._call(args, kwargs)
        if call is None:
            return self._jitted(*args, **kwargs)
        future, is_new = _claim(call)
        if is_new:
            _settle(call, future, lambda: call.loaded() or call.lowered().compile())
        run = future.result()
        with jax.ensure_compile_time_eval():  # a caller that is being traced may pass constants
            results = run(leaves)
            if any(getattr(leaf, "committed", False) for leaf in leaves):
                return results
            # As those of `jit` would be, so that a caller can use them on any device or mesh.
            return jax.tree.map(_uncommitted, results)

    def ahead(self, *args: Any, **kwargs: Any) -> Any:
        """Trace now and compile in the background. The arguments may be mere shapes.

        Returns:
            The results' shapes, with which to start on the next program; or None if this one needs
            no compiling.
        """
        call = self._call(args, kwargs)[0]
        if call is None or call in _recent or ((entry := call.entry()) and entry.exists()):
            return None
        lowered = call.lowered()
        future, is_new = _claim(call)
        if is_new:
            threading.Thread(target=_settle, args=(call, future, lowered.compile)).start()
        return lowered.shapes

    def _call(self, args: Any, kwargs: Any) -> tuple["_Call | None", list[Any]]:
        arguments = self._defaults | dict(zip(self._names[: len(args)], args, strict=True)) | kwargs
        static = tuple((name, arguments.pop(name)) for name in self._static)
        leaves, tree = jax.tree.flatten(arguments)
        device = _device_of(leaves)
        if device is None or _setting("jax_disable_jit"):
            return None, leaves
        settings = tuple(map(_setting, _SETTINGS))
        types = tuple(map(executables.Type.of, leaves))
        return _Call(self._function, self._effort, tree, static, types, settings, device), leaves


class _Call(NamedTuple):
    """All that tells one executable from another within a process."""

    function: Callable[..., Any]
    effort: Effort
    tree: Any
    static: tuple[tuple[str, Any], ...]
    types: tuple[executables.Type, ...]
    settings: tuple[Any, ...]
    device: Any

    def entry(self) -> Path | None:
        name, module = self.function.__name__, self.function.__module__
        if not module.startswith("jaxhydro."):
            return None
        return store.entry_for(
            name, executables.described((module, name, *self[1:-1]), self.device)
        )

    def loaded(self) -> executables.Run | None:
        entry = self.entry()
        return None if entry is None else preloading.loaded(entry, self.device)

    def lowered(self) -> executables.Lowered:
        def flat(*leaves: Any) -> Any:
            return self.function(**self.tree.unflatten(leaves), **dict(self.static))

        flat.__name__ = self.function.__name__
        options = self.effort.options if self.device.platform == "cpu" else {}
        if entry := self.entry():
            preloading.note_use(entry, self.device)
        return executables.Lowered(flat, self.types, options, self.device, entry)


def program(*static: str, effort: Effort = Effort.SOME) -> Callable[[Callable[..., Any]], Program]:
    """Decorate a function of the package that reads no changing global. `static` are names."""
    return lambda function: Program(function, static, effort)


def _uncommitted(array: Any) -> jax.Array:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.wrap_key_data(_uncommitted(jax.random.key_data(array)), dtype=array.dtype)
    return jax.device_put(np.asarray(array))


def _setting(name: str) -> Any:
    return getattr(jax.config, name)


def _device_of(leaves: list[Any]) -> Any:
    """That on which to run; or None for tracers and sharded arrays, which are left to `jit`."""
    devices = set()
    for leaf in leaves:
        if isinstance(leaf, jax.core.Tracer):
            return None
        if isinstance(leaf, jax.Array):
            devices |= leaf.devices()
        elif not isinstance(
            leaf, jax.ShapeDtypeStruct | np.ndarray | np.generic | bool | int | float
        ):
            return None
    if not devices:
        default = _setting("jax_default_device")
        is_platform = default is None or isinstance(default, str)
        return jax.local_devices(backend=default)[0] if is_platform else default
    return devices.pop() if len(devices) == 1 else None


def _claim(call: _Call) -> tuple[Future[executables.Run], bool]:
    """The executable to come, and whether this thread is the one that must make it."""
    with _lock:
        if is_new := call not in _recent:
            _recent[call] = Future()
            if len(_recent) > MOST_PROGRAMS:
                _recent.popitem(last=False)
        _recent.move_to_end(call)
        return _recent[call], is_new


def _settle(
    call: _Call, future: Future[executables.Run], make: Callable[[], executables.Run]
) -> None:
    try:
        future.set_result(make())
    except BaseException as error:
        with _lock:
            _recent.pop(call, None)
        future.set_exception(error)
