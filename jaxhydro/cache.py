"""Programs on disk: their traces by `jax.export`, and their machine code in JAX's own cache.

A trace is kept because tracing would be most of a warm start. Its key is jaxhydro's source, the
versions of JAX and NumPy, JAX's settings and the arguments' shapes. Beyond 500 MB, the entries that
were used longest ago are removed. A damaged trace is made again. JAX warns of damaged machine code,
and compiles it in each run until the folder is deleted.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from jaxhydro.errors import InputError

VARIABLE = "JAXHYDRO_CACHE"
MOST_BYTES = 500_000_000  # some hundreds of programs
_SUFFIXES = (".traced", "-cache", ".program")  # ours, JAX's, and those of release 0.2.0
_JAX_FOLDER = "jax_compilation_cache_dir"
_JAX_SECONDS = "jax_persistent_cache_min_compile_time_secs"

_chosen: list[Path | None] = []  # by `keep_programs`, which overrides the environment
_replaced: dict[str, Any] = {}  # the settings of JAX that it changed


def keep_programs(folder: str | os.PathLike[str] | bool = True) -> Path | None:
    """Keep jaxhydro's compiled programs on disk, so that later processes start at once.

    The command does this by itself, and the results are the same to the bit. Unless JAX's
    persistent compilation cache is on already, this turns it on, in the same folder and for
    programs of any size. The process's other JAX programs are then kept there too. The folder
    holds code that will be run, so nobody else may be able to write to it.

    Args:
        folder: Where to keep them. True takes the folder that the environment variable
            JAXHYDRO_CACHE names, or else `jaxhydro` in the user's cache folder. False keeps none,
            and restores JAX's settings.

    Returns:
        The folder, or None if no programs are kept.

    Raises:
        InputError: The folder cannot be made.

    Example:
        >>> jh.keep_programs("programs").name
        'programs'
        >>> jh.keep_programs(False)
    """
    try:
        given = _default_folder() if folder is True else folder
        path = Path(given).expanduser().absolute() if given else None
        if path is not None:
            path.mkdir(0o700, parents=True, exist_ok=True)
            _trim(path)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot make a folder for compiled programs: {error}") from None
    _chosen[:], settings = [path], dict(_replaced)
    _replaced.clear()
    is_free = not (jax.config.values | settings)[_JAX_FOLDER]
    if path is not None and is_free and os.access(path, os.W_OK):
        wanted = {_JAX_FOLDER: str(path), _JAX_SECONDS: 0}
        _replaced.update({name: jax.config.values[name] for name in wanted} | settings)
        settings = wanted
    for name, value in settings.items():
        jax.config.update(name, value)
    if settings:
        compilation_cache.reset_cache()
    return path


def _default_folder() -> str | Path:
    if VARIABLE in os.environ:
        return os.environ[VARIABLE]
    name = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    if (stated := Path(os.environ.get(name, ""))).is_absolute():
        return stated / "jaxhydro"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxhydro"


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago."""
    entries, total = [], 0
    for path in folder.iterdir():
        with suppress(OSError):  # another process has just removed it
            entries += [(path.stat(), path)] if path.name.endswith(_SUFFIXES) else []
    for about, path in sorted(entries, key=lambda each: -each[0].st_atime):
        if (total := total + about.st_size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()


def traced_once(
    function: Callable[..., Any], fixed: dict[str, Any], arguments: dict[str, Any], platform: str
) -> Any:
    """Call a function on tracers, through its kept `jax.export` if there is a folder.

    JAX's cache is keyed by the traced program, and tracing would be most of a warm start.
    """
    if not _chosen and os.environ.get(VARIABLE):  # which alone turns this on, as on a worker
        with suppress(InputError):
            keep_programs()
    leaves, tree = jax.tree.flatten(arguments)
    folder = _chosen[0] if _chosen else None
    if folder is None or not (key := _key(function, fixed, tree, leaves, platform)):
        return function(**arguments, **fixed)
    entry = folder / f"{function.__name__.strip('_')}-{key}{_SUFFIXES[0]}"
    if (body := _read(entry)) is None:
        body = _exported(partial(function, **fixed), tree, leaves, platform)
        with suppress(OSError):
            _write(entry, body)
    results, program = pickle.loads(body)
    if program is None:
        return function(**arguments, **fixed)
    return results.unflatten(jax.export.deserialize(program).call(*leaves))


def _exported(function: Callable[..., Any], tree: Any, leaves: list[Any], platform: str) -> bytes:
    """The structure of its results, and the function as one of flat arrays.

    An export has no fused multiply-adds, and would round otherwise. A function with any is None.
    """
    trees = []

    def flat(*leaves: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(**tree.unflatten(leaves)))
        trees.append(structure)
        return results

    types = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in leaves]
    if hasattr(jax.lax, "fmuladd") and "stablehlo.fma" in jax.jit(flat).lower(*types).as_text():
        return pickle.dumps((None, None))
    platforms = [platform] if platform == "cpu" else None
    program = jax.export.export(jax.jit(flat), platforms=platforms)(*types).serialize()
    return pickle.dumps((trees[0], program))


def _key(
    function: Callable[..., Any], fixed: dict[str, Any], tree: Any, leaves: Any, platform: str
) -> str | None:
    """A hash of all that a trace depends on; or None if that includes code from elsewhere."""
    kinds = [function, *map(type, fixed.values()), *_node_types(tree)]
    if any(each.__module__.partition(".")[0] not in ("jaxhydro", "builtins") for each in kinds):
        return None
    settings = {name: x for name, x in jax.config.values.items() if "cache" not in name}
    versions = jax.__version__, jaxlib.__version__, np.__version__, _source()
    call = function.__module__, function.__qualname__, fixed, tree, [*map(jax.typeof, leaves)]
    return hashlib.sha256(repr((call, platform, settings, versions)).encode()).hexdigest()


def _node_types(tree: Any) -> Iterator[type]:
    if node := tree.node_data():
        yield node[0]
    for child in tree.children():
        yield from _node_types(child)


@cache
def _source() -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _read(entry: Path) -> bytes | None:
    """None for an entry that is absent or damaged, which is then traced and written anew."""
    with suppress(OSError):
        checksum, _, body = entry.read_bytes().partition(b"\n")
        if checksum == hashlib.sha256(entry.name.encode() + body).hexdigest().encode():
            return body
    return None


def _write(entry: Path, body: bytes) -> None:
    """A file appears whole under its name, so two writers at once do no harm."""
    checksum = hashlib.sha256(entry.name.encode() + body).hexdigest().encode()
    hidden = entry.with_name(f"{uuid.uuid4().hex}{entry.suffix}")
    try:
        hidden.write_bytes(checksum + b"\n" + body)
        hidden.replace(entry)
    finally:
        hidden.unlink(missing_ok=True)
