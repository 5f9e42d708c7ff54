"""XLA executables of flat functions: compiling them, and turning them into bytes and back."""

import hashlib
import os
import platform
from base64 import b64decode, b64encode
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
        place = jax.sharding.make_single_device_sharding(device)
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
                self._keep(self._entry, executable, outline)
        return partial(_run, lambda arrays: executable(*arrays), self._tree, self._keys)

    def _keep(self, entry: Path, executable: Any, outline: Any) -> None:
        # Newer versions of JAX pass a program's large constants ahead of its arguments.
        constants = [np.asarray(each) for each in executable._params.const_args]
        runtime = executable.runtime_executable()
        if len(runtime.get_parameter_layouts()) == len(constants) + executable.in_tree.num_leaves:
            texts = [(x.dtype.name, x.shape, b64encode(x.tobytes()).decode()) for x in constants]
            header = {"tree": outline, "keys": self._keys, "constants": texts}
            store.write(entry, header, self._device.client.serialize_executable(runtime))


def _shape(of: Any, sharding: Any = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(of.shape, of.dtype, sharding=sharding, weak_type=of.weak_type)


class Kept(NamedTuple):
    """An executable from the store. Any thread may load one, and before the package is imported."""

    header: dict[str, Any]
    execute: Callable[..., Any]
    constants: list[jax.Array]
    needs_lapack: bool
    device: Any

    def runnable(self) -> Run | None:
        try:
            tree = trees.from_outline(self.header["tree"])
        except Exception:  # as when a container's module is not imported; the caller compiles
            return None
        if self.needs_lapack:
            _link_lapack()
        return partial(_run, self._call, tree, self.header["keys"])

    def _call(self, arrays: list[Any]) -> list[Any]:
        results = self.execute([*self.constants, *jax.device_put(arrays, self.device)])
        return [each[0] for each in results.disassemble_into_single_device_arrays()]


def load(entry: Path, device: Any) -> Kept | None:
    if (found := store.read(entry)) is None:
        return None
    header, code = found
    try:
        devices = jax.sharding.make_single_device_sharding(device)._internal_device_list
        execute = device.client.deserialize_executable(code, devices, None).execute_sharded
    except Exception:  # JAX offers no public way to do this without a pickle, so it may change
        return None
    constants = [
        np.frombuffer(b64decode(text), dtype).reshape(shape)
        for dtype, shape, text in header["constants"]
    ]
    return Kept(header, execute, jax.device_put(constants, device), b"lapack_" in code, device)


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
