"""XLA executables of flat functions: compiling them, and turning them into bytes and back."""

import hashlib
import os
import platform
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np

from jaxhydro import program_store as store
from jaxhydro.programs import trees

Run = Callable[[list[Any]], Any]


class Type(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any
    weak_type: bool

    @classmethod
    def of(cls, leaf: Any) -> "Type":
        found = leaf if isinstance(leaf, jax.Array | jax.ShapeDtypeStruct) else jax.typeof(leaf)
        return cls(found.shape, found.dtype, getattr(found, "weak_type", False))


def described(about: tuple[Any, ...], device: Any) -> Callable[[], str | None]:
    """A function that gives all that an executable depends on, or None if that cannot be said."""

    def text() -> str | None:
        if (own := trees.stable_text(about)) is None:
            return None
        versions = jax.__version__, jaxlib.__version__, np.__version__, _source()
        machine = device.platform, device.id, device.device_kind, device.client.platform_version
        return repr((own, versions, machine, _processor(), os.environ.get("XLA_FLAGS")))

    return text


@cache
def _source() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


@cache
def _processor() -> str:
    """Its instruction sets where Linux lists them, since a home folder may serve many machines."""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        if found := next((x for x in lines if x.startswith(("flags", "Features"))), None):
            return found
    return repr((platform.machine(), platform.processor(), platform.node()))


class Lowered:
    """A function of arrays that is traced, and that `compile` keeps in `entry` if there is one."""

    _tree: Any

    def __init__(
        self,
        function: Callable[..., Any],
        types: Sequence[Type],
        options: dict[str, Any],
        device: Any,
        entry: Path | None,
    ) -> None:
        def of_arrays(*leaves: Any) -> list[Any]:
            pairs = zip(leaves, types, strict=True)
            given = [
                jax.random.wrap_key_data(x, dtype=t.dtype) if _is_key(t) else x for x, t in pairs
            ]
            results, self._tree = jax.tree.flatten(function(*given))
            self._keys = [str(jax.random.key_impl(x)) if _is_key(x) else "" for x in results]
            self.shapes = self._tree.unflatten([_shape(Type.of(x)) for x in results])
            return [_data(each) for each in results]

        of_arrays.__name__ = function.__name__
        place = jax.sharding.SingleDeviceSharding(device)
        plain = (jax.eval_shape(_data, _shape(x)) if _is_key(x) else x for x in types)
        jitted = jax.jit(of_arrays, keep_unused=True, out_shardings=place)
        self._lowered = jitted.lower(*(_shape(each, place) for each in plain))
        self._options, self._device, self._entry = options, device, entry

    def compile(self) -> Run:
        executable = self._lowered.compile(self._options or None)
        # An executable that has been through JAX's own cache is written without its machine code.
        is_whole = not jax.config.values["jax_compilation_cache_dir"]
        if self._entry and is_whole and (outline := trees.outline(self._tree)) is not None:
            # Before it has run, after which XLA cannot write a sort.
            with suppress(Exception):  # not every backend can, and the program runs all the same
                data = self._device.client.serialize_executable(executable.runtime_executable())
                store.write(self._entry, {"tree": outline, "keys": self._keys}, data)
        return partial(_run, lambda arrays: executable(*arrays), self._tree, self._keys)


def _shape(of: Any, sharding: Any = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(of.shape, of.dtype, sharding=sharding, weak_type=of.weak_type)


def loaded(entry: Path, device: Any) -> Run | None:
    if (found := store.read(entry)) is None:
        return None
    if b"lapack_" in found[1]:
        _link_lapack()
    try:
        tree, keys = trees.from_outline(found[0]["tree"]), found[0]["keys"]
        devices = jax.sharding.SingleDeviceSharding(device)._internal_device_list
        executable = device.client.deserialize_executable(found[1], devices, None)
        execute = executable.execute_sharded
    except Exception:  # JAX offers no public way to do this without a pickle, so it may change
        return None

    def call(arrays: list[Any]) -> list[Any]:
        results = execute(jax.device_put(arrays, device)).disassemble_into_single_device_arrays()
        return [each[0] for each in results]

    return partial(_run, call, tree, keys)


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK when it lowers a factorization. A call before then crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.ones((1, 1), np.float32))


def _run(call: Run, tree: Any, keys: list[str], leaves: list[Any]) -> Any:
    results = zip(call([_data(each) for each in leaves]), keys, strict=True)
    return tree.unflatten([jax.random.wrap_key_data(x, impl=k) if k else x for x, k in results])


def _is_key(array: Any) -> bool:
    dtype = getattr(array, "dtype", None)
    if dtype is None or isinstance(dtype, np.dtype):  # the common case, and far quicker to tell
        return False
    return jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def _data(array: Any) -> Any:
    return jax.random.key_data(array) if _is_key(array) else array
