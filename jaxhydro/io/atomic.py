"""Writing a file or folder so that it appears whole or not at all, and replaces nothing unasked.

A path can also be held for one writer, by a lock that the system releases when its process dies.
A partial file is named for its target, machine and process, so that a later run can tell whether
it was left by one that was killed.
"""

import hashlib
import os
import re
import secrets
import shutil
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxhydro.errors import InputError, in_bytes, warn

PathLike = str | os.PathLike[str]
# For output that is a folder: whether one that exists is of the same kind, and may be replaced.
SameKind = Callable[[Path], bool] | None

_LONGEST_NAME = 200  # bytes, which leaves room for the suffix within the usual limit of 255
_PARTIAL = re.compile(r"\.jaxhydro-(?P<target>\w+)-(?P<machine>\w+)-(?P<process>\d+)-\w+\.partial")
_ATTEMPTS = 100  # each further one means that another writer has just finished


def require_writable(path: PathLike, force: bool, same_kind: SameKind = None) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its contents."""
    target = Path(path).expanduser()
    with reporting(target):
        if target.is_dir() and same_kind is None:
            raise InputError(f"{target} is a directory. Give the name of a file.")
        if same_kind and target.is_dir():
            if target.name in ("", "..") or (any(target.iterdir()) and not same_kind(target)):
                raise InputError(
                    f"{target} is a directory with other things in it. Give a new name."
                )
            force = force or not any(target.iterdir())
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no directory {target.parent}.")
        if os.path.lexists(target) and not force:
            raise _exists(target)
    return target


def require_room(target: Path, size: int) -> None:
    if size > (free := shutil.disk_usage(target.parent).free):
        raise InputError(
            f"{target} would take about {in_bytes(size)}, and its disk has {in_bytes(free)} free. "
            "Choose another disk, a longer --step or fewer realizations; or store no traces, and "
            "give the model to jaxhydro storage or jaxhydro.reduce."
        )


@contextmanager
def writing(path: PathLike, force: bool, same_kind: SameKind = None) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it there if the block succeeds."""
    target = require_writable(path, force, same_kind)
    # The working directory may change before the block ends.
    named, target = target, target.absolute()
    clear_partials(target)
    partial = _beside(target)
    try:
        with reporting(named):
            yield partial
            if partial.is_dir():
                replace_folder(partial, require_writable(target, force, same_kind))
                return
            sync(partial)
            if force:
                partial.replace(target)
            else:
                _move_if_free(partial, target)
    finally:
        _remove(partial)


def sync(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def replace_folder(new: Path, target: Path) -> None:
    """The old one goes only once the new one is in its place."""
    old = _beside(target)
    try:
        if os.path.lexists(target):
            target.rename(old)
        new.rename(target)
    finally:
        if os.path.lexists(old) and not os.path.lexists(target):
            old.rename(target)
    _remove(old)


def _beside(target: Path) -> Path:
    owner = f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
    return target.with_name(f".jaxhydro-{_digest(target.name)}-{owner}.partial")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]


def _machine() -> str:
    """The same for all processes that see one another's ids. A host's name alone may be shared."""
    marks = [socket.gethostname()]
    with suppress(OSError):  # only Linux has these
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(str(Path("/proc/self/ns/pid").readlink()))
    return _digest(" ".join(marks))


def clear_partials(target: Path, is_locked: bool = False) -> list[Path]:
    """Remove what killed runs left of `target`.

    Args:
        is_locked: This run holds the lock, which shows that runs on other machines have ended too.

    Returns:
        The partial files of other machines that were left, since their runs may be going on.
    """
    here, own, left = _machine(), _digest(target.name), []
    with suppress(OSError):  # a folder may be written to and yet not be listed
        for path in sorted(target.parent.glob(f".jaxhydro-{own}-*")):
            if not (found := _PARTIAL.match(path.name)):
                continue
            process = int(found["process"])
            # A container that is started again gives its processes the ids that they had before.
            can_ask = found["machine"] == here and process != os.getpid() and os.name == "posix"
            if _has_ended(process) if can_ask else is_locked:
                # Renamed first, so that no writer could ever finish a folder that is half removed.
                with suppress(OSError):
                    _remove(path.rename(_beside(target)))
            elif found["machine"] != here:
                left.append(path)
    return left


def _has_ended(process: int) -> bool:
    try:
        os.kill(process, 0)  # this sends no signal
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _move_if_free(partial: Path, target: Path) -> None:
    try:
        # Unlike a rename, a link fails if another program made the file in the meantime.
        target.hardlink_to(partial)
    except OSError:
        if os.path.lexists(target):
            raise _exists(target) from None
        partial.rename(target)  # this file system has no links


def _exists(target: Path) -> InputError:
    return InputError(f"{target} already exists. Replace it with --force (force=True).")


@contextmanager
def reporting(target: Path, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {target}: {cause}.{advice}") from error


@contextmanager
def locked(target: Path) -> Iterator[bool]:
    """Hold `target` for this block, or refuse at once if another process or thread holds it.

    It yields False if the file system has no locks.
    """
    name = os.fsencode(target.name)
    stem = target.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest()
    path = target.absolute().with_name(f".{stem}.jaxhydro-lock")
    with reporting(target):
        try:
            descriptor = _acquire(path)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing {target}. Wait for it to end, or choose another name."
            ) from None
    try:
        if descriptor is None:
            warn(
                f"The file system of {path.parent} has no locks. "
                "Make sure that no other run writes to the same output."
            )
        yield descriptor is not None
    finally:
        # It goes while it is still held, so that no one else's lock is removed.
        with suppress(OSError):
            path.unlink()
        if descriptor is not None:
            os.close(descriptor)


if sys.platform == "win32":

    def _acquire(path: Path) -> int | None:
        try:
            # Windows removes a temporary file when its process ends.
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            raise BlockingIOError from None

else:
    import fcntl

    def _acquire(path: Path) -> int | None:
        """A descriptor that holds the lock, or None if there are no locks.

        Raises:
            BlockingIOError: The lock is taken.
        """
        for _ in range(_ATTEMPTS):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                if not _lock(descriptor):
                    return None
                # The last holder may have removed the file between our opening and locking it.
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(descriptor), path.stat()):
                        return os.dup(descriptor)
            finally:
                os.close(descriptor)
        raise BlockingIOError

    def _lock(descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # file systems say so in many ways, such as ENOLCK, ENOSYS and 524
            return False
        return True
