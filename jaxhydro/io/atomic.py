"""Writing a file so that it appears whole or not at all, and replaces nothing unasked."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxhydro.errors import InputError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike, force: bool) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its contents."""
    target = Path(path).expanduser()
    with _reporting(target):
        if target.is_dir():
            raise InputError(f"{target} is a directory. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no directory {target.parent}.")
        if os.path.lexists(target) and not force:
            raise _exists(target)
    return target


@contextmanager
def writing(path: PathLike, force: bool) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it there if the block succeeds."""
    target = require_writable(path, force)
    partial = target.with_name(f".jaxhydro-{secrets.token_hex(6)}.partial")
    try:
        with _reporting(target):
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            if force:
                partial.replace(target)
            else:
                _move_if_free(partial, target)
    finally:
        with suppress(OSError):
            partial.unlink()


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
def _reporting(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {target}: {cause}.") from error
