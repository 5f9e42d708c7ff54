"""Ensembles as Zarr stores, which many processes can write at once and which can be resumed.

A store is marked unfinished until every block is in it. A block's counts are filed in `_PROGRESS`
after its chunks are written, so one that is listed there is whole.
"""

import json
import math
import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.netcdf import DATES, ensemble_in, size_of
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream

__all__ = ["Store", "is_unfinished", "read", "recognises", "size_of", "write"]

_PROGRESS = ".progress"
_CHUNK_VALUES = 2**22
_COMPRESSOR: Any = {"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1}


@dataclass(frozen=True)
class Store:
    path: Path
    name: str

    @classmethod
    def create(cls, stream: Stream, path: Path, block: int, request: dict[str, Any]) -> "Store":
        """An empty store for blocks of `block` realizations, which remembers the `request`."""
        import zarr

        # Built in memory: when one of Zarr's concurrent writes fails the others go on, and would
        # make the folder again after it has been removed.
        files: dict[str, Any] = {}
        memory = zarr.storage.MemoryStore(files)
        coordinates = stream.coordinates()
        coordinates.to_zarr(memory, zarr_format=2, consolidated=False)
        most = max(_CHUNK_VALUES // math.prod(stream.shape[1:]), 1)
        rows = next(rows for rows in range(min(most, block), 0, -1) if block % rows == 0)
        group = zarr.open_group(memory, mode="r+")
        group.create_array(
            stream.name,
            shape=stream.shape,
            chunks=(rows, *stream.shape[1:]),
            dtype="f4",
            fill_value=np.nan,
            compressors=_COMPRESSOR,
            attributes={
                **stream.variable_attributes(coordinates),
                "_ARRAY_DIMENSIONS": [*DIMENSIONS],
            },
        )
        marks: dict[str, Any] = {"complete": 0, "block": block, "request": json.dumps(request)}
        group.attrs.update({**stream.file_attributes(coordinates), **marks})
        zarr.consolidate_metadata(memory)
        (path / stream.name / _PROGRESS).mkdir(parents=True)
        for name, contents in files.items():
            (path / name).parent.mkdir(exist_ok=True)
            (path / name).write_bytes(contents.to_bytes())
        return cls(path, stream.name)

    def write(self, first: int, values: np.ndarray, counts: dict[str, int]) -> None:
        """A whole block, from row `first`. No other writer has any of its chunks."""
        import zarr

        zarr.open_array(self.path / self.name, mode="r+")[first : first + len(values)] = values
        partial = self.path / self.name / _PROGRESS / f"{secrets.token_hex(6)}.partial"
        partial.write_text(json.dumps(counts))
        partial.replace(partial.with_name(f"{first}.json"))

    def written(self) -> dict[int, dict[str, int]]:
        """The counts of each block that is whole, by its first row."""
        marks = sorted((self.path / self.name / _PROGRESS).glob("*.json"))
        return {int(mark.stem): json.loads(mark.read_text()) for mark in marks}

    def finish(self, stream: Stream) -> None:
        """Each step may be done again, in case the last run died among them."""
        import zarr

        for counts in self.written().values():
            stream.counts.update(counts)
        for stray in (self.path / self.name).glob("*.partial"):
            stray.unlink()
        group = zarr.open_group(self.path, mode="r+", use_consolidated=False)
        coordinates = stream.coordinates()
        group[self.name].attrs.update(stream.variable_attributes(coordinates))
        group.attrs.update({**stream.file_attributes(coordinates), "complete": 1})
        zarr.consolidate_metadata(self.path)
        shutil.rmtree(self.path / self.name / _PROGRESS)


def write(stream: Stream, path: Path, target: Path) -> None:
    store = None
    for rows, values in stream:
        store = store or Store.create(stream, path, len(values), {})
        store.write(rows.start, values, {})
    assert store is not None
    store.finish(stream)


def recognises(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def marks_of(path: Path) -> dict[str, Any]:
    """The store's own attributes, or none if it has none that can be read."""
    try:
        return dict(json.loads((path / ".zattrs").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def is_unfinished(path: Path) -> bool:
    return marks_of(path).get("complete") == 0 or any(path.glob(f"*/{_PROGRESS}"))


def read(source: Source) -> xr.DataArray:
    path = source.path
    # Writing a chunk changes the folder of its array. Other hidden files are not the store's.
    source = source.watching(*path.glob("[!.]*"), *path.glob(".z*"))
    if is_unfinished(path):
        raise InputError("This store is unfinished. Run the same generate again with --resume.")
    dataset = xr.open_dataset(
        path, engine="zarr", consolidated=False, decode_times=DATES, cache=False
    )
    return ensemble_in(dataset, source)
