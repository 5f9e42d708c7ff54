"""The folder of kept programs. An entry is a checksum, a line of JSON and an XLA executable."""

import hashlib
import json
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxhydro.errors import InputError

VARIABLE = "JAXHYDRO_CACHE"
MOST_BYTES = 500_000_000  # some hundreds of programs
_SUFFIX = ".program"

_chosen: list[Path | None] = []  # by `keep_programs`, which overrides the environment


def keep_programs(folder: str | os.PathLike[str] | bool = True) -> Path | None:
    """Keep jaxhydro's compiled programs on disk, so that later processes start at once.

    The command does this by itself. No JAX setting is changed, and the results are the same to the
    bit. The folder holds machine code that will be run, so nobody else may be able to write to it.
    While JAX's own persistent cache is on, new programs go there instead.

    Args:
        folder: Where to keep them. True takes the folder that the environment variable
            JAXHYDRO_CACHE names, or else `jaxhydro` in the user's cache folder. False keeps none.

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
        if folder is True:
            folder = os.environ[VARIABLE] if VARIABLE in os.environ else _user_cache() / "jaxhydro"
        path = Path(folder).expanduser().absolute() if folder else None
        if path is not None:
            path.mkdir(0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot make a folder for compiled programs: {error}") from None
    _chosen[:] = [path]
    return path


def _user_cache() -> Path:
    stated = Path(
        os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    )
    if stated.is_absolute():
        return stated
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def entry_for(name: str, describe: Callable[[], str | None]) -> Path | None:
    """The file for a program. The variable alone turns this on, as on a worker."""
    if not _chosen and os.environ.get(VARIABLE):
        with suppress(InputError):
            keep_programs()
    if not _chosen or _chosen[0] is None or (text := describe()) is None:
        return None
    return _chosen[0] / f"{name.strip('_')}-{hashlib.sha256(text.encode()).hexdigest()}{_SUFFIX}"


def _checksum(entry: Path, body: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + body).hexdigest().encode()


def read(entry: Path) -> tuple[dict[str, Any], bytes] | None:
    """None for an entry that is absent or damaged, which is then compiled and written anew."""
    try:
        checksum, _, body = entry.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(entry, body):
        return None
    with suppress(OSError):
        os.utime(entry)  # the least recently used go first
    header, _, data = body.partition(b"\n")
    return json.loads(header), data


def write(entry: Path, header: dict[str, Any], data: bytes) -> None:
    """A file appears whole under its name, so two writers at once do no harm."""
    body = json.dumps(header).encode() + b"\n" + data
    partial = entry.with_name(f"{uuid.uuid4().hex}{_SUFFIX}")
    try:
        partial.write_bytes(_checksum(entry, body) + b"\n" + body)
        partial.replace(entry)
    finally:
        partial.unlink(missing_ok=True)
    _trim(entry.parent)


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process has just removed it
            entries.append((path.stat(), path))
    total = 0
    for about, path in sorted(entries, key=lambda each: -each[0].st_mtime_ns):
        if (total := total + about.st_size) > MOST_BYTES:
            path.unlink(missing_ok=True)
