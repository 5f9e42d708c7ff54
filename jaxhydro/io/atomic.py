"""Writing a file or folder so that it appears whole or not at all, and replaces nothing unasked.

A path can also be held for one writer, by a lock that the system releases when its process dies.
"""

import errno
import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxhydro.errors import InputError, in_bytes, warn

PathLike = str | os.PathLike[str]
# For output that is a folder: whether one that exists is of the same kind, and may be replaced.
SameKind = Callable[[Path], bool] | None

_LONGEST_NAME = 200  # bytes, which leaves room for the suffix within the usual limit of 255
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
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
    return target.with_name(f".jaxhydro-{secrets.token_hex(6)}.partial")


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
def locked(target: Path) -> Iterator[None]:
    """Hold `target` for this block, or refuse at once if another process or thread holds it."""
    name = os.fsencode(target.name)
    stem = target.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest()
    path = target.absolute().with_name(f".{stem}.jaxhydro-lock")
    with reporting(target):
        descriptor = _acquire(path)
    if descriptor is None:
        raise InputError(
            f"Another run is writing {target}. Wait for it to end, or choose another name."
        )
    try:
        yield
    finally:
        # It goes while it is still held, so that no one else's lock is removed.
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


if sys.platform == "win32":

    def _acquire(path: Path) -> int | None:
        try:
            # Windows removes a temporary file when its process ends.
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None

else:
    import fcntl

    def _acquire(path: Path) -> int | None:
        """A descriptor that holds the lock, or None if the lock is taken."""
        for _ in range(_ATTEMPTS):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _lock(descriptor, path)
                # The last holder may have removed the file between our opening and locking it.
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(descriptor), path.stat()):
                        return os.dup(descriptor)
            except BlockingIOError:
                break
            finally:
                os.close(descriptor)
        return None

    def _lock(descriptor: int, path: Path) -> None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            warn(
                f"The file system of {path.parent} has no locks. "
                "Make sure that no other run writes to the same output."
            )
