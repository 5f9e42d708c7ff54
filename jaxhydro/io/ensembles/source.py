"""The file or folder behind an opened ensemble, and whether it is still the one that was opened."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from jaxhydro.errors import InputError


class Signature(NamedTuple):
    """The device is left out, since it differs between the hosts that share a file system."""

    inode: int
    size: int
    modified: int


def signature_of(path: Path) -> Signature | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Signature(status.st_ino, status.st_size, status.st_mtime_ns)


@dataclass(frozen=True)
class Source:
    """A path that no change of directory affects, and the signatures of the files to watch."""

    path: Path
    watched: tuple[tuple[Path, Signature | None], ...] = ()

    def watching(self, *paths: Path) -> "Source":
        return Source(self.path, (*self.watched, *((path, signature_of(path)) for path in paths)))

    def require_unchanged(self, held_open: bool = False) -> None:
        """A file that is held open keeps its contents when another takes its name."""
        for path, then in self.watched:
            now = signature_of(path)
            if held_open and then and (now is None or now.inode != then.inode):
                continue
            if now != then:
                raise self.changed()

    @contextmanager
    def unchanged(self, held_open: bool = False) -> Iterator[None]:
        """Check after reading, whether or not it failed: a change explains any other error."""
        try:
            yield
        finally:
            self.require_unchanged(held_open)

    def changed(self) -> InputError:
        return InputError(
            f"{self.path} was replaced, changed or removed after it was opened. Open it again; or "
            "call .load() on an ensemble first, to keep its values in memory."
        )
