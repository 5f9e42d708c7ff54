"""This machine's cores and memory: work in order on the cores, and refusing what would not fit."""

import os
import re
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TypeVar

from jaxhydro.errors import InputError, in_bytes

Task = TypeVar("Task")
Result = TypeVar("Result")

_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # by file system


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int | None = None
) -> Iterator[Result]:
    """Like `map`. While the caller has one result, each thread works on a later one."""
    threads = threads or cores()
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


Limits = Iterator[tuple[int, str]]  # bytes, and what sets them


def require_memory(size: float, remedy: str) -> None:
    """Refuse to hold `size` bytes, if that is over half of what this process may have.

    The other half is for work, and for what the process holds already, unless that is more.
    """
    resident = [*_physical(), *_cgroups()]
    limit, name = min([*resident, *_resources()], default=(float("inf"), ""))
    if size > limit / 2:
        raise InputError(
            f"That would take {in_bytes(size)}, over half of {name} ({in_bytes(limit)}). {remedy}"
        )
    limit, name = min(resident, default=(float("inf"), ""))
    if size + (held := _in_use("RssAnon")) > limit:
        raise InputError(
            f"That would take {in_bytes(size)}, and this process already holds {in_bytes(held)} of "
            f"{name} ({in_bytes(limit)}). {remedy}"
        )


def memory() -> float:
    """The bytes that this process may have."""
    return min([*_physical(), *_cgroups(), *_resources()], default=(float("inf"), ""))[0]


def _in_use(field: str) -> int:
    """The bytes that Linux reports under this name; elsewhere none."""
    found = re.search(rf"{field}:\s*(\d+) kB", _text(_PROCESS / "status"))
    return 1024 * int(found[1]) if found else 0


def _physical() -> Limits:
    with suppress(AttributeError, ValueError):  # Windows refuses too large an array by itself
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine's memory"


def _cgroups() -> Limits:
    """Containers, systemd and Slurm may set a limit on the process's cgroup or any above it."""
    groups = {}
    for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) ", _text(_PROCESS / "mountinfo")
    )
    for root, mount, kind in mounts:
        if kind not in groups:
            continue
        # A container may have only its own part of the hierarchy mounted.
        own = groups[kind].relative_to(root if groups[kind].is_relative_to(root) else groups[kind])
        for group in (own, *own.parents):
            if (limit := _text(Path(mount, group, _LIMIT_FILES[kind])).strip()).isdigit():
                yield int(limit), "the memory limit of this job or container"


def _resources() -> Limits:
    """These count address space, of which JAX reserves gigabytes, so what is in use comes off."""
    if sys.platform != "win32":
        import resource

        for kind, field, flag in (
            (resource.RLIMIT_AS, "VmSize", "-v"),
            (resource.RLIMIT_DATA, "VmData", "-d"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - _in_use(field), 0), f"the memory left under ulimit {flag}"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
