"""Loading, on a spare core, the kept programs that the last run of a command used.

A command spends its first seconds importing libraries, before it knows which programs it needs.
A wrong guess costs only that core's time, since a program is still looked up by its own key.
"""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from jaxhydro import program_store as store
from jaxhydro.programs import executables

_early: dict[Path, Future[executables.Kept | None]] = {}
_used: dict[Path, Any] | None = None  # each entry's device, in order of first use


@contextmanager
def preloading(command: str) -> Iterator[None]:
    """Load the programs that `command` used last time, and list those that it uses this time."""
    global _used
    device = jax.local_devices()[0]
    # The list has a key like a program's, so it never names another version's machine code.
    listing = store.entry_for("last_used", executables.described((command,), device))
    if listing is None:
        yield
        return
    before = found[0]["entries"] if (found := store.read(listing)) else []
    pool, used = ThreadPoolExecutor(1), dict[Path, Any]()
    for entry in map(listing.with_name, before):
        _early[entry] = pool.submit(executables.load, entry, device)
    _used = used
    try:
        yield
    finally:
        _used = None
        _early.clear()
        pool.shutdown(cancel_futures=True)
    if (names := [entry.name for entry, own in used.items() if own == device]) != before:
        with suppress(OSError):
            store.write(listing, {"entries": names}, b"")


def note_use(entry: Path, device: Any) -> None:
    if (used := _used) is not None:
        used.setdefault(entry, device)


def loaded(entry: Path, device: Any) -> executables.Run | None:
    """The kept program, for which this waits only if its loading has already begun."""
    note_use(entry, device)
    early = _early.pop(entry, None)
    kept = executables.load(entry, device) if early is None or early.cancel() else early.result()
    return kept and kept.runnable()
