"""Values that stay on disk until they are used."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from jaxhydro.errors import damaged
from jaxhydro.io.ensembles.source import Source

Read = Callable[[int, int], np.ndarray]


class _OnDisk(xr.backends.BackendArray):
    def __init__(
        self, source: Source, read: Read, shape: tuple[int, ...], held_open: bool, dtype: Any
    ) -> None:
        self.source, self.read, self.held_open = source, read, held_open
        self.shape, self.dtype = shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._part
        )

    def _part(self, key: tuple[Any, ...]) -> np.ndarray:
        rows, size = np.arange(self.shape[0])[key[0]], max(2**23 // np.prod(self.shape[1:]), 1)
        wanted = np.atleast_1d(rows)
        values = np.empty(
            (len(wanted), *np.broadcast_to(0, self.shape[1:])[key[1:]].shape), self.dtype
        )
        for at in np.split(np.arange(len(wanted)), np.flatnonzero(np.diff(wanted // size)) + 1):
            if len(own := wanted[at]):
                with (
                    self.source.unchanged(self.held_open),
                    damaged(f"all of the ensemble {self.source.path}"),
                ):
                    read = self.read(own[0], own[-1] + 1)[:, *key[1:]]
                    values[at[0] : at[-1] + 1] = (
                        read if len(read) == len(own) else read[own - own[0]]
                    )
        return values if np.ndim(rows) else values[0]


def on_disk(
    source: Source, read: Read, shape: tuple[int, ...], held_open: bool = False, dtype: Any = "f4"
) -> Any:
    """An array that calls `read(first, end)` for the realizations that are used."""
    return indexing.LazilyIndexedArray(_OnDisk(source, read, shape, held_open, dtype))
