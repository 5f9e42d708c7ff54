"""Values that stay on disk until they are used, and whether their file is still the same."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.core import indexing

from jaxhydro.errors import InputError, damaged

Read = Callable[[slice], np.ndarray]  # gives the realizations in these rows
Values = np.ndarray | indexing.LazilyIndexedArray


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
    held_open: bool = False  # such a file keeps its contents when another takes its name

    def watching(self, *paths: Path) -> "Source":
        return replace(self, watched=(*self.watched, *((x, signature_of(x)) for x in paths)))

    def array(self, read: Read, shape: tuple[int, ...], dtype: DTypeLike = "f4") -> Values:
        """An array that calls `read` for the realizations that are used."""
        return indexing.LazilyIndexedArray(_OnDisk(self, read, shape, dtype))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Check after reading, whether or not it failed: a change explains any other error."""
        try:
            yield
        finally:
            for path, then in self.watched:
                now = signature_of(path)
                is_kept = self.held_open and then and (now is None or now.inode != then.inode)
                if now != then and not is_kept:
                    raise self.changed()

    def changed(self) -> InputError:
        return InputError(
            f"{self.path} was replaced, changed or removed after it was opened. Open it again; or "
            "call .load() on an ensemble first, to keep its values in memory."
        )


def at_columns(values: Values, columns: np.ndarray) -> Values:
    """`values[..., columns]`, with NaN for a column of -1. Values on disk stay there."""
    if isinstance(values, np.ndarray):
        return np.where(columns < 0, np.float32("nan"), values[..., columns])
    disk, shape = values.array, (*values.shape[:2], len(columns))
    return disk.source.array(lambda rows: at_columns(disk.read(rows), columns), shape)


class _OnDisk(xr.backends.BackendArray):
    def __init__(
        self, source: Source, read: Read, shape: tuple[int, ...], dtype: DTypeLike
    ) -> None:
        self.source, self.read, self.shape, self.dtype = source, read, shape, np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._part
        )

    def _part(self, key: tuple[int | slice, ...]) -> np.ndarray:
        rows, size = np.arange(self.shape[0])[key[0]], max(2**23 // math.prod(self.shape[1:]), 1)
        wanted, rest = np.atleast_1d(rows), np.broadcast_to(0, self.shape[1:])[key[1:]].shape
        values = np.empty((len(wanted), *rest), self.dtype)
        for at in np.split(np.arange(len(wanted)), np.flatnonzero(np.diff(wanted // size)) + 1):
            if len(own := wanted[at]):
                with self.source.unchanged(), damaged(f"all of the ensemble {self.source.path}"):
                    read = self.read(slice(own[0], own[-1] + 1))[:, *key[1:]]
                    is_whole = len(read) == len(own)
                    values[at[0] : at[-1] + 1] = read if is_whole else read[own - own[0]]
        return values if np.ndim(rows) else values[0]
