"""The command keeps compiled programs between runs. The library changes no such setting."""

import os
import re
import sys
import zlib
from contextlib import suppress
from pathlib import Path

_FOLDER = "JAX_COMPILATION_CACHE_DIR"

# How JAX's warning begins.
UNREADABLE = r"Error reading persistent compilation cache entry for '([^']*)'"


def keep_compiled_programs() -> None:
    """Before JAX is imported. A user's own folder stands, and an empty name turns the cache off."""
    with suppress(OSError, RuntimeError):  # no home, or one that cannot be written
        if _FOLDER not in os.environ:
            folder = _user_cache() / "jaxhydro"
            folder.mkdir(0o700, parents=True, exist_ok=True)  # what is in it gets run
            os.environ[_FOLDER] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def remove_damaged_entries(warning: str) -> str | None:
    """Act on JAX's warning of an unreadable entry. Returns what to tell the user, if anything.

    JAX compiles the program next, but stores it only if no file has its name. The warning names
    the program and not the file, so those of its entries that are not provably whole are removed.
    """
    if not (found := re.match(UNREADABLE, warning)):
        return warning
    if not (folder := os.environ.get(_FOLDER)):
        return warning
    try:
        for entry in Path(folder).iterdir():
            if entry.name.startswith(f"{found[1]}-") and entry.name.endswith("-cache"):
                with suppress(FileNotFoundError):  # another run was quicker
                    if not _is_whole(entry):
                        entry.unlink()
    except OSError as error:
        return (
            f"Cannot repair the compilation cache ({error.strerror}), so every run compiles again. "
            f"Delete {folder}."
        )
    return None


def _is_whole(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except zlib.error:
        return False
    return True


def _user_cache() -> Path:
    stated = Path(
        os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    )
    if stated.is_absolute():
        return stated
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
