"""The command keeps compiled programs between runs. The library changes no such setting."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_FOLDER = "JAX_COMPILATION_CACHE_DIR"


def keep_compiled_programs() -> None:
    """Before JAX is imported. A user's own folder stands, and an empty name turns the cache off."""
    with suppress(OSError, RuntimeError):  # no home, or one that cannot be written
        if _FOLDER not in os.environ:
            folder = _user_cache() / "jaxhydro"
            folder.mkdir(0o700, parents=True, exist_ok=True)  # what is in it gets run
            os.environ[_FOLDER] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _user_cache() -> Path:
    stated = Path(
        os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    )
    if stated.is_absolute():
        return stated
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
