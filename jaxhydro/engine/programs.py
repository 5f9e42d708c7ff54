"""Room for compiled programs in a process that works through many records."""

import gc
import time
from functools import lru_cache
from pathlib import Path

import jax

_MAPS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_MOST_SHARE = 0.7


def make_room() -> None:
    """Drop JAX's compiled programs if Linux is about to refuse more memory maps.

    Each size of record adds well over a thousand, the usual limit is 65,530, and XLA crashes at it.
    """
    _make_room_once(int(time.monotonic()))


@lru_cache(maxsize=1)
def _make_room_once(second: int) -> None:
    """Counting takes milliseconds, and few programs can be compiled or loaded in a second."""
    try:
        crowded = _MAPS.read_bytes().count(b"\n") > _MOST_SHARE * int(_LIMIT.read_text())
    except (OSError, ValueError):
        return
    if crowded:
        jax.clear_caches()
        gc.collect()
