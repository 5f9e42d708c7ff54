"""One writer at a time for a path, by a lock that the system releases when its process dies."""

import errno
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxhydro.errors import InputError, warn
from jaxhydro.io.atomic import reporting

_LONGEST_NAME = 200  # bytes, which leaves room for the suffix within the usual limit of 255
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_ATTEMPTS = 100  # each further one means that another writer has just finished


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
